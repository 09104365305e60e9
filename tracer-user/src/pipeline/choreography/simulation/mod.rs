//! The choreography under a deterministic scheduler: every interleaving of small process trees,
//! and seeded ones of large trees. Probes may commit late in both.

mod model;

use std::collections::HashSet;

use fastrand::Rng;

use super::{Counters, Effect, EventSummary, ProcessId};
use model::{Act, Scenario, System};

/// The papers' running example: P forks Q and sends, Q receives, forks R and exits.
const PQR: &str = "1>2 1 2 2>3 2. 3. 1.";
/// detectEr's base trace: 1 forks 2 and exits, 2 forks 3, and 3 forks 4.
const BASE: &str = "1>2 1. 2>3 3>4";

/// `1>2` is a fork, `1.` an exit, `1!` an exec, and `1` any other event. `1'` is on a second thread.
fn scenario(script: &str, selected: &[u32], workers: usize) -> Scenario {
    let act = |word: &str| {
        let id = |digit: &str| ProcessId(digit.parse().unwrap());
        let rest = word[1..].trim_start_matches('\'');
        let effect = match rest {
            "" => Effect::None,
            "." => Effect::Exit,
            "!" => Effect::Exec,
            _ => Effect::Fork(id(&rest[1..])),
        };
        Act {
            summary: EventSummary { source: id(&word[..1]), effect },
            thread: word.contains('\'').into(),
        }
    };
    Scenario {
        script: script.split(' ').map(act).collect(),
        selected: selected.to_vec(),
        selected_at_exec: Vec::new(),
        workers,
        cpus: 2,
    }
}

/// Visits every state, and gives the most hops that any run took.
fn explore<const PRIORITY: bool>(scenario: &Scenario) -> Counters {
    let (mut pending, mut seen, mut most) =
        (vec![System::<PRIORITY>::new(scenario)], HashSet::new(), Counters::default());
    while let Some(system) = pending.pop() {
        let choices = system.choices(scenario);
        if choices.is_empty() {
            system.assert_correct(scenario);
        }
        most.routed = most.routed.max(system.counters().routed);
        most.forwarded = most.forwarded.max(system.counters().forwarded);
        for choice in choices {
            let mut next = system.clone();
            next.take(scenario, choice);
            if seen.insert(next.fingerprint()) {
                pending.push(next);
            }
        }
    }
    most
}

#[test]
fn p_q_and_r() {
    for script in [PQR, "1>2 1 1. 2 2>3 3. 2.", "1>2 1 2 1. 2>3 2. 3."] {
        for workers in 1..=3 {
            let most = explore::<true>(&scenario(script, &[2, 3], workers));
            assert_eq!(
                (most.routed, most.forwarded),
                (4, 1),
                "some run routes all of Q's and R's events"
            );
        }
    }
}

#[test]
fn without_priority_mode_p_q_and_r_fail() {
    let failure = std::panic::catch_unwind(|| explore::<false>(&scenario(PQR, &[2, 3], 2)));
    assert!(failure.is_err());
}

#[test]
fn detecters_scenarios() {
    // Their events come in one fixed order, so one probe runs at a time. It can still commit late.
    let (all_live, with_fifth, third_ends) =
        ("2 3 4 2. 3. 4.", "3>5 2 3 4 5 2. 3. 4. 5.", "3. 2 4 2. 4.");
    for (rest, selected) in [
        (all_live, &[][..]),
        (all_live, &[2, 4]),
        (all_live, &[2, 3, 4]),
        (all_live, &[3]),
        (all_live, &[3, 4]),
        (third_ends, &[2, 3, 4]),
        (third_ends, &[3]),
        (third_ends, &[3, 4]),
    ] {
        explore::<true>(&Scenario { cpus: 1, ..scenario(&format!("{BASE} {rest}"), selected, 2) });
    }
    explore::<true>(&Scenario {
        cpus: 1,
        ..scenario(&format!("{BASE} {with_fifth}"), &[2, 3, 4, 5], 1)
    });
    explore::<true>(&scenario("1>2 2 2 1. 2>3 2 2. 3 3.", &[2, 3], 2));
}

#[test]
fn a_late_record_of_one_thread_while_another_goes_on() {
    for selected in [&[2][..], &[2, 3]] {
        explore::<true>(&scenario("1>2 1. 2' 2 2'>3 2 3. 2.", selected, 2));
    }
}

#[test]
fn a_process_that_moves_at_its_exec() {
    let scenario = Scenario {
        selected_at_exec: vec![2, 3],
        ..scenario("1>2 2>3 2! 3! 2>4 1. 3. 2. 4.", &[4], 2)
    };
    assert!(explore::<true>(&scenario).routed > 0);
}

fn random_scenario(rng: &mut Rng) -> Scenario {
    let (mut live, mut count, mut script) = (vec![1], 1, Vec::new());
    while !live.is_empty() {
        // Favouring the youngest makes deep trees, and so long routes.
        let index = if rng.bool() { live.len() - 1 } else { rng.usize(..live.len()) };
        let source = ProcessId(live[index]);
        let effect = match rng.u8(..10) {
            0..3 if count < 100 => {
                count += 1;
                live.push(count);
                Effect::Fork(ProcessId(count))
            }
            3 => Effect::Exec,
            4 | 5 if live.len() > 1 || count == 100 => {
                live.remove(index);
                Effect::Exit
            }
            _ => Effect::None,
        };
        let thread = if matches!(effect, Effect::Exec | Effect::Exit) { 0 } else { rng.u8(..3) };
        script.push(Act { summary: EventSummary { source, effect }, thread });
    }
    let mut some = || {
        let share = rng.u8(..);
        (2..=count).filter(|_| rng.u8(..) < share).collect()
    };
    Scenario {
        script,
        selected: some(),
        selected_at_exec: some(),
        workers: rng.usize(1..6),
        cpus: rng.usize(1..9),
    }
}

#[test]
fn large_trees_in_seeded_orders() {
    let mut total = Counters::default();
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let (scenario, haste) = (random_scenario(&mut rng), rng.u8(..));
        let mut system = System::<true>::new(&scenario);
        // The first choice runs the program ahead of its tracers.
        while let choices @ [first, ..] = &system.choices(&scenario)[..] {
            system.take(
                &scenario,
                if rng.u8(..) < haste { *first } else { choices[rng.usize(..choices.len())] },
            );
        }
        system.assert_correct(&scenario);
        total += system.counters();
    }
    assert!(total.forwarded > total.routed && total.started == total.collected, "{total:?}");
}
