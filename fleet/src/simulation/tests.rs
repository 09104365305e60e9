use fastrand::Rng;
use monitor::systems::Systems;
use monitor::{Spec, Verdict};

use super::*;
use crate::plan::StrategyComparison;
use crate::testing::{FACTS, Formula, LAMP, layout, log};

/// The strategy's own result, without the review by a central monitor.
fn run(layout: Layout, start: u64, logs: &[RoundLog]) -> (SystemVerdict, Cost) {
    let plan = layout.plan.clone();
    let (ending, _, cost) = super::run(layout, start, logs);
    (system_verdict(&plan, start, ending, logs), cost)
}

fn survey(text: &str) -> StrategyComparison {
    let spec = Spec::parse(text).unwrap();
    StrategyComparison::of(Systems::of(&spec), Systems::of(&spec).all.last().unwrap()).unwrap()
}

fn warns_of_loss(text: &str) -> bool {
    survey(text)
        .warnings
        .iter()
        .any(|warning| matches!(warning.code(), Some("lossy_split" | "constant")))
}

/// The facts with a bit in `hidden` are unknown.
fn run_random(
    text: &str,
    strategy: Strategy,
    rounds: &[u8],
    hidden: &[u8],
    cause: Cause,
) -> SystemVerdict {
    let layout = layout(text, strategy);
    let log = |host| {
        let bits = || {
            layout
                .plan
                .facts_of(host)
                .filter_map(|name| FACTS.iter().position(|fact| fact.0 == name))
        };
        let mut log = RoundLog::new(0);
        for (round, hidden) in rounds.iter().zip(hidden) {
            let value = |bit| {
                if hidden >> bit & 1 == 1 {
                    Value::Unknown(cause)
                } else {
                    Value::Known(round >> bit & 1 == 1)
                }
            };
            log.close(log.end() + 1, &bits().map(value).collect::<Vec<_>>());
        }
        log
    };
    let logs: Vec<_> = (0..layout.plan.hosts.len()).map(log).collect();
    run(layout, 0, &logs).0
}

fn truth(system_verdict: &SystemVerdict) -> Option<bool> {
    matches!(system_verdict.verdict, Verdict::Satisfied | Verdict::Violated)
        .then_some(system_verdict.verdict == Verdict::Satisfied)
}

/// Random test cases. `ONLOOKER_CASES` sets their number.
fn cases() -> impl Iterator<Item = (Rng, Formula, Vec<u8>)> {
    (0..std::env::var("ONLOOKER_CASES").map_or(400, |count| count.parse().unwrap())).map(|seed| {
        let mut rng = Rng::with_seed(seed);
        let (formula, usual) = (Formula::random(&mut rng, 2 + u32::from(seed % 3 > 0)), rng.u8(..));
        let rounds = (0..rng.usize(1..12)).map(|_| usual ^ rng.u8(..) & rng.u8(..)).collect();
        (rng, formula, rounds)
    })
}

#[test]
fn every_strategy_has_the_verdict_of_the_semantics_unless_lint_warns() {
    let (mut decided, mut lost, mut unwarned) = (0, 0, 0);
    for (mut rng, formula, rounds) in cases() {
        let (text, expected) = (formula.specification(), formula.verdict(&rounds, &mut rng));
        let is_lossy = warns_of_loss(&text);
        decided += u32::from(expected.is_some());
        unwarned += u32::from(!is_lossy);
        for strategy in Strategy::ALL {
            let system_verdict = run_random(&text, strategy, &rounds, &[0; 12], Cause::Skew);
            let case = format!("{formula} as {strategy:?} on {rounds:x?}: {system_verdict:?}");
            if strategy == Strategy::Choreography
                && is_lossy
                && system_verdict.verdict == Verdict::Undecided
            {
                lost += u32::from(expected.is_some());
                continue;
            }
            assert_ne!(system_verdict.verdict, Verdict::Inconclusive, "{case}");
            assert_eq!(truth(&system_verdict), expected.map(|(holds, _)| holds), "{case}");
            let earliest = expected.map_or(0, |(_, length)| length as u64);
            assert!(system_verdict.rounds.end >= earliest, "{case}");
            assert!(
                strategy != Strategy::Orchestration
                    || expected.is_none()
                    || system_verdict.rounds.end == earliest,
                "{case}"
            );
        }
    }
    assert!(decided > 200 && unwarned > 200 && lost < decided / 20, "{decided} {unwarned} {lost}");
}

#[test]
fn a_fact_that_is_unknown_gives_no_wrong_verdict_and_hides_none() {
    let mut counts = [0; 2];
    for (mut rng, formula, rounds) in cases() {
        let (text, expected) = (formula.specification(), formula.verdict(&rounds, &mut rng));
        let hidden: Vec<_> = rounds.iter().map(|_| rng.u8(..) & rng.u8(..)).collect();
        for strategy in Strategy::ALL {
            let system_verdict = run_random(&text, strategy, &rounds, &hidden, Cause::Skew);
            let case = format!(
                "{formula} as {strategy:?} on {rounds:x?} less {hidden:x?}: {system_verdict:?}"
            );
            let may_lose = strategy == Strategy::Choreography && warns_of_loss(&text);
            match system_verdict.verdict {
                Verdict::Inconclusive => counts[0] += 1,
                Verdict::Undecided => assert!(expected.is_none() || may_lose, "{case}"),
                _ => {
                    counts[1] += 1;
                    assert_eq!(truth(&system_verdict), expected.map(|(holds, _)| holds), "{case}");
                }
            }
        }
    }
    assert!(counts.iter().all(|&count| count > 200), "{counts:?}");
}

#[test]
fn nor_does_an_event_on_an_edge() {
    for (mut rng, formula, rounds) in cases() {
        let (text, expected) = (formula.specification(), formula.verdict(&rounds, &mut rng));
        let edges: Vec<_> =
            rounds.windows(2).map(|two| (two[0] | two[1]) & rng.u8(..)).chain([0]).collect();
        for strategy in Strategy::ALL {
            let system_verdict = run_random(&text, strategy, &rounds, &edges, Cause::Straddle);
            let may_lose = strategy == Strategy::Choreography && warns_of_loss(&text);
            let is_right = match system_verdict.verdict {
                Verdict::Inconclusive => system_verdict.cause == Some(Cause::Skew),
                Verdict::Undecided if may_lose => true,
                _ => truth(&system_verdict) == expected.map(|(holds, _)| holds),
            };
            assert!(
                is_right,
                "{formula} as {strategy:?} on {rounds:x?} with {edges:x?}: {system_verdict:?}"
            );
        }
    }
}

#[test]
fn a_first_round_that_was_watched_in_part_gives_no_wrong_verdict() {
    for (mut rng, formula, rounds) in cases() {
        let (text, expected) = (formula.specification(), formula.verdict(&rounds, &mut rng));
        let mut hidden = [0; 12];
        hidden[0] = rng.u8(..);
        for strategy in Strategy::ALL {
            let found = truth(&run_random(&text, strategy, &rounds, &hidden, Cause::Unwatched));
            assert!(
                found.is_none() || found == expected.map(|(holds, _)| holds),
                "{formula} as {strategy:?} on {rounds:x?} less {hidden:x?}"
            );
        }
    }
}

#[test]
fn nor_does_it_keep_an_invariant_from_passing_or_failing() {
    let text =
        "fact a0 on a = exec  fact b on b = exec  system s round 1s check always (a0 -> next b)";
    for strategy in Strategy::ALL {
        let verdict = |rounds: &[u8]| {
            run_random(text, strategy, rounds, &[15, 0, 0], Cause::Unwatched).verdict
        };
        assert_eq!(
            [verdict(&[0, 0, 0]), verdict(&[0, 1, 0])],
            [Verdict::Undecided, Verdict::Violated]
        );
    }
}

#[test]
fn a_part_goes_on_after_a_gap() {
    let text = "fact a on x = exec  fact b on y = exec  system s round 1s check a -> never b";
    let logs = [log(0, "1 0 0 0 0"), log(0, "? ? 0 0 1")];
    assert_eq!(run(layout(text, Strategy::Choreography), 0, &logs).0.verdict, Verdict::Violated);
}

#[test]
fn v7_a_formula_is_split_by_where_its_facts_are() {
    let facts = FACTS.map(|(name, host)| format!("fact {name} on {host} = exec\n")).concat();
    let StrategyComparison { parts, warnings, .. } =
        survey(&(facts + "system s round 1s check (a0 until a1) and eventually (b and c)"));
    let parts: Vec<_> = parts.iter().map(|(host, formula)| format!("{host}: {formula}")).collect();
    assert_eq!(parts, ["a: (a0 until a1) and @1", "b: eventually (b and @2)", "c: c"]);
    assert!(warnings.is_empty());
}

#[test]
fn lint_warns_of_a_verdict_that_splitting_loses() {
    let text = "
        fact a on x = exec  fact b on y = exec
        block system often on y check always eventually b
        block system rarely on y check eventually always not b
        system s round 1s check a -> (@often and @rarely)";
    let verdict =
        |strategy| run(layout(text, strategy), 0, &[log(0, "1 1"), log(0, "1 0")]).0.verdict;
    assert_eq!(
        Strategy::ALL.map(verdict),
        [Verdict::Violated, Verdict::Violated, Verdict::Violated, Verdict::Undecided]
    );
    assert_eq!(
        survey(text).warnings.iter().map(monitor::Diagnostic::code).collect::<Vec<_>>(),
        [Some("lossy_split")]
    );
}

#[test]
fn a_round_that_a_host_has_left_open_decides_only_what_the_others_settle() {
    for strategy in Strategy::ALL {
        let verdict = |text, bulb, switch| {
            run(layout(text, strategy), 0, &[log(0, bulb), log(0, switch)]).0.verdict
        };
        assert_eq!(verdict(LAMP, "1 0", "1 1"), Verdict::Violated);
        assert_eq!(verdict(LAMP, "1", "1 1 1"), Verdict::Undecided);
        assert_eq!(verdict(LAMP, "1 ?", "1 1"), Verdict::Inconclusive);
        assert_eq!(verdict(LAMP, "1 ?", "1 0"), Verdict::Undecided);
        let either = "fact s on switch = exec  fact l on bulb = send  system e round 1s check eventually (s or l)";
        assert_eq!(verdict(either, "0", "0 0 1"), Verdict::Satisfied);
    }
}

#[test]
fn a_long_quiet_time_is_passed_over() {
    let (mut bulb, mut switch) = (RoundLog::new(0), RoundLog::new(0));
    bulb.close(1 << 40, &[Value::Known(false)]);
    switch.close((1 << 40) - 2, &[Value::Known(false)]);
    switch.close(1 << 40, &[Value::Known(true)]);
    let (system_verdict, cost) = run(layout(LAMP, Strategy::Migration), 0, &[bulb, switch]);
    assert_eq!((system_verdict.verdict, system_verdict.rounds.end), (Verdict::Violated, 1 << 40));
    assert!(cost.rounds < 2 * QUIET_ROUNDS);
}

#[test]
fn orchestration_sends_each_round_of_each_other_host() {
    let (_, cost) =
        run(layout(LAMP, Strategy::Orchestration), 0, &[log(0, "1 1 1 1"), log(0, "1 1 1 1")]);
    assert_eq!((cost.rounds, cost.messages), (4, 4));
    assert!((cost.imbalance - 0.5).abs() < 1e-9, "{cost:?}");
}
