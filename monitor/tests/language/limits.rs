//! Monitors stay small where they can, and end cleanly where they cannot.

use monitor::{Event, Missing, Options, Outcome, Spec, Verdict};

use crate::property;

/// What is missing after 20,000 requests and replies, within 64 KiB.
fn after_a_long_run(spec: &str) -> Option<Missing> {
    let mut options = Options::default();
    options.memory_limit = 64 << 10;
    let mut monitor = property(spec).monitor_with(options);
    for number in 0..20_000_u64 {
        for kind in ["recv", "send"] {
            monitor.observe(&Event::new(kind).at(number).with("conn", number).with("data", "text"));
        }
    }
    assert!(
        monitor.outcome().is_none_or(|outcome| outcome.verdict() == Verdict::Inconclusive),
        "{spec}"
    );
    monitor.outcome().and_then(Outcome::missing)
}

#[test]
fn equal_obligations_are_merged() {
    for spec in [
        "max X. [any] X and [any] X",
        "always [recv($d = data)] never fork(str(pid) == $d)",
        "always (eventually fork or eventually exec)",
        "(never fork) until (never exec)",
        "(never fork or never init) until (never exec and never exit)",
        "always eventually always (eventually fork until eventually exec)",
    ] {
        assert_eq!(after_a_long_run(spec), None, "{spec}");
    }
}

#[test]
fn what_is_settled_is_forgotten() {
    for spec in [
        "always [recv($c = conn)] eventually within 1s send(conn == $c)",
        "always [recv($c = conn)] never within 9ns fork(child == $c)",
        "always (send($c = conn) -> previously (not send(conn == $c) since recv(conn == $c)))",
        r#"never send(stream contains "secret")"#,
    ] {
        assert_eq!(after_a_long_run(spec), None, "{spec}");
    }
}

#[test]
fn a_monitor_that_outgrows_its_limit_is_inconclusive() {
    for spec in [
        "always [send($c = conn)] never send(conn == $c)",
        "always (send($c = conn) -> once recv(conn == $c))",
        "max X($n = 1). [any] X(2 * $n) and [any] X(2 * $n + 1) and [fork(child == $n)] ff",
        r#"max X($s = "a"). [any] X($s + $s) and [fork(name == $s)] ff"#,
    ] {
        assert_eq!(after_a_long_run(spec), Some(Missing::Memory), "{spec}");
    }
}

#[test]
fn a_million_obligations_fit_by_default() {
    let mut monitor = property("always [send($x = data)] never send(data == $x)").monitor();
    let mut event = Event::new("send");
    for number in (0..1_100_000).chain([17]) {
        monitor.observe(event.reset("send").set("data", format!("{number:0100}").as_str()));
    }
    let outcome = monitor.stop();
    assert_eq!((outcome.verdict(), outcome.at()), (Verdict::Violated, 1_100_001));
}

#[test]
fn obligations_that_nest_without_end_are_inconclusive() {
    let spec = "any($c = conn) -> tt and ((any($a = conn) -> never fork(child == $a)) until (any($b = conn) -> never exec(pid == $b)))";
    let mut monitor = property(spec).monitor();
    for number in 0..1_000 {
        monitor.observe(&Event::new("send").with("conn", number));
    }
    assert_eq!(monitor.stop().missing(), Some(Missing::Nesting));
}

#[test]
fn deep_nesting_is_refused_and_width_is_not() {
    let deep = |open: &str, core: &str, close: &str| {
        format!("{}{core}{}", open.repeat(20_000), close.repeat(20_000))
    };
    let in_test = |test: String| format!("send({test})");
    for text in [
        deep("(", "tt", ")"),
        deep("not ", "tt", ""),
        deep("[any] ", "tt", ""),
        deep("tt -> ", "tt", ""),
        deep("tt until ", "tt", ""),
        deep("max X. ", "tt", ""),
        format!("[{}] tt", deep("not (", "any", ")")),
        in_test(deep("(", "true", ")")),
        in_test(deep("-", "fd > 0", "")),
        in_test(deep("fd + ", "fd > 0", "")),
        in_test(deep("", "data", "[1:]")),
        in_test(deep("lower(", "data", ")")),
    ] {
        assert!(Spec::parse(&text).unwrap_err().message().contains("nested"), "{text:.30}");
    }
    let wide = property(&deep("next send and ", "tt", ""));
    assert!(wide.warnings().is_empty());
    assert_eq!(
        crate::judge(&deep("next send and ", "tt", ""), &[crate::send("a"), crate::send("b")]),
        (Verdict::Satisfied, 2)
    );
}
