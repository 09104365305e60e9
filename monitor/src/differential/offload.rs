//! Compares a monitor that gets only what a probe lets through with a monitor that gets every event.

use proptest::prelude::*;

use super::generate::Choices;
use super::{Case, choices, config, cut};
use crate::spec::offload::{KernelFilter, Letter, Test, Transition};
use crate::{Event, Kind, Value, Verdict};

/// The results that a probe would get for the tests of `filter` on `event`.
fn results(filter: &KernelFilter<'_>, event: &Event) -> Vec<Option<bool>> {
    let result = |test: &Test| match test {
        Test::Fd(range) => Some(range.contains(&event.get("fd").as_int()?)),
        Test::Len(range) => Some(range.contains(&event.get("len").as_int()?)),
        Test::Via(via) => Some(event.get("via") == (*via).into()),
        Test::Accepted | Test::Raw | Test::Spliced => Some(false),
        Test::Starts(prefix) => match event.get("data") {
            Value::Cut { seen, len }
                if len >= prefix.len() && seen.len() < prefix.len() && prefix.starts_with(seen) =>
            {
                None
            }
            Value::Bytes(seen) | Value::Cut { seen, .. } => Some(seen.starts_with(prefix)),
            _ => None,
        },
    };
    filter.tests().iter().map(result).collect()
}

/// A formula without data or time.
fn plain_formula(choices: &mut Choices<'_>, depth: usize) -> String {
    const PATTERNS: [&str; 8] = [
        "send",
        "recv",
        "fork",
        "send(fd == 1)",
        r#"recv(data starts "a", len < 3)"#,
        r#"send(data == "ab" or fd > 1)"#,
        r#"recv(not (data in ["1", "ba"]))"#,
        "any",
    ];
    let pattern = PATTERNS[choices.below(PATTERNS.len())];
    let form = if depth == 0 { 0 } else { choices.below(13) };
    let mut inner = || plain_formula(choices, depth - 1);
    let formula = match form {
        0 => pattern.to_owned(),
        1 => format!("[{pattern}] {}", inner()),
        2 => format!("<{pattern} or fork> {}", inner()),
        3 => format!("{} and {}", inner(), inner()),
        4 => format!("{} or {}", inner(), inner()),
        5 => format!("always ({pattern} -> {})", inner()),
        6 => format!("eventually {}", inner()),
        7 => format!("{} until {}", inner(), inner()),
        8 => format!("not {} unless {}", inner(), inner()),
        9 => format!("next {} -> {}", inner(), inner()),
        10 => format!("max X. [{pattern}] ({} and [any] X) and [not {pattern}] X", inner()),
        11 => format!("min X. <{pattern}> {} or <any> X", inner()),
        _ => format!("never {}", inner()),
    };
    format!("({formula})")
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn what_does_not_matter_changes_no_verdict(bytes in choices(), cuts in choices()) {
        let case = Case::new(&mut Choices::new(&bytes));
        let (property, trace) = (case.property(), cut(&case.trace, &mut Choices::new(&cuts)));
        let filter = KernelFilter::new(&property);
        let matters = |event: &&Event| filter.matters(Letter { kind: event.kind().unwrap(), results: &results(&filter, event) });
        let kept: Vec<_> = trace.iter().filter(matters).cloned().collect();
        prop_assert_eq!(case.engine(&kept)?.0, case.engine(&trace)?.0, "{}", case.describe(&trace));
    }

    #[test]
    fn a_monitor_takes_over_from_the_automaton_at_any_event(bytes in choices(), cuts in choices()) {
        let mut choices = Choices::new(&bytes);
        let on = ["", "on send, recv(fd != 2), fork check "][choices.below(2)];
        let formula = format!("{on}next {}", plain_formula(&mut choices, 3));
        let (handover, is_complete) = (choices.below(40), choices.below(2) == 1);
        let trace = if choices.below(2) == 0 { choices.trace() } else { cut(&choices.trace(), &mut Choices::new(&cuts)) };
        let case = Case { formula, trace: [vec![Event::new("init")], trace].concat(), is_complete };
        let property = case.property();
        let filter = KernelFilter::new(&property);
        let Ok(automaton) = filter.automaton() else { return Ok(()) };

        let (mut state, mut step, mut rest) = (0, Transition::Unknown, &case.trace[1..]);
        while let [event, later @ ..] = rest && later.len() + handover >= 20 {
            step = filter.step(&automaton, state, Letter { kind: event.kind().unwrap_or(Kind::Init), results: &results(&filter, event) });
            let Transition::To(next) = step else { break };
            (state, rest) = (next, later);
        }
        let (mut resumed, mut whole) = (case.monitor(false), case.monitor(false));
        automaton.resume(&mut resumed, state);
        let skipped = &case.trace[..case.trace.len() - rest.len()];
        prop_assert!(skipped.iter().all(|event| whole.observe(event).is_none()), "{}", case.describe(skipped));
        for (index, event) in rest.iter().enumerate() {
            let verdicts = [&mut resumed, &mut whole].map(|monitor| monitor.observe(event).map(crate::Outcome::verdict));
            if let (0, Transition::Verdict(value)) = (index, step) {
                prop_assert_eq!(verdicts[1], Some(if value { Verdict::Satisfied } else { Verdict::Violated }));
            }
            // A resumed state is in disjunctive normal form, so its monitor can take longer to become
            // inconclusive.
            let verdicts = verdicts.map(|verdict| verdict.filter(|&verdict| verdict != Verdict::Inconclusive));
            prop_assert_eq!(verdicts[0], verdicts[1], "{}", case.describe(&case.trace));
        }
        prop_assert_eq!(case.conclude(&mut resumed)?.0, case.conclude(&mut whole)?.0, "{}", case.describe(&case.trace));
    }
}
