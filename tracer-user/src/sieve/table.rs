//! Works out what the probes do with each combination of their tests' results.

use bytemuck::Zeroable;
use foldhash::HashMap;
use monitor::sieve::{Letter, Sieve, Step, Test};
use monitor::{Kind, Property};
use tracer_ebpf::sieve::{self as layout, EXEC_ROW, FORK_ROW, Row, STATES, flags, transfer_row};

use super::{Arrangement, Mode, Share};
use crate::capture::via_number;

/// The header of a TLS record, which the probes look for beside any test of a payload.
const TLS_HEADER: u32 = 5;

pub(crate) struct Table {
    pub(crate) sieve: layout::Sieve,
    rows: Vec<Row>,
    /// One for each property.
    pub(crate) shares: Vec<Share>,
}

/// The event that a row is for.
#[derive(Clone, Copy)]
struct Situation {
    row: usize,
    kind: Kind,
    results: u32,
    is_unread: bool,
}

/// What a property makes of a situation.
#[derive(Clone, Copy)]
struct Reaction {
    may_see: bool,
    matters: bool,
    next: [u8; STATES],
}

impl Table {
    pub(crate) fn new(arrangement: &Arrangement) -> Self {
        let Arrangement { tests, properties, circumstances } = arrangement;
        let count = u32::try_from(tests.len()).unwrap_or(0);
        let situations = situations(count);
        let mut rows =
            vec![Row { passes: circumstances.keeps_all.into(), ..Row::zeroed() }; situations.len()];
        let reactions: Vec<_> = properties
            .iter()
            .map(|(property, mode)| reactions(property, mode, tests, &situations))
            .collect();
        let mut is_busy = vec![circumstances.keeps_all; rows.len()];
        for ((_, mode), reactions) in properties.iter().zip(&reactions) {
            for (&Situation { row, .. }, reaction) in situations.iter().zip(reactions) {
                is_busy[row] |= reaction.matters;
                match mode {
                    Mode::Outline(_) => rows[row].passes |= u32::from(reaction.matters),
                    Mode::Inline(slot) => {
                        rows[row].next[slot.index] = reaction.next;
                        rows[row].passes_for |=
                            if reaction.matters { slot.only(flags::OUTLINE) } else { 0 };
                    }
                }
            }
        }
        // A probe first looks at the row in which the tests on the descriptor are all false.
        let on_descriptor =
            (0..).zip(tests).filter(|(_, test)| matches!(test, Test::Via(_) | Test::Accepted));
        let on_descriptor = on_descriptor.fold(0, |all, (index, _)| all | 1 << index);
        for Situation { row, results, .. } in situations.iter().copied().rev() {
            is_busy[row - (results & on_descriptor) as usize] |= is_busy[row];
            rows[row].is_idle = u32::from(!is_busy[row]);
        }

        let is_dropped = |situation: &Situation| {
            situation.row > EXEC_ROW as usize && rows[situation.row].passes == 0
        };
        let share = |((_, mode), reactions): (&(_, Mode), &Vec<Reaction>)| match mode {
            Mode::Inline(slot) => Share { slot: Some(slot.clone()), is_filtered: true },
            Mode::Outline(_) => Share {
                slot: None,
                is_filtered: situations
                    .iter()
                    .zip(reactions)
                    .any(|(situation, reaction)| reaction.may_see && is_dropped(situation)),
            },
        };
        let shares = properties.iter().zip(&reactions).map(share).collect();
        let slots = u32::try_from(arrangement.slots().count()).unwrap_or(0);
        // A kind that no property needs is left out without it.
        let is_needed = |kind| properties.iter().any(|(property, _)| property.needs().kind(kind));
        let is_useful = slots > 0
            || situations
                .iter()
                .any(|situation| is_needed(situation.kind) && is_dropped(situation));
        let mut sieve =
            layout::Sieve { start: arrangement.unused(), count, slots, ..layout::Sieve::default() };
        for (to, test) in sieve.tests.iter_mut().zip(tests) {
            *to = encode(test);
            sieve.prefix =
                sieve.prefix.max(if to.mask[0] == 0 { 0 } else { to.low.max(TLS_HEADER) });
        }
        sieve.rows = if is_useful { u32::try_from(rows.len()).unwrap_or(0) } else { 0 };
        Self { sieve, rows, shares }
    }

    /// The rows that the probes are to have.
    pub(crate) fn rows(&self) -> &[Row] {
        &self.rows[..self.sieve.rows as usize]
    }

    /// Lets through what `other` does too. That must be for the same tests.
    pub(crate) fn widen(&mut self, other: &Self) {
        for (row, other) in self.rows.iter_mut().zip(&other.rows) {
            row.passes |= other.passes;
            row.is_idle &= other.is_idle;
        }
    }
}

/// In the order of their rows.
fn situations(count: u32) -> Vec<Situation> {
    let plain =
        |(row, kind): (u32, _)| Situation { row: row as usize, kind, results: 0, is_unread: false };
    let mut all = Vec::from([(FORK_ROW, Kind::Fork), (EXEC_ROW, Kind::Exec)].map(plain));
    for (kind, is_unread) in
        [(Kind::Recv, false), (Kind::Recv, true), (Kind::Send, false), (Kind::Send, true)]
    {
        let row = |results| transfer_row(count, results, is_unread, kind == Kind::Send) as usize;
        all.extend((0..1 << count).map(|results| Situation {
            row: row(results),
            kind,
            results,
            is_unread,
        }));
    }
    all
}

fn reactions(
    property: &Property,
    mode: &Mode,
    tests: &[Test],
    situations: &[Situation],
) -> Vec<Reaction> {
    let sieve = Sieve::new(property);
    let positions: Vec<_> =
        sieve.tests().iter().map(|own| tests.iter().position(|test| test == own)).collect();
    // Most situations differ only in other properties' tests.
    let mut known = HashMap::default();
    let react = |&Situation { kind, results, is_unread, .. }: &Situation| {
        let result = |position: usize| {
            let passes = results >> position & 1 == 1;
            (!(passes && is_unread && matches!(tests[position], Test::Starts(_)))).then_some(passes)
        };
        let results: Vec<_> = positions.iter().map(|position| position.and_then(result)).collect();
        *known
            .entry((kind, results))
            .or_insert_with_key(|(_, results)| react(&sieve, mode, Letter { kind, results }))
    };
    situations.iter().map(react).collect()
}

fn react(sieve: &Sieve<'_>, mode: &Mode, letter: Letter<'_>) -> Reaction {
    let mut next = [0; STATES];
    if let Mode::Inline(slot) = mode {
        for (state, next) in (0..).zip(&mut next[..slot.automaton.size()]) {
            let with = |flags: u64| state | flags.to_le_bytes()[0];
            *next = match sieve.step(&slot.automaton, state, letter) {
                Step::To(state) => state,
                // A monitor takes over from the state before a verdict, so as to explain it.
                Step::Verdict(false) => with(flags::OUTLINE | flags::VIOLATES),
                Step::Verdict(true) | Step::Unknown => with(flags::OUTLINE),
            };
        }
    }
    Reaction { may_see: sieve.may_see(letter), matters: sieve.matters(letter), next }
}

fn encode(test: &Test) -> layout::Test {
    let (subject, range) = match test {
        Test::Fd(range) => (layout::Test::FD, range.clone()),
        Test::Len(range) => (layout::Test::LEN, range.clone()),
        Test::Via(name) => (layout::Test::VIA, via_number(name).into()..=via_number(name).into()),
        Test::Accepted => (layout::Test::ACCEPTED, 1..=1),
        Test::Spliced => (layout::Test::SPLICED, 1..=1),
        Test::Starts(prefix) => {
            (layout::Test::LEN, u32::try_from(prefix.len()).unwrap_or(0)..=u32::MAX)
        }
    };
    let mut encoded = layout::Test {
        subject,
        low: *range.start(),
        high: *range.end(),
        ..layout::Test::default()
    };
    if let Test::Starts(prefix) = test {
        bytemuck::bytes_of_mut(&mut encoded.bytes)[..prefix.len()].copy_from_slice(prefix);
        bytemuck::bytes_of_mut(&mut encoded.mask)[..prefix.len()].fill(0xff);
    }
    encoded
}
