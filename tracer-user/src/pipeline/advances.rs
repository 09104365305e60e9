//! Lets time pass within a batch of tasks, so that the monitors of overlapping calls keep short queues.

use super::OwnedEntry;
use super::task::Task;
use crate::probes::records::{Earliest, Lookahead};

/// How many events lie between two advances. An advance visits the monitor of each key that has had an event.
const STRIDE: usize = 128;

#[derive(Default)]
pub(super) struct Advances {
    lookahead: Lookahead<STRIDE>,
    /// The `now` and the `horizon` of the last advance.
    last: (u64, u64),
}

impl Advances {
    /// Gives `run` the tasks of `batch`. If that ends in an advance, there are more advances on the way, each
    /// as far as the rest of the batch allows.
    #[inline]
    pub(super) fn add_to(&mut self, batch: Vec<Task>, mut run: impl FnMut(Task)) {
        self.lookahead.clear();
        let (mut end, mut count) = ((0, 0), 0);
        if let Some((&Task::Advance(now, horizon), rest)) = batch.split_last() {
            rest.iter().filter_map(times).for_each(|times| self.lookahead.add(times));
            self.lookahead.finish();
            end = (now, horizon);
        }
        for task in batch {
            let is_counted = times(&task).is_some();
            count += usize::from(is_counted);
            if let Task::Advance(now, horizon) = task {
                self.last = (now, horizon);
            }
            run(task);
            if let Some(rest) = self.lookahead.after(count).filter(|_| is_counted) {
                let (now, horizon) = (end.0.min(rest.time), end.1.min(rest.began));
                if now >= self.last.0 && horizon > self.last.1 {
                    self.last = (now, horizon);
                    run(Task::Advance(now, horizon));
                }
            }
        }
    }
}

/// How far time can have passed before `task`, unless the task has no bearing on that.
#[inline]
fn times(task: &Task) -> Option<Earliest> {
    match task {
        // This comes just before the last advance, and only lets deadlines pass further than the horizon does.
        Task::Take(_, OwnedEntry::Writes(_)) => None,
        Task::Take(_, entry) if let Some((_, times)) = entry.event_head() => Some(times),
        // Anything else may concern the calls before it, as a gap does whose events may have overlapped them.
        _ => Some(Earliest::UNKNOWN),
    }
}

#[cfg(test)]
mod tests {
    use monitor::internal::Scope;
    use monitor::trace::Entry;
    use monitor::{Event, Gap, Missing};

    use super::*;

    fn take(entry: Entry<'_>) -> Task {
        Task::Take(Scope::default(), OwnedEntry::new(entry).unwrap())
    }

    /// The added advances, each after how many tasks it comes. The events have the times 1000, 1001 and so on.
    fn added(
        change: impl FnOnce(&mut Vec<Task>),
        last: Option<(u64, u64)>,
    ) -> Vec<(usize, u64, u64)> {
        let send = |time| take(Entry::Event(&Event::new("send").at(time)));
        let mut batch: Vec<_> = (1000..).take(3 * STRIDE).map(send).collect();
        change(&mut batch);
        let (len, mut count, mut added) = (batch.len(), 0, Vec::new());
        batch.extend(last.map(|(now, horizon)| Task::Advance(now, horizon)));
        Advances::default().add_to(batch, |task| match task {
            Task::Advance(now, horizon) if count < len => added.push((count, now, horizon)),
            _ => count += 1,
        });
        assert_eq!(count, len + usize::from(last.is_some()));
        added
    }

    #[test]
    fn time_passes_up_to_the_next_event_but_not_beyond_the_last_advance() {
        assert_eq!(added(|_| {}, Some((2000, 2000))), [(128, 1128, 1128), (256, 1256, 1256)]);
        assert_eq!(added(|_| {}, Some((1200, 1150))), [(128, 1128, 1128), (256, 1200, 1150)]);
        assert_eq!(added(|_| {}, None), []);
    }

    #[test]
    fn a_long_call_or_a_gap_holds_back_the_time_before_it() {
        let long = |batch: &mut Vec<Task>| {
            batch[200] = take(Entry::Event(Event::new("send").at(1200).set_began(Some(900))));
        };
        assert_eq!(added(long, Some((2000, 2000))), [(128, 1128, 900), (256, 1256, 1256)]);
        let gap = |batch: &mut Vec<Task>| batch[200] = take(Entry::Gap(&Gap::new(Missing::Events)));
        assert_eq!(added(gap, Some((2000, 2000))), [(256, 1256, 1256)]);
    }
}
