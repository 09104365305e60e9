//! What a record says to the monitors of inline properties.

use tracer_ebpf::filter::flags;
use tracer_ebpf::record::{Header, kind, missed};

use super::Slot;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Handover {
    pub(crate) pid: u32,
    pub(crate) time: u64,
    word: u64,
    missed: u64,
}

impl Handover {
    /// The records on which the probes step an inline property, as bits of [`missed`].
    pub(crate) const STEPPED: u64 =
        missed::TRANSFERS | missed::record(kind::FORK) | missed::record(kind::EXEC);

    /// The one in `header`, unless it is nothing new to the slots in `woken`, to which it adds.
    ///
    /// If the probes `have_missed_steps`, their states mean nothing. The monitors then go on from
    /// their first state, after a gap.
    #[inline]
    pub(crate) fn new(header: &Header, woken: &mut u64, have_missed_steps: bool) -> Option<Self> {
        let &Header { pid, time, inline: mut word, mut missed, kind, .. } = header;
        if have_missed_steps {
            word &= !flags::STATE;
            missed |= missed::INLINE;
        }
        let (gained, lacking) = (awake(word) & !*woken, *woken & !word);
        let is_behind = lacking != 0 && matches!(kind, kind::SEND | kind::RECV | kind::FORK);
        *woken |= gained;
        (gained != 0 || is_behind || word & flags::STOPS != 0).then_some(Self {
            pid,
            time,
            word,
            missed,
        })
    }

    /// The state that the monitor for `slot` is to take over from, if it is to.
    pub(crate) fn state(self, slot: &Slot) -> Option<u8> {
        let state = (self.word & flags::STATE).to_le_bytes()[slot.index];
        (slot.only(awake(self.word)) != 0).then_some(state)
    }

    /// Whether events may have gone by unseen since `slot` had that state.
    pub(crate) fn has_gap(self, slot: &Slot) -> bool {
        self.missed & missed::inline(slot.only(flags::OUTLINE)) != 0
    }

    /// Whether the probe has stepped `slot` on the record's event. Another thread's record, with a
    /// state that includes the event, may still have woken the monitor first.
    pub(crate) fn has_stepped(self, slot: &Slot) -> bool {
        slot.only(self.word & (flags::OUTLINE | flags::UNUSED)) == 0
    }

    pub(crate) fn has_stopped(self) -> bool {
        self.word & flags::STOPS != 0
    }
}

/// [`flags::OUTLINE`] for each slot of `word` whose monitor has to be awake.
#[inline]
fn awake(word: u64) -> u64 {
    word & !(word << 1) & flags::OUTLINE
}
