//! How far the calls of the traced processes have returned.

use monitor::internal::{BlockedWrite, Writes};
use tracer_ebpf::maps::InFlightCall;

use crate::probes::kernel::Probes;

/// A snapshot of the calls that are under way.
pub(super) struct Horizon {
    /// Each call that began before this has returned.
    pub(super) time: u64,
    /// Whether any call was under way.
    pub(super) has_calls: bool,
    /// The writes that are under way. Present only if the oldest call blocks on a known target.
    pub(super) writes: Option<Writes>,
}

impl Horizon {
    pub(super) fn look(probes: &Probes) -> Self {
        let now = probes.clock.now();
        let (mut oldest, mut writes) = (None, Writes { time: now, blocked: Vec::new() });
        for InFlightCall { began, conn, .. } in probes.calls_under_way() {
            oldest = Some(began.min(oldest.unwrap_or(now)));
            match conn {
                0 => writes.time = writes.time.min(began),
                InFlightCall::NO_SOCKET => {}
                _ => writes.blocked.push(BlockedWrite { conn, began }),
            }
        }
        let time = oldest.unwrap_or(now);
        Self { time, has_calls: oldest.is_some(), writes: (time < writes.time).then_some(writes) }
    }
}
