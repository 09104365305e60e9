//! Errors and warnings. The snapshots are what users read; `cargo insta review` updates them.

use std::fmt::Write;

use monitor::Spec;

use crate::property;

#[test]
fn each_mistake_gets_its_place_and_a_suggestion() {
    let mistakes = r#"never sned
        never write(fd == 1)
        alwys [send] ff
        proprety p check tt
        property p never send
        property p per proces check tt
        property p with fd == 1 check tt
        property p on send($x = fd) check tt
        never send(fd = 1)
        never send(fd == 1 && len > 2)
        never send(via == 'tcp')
        never send(via == tcp)
        never send(via == "tpc")
        never send(data startswith "a")
        never send(code == 1)
        never send(fd == "1")
        never send(data)
        never send(1 < fd < 3)
        never send(len(data) > 3)
        never send(be32(data) > 3)
        never send(json(data, "a") == 1)
        never send(data == "a)
        never send(data == "\d")
        never send(data ~ /(a/)
        never send(stream == "a")
        never (send
        never send recv
        always
        eventually send within 1s
        eventually within 200 send
        eventually within 2sec send
        [recv($conn = conn)] send(conn == $con)
        [not recv($c = conn)] send(conn == $c)
        [recv] if fd > 1 then tt else ff
        max X. X and send
        max X. [any] not X
        max X. [any] Y
        max X($n = 0). [any] X
        max X($n = 0). [any] X("a")
        once eventually send
        always [recv($n = len)] once send(len > $n)
        once (recv($n = len) -> send(len == $n))
        monitor [send] ff or [recv] ff
        monitor eventually send
        event a(x: float) never a
        event a(x: int) event a(x: str) never a"#;
    let mut all = String::new();
    for text in mistakes.lines().map(str::trim) {
        let error = Spec::parse(text).expect_err(text);
        let indent = " ".repeat(error.location().column() - 1);
        let carets = "^".repeat(error.location().text().len().max(1));
        writeln!(all, "{text}\n{indent}{carets} {}\n  help: {}\n", error.message(), error.help())
            .unwrap();
    }
    insta::assert_snapshot!(all);
}

#[test]
fn warnings() {
    for (codes, text) in [
        ("constant", "tt or send"),
        ("constant", "max X. [any] X"),
        ("constant", "eventually ff"),
        ("constant", "[send] ff or [recv] ff"),
        ("constant", "always (send(fd == 1) or not send(fd == 1))"),
        ("constant", "never send(len > 3, len <= 3)"),
        ("constant unseen_kind", "on recv check never send"),
        ("constant unseen_kind", "per conn check never exit(code != 0)"),
        (
            "mixed_fixpoints",
            "max X. min Y. [send] X and [recv] Y and [fork] ff and [not (send or recv)] X",
        ),
        ("shadowing", "always [recv($c = conn)] [send($c = conn)] ff"),
        ("unbounded_state", "always [send($x = data)] never send(data == $x)"),
        ("unbounded_state", "always (send($d = data) -> once recv(data == $d))"),
        (
            "unbounded_state",
            "max X($n = 1). [any] X(2 * $n) and [any] X(2 * $n + 1) and [send(len == $n)] ff",
        ),
        ("unbounded_state", "per key conn check never send(len > 9)"),
        ("", "per key tid check never send(len > 9)"),
        ("", "per key conn % 8 check never send(len > 9)"),
        ("silent_end", "max X. [recv] X and [send] ff"),
        ("silent_end", "on send, recv check max X. [recv] [send] X and [send] ff"),
        ("silent_end", "on send check max X. [send(len > 3)] X and [send(len < 3)] ff"),
        ("silent_end", "[recv($x = data)] max X. [any] X and [send(data == $x)] ff"),
        ("", "never send"),
        ("", "eventually exit(code == 0)"),
        ("", "always [recv] eventually send"),
        ("", "always [recv($c = conn)] eventually within 1s send(conn == $c)"),
        ("", "always [recv($v = via)] never send(via == $v)"),
        ("", "[init($u = uid)] never send(uid != $u)"),
        ("", "min X. <send> tt or <not send> X"),
        ("", "max X. [not exec] X and [send] ff"),
        (
            "",
            "on send(accepted) check max X. [send(accepted, len >= 3)] X and [send($n = len, 3 > $n)] ff",
        ),
        (
            "",
            "on send, recv check max X($n = 0). [recv] X($n + 1) and [send] (if $n > 0 then X($n - 1) else ff)",
        ),
        ("", "monitor never send"),
    ] {
        let found: Vec<_> =
            property(text).warnings().iter().filter_map(monitor::Diagnostic::code).collect();
        assert_eq!(found.join(" "), codes, "{text}");
    }
}

#[test]
fn conclusions() {
    for (text, expected) in [
        (
            "never send",
            "can be violated while the process runs, and can be satisfied only when the process ends",
        ),
        (
            "eventually send",
            "can be violated only when the process ends, and can be satisfied while the process runs",
        ),
        (
            "always [recv] eventually send",
            "can be violated only when the process ends, and can be satisfied only when the process ends",
        ),
        (
            "always [recv] eventually within 1s send",
            "can be violated while the process runs, and can be satisfied only when the process ends",
        ),
        ("monitor [send] ff", "can be violated while the process runs, and can never be satisfied"),
        ("ff", "is violated before any event, and can never be satisfied"),
    ] {
        assert_eq!(property(text).conclusions().to_string(), expected, "{text}");
    }
}
