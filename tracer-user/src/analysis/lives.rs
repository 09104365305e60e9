//! How processes come and go.

use monitor::{Event, Gap, Kind, Missing, Monitor};

use super::seat::Seat;
use super::{Analyser, Key, Member, is_attach};

impl Analyser {
    /// Enters a process that has not yet done anything.
    pub(super) fn conceive(&mut self, key: Key, parent: Option<u32>) {
        let properties = self.spec.properties();
        let mut member = Member {
            seats: Vec::with_capacity(properties.len()),
            lasting: self.general.lasting(),
            ..Member::default()
        };
        match parent
            .and_then(|parent| Some((parent, self.processes.get(&Key { pid: parent, ..key })?)))
        {
            Some((parent, known)) => {
                member.process = known.process.child_of(parent);
                member.seats.extend(
                    known
                        .seats
                        .iter()
                        .zip(properties)
                        .map(|(seat, property)| seat.inherited(property, &mut self.watches)),
                );
            }
            None => member.seats.resize_with(properties.len(), Seat::default),
        }
        self.processes.insert(key, member.into());
    }

    /// A process's first line, which is `first` unless it is a gap.
    pub(super) fn begin(&mut self, key: Key, first: Option<&Event>, kind: Option<Kind>) {
        if self.processes.get(&key).is_none_or(|member| member.has_begun) {
            self.retire(key);
            self.conceive(
                key,
                first.filter(|_| kind.is_some()).and_then(|first| first.get("parent").as_int()),
            );
        }
        let member = self.processes.entry(key).or_default();
        let inherited = member.process.clone();
        member.has_begun = true;
        if let (Some(first), Some(_)) = (first, kind) {
            member.process.learn(first);
        }
        let is_late = kind == Some(Kind::Init) && first.is_some_and(is_attach);
        self.each_seat(key, |seat, pair, group| {
            pair.is_late = is_late;
            seat.enter(
                pair,
                group,
                pair.property.selects(&inherited) == Ok(false) || kind == Some(Kind::Exec),
            )
        });
        if kind != Some(Kind::Init) {
            self.general
                .clone()
                .iter()
                .filter(|gap| !gap.lasting)
                .for_each(|gap| self.interrupt(key, gap));
        }
    }

    /// The process's calls can overlap from now on.
    pub(super) fn expect_overlaps(&mut self, key: Key) {
        let Some(member) = self.processes.get_mut(&key) else { return };
        let is_news = !std::mem::replace(&mut member.is_concurrent, true);
        if is_news && self.settings.is_timed {
            self.each_seat(key, |seat, pair, _| {
                seat.ids()
                    .into_iter()
                    .for_each(|id| pair.watches.with(id, Monitor::expect_overlaps))
            });
        }
    }

    /// Its id is being reused, so any process that had it has ended unseen.
    pub(super) fn retire(&mut self, key: Key) {
        if self.processes.get(&key).is_some_and(|member| member.has_begun) {
            self.each_seat(key, |seat, pair, group| {
                seat.gap(pair, group, &Gap::new(Missing::Events))
            });
        }
        self.end(key, None);
    }

    pub(super) fn end(&mut self, key: Key, exit: Option<&Event>) {
        self.each_seat_upward(key, |seat, pair, _| seat.leave(pair.watches, exit));
        self.processes.remove(&key);
        if self.processes.is_empty() {
            self.last_exit = exit.cloned();
        }
    }
}
