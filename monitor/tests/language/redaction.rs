//! Events and outcomes without payload bytes.

use monitor::{Event, List, Missing, Verdict};

use crate::{outcome, read, recv, send};

#[test]
fn no_test_of_redacted_bytes_has_an_answer() {
    let line = serde_json::to_vec(&send("secret").redacted()).unwrap();
    let trace = read("tt", &line).unwrap();
    for test in
        [r#"data contains "x""#, r#"seen contains "x""#, r#"stream contains "x""#, "data[0] == 1"]
    {
        assert_eq!(
            outcome(&format!("never send({test})"), &trace).missing(),
            Some(Missing::Redacted),
            "{test}"
        );
    }
    assert_eq!(outcome("never send(len == 6)", &trace).verdict(), Verdict::Violated);
}

#[test]
fn strings_go_and_the_rest_stays() {
    let shown = |event: Event| event.redacted().to_string();
    assert_eq!(shown(recv("a").with("peer", "[::1]:2")), r#"recv len=1 peer="[::1]:2" (redacted)"#);
    assert_eq!(
        shown(Event::new("exec").with("argv", List::new(b"a\0b\0", true))),
        r#"exec argv=["a", ...]"#
    );
    let call =
        Event::new("call").with("function", "f").with("path", "a").with("key", "b").with("size", 3);
    assert_eq!(shown(call.clone()), r#"call function="f" path=(redacted) key=(redacted) size=3"#);
    let copy = read("tt", &serde_json::to_vec(&call.redacted()).unwrap()).unwrap();
    for (field, value) in call.redacted().fields() {
        assert_eq!(copy[0].get(field), value);
    }
}

#[test]
fn an_outcome_keeps_nothing_that_was_computed_from_a_payload() {
    let spec = r"[recv($n = len, $pin = int(data[4:]), data ~ /(?<word>\w+)/)] max X($copy = $pin). [send] ff";
    let mut found = outcome(spec, &[recv("code 4711"), send("code 4711")]);
    found.redact();
    for shown in [found.to_string(), serde_json::to_string(&found).unwrap()] {
        assert!(!shown.contains("4711") && !shown.contains("code"), "{shown}");
    }
    assert!(found.to_string().contains("$n = 9  $pin = (redacted)"), "{found}");
}
