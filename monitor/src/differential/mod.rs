//! Compares the engine with the naive evaluator, and with itself on traces with evidence hidden.
//!
//! The runs are seeded. `PROPTEST_CASES` makes them longer.

mod generate;
mod offload;
mod response;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::language::eval::{Streams, Truth};
use crate::runtime::reference::{Ending, Interpreter, Observation};
use crate::{Event, Gap, Missing, Monitor, Options, Process, Property, Spec, Verdict, When};
use generate::{Choices, PATTERNS};

struct Case {
    formula: String,
    trace: Vec<Event>,
    is_complete: bool,
}

impl Case {
    fn new(choices: &mut Choices<'_>) -> Self {
        let formula =
            if choices.below(2) == 0 { choices.formula(4) } else { choices.busy_formula() };
        let len = choices.below(21);
        Self { formula, is_complete: choices.below(2) == 1, trace: choices.trace()[..len].to_vec() }
    }

    fn property(&self) -> Property {
        Spec::parse(&format!("{PATTERNS} {}", self.formula))
            .unwrap_or_else(|error| panic!("{error}"))
            .properties()[0]
            .clone()
    }

    fn now(&self) -> u64 {
        self.trace.last().map_or(0, Event::time)
    }

    fn monitor(&self, keep_going: bool) -> Monitor {
        self.property().monitor_with(Options {
            keep_going,
            memory_limit: 8 << 20,
            ..Options::default()
        })
    }

    /// Ends the trace. The few cases whose formula needs exponential memory are rejected.
    fn conclude(&self, monitor: &mut Monitor) -> Result<(Verdict, u64), TestCaseError> {
        monitor.advance(self.now());
        let outcome = if self.is_complete { monitor.finish(None) } else { monitor.stop() };
        prop_assume!(outcome.missing() != Some(Missing::Memory));
        Ok((outcome.verdict(), outcome.at()))
    }

    fn engine(&self, trace: &[Event]) -> Result<(Verdict, u64), TestCaseError> {
        let mut monitor = self.monitor(false);
        for event in trace {
            monitor.observe(event);
        }
        self.conclude(&mut monitor)
    }

    /// The naive evaluator's verdict from the event at `start` on, unless its term grows too large.
    fn oracle(&self, trace: &[Event], start: usize) -> Option<(Verdict, u64)> {
        let property = self.property();
        let definition = &property.0.definition;
        let mut streams = Streams::new(&definition.symbols.needles, false);
        let observe = |event: &Event| {
            let observation = Observation {
                event: event.clone(),
                process: Process::new(),
                streams: Some(streams.clone()),
            };
            streams.extend(event);
            observation
        };
        let trace: Vec<_> = trace.iter().map(observe).collect();
        let ending = if self.is_complete {
            Ending::Complete(self.now())
        } else {
            Ending::Stopped(self.now())
        };
        let run = Interpreter::new(definition, &trace[start..], ending);
        let verdict = match run.value() {
            Some(Truth::False) => Verdict::Violated,
            Some(Truth::True) => Verdict::Satisfied,
            _ if run.is_in_doubt(false) || run.is_in_doubt(true) => Verdict::Inconclusive,
            _ => Verdict::Undecided,
        };
        (!run.gave_up).then_some((verdict, run.at as u64))
    }

    fn describe(&self, trace: &[Event]) -> String {
        let events: Vec<_> =
            trace.iter().map(|event| format!("{} {event}", event.time())).collect();
        format!("{}\n{}\ncomplete: {}", self.formula, events.join("\n"), self.is_complete)
    }
}

fn choices() -> impl Strategy<Value = Vec<u8>> {
    vec(any::<u8>(), 300)
}

fn config() -> Config {
    let cases =
        if std::env::var_os("PROPTEST_CASES").is_some() { Config::default().cases } else { 4_000 };
    Config {
        cases,
        rng_seed: RngSeed::Fixed(0x0a11_00ce),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Truncates about a third of the payloads.
fn cut(trace: &[Event], choices: &mut Choices<'_>) -> Vec<Event> {
    let cut = |event: &Event| match event.get("data").as_bytes() {
        Some(data) if choices.below(3) == 2 => {
            event.clone().with("len", data.len()).with("data", &data[..choices.below(data.len())])
        }
        _ => event.clone(),
    };
    trace.iter().map(cut).collect()
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn the_engine_agrees_with_the_small_step_rules(bytes in choices()) {
        let case = Case::new(&mut Choices::new(&bytes));
        if let Some(expected) = case.oracle(&case.trace, 0) {
            prop_assert_eq!(case.engine(&case.trace)?, expected, "{}", case.describe(&case.trace));
        }
    }

    /// Past operators are left out, because inside them the engine treats more comparisons with a
    /// truncated string as unknown.
    #[test]
    fn they_agree_on_cut_payloads_too(bytes in choices(), cuts in choices()) {
        let mut choices = Choices::new(&bytes);
        choices.allow_past = false;
        let case = Case::new(&mut choices);
        let trace = cut(&case.trace, &mut Choices::new(&cuts));
        if let Some((expected, at)) = case.oracle(&trace, 0) {
            let found = case.engine(&trace)?;
            let at = if expected == Verdict::Inconclusive { found.1 } else { at };
            prop_assert_eq!(found, (expected, at), "{}", case.describe(&trace));
        }
    }

    #[test]
    fn hiding_bytes_keeps_the_verdict_or_makes_it_inconclusive(bytes in choices(), cuts in choices()) {
        let case = Case::new(&mut Choices::new(&bytes));
        let trace = cut(&case.trace, &mut Choices::new(&cuts));
        let (whole, hidden) = (case.engine(&case.trace)?.0, case.engine(&trace)?.0);
        prop_assert!([whole, Verdict::Inconclusive].contains(&hidden), "{whole} became {hidden}: {}", case.describe(&trace));
    }

    #[test]
    fn hiding_events_keeps_the_verdict_or_makes_it_inconclusive(bytes in choices(), drops in choices()) {
        let (case, mut drops) = (Case::new(&mut Choices::new(&bytes)), Choices::new(&drops));
        let (mut monitor, mut kept) = (case.monitor(false), Vec::new());
        for event in &case.trace {
            if drops.below(8) >= 6 {
                let kinds = event.kind().filter(|_| drops.below(2) == 0).map(|kind| vec![kind]);
                monitor.gap(&Gap { kinds, time: event.time(), ..Gap::new(Missing::Events) });
                kept.push(event.clone().with("hidden", true));
            } else {
                monitor.observe(event);
                kept.push(event.clone());
            }
        }
        let (whole, hidden) = (case.engine(&case.trace)?.0, case.conclude(&mut monitor)?.0);
        prop_assert!([whole, Verdict::Inconclusive].contains(&hidden), "{whole} became {hidden}: {}", case.describe(&kept));
    }

    #[test]
    fn what_a_property_does_not_need_changes_no_verdict(bytes in choices()) {
        let case = Case::new(&mut Choices::new(&bytes));
        let property = case.property();
        let needed = |event: &Event| {
            let kind = event.kind().filter(|&kind| property.needs().kind(kind))?;
            let Some(data) = event.get("data").as_bytes() else { return Some(event.clone()) };
            let kept = &data[..data.len().min(property.needs().payload(kind))];
            Some(event.clone().with("len", data.len()).with("data", kept))
        };
        let trace: Vec<_> = case.trace.iter().filter_map(needed).collect();
        prop_assert_eq!(case.engine(&trace)?.0, case.engine(&case.trace)?.0, "{}", case.describe(&case.trace));
    }

    #[test]
    fn keep_going_reports_each_position_at_which_the_body_fails(bytes in choices()) {
        let mut choices = Choices::new(&bytes);
        choices.allow_past = false;
        let mut case = Case::new(&mut choices);
        let verdicts: Option<Vec<_>> = (0..case.trace.len()).map(|start| case.oracle(&case.trace, start)).collect();
        case.formula = format!("always ({})", case.formula);
        let mut monitor = case.monitor(true);
        for event in &case.trace {
            monitor.observe(event);
        }
        prop_assert_eq!(case.conclude(&mut monitor)?, case.engine(&case.trace)?, "{}", case.describe(&case.trace));
        if let Some(verdicts) = verdicts {
            let failing = verdicts.iter().filter(|(verdict, _)| *verdict == Verdict::Violated).count();
            let instances = monitor.take_instances();
            prop_assume!(instances.iter().all(|instance| instance.missing() != Some(Missing::Memory)));
            prop_assert_eq!(instances.len(), failing, "{}", case.describe(&case.trace));
        }
    }

    #[test]
    fn no_verdict_comes_earlier_than_lint_says(bytes in choices()) {
        let mut case = Case::new(&mut Choices::new(&bytes));
        // The lints assume that every variable has a value. A division by zero and an optional regex
        // group break that assumption.
        if case.formula.contains("/ 0") || case.formula.contains(")?") {
            return Ok(());
        }
        case.trace.insert(0, Event::new("recv").with("fd", 0).with("conn", 0).with("data", "1"));
        let conclusions = case.property().conclusions();
        for (is_complete, latest) in [(false, When::Running), (true, When::AtEnd)] {
            case.is_complete = is_complete;
            let promised = match case.engine(&case.trace)?.0 {
                Verdict::Violated => conclusions.violated,
                Verdict::Satisfied => conclusions.satisfied,
                _ => continue,
            };
            prop_assert!(promised <= latest, "{conclusions}: {}", case.describe(&case.trace));
        }
    }

    #[test]
    fn stream_contains_searches_the_joined_bytes(calls in vec("[ab]{1,4}", 1..8), needle in "[ab]{1,6}", literal: bool) {
        let formula = if literal {
            format!(r#"never send(stream contains "{needle}")"#)
        } else {
            format!(r#"max X($x = "{needle}"). never send(stream contains $x)"#)
        };
        let trace: Vec<_> = calls.iter().map(|call| Event::new("send").with("conn", 1).with("data", call.as_str())).collect();
        let completed = (1..=calls.len()).find(|&count| calls[..count].concat().contains(&needle));
        let expected = completed.map_or((Verdict::Undecided, calls.len() as u64), |count| (Verdict::Violated, count as u64));
        prop_assert_eq!(Case { formula, trace: Vec::new(), is_complete: false }.engine(&trace)?, expected);
    }
}
