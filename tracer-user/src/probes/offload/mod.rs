//! Decides what the probes can do for the properties: leave transfers out, or run a whole property.
//!
//! A property that runs inline still has a monitor, which is idle. When the probe reaches a
//! verdict, meets an event that it cannot test, or sees the process end, its record carries the
//! automaton's state. The monitor takes over from there, so every verdict and explanation comes
//! from a monitor.

mod handover;
mod table;

use monitor::offload::{KernelFilter, Slot, Test};
use monitor::{Kind, Property, Spec};
use tracer_ebpf::filter::{SLOTS, TESTS, flags};

pub(crate) use handover::{STEPPED, handover};
pub(crate) use table::FilterTable;

/// The tests that find the sockets which can carry TLS.
const STREAMS: [Test; 2] = [Test::Via("tcp"), Test::Via("unix")];

/// The options of the whole run that limit what the probes may do for the properties.
#[derive(Clone, Copy, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub(crate) struct OffloadLimits {
    /// Why no property can run inline.
    pub(crate) rules_out_inline: Option<&'static str>,
    /// Whether every transfer is recorded, whatever the properties need.
    pub(crate) keeps_all: bool,
    /// Whether every transfer on a stream socket is recorded, since it may be the ciphertext of TLS.
    pub(crate) keeps_streams: bool,
    /// Whether a reload can bring other properties. They may read the other side of the connections, whose
    /// parsers must then have followed it all along.
    pub(crate) may_change: bool,
    pub(crate) from_attach: bool,
    /// The limit on a payload, which holds for the probes' own tests too.
    pub(crate) capture: usize,
}

/// How a property is checked.
#[derive(Clone, Debug)]
pub(crate) enum Mode {
    Inline(Slot),
    /// The property runs outline, for a reason that is given as a clause.
    Outline(String),
}

/// The part of `bits` that lies in the byte of `slot` in a word of states.
fn bits_of(slot: &Slot, bits: u64) -> u64 {
    bits & 0xff << (8 * slot.index)
}

/// The tests that the probes make, and each property's mode.
#[derive(Clone)]
pub(crate) struct OffloadPlan {
    tests: Vec<Test>,
    pub(crate) properties: Vec<(Property, Mode)>,
    limits: OffloadLimits,
}

impl OffloadPlan {
    pub(crate) fn new(spec: &Spec, limits: OffloadLimits) -> Self {
        let is_possible =
            |test: &Test| !matches!(test, Test::Starts(prefix) if prefix.len() > limits.capture);
        let (mut tests, mut slots, mut properties) = (Vec::new(), 0, Vec::new());
        if limits.keeps_streams && !limits.keeps_all {
            tests.extend(STREAMS);
        }
        for property in spec.properties() {
            let filter = KernelFilter::new(property);
            let new: Vec<_> =
                filter.tests().iter().filter(|test| !tests.contains(*test)).cloned().collect();
            let mode = match limits.rules_out_inline.map_or_else(
                || filter.automaton().map_err(|obstacle| obstacle.to_string()),
                |reason| Err(reason.to_owned()),
            ) {
                Err(reason) => Mode::Outline(reason),
                Ok(_) if !new.iter().all(is_possible) => {
                    Mode::Outline("it tests more of a payload than --capture allows".into())
                }
                Ok(_) if slots == SLOTS || tests.len() + new.len() > TESTS => Mode::Outline(
                    format!("the probes have room for {SLOTS} properties and {TESTS} tests in all"),
                ),
                Ok(automaton) => {
                    tests.extend(new);
                    slots += 1;
                    Mode::Inline(Slot { index: slots - 1, automaton: automaton.into() })
                }
            };
            properties.push((property.clone(), mode));
        }
        // Any room left for tests goes to filtering transfers.
        for property in spec.properties().iter().filter(|_| !limits.keeps_all) {
            for test in KernelFilter::new(property).tests() {
                if tests.len() < TESTS && is_possible(test) && !tests.contains(test) {
                    tests.push(test.clone());
                }
            }
        }
        Self { tests, properties, limits }
    }

    /// The plan for `spec` after a reload. The tests and the slots are fixed by then.
    pub(crate) fn reloaded(&self, spec: &Spec) -> Self {
        let keep = |new: &Property| {
            let kept = self.properties.iter().find(|(old, _)| old == new).cloned();
            kept.unwrap_or_else(|| (new.clone(), Mode::Outline("it came with a reload".into())))
        };
        Self { properties: spec.properties().iter().map(keep).collect(), ..self.clone() }
    }

    /// See [`OffloadLimits::may_change`].
    pub(crate) fn may_change(&self) -> bool {
        self.limits.may_change
    }

    /// Whether the stream sockets are recorded only for their messages, and always for the same ones.
    pub(crate) fn reads_only_messages(&self) -> bool {
        let OffloadLimits { keeps_all, keeps_streams, may_change, .. } = self.limits;
        let reads_streams = |(property, _): &(_, _)| KernelFilter::new(property).reads_streams();
        !(keeps_all || keeps_streams || may_change || self.properties.iter().any(reads_streams))
    }

    fn slots(&self) -> impl Iterator<Item = (&Property, &Slot)> {
        self.properties.iter().filter_map(|(property, mode)| match mode {
            Mode::Inline(slot) => Some((property, slot)),
            Mode::Outline(_) => None,
        })
    }

    /// [`flags::UNUSED`] for each slot that is not in use, which is also the word of a new process.
    pub(crate) fn unused(&self) -> u64 {
        self.slots().fold(flags::UNUSED, |unused, (_, slot)| unused & !bits_of(slot, flags::UNUSED))
    }

    /// [`flags::OUTLINE`] for each slot that a monitor takes over in a process with threads.
    pub(crate) fn ordered(&self) -> u64 {
        let ordered = self.slots().filter(|(property, _)| property.depends_on_overlaps());
        ordered.fold(0, |all, (_, slot)| all | bits_of(slot, flags::OUTLINE))
    }

    /// The word of states for a process that is attached to. If a monitor will meet a gap at once,
    /// as it does if the process `is_blind`, the probe hands over from the start.
    pub(crate) fn adopted(&self, is_blind: bool) -> u64 {
        let from_attach = self.limits.from_attach;
        let flag = |property: &Property| match () {
            () if !from_attach && !property.is_invariant() => flags::UNUSED,
            () if is_blind || !from_attach && property.names(Kind::Init) => flags::OUTLINE,
            () => 0,
        };
        self.slots()
            .fold(self.unused(), |word, (property, slot)| word | bits_of(slot, flag(property)))
    }
}
