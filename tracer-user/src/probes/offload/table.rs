//! Works out what the probes do with each combination of their tests' results.

use bytemuck::Zeroable;
use foldhash::HashMap;
use monitor::offload::{KernelFilter, Letter, Offload, Test, Transition};
use monitor::{Kind, Property};
use tracer_ebpf::filter::{self as layout, EXEC_ROW, FORK_ROW, Row, STATES, flags, transfer_row};

use super::{Mode, OffloadPlan, STREAMS, bits_of};
use crate::probes::records::via_number;

/// The size of a TLS record's header, which the probes look for whenever they test a payload.
const TLS_HEADER: u32 = 5;

/// The filter's tests and rows, as the probes are given them.
pub(crate) struct FilterTable {
    pub(crate) filter: layout::FilterTests,
    rows: Vec<Row>,
    /// How each property is offloaded.
    pub(crate) offloads: Vec<Offload>,
}

/// The event that a row is for.
#[derive(Clone, Copy)]
struct RowInput {
    row: usize,
    kind: Kind,
    results: u32,
    is_unread: bool,
}

/// What the event of one row does to one property.
#[derive(Clone, Copy)]
struct RowEffect {
    may_see: bool,
    matters: bool,
    may_carry_messages: bool,
    next: [u8; STATES],
}

impl FilterTable {
    pub(crate) fn new(offload_plan: &OffloadPlan) -> Self {
        let OffloadPlan { tests, properties, limits } = offload_plan;
        let count = u32::try_from(tests.len()).unwrap_or(0);
        let inputs = inputs(count);
        let streams =
            (0..).zip(tests).filter(|(_, test)| limits.keeps_streams && STREAMS.contains(test));
        let streams = streams.fold(0, |all, (index, _)| all | 1 << index);
        let is_kept = |input: &RowInput| limits.keeps_all || input.results & streams != 0;
        let mut is_busy: Vec<_> = inputs.iter().map(is_kept).collect();
        let mut rows: Vec<_> =
            is_busy.iter().map(|&own| Row { passes: own.into(), ..Row::zeroed() }).collect();
        let effects: Vec<_> = properties
            .iter()
            .map(|(property, mode)| effects(property, mode, tests, &inputs))
            .collect();
        for ((_, mode), effects) in properties.iter().zip(&effects) {
            for (&RowInput { row, .. }, effect) in inputs.iter().zip(effects) {
                let passes = effect.matters || limits.may_change && effect.may_carry_messages;
                is_busy[row] |= passes;
                match mode {
                    Mode::Outline(_) => rows[row].passes |= u32::from(passes),
                    Mode::Inline(slot) => {
                        rows[row].next[slot.index] = effect.next;
                        rows[row].passes_for |=
                            if effect.matters { bits_of(slot, flags::OUTLINE) } else { 0 };
                    }
                }
            }
        }
        // A probe first looks at the row in which the tests on the descriptor are all false.
        let on_descriptor = (0..)
            .zip(tests)
            .filter(|(_, test)| matches!(test, Test::Via(_) | Test::Accepted | Test::Raw));
        let on_descriptor = on_descriptor.fold(0, |all, (index, _)| all | 1 << index);
        for RowInput { row, results, .. } in inputs.iter().copied().rev() {
            is_busy[row - (results & on_descriptor) as usize] |= is_busy[row];
            rows[row].is_idle = u32::from(!is_busy[row]);
        }

        let is_dropped =
            |input: &RowInput| input.row > EXEC_ROW as usize && rows[input.row].passes == 0;
        let offload = |((_, mode), effects): (&(_, Mode), &Vec<RowEffect>)| match mode {
            Mode::Inline(slot) => Offload { slot: Some(slot.clone()), is_filtered: true },
            Mode::Outline(_) => Offload {
                slot: None,
                is_filtered: inputs
                    .iter()
                    .zip(effects)
                    .any(|(input, effect)| effect.may_see && is_dropped(input)),
            },
        };
        let offloads = properties.iter().zip(&effects).map(offload).collect();
        let slots = u32::try_from(offload_plan.slots().count()).unwrap_or(0);
        // A kind that neither a property nor TLS needs is left out even without the filter.
        let is_needed = |kind| {
            limits.keeps_streams
                || properties.iter().any(|(property, _)| property.needs().kind(kind))
        };
        let is_useful =
            slots > 0 || inputs.iter().any(|input| is_needed(input.kind) && is_dropped(input));
        let mut filter = layout::FilterTests {
            start: offload_plan.unused(),
            count,
            slots,
            ..layout::FilterTests::default()
        };
        for (to, test) in filter.tests.iter_mut().zip(tests) {
            *to = encode(test);
            filter.prefix =
                filter.prefix.max(if to.mask[0] == 0 { 0 } else { to.low.max(TLS_HEADER) });
        }
        filter.rows = if is_useful { u32::try_from(rows.len()).unwrap_or(0) } else { 0 };
        Self { filter, rows, offloads }
    }

    /// The rows that the probes are to have.
    pub(crate) fn rows(&self) -> &[Row] {
        &self.rows[..self.filter.rows as usize]
    }

    /// Also lets through whatever `other` lets through. Both tables must be for the same tests.
    pub(crate) fn widen(&mut self, other: &Self) {
        for (row, other) in self.rows.iter_mut().zip(&other.rows) {
            row.passes |= other.passes;
            row.is_idle &= other.is_idle;
        }
    }
}

/// The event of each row, in the order of the rows.
fn inputs(count: u32) -> Vec<RowInput> {
    let plain =
        |(row, kind): (u32, _)| RowInput { row: row as usize, kind, results: 0, is_unread: false };
    let mut all = Vec::from([(FORK_ROW, Kind::Fork), (EXEC_ROW, Kind::Exec)].map(plain));
    for (kind, is_unread) in
        [(Kind::Recv, false), (Kind::Recv, true), (Kind::Send, false), (Kind::Send, true)]
    {
        let row = |results| transfer_row(count, results, is_unread, kind == Kind::Send) as usize;
        all.extend((0..1 << count).map(|results| RowInput {
            row: row(results),
            kind,
            results,
            is_unread,
        }));
    }
    all
}

fn effects(
    property: &Property,
    mode: &Mode,
    tests: &[Test],
    inputs: &[RowInput],
) -> Vec<RowEffect> {
    let filter = KernelFilter::new(property);
    let positions: Vec<_> =
        filter.tests().iter().map(|own| tests.iter().position(|test| test == own)).collect();
    // Most rows differ only in other properties' tests, so the effects are cached.
    let mut known = HashMap::default();
    let effect_of = |&RowInput { kind, results, is_unread, .. }: &RowInput| {
        let result = |position: usize| {
            let passes = results >> position & 1 == 1;
            (!(passes && is_unread && matches!(tests[position], Test::Starts(_)))).then_some(passes)
        };
        let results: Vec<_> = positions.iter().map(|position| position.and_then(result)).collect();
        *known
            .entry((kind, results))
            .or_insert_with_key(|(_, results)| effect_of(&filter, mode, Letter { kind, results }))
    };
    inputs.iter().map(effect_of).collect()
}

fn effect_of(filter: &KernelFilter<'_>, mode: &Mode, letter: Letter<'_>) -> RowEffect {
    let mut next = [0; STATES];
    if let Mode::Inline(slot) = mode {
        for (state, next) in (0..).zip(&mut next[..slot.automaton.size()]) {
            let with = |flags: u64| state | flags.to_le_bytes()[0];
            *next = match filter.step(&slot.automaton, state, letter) {
                Transition::To(state) => state,
                // A monitor takes over from the state before a verdict, so as to explain it.
                Transition::Verdict(false) => with(flags::OUTLINE | flags::VIOLATES),
                Transition::Verdict(true) | Transition::Unknown => with(flags::OUTLINE),
            };
        }
    }
    RowEffect {
        may_see: filter.may_see(letter),
        matters: filter.matters(letter),
        may_carry_messages: filter.may_carry_messages(letter),
        next,
    }
}

fn encode(test: &Test) -> layout::Test {
    let (subject, range) = match test {
        Test::Fd(range) => (layout::Test::FD, range.clone()),
        Test::Len(range) => (layout::Test::LEN, range.clone()),
        Test::Via(name) => (layout::Test::VIA, via_number(name).into()..=via_number(name).into()),
        Test::Accepted => (layout::Test::ACCEPTED, 1..=1),
        Test::Raw => (layout::Test::RAW, 1..=1),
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
