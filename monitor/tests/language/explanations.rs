//! What an outcome says about its reasons.

use monitor::{Event, Gap, Kind, Missing, Options, Outcome, Value, Verdict};

use crate::{after, exit, outcome, property, recv, send};

fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

#[test]
fn the_smallest_part_that_failed_is_named() {
    let trace = [recv("a"), send("b"), exit(0)];
    for (spec, part) in [
        (r#"always [recv] (send(data == "b") and send(len == 2))"#, "send(len == 2)"),
        ("always (recv or exit)", "recv or exit"),
        ("always (send -> previously send)", "previously send"),
        ("always [send] eventually recv", "eventually recv"),
        ("not send until exit", "not send"),
        ("[recv] [send] ff", "[send] ff"),
        ("[recv($n = len)] if $n > 1 then tt else ff", "if $n > 1 then tt else ff"),
    ] {
        let outcome = outcome(spec, &trace);
        assert_eq!(
            (outcome.verdict(), outcome.location().unwrap().text()),
            (Verdict::Violated, part)
        );
    }
}

#[test]
fn the_evidence_is_what_bound_the_variables_in_scope() {
    let spec = "always [recv($a = data)] always [recv($b = len, $b > 1)] never send($c = data, $c == $a + str($b))";
    let outcome =
        outcome(spec, &[recv("x").at(1), recv("y").at(2), recv("zz").at(3), send("y2").at(4)]);
    assert_eq!(
        outcome.bindings().collect::<Vec<_>>(),
        [("a", "y".into()), ("b", 2.into()), ("c", "y2".into())]
    );
    assert_eq!(outcome.evidence().map(Event::time).collect::<Vec<_>>(), [2, 3]);
    assert_eq!(outcome.event().unwrap().time(), 4);
}

#[test]
fn the_evidence_of_a_deadline_is_the_event_that_started_it() {
    for spec in [
        "always [recv] eventually within 5ns send",
        "always (recv -> eventually within 5ns send)",
        "always eventually within 5ns send",
    ] {
        let outcome =
            outcome(spec, &[send("a").at(0), recv("b").at(2), recv("c").at(4), send("d").at(8)]);
        assert_eq!((outcome.at(), outcome.event().is_none()), (3, true), "{spec}");
        assert_eq!(outcome.evidence().map(Event::time).collect::<Vec<_>>(), [2], "{spec}");
    }
}

#[test]
fn evidence_is_bounded_but_a_binding_is_whole() {
    let long = "x".repeat(10_000);
    let outcome = outcome("[recv($d = data)] send(data != $d)", &[recv(&long), send(&long)]);
    assert_eq!(
        outcome.evidence().next().unwrap().get("data"),
        Value::Cut { seen: &long.as_bytes()[..256], len: 10_000 }
    );
    assert_eq!(outcome.bindings().next(), Some(("d", long.as_str().into())));
}

#[test]
fn keep_going_reports_every_instance_once() {
    let spec = r#"always [recv($d = data)] (eventually send(data == $d) and eventually send(data == $d + "!"))"#;
    let trace = [recv("a"), recv("b"), recv("a"), recv("c"), send("b"), send("b!"), exit(0)];
    let mut monitor = after(spec, options(|options| options.keep_going = true), &trace);
    let mut failed: Vec<_> = monitor
        .take_instances()
        .iter()
        .map(|instance| instance.bindings().next().unwrap().1.to_string())
        .collect();
    failed.sort();
    assert_eq!(failed, [r#""a""#, r#""a""#, r#""c""#]);
}

#[test]
fn a_gap_spoils_only_what_it_could_have_changed() {
    let verdict = |spec, hidden, rest: &[Event]| {
        let (mut monitor, mut gap) = (property(spec).monitor(), Gap::new(Missing::Events));
        gap.kinds = Some(vec![hidden]);
        monitor.observe(&recv("a"));
        monitor.gap(&gap);
        for event in rest {
            monitor.observe(event);
        }
        monitor.finish(None).verdict()
    };
    assert_eq!(verdict("never send", Kind::Send, &[]), Verdict::Inconclusive);
    assert_eq!(verdict("never send", Kind::Fork, &[]), Verdict::Satisfied);
    assert_eq!(verdict("never send", Kind::Send, &[send("b")]), Verdict::Violated);
    assert_eq!(verdict("eventually send", Kind::Send, &[send("b")]), Verdict::Satisfied);
    assert_eq!(verdict("always [recv] eventually send", Kind::Send, &[]), Verdict::Inconclusive);
    assert_eq!(
        verdict("always [recv] eventually send", Kind::Send, &[recv("b")]),
        Verdict::Violated
    );
    assert_eq!(
        verdict("always (send -> once fork)", Kind::Fork, &[send("b")]),
        Verdict::Inconclusive
    );
    assert_eq!(verdict("always (send -> once fork)", Kind::Recv, &[send("b")]), Verdict::Violated);
}

fn derived(spec: &str, trace: &[Event]) -> Outcome {
    after(spec, options(|options| options.derive = true), trace).stop().clone()
}

#[test]
fn the_derivation_follows_the_papers_rules() {
    let spec =
        "[recv($x = data)] max X.  # the token\n  [send(data == $x)] ff and [send(data != $x)] X";
    let outcome = derived(spec, &[recv("1"), send("2"), send("1")]);
    insta::assert_snapshot!(outcome);
    let steps = &serde_json::to_value(&outcome).unwrap()["derivation"];
    let rules: Vec<_> =
        steps.as_array().unwrap().iter().map(|step| step["rule"].as_str().unwrap()).collect();
    assert_eq!(rules, ["mChsL", "mRec", "mPar", "mConYL", "mRec", "mPar", "mConNL"]);
    assert_eq!(steps[5]["premises"][1]["premises"][0]["number"], "6.2.1");
}

#[test]
fn a_derivation_that_cannot_be_whole_says_so() {
    let mut trace = vec![recv("a"); 2_000];
    trace.push(send("b"));
    assert!(derived("never send", &trace).to_string().ends_with("steps are left out)"));
    assert!(
        derived("max X. [any] X and [any] X and [send] ff", &trace)
            .to_string()
            .contains("too large to follow")
    );
}

#[test]
fn what_is_said_of_the_underlined_text_holds_under_never_too() {
    for (spec, detail) in [
        ("never (send and once recv)", "true at the event"),
        ("always not (send and once recv)", "false at the event"),
    ] {
        assert!(outcome(spec, &[recv("a"), send("b")]).to_string().contains(detail), "{spec}");
    }
}

#[test]
fn a_monitor_that_joins_late_judges_only_invariants() {
    let verdict = |spec, from_here| {
        let mut monitor = property(spec).monitor();
        monitor.join_late(from_here);
        monitor.observe(&send("a"));
        monitor.finish(None).verdict()
    };
    assert_eq!(verdict("never recv and always send", false), Verdict::Satisfied);
    assert_eq!(verdict("always (send -> once recv)", true), Verdict::Inconclusive);
    assert_eq!(
        [false, true].map(|from_here| verdict("never within 1s send", from_here)),
        [Verdict::Inconclusive, Verdict::Violated]
    );
}
