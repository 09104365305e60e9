//! References, LTL3 and scopes, with the test vectors of El Hokayem's thesis.

use monitor::{Event, Gap, Missing, Monitorability, Options, Spec, Value, Verdict};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::{after, exit, judge, outcome, property, recv, send};
use Verdict::{Inconclusive, Satisfied, Undecided, Violated};

const ROUND: &str = "event round(s: bool, l: bool)\n";
const SWITCH: &str = "always (round(s) -> next (round(l) until round(not s)))";

fn round(s: bool, l: bool) -> Event {
    Event::new("round").with("s", s).with("l", l)
}

fn refusal(text: &str) -> String {
    Spec::parse(text).unwrap_err().message().to_owned()
}

#[test]
fn v1_the_light_switch() {
    let spec = format!("{ROUND} on round decide {SWITCH}");
    assert_eq!(property(&spec).monitorability(), Monitorability::Monitorable { states: 3 });
    assert_eq!(judge(&spec, &[round(true, true)]), (Undecided, 1));
    assert_eq!(judge(&spec, &[round(true, true), round(true, false)]), (Violated, 2));
    assert_eq!(judge(&spec, &vec![round(false, false); 9]), (Undecided, 9));
}

fn with_bulb() -> String {
    let switch = SWITCH.replace("round(l)", "@m1");
    format!(
        "{ROUND} property m0 on round check {switch}  block property m1 on round check round(l)"
    )
}

#[test]
fn v4_a_reference_is_a_fresh_run_from_its_position() {
    assert_eq!(Spec::parse(&with_bulb()).unwrap().properties().len(), 1);
    assert_eq!(judge(&with_bulb(), &[round(true, false)]), (Undecided, 1));
    assert_eq!(judge(&with_bulb(), &[round(true, false), round(true, true)]), (Undecided, 2));
    assert_eq!(judge(&with_bulb(), &[round(true, true), round(true, false)]), (Violated, 2));
}

#[test]
fn v5_monitorability() {
    let of = |text: &str| property(text).monitorability();
    assert!(matches!(of(&with_bulb()), Monitorability::Monitorable { .. }));
    assert_eq!(of("always eventually send"), Monitorability::Unmonitorable);
    let whole = "decide always eventually send and not always eventually send";
    assert_eq!(
        (of(whole), judge(whole, &[])),
        (Monitorability::Monitorable { states: 1 }, (Violated, 0))
    );
    let split = "property whole check @one and @other
        block property one check always eventually send  block property other check not always eventually send";
    assert_eq!(
        (of(split), judge(split, &[send("")])),
        (Monitorability::UnmonitorablePart, (Undecided, 1))
    );
    let heard =
        "property top per run check never verdict  property often check always eventually send";
    assert_eq!(of(heard), Monitorability::UnmonitorablePart);
}

#[test]
fn decide_concludes_at_the_earliest_event() {
    for (formula, trace, earliest) in [
        (
            "always (send -> next recv) and always (send -> next not recv)",
            vec![recv(""), send("")],
            (Violated, 2),
        ),
        ("eventually (send and recv)", vec![], (Violated, 0)),
        (
            "[send] (eventually send(len > 5) and never send(len > 3))",
            vec![send("")],
            (Violated, 1),
        ),
        (r#"[send] <send(data == "a", data starts "b")> tt"#, vec![send("")], (Violated, 1)),
        ("<recv> (eventually send or never send)", vec![recv("")], (Satisfied, 1)),
        ("<send> min X. <send> X", vec![], (Violated, 0)),
    ] {
        assert_eq!(judge(&format!("decide {formula}"), &trace), earliest, "{formula}");
        assert_eq!(judge(formula, &trace).0, Undecided, "{formula}");
    }
    let endless = property("decide <send> never any").warnings();
    assert!(endless.iter().any(|warning| warning.message().contains("every endless trace")));
    let is_about_the_end = |formula: &str| {
        let warnings = property(&format!("decide {formula}")).warnings();
        warnings.iter().any(|warning| warning.code() == Some("about_the_end"))
    };
    assert!(
        is_about_the_end("always [send] never any")
            && is_about_the_end("eventually <send> <any> tt")
    );
    assert!(!is_about_the_end("always (send -> next recv) and always (recv -> next ff)"));
    assert!(!is_about_the_end("not send until recv"));
    assert_eq!(judge("decide eventually send", &[recv(""), exit(0)]), (Violated, 2));
    let mut monitor = after("decide [send] eventually (send and recv)", Options::default(), &[]);
    monitor.gap(&Gap::new(Missing::Events));
    monitor.observe(&send(""));
    assert_eq!(monitor.stop().verdict(), Inconclusive);
}

#[test]
fn decide_allows_for_a_field_that_is_absent() {
    for (kind, test, opposite) in [
        ("fail", "fd > 0", "fd <= 0"),
        ("signal", "sender == 1", "sender != 1"),
        ("signal", "child == 1", "not child == 1"),
        ("send", "fd in [1, 2]", "not fd in [1, 2]"),
    ] {
        let formula = format!("always ({kind} -> {kind}({test}) or {kind}({opposite}))");
        let trace = [recv(""), Event::new(kind)];
        assert_eq!(judge(&format!("decide {formula}"), &trace), (Violated, 2), "{formula}");
        assert_eq!(judge(&formula, &trace), (Violated, 2), "{formula}");
        assert!(kind == "send" || property(&formula).warnings().is_empty(), "{formula}");
    }
    let nowhere = "always (send(not fd in []) -> send(fd > 0) or send(fd <= 0))";
    assert_eq!(judge(nowhere, &[Event::new("send"), exit(0)]).0, Satisfied);
    let impossible = "decide eventually send(fd == 1, fd != 1)";
    assert_eq!(judge(impossible, &[]), (Violated, 0));
}

#[test]
fn synthesis_says_what_it_cannot_take_and_when_its_budget_is_spent() {
    for (formula, what) in [
        ("[recv($x = fd)] send(fd == $x)", "a variable"),
        ("eventually within 1s send", "a deadline"),
        ("always once send", "a past operator"),
        ("max X. [send] eventually X", "recursion through both"),
    ] {
        assert!(refusal(&format!("decide {formula}")).contains(what), "{formula}");
    }
    let far = format!("eventually (send and {} recv)", "next ".repeat(40));
    assert!(refusal(&format!("decide {far}")).contains("budget"));
    assert_eq!(property(&far).monitorability(), Monitorability::OutOfBudget);
}

fn ltl() -> impl Strategy<Value = String> {
    let atoms = prop::sample::select(&["round(s)", "round(l)", "round(not s)", "tt"][..])
        .prop_map(str::to_owned);
    atoms.prop_recursive(4, 12, 2, |inner| {
        let prefix =
            prop::sample::select(&["not", "next", "always", "eventually", "[round(s)]"][..]);
        let infix = prop::sample::select(&["and", "or", "until", "unless", "->"][..]);
        prop_oneof![
            (prefix, inner.clone()).prop_map(|(operator, inner)| format!("{operator} ({inner})")),
            (inner.clone(), infix, inner)
                .prop_map(|(left, operator, right)| format!("({left}) {operator} ({right})")),
        ]
    })
}

fn rounds(most: usize) -> impl Strategy<Value = Vec<Event>> {
    prop::collection::vec(any::<(bool, bool)>().prop_map(|(s, l)| round(s, l)), 0..most)
}

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    /// The core is right about every infinite trace, so it can be later but cannot disagree.
    #[test]
    fn decide_is_never_later_than_check_and_never_contradicts_it(formula in ltl(), trace in rounds(12)) {
        let [early, core] = ["decide", "check"].map(|logic| judge(&format!("{ROUND} on round {logic} {formula}"), &trace));
        prop_assert!(core.0 == Undecided || early.0 == core.0 && early.1 <= core.1, "{early:?} {core:?}");
        let negated = judge(&format!("{ROUND} on round decide not ({formula})"), &trace);
        prop_assert_eq!((negated.0 == Violated, negated.1), (early.0 == Satisfied, early.1));
    }

    #[test]
    fn a_reference_means_what_its_formula_would_in_its_place(outer in ltl(), inner in ltl(), mut trace in rounds(8)) {
        trace.push(exit(0));
        let written = outer.replace("(round(l))", &format!("({inner})"));
        let referring = format!("{}  block property part on round check {inner}", outer.replace("(round(l))", "(@part)"));
        let verdict = |formula: &str| judge(&format!("{ROUND} property whole on round check {formula}"), &trace).0;
        prop_assert_eq!(verdict(&written), verdict(&referring));
    }
}

#[test]
fn a_referred_property_sees_its_own_events() {
    let spec = r#"property top on recv check always (recv -> @answer and next recv(data == "2") or recv(data == "2"))
        block property answer with name == "server" on send check send(data == "yes")"#;
    let from = |name, data| send(data).with("name", name);
    assert_eq!(
        judge(spec, &[recv("1"), from("other", "no"), from("server", "yes"), recv("2"), exit(0)]).0,
        Satisfied
    );
    assert_eq!(judge(spec, &[recv("1"), recv("2"), from("server", "no")]).0, Violated);
    assert_eq!(outcome(spec, &[recv("1"), from("server", "no")]).evidence().count(), 1);
}

#[test]
fn a_referred_deadline_counts_from_the_first_event_that_its_property_sees() {
    let verdict = |on: &str| {
        let spec = format!(
            "property top check always (recv -> @soon)
             block property soon on {on} check eventually within 1s send"
        );
        let late = 5_000_000_000_u64;
        judge(&spec, &[recv(""), send("").with("time", late), exit(0).with("time", late)]).0
    };
    assert_eq!([verdict("recv, send"), verdict("send")], [Violated, Satisfied]);
}

#[test]
fn runs_in_one_state_are_shared_between_all_that_refer_to_them() {
    let mut options = Options::default();
    options.memory_limit = 16 << 10;
    let spec = "property top check always (recv -> @later) and always (fork -> @later)
        block property later check eventually send";
    let mut monitor = after(
        spec,
        options,
        &[recv(""), Event::new("fork")].iter().cycle().take(20_000).cloned().collect::<Vec<_>>(),
    );
    monitor.observe(&send(""));
    assert_eq!(monitor.finish(None).verdict(), Satisfied);
}

#[test]
fn a_hierarchy_that_makes_no_sense_is_refused() {
    let hears = |name: &str, other: &str| {
        format!(r#"property {name} per run check never verdict(property == "{other}") "#)
    };
    for (text, message) in [
        ("property a check @b  property b check next @a".to_owned(), "cycle: a -> b -> a"),
        (hears("a", "b") + &hears("b", "a"), "cycle: a -> b -> a"),
        (hears("a", "a"), "cycle: a -> a"),
        (hears("a", "nobody"), "no property `nobody`"),
        ("per run check never verdict".into(), "no property lies below"),
        (
            "property a check tt  property b per conn check never verdict".into(),
            "no monitors below",
        ),
        (
            r#"property a check tt  property b check never verdict(verdict == "failed")"#.into(),
            "is never",
        ),
        (
            "property a per run check tt  property b check never census(count(a) > 1)".into(),
            "not within a process",
        ),
        ("property a check once send  property b check @a".into(), "has no past"),
        ("property a per conn check send  property b check @a".into(), "divides its events"),
        (
            "property a check tt  property b sync send check never region(any(a, violated))".into(),
            "is over threads",
        ),
        ("never region".into(), "no regions"),
        (
            "property a check tt  property b on census(count(a) > 1) check tt".into(),
            "only in a pattern of the formula",
        ),
        (
            "property a check tt  property b per key pid on send check never send(count(a) > 1)"
                .into(),
            "only the `census` events that it sees",
        ),
        ("per key 1 check tt".into(), "the same for every event"),
        ("per key check tt".into(), "expected an expression"),
    ] {
        assert!(refusal(&text).contains(message), "{text}: {}", refusal(&text));
    }
}

const THREADS: &str = "event spawn(role: str)  event lock  event read  event write
    block property reads per thread from spawn(role == \"reader\") on read check eventually read
    block property writes per thread from spawn(role == \"writer\") on write check eventually write";

/// Thread 0 writes and the others read. Each word is a kind and a thread.
fn threads(actions: &str) -> Vec<Event> {
    let action = |word: &str| {
        let (kind, tid) = word.split_at(word.len() - 1);
        Event::new(kind)
            .with("tid", tid.parse::<u32>().unwrap())
            .with("role", if tid == "0" { "writer" } else { "reader" })
    };
    ["spawn0", "spawn1", "spawn2"].into_iter().chain(actions.split(' ')).map(action).collect()
}

#[test]
fn v8_readers_and_writers() {
    let state = "any(reads, satisfied), any(writes, satisfied), all(reads, satisfied), count(writes, satisfied) == 1";
    let states = |trace: &[Event]| -> Vec<String> {
        let of = |number| {
            let bound = state
                .split("), ")
                .zip(["ar", "aw", "all", "one"])
                .map(|(test, name)| format!("${name} = {test}"))
                .collect::<Vec<_>>()
                .join("), ");
            let spec = format!(
                "{THREADS} property scope sync lock check never region(number == {number}, {bound})"
            );
            let found = outcome(&spec, trace);
            found
                .bindings()
                .map(|(_, value)| if value == Value::Bool(true) { 'T' } else { 'F' })
                .collect()
        };
        (2..=4).map(of).collect()
    };
    let good = threads("lock0 write0 lock1 read1 read2 lock0 write0 lock0");
    let missing = threads("lock0 write0 lock1 read1 lock0 write0 lock0");
    assert_eq!(states(&good), ["FTFT", "TFTF", "FTFT"]);
    assert_eq!(states(&missing)[1], "TFFF");

    let scope = |first: &str| {
        format!(
            "{THREADS} property scope sync lock decide {first} always (
        region(any(reads, satisfied) != any(writes, satisfied))
        and (region(any(writes, satisfied)) -> region(count(writes, satisfied) == 1))
        and (region(any(reads, satisfied)) -> region(all(reads, satisfied))))"
        )
    };
    assert_eq!(judge(&scope("next"), &good), (Undecided, 4));
    assert_eq!(judge(&scope("next"), &missing), (Violated, 3));
    assert_eq!(judge(&scope(""), &good), (Violated, 1));
}

#[test]
fn a_continuing_scope_keeps_each_threads_history() {
    let spec = |mode| {
        format!("event spawn  event lock  event read
        block property rests per thread on read, sync check never (read and next (sync and next read))
        property scope sync lock {mode} check never region(any(rests, violated))")
    };
    let twice = threads("read1 lock0 read1 lock0");
    assert_eq!(judge(&spec("resetting"), &twice), (Undecided, 2));
    assert_eq!(judge(&spec("continuing"), &twice), (Violated, 2));
    assert_eq!(
        judge(&spec("continuing"), &threads("read1 lock0 read2 lock0 read1 lock0")),
        (Undecided, 3)
    );

    // A thread that does nothing in a region has no result there.
    let idle = format!(
        "property scope sync lock continuing check never region(number == 2, any(reads, satisfied)) {THREADS}"
    );
    assert_eq!(judge(&idle, &threads("read1 lock0 write0 lock0")).0, Undecided);
}

#[test]
fn a_scope_ends_its_last_region_with_its_trace_and_trusts_none_across_a_gap() {
    let spec = format!(
        "{THREADS} property scope sync lock check never region(any(reads, satisfied), any(writes, satisfied))"
    );
    let finish = |has_gap: bool| {
        let mut monitor = after(&spec, Options::default(), &threads("lock1 read1"));
        has_gap.then(|| monitor.gap(&Gap::new(Missing::Events)));
        monitor.observe(&Event::new("write").with("tid", 0));
        monitor.finish(None).verdict()
    };
    assert_eq!((finish(false), finish(true)), (Violated, Inconclusive));

    let all = format!(
        "property scope sync lock check next next always region(all(reads, satisfied)) {THREADS}"
    );
    let mut monitor = after(&all, Options::default(), &threads("lock1"));
    monitor.end_thread(1, 2, 0);
    threads("lock1 read1")[3..].iter().for_each(|event| _ = monitor.observe(event));
    assert_eq!(monitor.finish(None).verdict(), Satisfied);
}
