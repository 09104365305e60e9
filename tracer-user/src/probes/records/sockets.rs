//! Turns the surveys of one process's sockets into `backlog` and `hangup` events.

use std::collections::VecDeque;

use foldhash::HashMap;
use monitor::internal::Field;
use monitor::{Event, Kind};
use tracer_ebpf::record::{Access, state};
use tracer_ebpf::survey::SurveyedSocket;

use super::access;
use super::context::DecodeContext;
use super::process::ProcessDecoder;
use super::record::AccessRecord;

/// A shorter wait, in nanoseconds, is not reported. The accept or the receive that ends it still says so.
const SHORTEST_WAIT: u64 = 10_000_000;
/// While nothing is taken from a socket, its wait is reported again once it has grown by this part.
const GROWTH: u64 = 16;
/// How many lengths of one queue are remembered. Without a later one, a wait only seems shorter.
const LENGTHS: usize = 64;

/// What the surveys so far have found in a process's sockets, by `conn`.
#[derive(Clone, Debug, Default)]
pub(crate) struct SocketHistory {
    sockets: HashMap<u64, Socket>,
    surveys: u64,
}

#[derive(Clone, Debug, Default)]
struct Socket {
    /// The number of the latest survey that has found it.
    survey: u64,
    taken: u32,
    oldest: u64,
    /// How much had come into its queue by certain times, for as long as some of that is still there.
    arrivals: VecDeque<(u64, u32)>,
    reported: u64,
    drops: u64,
    /// How many surveys have found that its peer has ended it.
    hangups: u8,
}

impl SocketHistory {
    /// Gives `emit` the events for the sockets that a survey has `found` during this `period`. They get the
    /// time `stamp`. In the last survey of a watch, every wait is reported.
    pub(crate) fn take(
        &mut self,
        (found, period, is_last): (&[SurveyedSocket], [u64; 2], bool),
        (process, stamp): (&ProcessDecoder, u64),
        context: &mut DecodeContext,
        mut emit: impl FnMut(&Event),
    ) {
        self.surveys += 1;
        for surveyed in found {
            // A listener that the process has not made itself may have turned connections away long ago.
            let is_own = self.surveys > 1 && !process.is_attached();
            let drops = if is_own { 0 } else { surveyed.drops };
            let new = || Socket { taken: surveyed.taken, drops, ..Socket::default() };
            let socket = self.sockets.entry(surveyed.access.conn).or_insert_with(new);
            if std::mem::replace(&mut socket.survey, self.surveys) == self.surveys {
                continue;
            }
            let waited = socket.wait(surveyed, period).max(surveyed.access.waited);
            let dropped =
                surveyed.drops.saturating_sub(std::mem::replace(&mut socket.drops, surveyed.drops));
            let has_grown = is_last
                || waited > socket.reported + socket.reported / GROWTH
                || waited < socket.reported;
            if context.inquiries.backlogs && (waited >= SHORTEST_WAIT && has_grown || dropped > 0) {
                socket.reported = waited;
                let event = describe(Kind::Backlog, surveyed, waited, (process, stamp), context);
                if surveyed.access.state & state::LISTENING != 0 {
                    event.set_field(Field::Listening, true.into());
                }
                if dropped > 0 {
                    event.set_field(Field::Dropped, dropped.into());
                }
                emit(event);
            }
            // Most such sockets are closed at once, and are not worth an event.
            socket.hangups = socket
                .hangups
                .saturating_add((surveyed.access.state & state::SHUT_BY_PEER != 0).into());
            if context.inquiries.hangups && socket.hangups == 2 {
                socket.hangups += 1;
                emit(describe(Kind::Hangup, surveyed, 0, (process, stamp), context));
            }
        }
        // A survey says nothing of hangups while the process is in a `close`.
        self.sockets
            .retain(|_, socket| socket.survey + u64::from(socket.hangups > 0) * 64 >= self.surveys);
    }
}

impl Socket {
    /// At least how long the oldest item in the queue has waited.
    fn wait(
        &mut self,
        &SurveyedSocket { taken, queued, oldest, .. }: &SurveyedSocket,
        [start, end]: [u64; 2],
    ) -> u64 {
        let is_ahead = |count: u32, other: u32| count.wrapping_sub(other).cast_signed() > 0;
        // A process that is not traced has taken something, or the count has begun anew.
        if taken == self.taken && oldest != self.oldest
            || is_ahead(self.taken, taken)
            || queued == 0
        {
            self.arrivals.clear();
        }
        (self.taken, self.oldest) = (taken, oldest);
        while self.arrivals.pop_front_if(|&mut (_, arrived)| !is_ahead(arrived, taken)).is_some() {}
        let arrived = taken.wrapping_add(queued);
        if self.arrivals.len() < LENGTHS
            && is_ahead(arrived, self.arrivals.back().map_or(taken, |last| last.1))
        {
            self.arrivals.push_back((end, arrived));
        }
        self.arrivals.front().map_or(0, |&(since, _)| start.saturating_sub(since))
    }
}

fn describe<'a>(
    kind: Kind,
    surveyed: &SurveyedSocket,
    waited: u64,
    (process, stamp): (&ProcessDecoder, u64),
    context: &'a mut DecodeContext,
) -> &'a mut Event {
    let access = Access { waited, state: 0, ..surveyed.access };
    let addresses = surveyed
        .addresses
        .get(..usize::from(access.local) + usize::from(access.peer))
        .unwrap_or_default();
    context.start(kind, stamp, process.pid, process.pid);
    let record = AccessRecord { kind: kind as u32, access, addresses, path: &[], data: &[] };
    access::describe(&record, &mut context.event, &mut context.texts);
    if access.len > 0 {
        context.event.set_field(Field::Unread, access.len.into());
    }
    &mut context.event
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;

    use super::*;

    #[test]
    fn an_item_has_waited_since_the_first_survey_that_found_it() {
        let mut socket = Socket { taken: u32::MAX, ..Socket::default() };
        let mut wait = |time, taken, queued, oldest| {
            socket.wait(
                &SurveyedSocket { taken, queued, oldest, ..SurveyedSocket::zeroed() },
                [time, time + 1],
            )
        };
        assert_eq!(wait(100, u32::MAX, 2, 7), 0);
        assert_eq!(wait(200, u32::MAX, 4, 7), 99);
        assert_eq!(wait(300, 0, 3, 8), 199);
        assert_eq!(wait(400, 1, 2, 9), 199);
        // Another process has taken the oldest item, and then the count has restarted.
        assert_eq!(wait(500, 1, 2, 10), 0);
        assert_eq!(wait(600, 0, 2, 10), 0);
        assert_eq!(wait(700, 2, 0, 0), 0);
    }
}
