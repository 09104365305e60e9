//! Reads from a record's header which inline properties the monitors must take over.

use monitor::offload::{Handover, SlotState};
use tracer_ebpf::filter::{SLOTS, flags};
use tracer_ebpf::record::{Header, kind, missed};

/// The records on which the probes step an inline property, as bits of [`missed`].
pub(crate) const STEPPED: u64 =
    missed::TRANSFERS | missed::record(kind::FORK) | missed::record(kind::EXEC);

/// The hand-over in `header`, or `None` if it tells the monitors nothing new. `woken` has the slots
/// whose monitors have taken over already, and this adds to it.
///
/// If the probes `have_missed_steps`, their states are meaningless. The monitors then continue from
/// their first state, after a gap.
#[inline]
pub(crate) fn handover(
    header: &Header,
    woken: &mut u64,
    have_missed_steps: bool,
) -> Option<Handover> {
    let is_usual = awake(header.inline) == *woken && header.inline & flags::STOPS == 0;
    if is_usual { None } else { changed(header, woken, have_missed_steps) }
}

#[cold]
fn changed(header: &Header, woken: &mut u64, have_missed_steps: bool) -> Option<Handover> {
    let &Header { pid, time, inline: mut word, mut missed, kind, .. } = header;
    if have_missed_steps {
        word &= !flags::STATE;
        missed |= missed::INLINE;
    }
    let (gained, lacking) = (awake(word) & !*woken, *woken & !word);
    let is_behind = lacking != 0 && matches!(kind, kind::SEND | kind::RECV | kind::FORK);
    *woken |= gained;
    let has_stopped = word & flags::STOPS != 0;
    (gained != 0 || is_behind || has_stopped).then(|| Handover {
        pid,
        time,
        slots: slots(word, missed),
        has_stopped,
    })
}

fn slots(word: u64, missed: u64) -> [SlotState; SLOTS] {
    std::array::from_fn(|index| {
        let own = |bits: u64| bits & 0xff << (8 * index);
        SlotState {
            resume_from: (own(awake(word)) != 0)
                .then(|| (word & flags::STATE).to_le_bytes()[index]),
            has_gap: missed & missed::inline(own(flags::OUTLINE)) != 0,
            has_stepped: own(word & (flags::OUTLINE | flags::UNUSED)) == 0,
        }
    })
}

/// [`flags::OUTLINE`] for each slot of `word` that is in use and whose monitor has taken over.
#[inline]
fn awake(word: u64) -> u64 {
    word & !(word << 1) & flags::OUTLINE
}
