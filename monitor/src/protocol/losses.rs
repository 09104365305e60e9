//! Works out which connections a gap has hit, and by how many bytes.

use super::chunk::Chunk;
use crate::event::{Event, Gap, Kind, Missing};

/// A byte count that has grown by more than this, or has gone back, is taken to have restarted.
const JUMP_LIMIT: u64 = 1 << 40;

/// The two kinds of transfer, whose places here index the arrays below.
const TRANSFERS: [Kind; 2] = [Kind::Send, Kind::Recv];

/// A gap's number, which is `u64::MAX` if it lasts, and its cause.
type Loss = Option<(u64, Missing)>;

/// The latest gap in sends and the latest in receives, for each way in which a gap hides bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Losses {
    /// Gaps whose bytes the probes counted, so that a later call's position shows how many are missing.
    counted: [Loss; 2],
    /// Gaps whose bytes may not have been counted, as when the probe that counts was skipped.
    uncounted: [Loss; 2],
    /// Gaps that hide the plaintext of TLS, but none of the bytes on the wire.
    plaintext: [Loss; 2],
}

impl Losses {
    fn has_lasting(&self) -> bool {
        let mut all =
            [self.counted, self.uncounted, self.plaintext].into_iter().flatten().flatten();
        all.any(|(number, _)| number == u64::MAX)
    }

    pub(super) fn add(&mut self, gap: &Gap, number: u64) {
        let sort = match gap.cause {
            Missing::Events | Missing::Backlog | Missing::Unwritten | Missing::Filtered => {
                &mut self.counted
            }
            Missing::Tls | Missing::TlsWrite | Missing::Unprobed => &mut self.plaintext,
            _ => &mut self.uncounted,
        };
        let loss = Some((if gap.lasting { u64::MAX } else { number }, gap.cause));
        for (latest, _) in sort.iter_mut().zip(TRANSFERS).filter(|&(_, kind)| gap.hides(kind)) {
            *latest = loss.max(*latest);
        }
    }
}

/// How far the calls of one layer of a connection have been read.
#[derive(Debug, Default)]
pub(super) struct ReadProgress {
    /// How many gaps had come by the latest call.
    gaps: u64,
    /// Whether a gap that hides every later call may have come by then.
    has_lasting_gap: bool,
    next: [Next; 2],
}

/// The position that the next call in one direction has, if none is missing.
#[derive(Clone, Copy, Debug, Default)]
enum Next {
    #[default]
    Unknown,
    /// The position that a call in the other direction reported. It can include a call whose event is
    /// yet to come.
    Reported(u64),
    Exact(u64),
}

impl ReadProgress {
    pub(super) fn new(gaps: u64) -> Self {
        Self { gaps, has_lasting_gap: gaps > 0, ..Self::default() }
    }

    /// Forgets the positions when the plaintext begins, since plaintext is counted separately.
    pub(super) fn forget_positions(&mut self) {
        self.next = Default::default();
    }

    /// Takes `call` and returns true, in the usual case: the process has had no `gaps` that can have hit
    /// the connection, and the call starts where the last one ended. Otherwise call [`Self::holes`].
    #[inline]
    pub(super) fn follow(&mut self, call: &Event, gaps: u64) -> bool {
        if gaps != self.gaps || self.has_lasting_gap {
            return false;
        }
        let sends = call.kind() == Some(Kind::Send);
        match (call.position(), &mut self.next) {
            (None, [Next::Unknown, Next::Unknown]) => true,
            (Some(position), [Next::Exact(sent), Next::Exact(received)]) => {
                let (next, count) =
                    if sends { (sent, position.sent) } else { (received, position.received) };
                let follows = *next == count;
                if follows {
                    *next = count.wrapping_add(call.len().as_int().unwrap_or(0));
                }
                follows
            }
            _ => false,
        }
    }

    /// Takes `call`, and returns the holes before it: one for unseen sent bytes, and one for unseen
    /// received bytes.
    ///
    /// `gaps` is how many gaps the process has had so far.
    pub(super) fn holes(
        &mut self,
        call: &Event,
        is_plaintext: bool,
        losses: [&Losses; 2],
        gaps: u64,
    ) -> [Option<Chunk<'static>>; 2] {
        let since = std::mem::replace(&mut self.gaps, gaps);
        self.has_lasting_gap = losses.iter().any(|losses| losses.has_lasting());
        let counts = call.position().map(|position| [position.sent, position.received]);
        [0, 1].map(|index| {
            let cause = |sort: fn(&Losses) -> &[Loss; 2]| {
                let latest = losses.iter().filter_map(|losses| sort(losses)[index]).max();
                latest.filter(|&(number, _)| number > since).map(|(_, cause)| cause)
            };
            let uncounted = cause(|losses| &losses.uncounted)
                .or_else(|| cause(|losses| &losses.plaintext).filter(|_| is_plaintext));
            let counted = cause(|losses| &losses.counted);
            let (is_own, old) = (call.kind() == Some(TRANSFERS[index]), self.next[index]);
            let count = counts.map(|counts| counts[index]);
            self.next[index] = match (count, old) {
                (None, _) => Next::Unknown,
                (Some(count), _) if is_own => {
                    Next::Exact(count.wrapping_add(call.len().as_int().unwrap_or(0)))
                }
                (Some(_), Next::Exact(_)) if counted.is_none() => old,
                (Some(count), Next::Exact(_)) => Next::Exact(count),
                (Some(count), _) => Next::Reported(count),
            };
            let missing = match old {
                Next::Unknown => None,
                Next::Reported(next) | Next::Exact(next) => {
                    count.and_then(|count| count.checked_sub(next)).filter(|&len| len <= JUMP_LIMIT)
                }
            };
            match (uncounted, counted, missing) {
                (Some(cause), ..) | (_, Some(cause), None) => Some(Chunk::hole(None, cause)),
                (_, Some(cause), Some(len @ 1..)) => Some(Chunk::hole(Some(len), cause)),
                (_, None, Some(len @ 1..)) if is_own && matches!(old, Next::Exact(_)) => {
                    Some(Chunk::hole(Some(len), Missing::Shared))
                }
                _ => None,
            }
        })
    }
}
