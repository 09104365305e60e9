use super::*;
use crate::plan::{Layout, Strategy};
use crate::testing::{LAMP, layout};

/// The rows as conditions over the variables s1, l1, s2 and l2. Rounds count from 1, as in the thesis.
fn table(encoding: &Encoding, automaton: &Automaton) -> Vec<[Condition; 3]> {
    let variable = |(round, symbol)| {
        let Symbol::Fact(fact) = symbol else { unreachable!() };
        Condition::variable(2 * usize::try_from(round - 1).unwrap() + fact)
    };
    let variables: Vec<_> = encoding.outstanding(automaton).map(variable).collect();
    let entry = |row: &Row, wanted| {
        let found = row.entries.iter().find(|(state, _)| *state == wanted);
        found.map_or(Condition::constant(false), |(_, own)| {
            own.composed(|index| &variables[index], 99).unwrap()
        })
    };
    encoding.rows.iter().map(|row| [0, 1, 2].map(|state| entry(row, state))).collect()
}

fn knowing(values: [Option<bool>; 4]) -> impl Fn(u64, Symbol) -> Option<Answer> {
    move |round, symbol| {
        let Symbol::Fact(fact) = symbol else { unreachable!() };
        let value = Value::Known(values[2 * usize::try_from(round - 1).unwrap() + fact]?);
        Some(Answer::Is(Conclusion { value, until: round + 1 }))
    }
}

#[test]
fn v3_the_encoding_of_the_light_switch() {
    let lamp: Layout = layout(LAMP, Strategy::Orchestration);
    let automaton = &lamp.parts[0].automaton;
    let [s1, _, s2, l2] = [0, 1, 2, 3].map(Condition::variable);
    let [f, t] = [false, true].map(Condition::constant);
    let (a, b) = ([Some(true), None, Some(true), None], [None, Some(true), None, Some(false)]);

    let mut whole = Encoding::new(1);
    for _ in 0..2 {
        whole.extend(automaton, &knowing([None; 4]));
    }
    let start = [t.clone(), f.clone(), f.clone()];
    let first = [s1.not(), s1.clone(), f.clone()];
    let second = [s2.not(), s2.and(&s1.not().or(&l2)), s1.and(&s2).and(&l2.not())];
    assert_eq!(table(&whole, automaton), [start.clone(), first.clone(), second]);

    let [mut on_a, mut on_b] = [whole.clone(), whole];
    on_a.learn(automaton, &knowing(a));
    on_b.learn(automaton, &knowing(b));
    let (of_a, of_b) = (table(&on_a, automaton), table(&on_b, automaton));
    // Round 1 is resolved there, so row 0 has been collected.
    assert_eq!(of_a, [[f.clone(), t, f.clone()], [f, l2.clone(), l2.not()]]);
    assert_eq!(of_b, [start, first, [s2.not(), s1.not().and(&s2), s1.and(&s2)]]);

    let merged = [0, 1, 2].map(|state| of_a[1][state].or(&of_b[2][state]));
    assert_eq!(merged, [s2.not(), l2.or(&s1.not().and(&s2)), l2.not().or(&s1.and(&s2))]);
    let under = |values: [_; 4]| {
        merged.each_ref().map(|entry| entry.given(|variable| values[variable]).value())
    };
    assert_eq!(under(a), [Some(false), None, Some(true)]);
    assert_eq!(under(b), [None, None, Some(true)]);
    assert_eq!(under([None; 4]), [None; 3]);

    for (mut encoding, rest) in [(on_a, b), (on_b, a)] {
        assert_eq!(encoding.conclusion(automaton), None);
        encoding.learn(automaton, &knowing(rest));
        assert_eq!(
            encoding.conclusion(automaton),
            Some(Conclusion { value: Value::Known(false), until: 3 })
        );
    }
}

#[test]
fn it_stays_bounded_while_a_host_says_nothing_and_is_collected_when_it_does() {
    let lamp = layout(LAMP, Strategy::Orchestration);
    let automaton = &lamp.parts[0].automaton;
    let lit =
        |round, _| Some(Answer::Is(Conclusion { value: Value::Known(true), until: round + 1 }));
    let mut encoding = Encoding::new(0);
    // A shorter wait shows the same, and a longer one only takes more time.
    for _ in 0..300 {
        encoding.extend(automaton, &|round, symbol| {
            lit(round, symbol).filter(|_| symbol == Symbol::Fact(0))
        });
    }
    assert_eq!((encoding.rows.len(), encoding.atoms.len()), (ROW_LIMIT, 299));
    let mut full = encoding.clone();
    full.atoms.resize(ATOM_LIMIT, (0, 0));
    assert!(encoding.has_room() && !full.has_room());
    encoding.learn(automaton, &lit);
    assert_eq!((encoding.rows.len(), encoding.atoms.len(), encoding.resolved()), (1, 0, Some(300)));
}
