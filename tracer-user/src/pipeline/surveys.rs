//! When a worker looks at the sockets of its processes.

use bytes::Bytes;
use tracer_ebpf::survey::SurveyedSocket;

use super::choreography::TracerPool;
use super::world::{Traced, WorkerState};
use crate::probes::records::Inquiries;

/// The shortest time between two surveys, in nanoseconds.
const INTERVAL: u64 = 50_000_000;
/// The time between two surveys is also this many times as long as one takes.
const IDLE_FACTOR: u64 = 50;

#[derive(Default)]
pub(super) struct Surveys {
    next: u64,
    found: Vec<SurveyedSocket>,
}

impl Surveys {
    /// The time of the next survey, if any is wanted.
    pub(super) fn due(&self, inquiries: Inquiries) -> Option<u64> {
        (inquiries.backlogs || inquiries.hangups).then_some(self.next)
    }

    /// Surveys each process, if that is due or the watch ends. Call this right after a pass over the ring, so
    /// that what it finds is newer than every event so far.
    pub(super) fn run(
        &mut self,
        pool: &mut TracerPool<Traced, Bytes>,
        world: &mut WorkerState,
        is_last: bool,
    ) {
        if self.due(world.context.inquiries).is_none_or(|due| due > world.settled && !is_last) {
            return;
        }
        let (clock, busy) = (world.probes.clock, thread_time());
        pool.each_process(|tracer, traced| {
            self.found.clear();
            world.survey(tracer, traced, &mut self.found, is_last);
        });
        self.next = clock.now() + INTERVAL.max(IDLE_FACTOR * thread_time().saturating_sub(busy));
    }
}

/// The nanoseconds for which this thread has run. A wait for a core must not make surveys rarer, since a
/// saturated host is where they matter.
fn thread_time() -> u64 {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime);
    u64::try_from(time.tv_sec * 1_000_000_000 + time.tv_nsec).unwrap_or(0)
}
