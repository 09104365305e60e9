//! A user's names hide the built-in ones, so that no later kind, field or function breaks a specification.

use monitor::{Event, Kind, Spec, Verdict, library};

use crate::{exit, judge, read, recv, send};

/// What the sources of the library give a name, or quote: every kind, field, function and keyword,
/// including those that are added after this test.
fn built_in_names() -> Vec<String> {
    let sources = [
        include_str!("../../src/event/kinds.rs"),
        include_str!("../../src/event/fields.rs"),
        include_str!("../../src/protocol/http/mod.rs"),
        include_str!("../../src/protocol/http2/grpc.rs"),
        include_str!("../../src/protocol/sql/mod.rs"),
        include_str!("../../src/protocol/dns/mod.rs"),
        include_str!("../../src/protocol/tls/mod.rs"),
        include_str!("../../src/protocol/contact/mod.rs"),
        include_str!("../../src/protocol/redis/mod.rs"),
        include_str!("../../src/event/verdict.rs"),
        include_str!("../../src/language/logic/expr.rs"),
        include_str!("../../src/language/logic/aggregate.rs"),
        include_str!("../../src/language/syntax/formula.rs"),
    ];
    let is_word = |text: &&str| {
        text.starts_with(|first: char| first.is_ascii_lowercase())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    let quoted = sources.iter().flat_map(|source| source.split('"')).filter(is_word);
    let entries = library::entries();
    let stock = entries.iter().flat_map(|entry| entry.name().split('.'));
    let mut names: Vec<_> = quoted.chain(stock).chain(["rename"]).map(str::to_owned).collect();
    names.sort_unstable();
    names.dedup();
    for expected in ["reap", "errno", "http_request", "census", "lower", "total", "always", "redis"]
    {
        assert!(
            names.iter().any(|name| name == expected),
            "`{expected}` has moved to another file"
        );
    }
    names
}

/// The built-in names, other than those in `reserved`, which must never grow.
fn names_but(reserved: &[&str]) -> impl Iterator<Item = String> {
    let is_free =
        |name: &String| !reserved.iter().any(|list| list.split(' ').any(|own| own == name));
    built_in_names().into_iter().filter(is_free)
}

const KEYWORDS: &str = "always never eventually next not previously once max min if tt ff any then \
    else and or until unless since within property event with per on check monitor decide";
const NO_FIELDS: &str = "event incomplete redacted true false not time pid tid";
const FIRST_KINDS: &str =
    "init fork exec exit send recv open close connect accept eof fail signal call return reap";

#[test]
fn a_pattern_a_formula_or_a_recursion_variable_can_have_any_name() {
    for name in names_but(&[KEYWORDS]) {
        for text in [
            format!("event own(n: int)  pattern {name} = own(n == 2)  never {name}"),
            format!("event own(n: int)  formula {name}($n) = own(n == $n)  never {name}(2)"),
            format!("event own(n: int)  max {name}. [own] {name} and [own(n == 2)] ff"),
            format!("event own(n: int)  let ${name} = 2  never own(n == ${name})"),
            format!(
                "event own(n: int)  property {name}($n) check never own(n == $n)  use {name}(2)"
            ),
        ] {
            let trace = [1, 2].map(|n| Event::new("own").with("n", n));
            assert_eq!(judge(&text, &trace), (Verdict::Violated, 2), "{text}");
        }
    }
}

#[test]
fn a_fact_a_system_or_a_function_can_have_any_name() {
    for name in names_but(&[KEYWORDS]) {
        let text = format!(
            r#"fact {name} on a = exec  system {name} round 1s check never {name}
               function {name}(x: u32) in "libc.so.6""#
        );
        Spec::parse(&text).unwrap_or_else(|error| panic!("{error}"));
    }
}

#[test]
fn a_declared_kind_can_have_any_name() {
    for name in names_but(&[KEYWORDS]) {
        let text = format!("event {name}(own: str)  never {name}(own == \"x\")");
        let file = format!("{{\"event\":\"{name}\",\"own\":\"x\"}}\n");
        let trace = read(&text, file.as_bytes()).unwrap();
        assert_eq!(judge(&text, &trace).0, Verdict::Violated, "{name}");
        assert_eq!(judge(&text, &[Event::new(&name).with("own", "x")]).0, Verdict::Violated);
    }
}

#[test]
fn a_declared_field_or_a_parameter_can_have_any_name_and_type() {
    for name in names_but(&[NO_FIELDS]) {
        for (ty, value) in [("int", "-7"), ("str", "\"x\""), ("bool", "true")] {
            let file = format!("{{\"event\":\"own\",\"{name}\":{value}}}\n");
            for kind in ["own", "any"] {
                let text = format!(
                    "event own({name}: {ty})  on own check never {kind}({name} == {value})"
                );
                let trace = read(&text, file.as_bytes()).unwrap();
                assert_eq!(judge(&text, &trace).0, Verdict::Violated, "{text}");
            }
        }
    }
    for name in names_but(&[NO_FIELDS, "name exe argv uid parent function"]) {
        let text = format!(r#"function f({name}: i32) in "a"  never call({name} == -7)"#);
        let file = format!("{{\"event\":\"call\",\"function\":\"f\",\"{name}\":-7}}\n");
        assert_eq!(judge(&text, &read(&text, file.as_bytes()).unwrap()).0, Verdict::Violated);
    }
}

#[test]
fn in_its_own_body_a_name_still_means_the_built_in_kind() {
    let text = r#"pattern send = send(data == "b")  pattern moves = send or recv  never moves"#;
    assert_eq!(judge(text, &[send("a"), send("b")]), (Verdict::Violated, 2));
    let circle = Spec::parse("pattern send = other  pattern other = send  never send");
    assert!(circle.unwrap_err().message().contains("in terms of itself"));
}

#[test]
fn the_library_keeps_its_meaning_beside_a_definition() {
    let text = "pattern exit = recv  pattern crash = recv  use process.no_crash";
    let trace = [recv("a"), exit(139).with("signal", 11)];
    assert_eq!(judge(text, &trace), (Verdict::Violated, 2));

    let text = "event own(peer: int)  use net.loopback_only";
    let connect = Event::new("connect").with("via", "tcp").with("peer", "10.0.0.1:80");
    assert_eq!(judge(text, &[connect]).0, Verdict::Violated);
}

/// A declaration says what the lines of a trace hold, so the library can check a log from elsewhere.
#[test]
fn the_library_reads_a_declared_kind_that_takes_the_place_of_one_of_the_first_release() {
    let text = "event exit(code: int, job: str)  use process.no_failure";
    let trace = read(text, b"{\"event\":\"exit\",\"code\":1,\"job\":\"a\"}\n").unwrap();
    assert_eq!(judge(text, &trace).0, Verdict::Violated);
}

#[test]
fn a_declared_kind_has_nothing_to_do_with_a_later_one_of_its_name() {
    let kinds = Kind::ALL.iter().map(|kind| kind.name()).chain(["rename"]);
    for name in kinds.filter(|name| FIRST_KINDS.split(' ').all(|first| first != *name)) {
        let text = format!(
            r#"event {name}(path: int)  use file.never_writes("/a")  use file.never_opens("/a")
               use http use redis use process use fd use net"#
        );
        let spec = Spec::parse(&text).unwrap_or_else(|error| panic!("{error}"));
        assert!(Kind::ALL.iter().all(|&kind| !spec.hides(kind)));
        assert!(spec.properties().iter().all(|property| property.declared_kind().is_none()));
        let trace = read(&text, format!("{{\"event\":\"{name}\",\"path\":1}}\n").as_bytes());
        assert_eq!(trace.unwrap()[0].kind(), None);
    }
}

#[test]
fn a_declaration_needs_only_the_fields_that_the_library_was_released_with() {
    for text in [
        r#"event open(path: str, writable: bool, created: bool)  use file.never_writes("/a")"#,
        "event redis_command(command: str, blocking: bool, number: int, conn: int)  use redis",
        "event close(file: str)  event eof(file: str)  use http",
        "event http_response(conn: int, number: int, accepted: bool, status: int)  use http",
    ] {
        assert_eq!(Spec::parse(text).err().map(|error| error.to_string()), None);
    }
    assert!(Spec::parse(r#"event open(file: str)  use file.never_opens("/a")"#).is_err());
    assert!(Spec::parse("event open(path: str)  never open(truncated)").is_err());
}
