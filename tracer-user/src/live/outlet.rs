//! Passes a worker's entries on to its analyser and the listing, in order.

use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use foldhash::HashMap;
use monitor::Kind;
use monitor::trace::Entry;

use super::cutoff::Cutoff;
use super::station::{Order, Station};
use super::{Kept, Notice, Progress};
use crate::analysis::Scope;
use crate::choreography::TracerId;
use crate::report::Totals;
use crate::sieve::Handover;

/// How many entries of a listing travel together.
const BATCH: usize = 1024;

pub(super) struct Outlet {
    pub(super) station: Station,
    pub(super) session: SyncSender<Notice>,
    pub(super) cutoff: Arc<Cutoff>,
    pub(super) is_listing: bool,
    pub(super) is_chronicled: bool,
    pub(super) progress: Progress,
    pub(super) totals: Totals,
    /// The tracers that have not caught up.
    pub(super) holds: HashMap<TracerId, Hold>,
}

pub(super) struct Hold {
    pub(super) since: u64,
    /// For a tree. Priority mode puts one process's routed events before another's earlier direct
    /// ones, so its entries wait here to be put back in order.
    entries: Option<Vec<(u64, Held)>>,
}

enum Held {
    Entry(Kept),
    Handover(Handover),
}

impl Outlet {
    #[inline]
    pub(super) fn emit(&mut self, tracer: TracerId, order: u64, entry: Entry<'_>) {
        let time = match entry {
            Entry::Event(event) => event.time(),
            Entry::ThreadStart { time, .. }
            | Entry::ThreadExit { time, .. }
            | Entry::Concurrent { time, .. } => time,
            _ => 0,
        };
        if time > self.cutoff.time() {
            return;
        }
        if let Some(entries) = self.holds.get_mut(&tracer).and_then(|hold| hold.entries.as_mut()) {
            return entries.extend(Kept::new(entry).map(|kept| (order, Held::Entry(kept))));
        }
        self.deliver(tracer, order, entry);
    }

    #[inline]
    pub(super) fn hand_over(&mut self, tracer: TracerId, order: u64, handover: Option<Handover>) {
        let Some(handover) = handover else { return };
        match self.holds.get_mut(&tracer).and_then(|hold| hold.entries.as_mut()) {
            Some(entries) => entries.push((order, Held::Handover(handover))),
            None => self.station.order(Order::TakeOver(Scope(tracer.0), handover)),
        }
    }

    #[inline]
    fn deliver(&mut self, tracer: TracerId, order: u64, entry: Entry<'_>) {
        self.totals.count(entry);
        self.station.take(Scope(tracer.0), entry);
        if self.is_listing || self.is_chronicled && is_milestone(entry) {
            self.progress.lines.extend(Kept::new(entry).map(|kept| (order, kept)));
            if self.progress.lines.len() >= BATCH {
                self.report(None);
            }
        }
    }

    /// `tracer` has yet to catch up with what has happened `since`.
    pub(super) fn hold(&mut self, tracer: TracerId, since: u64, has_trees: bool) {
        self.holds.insert(tracer, Hold { since, entries: has_trees.then(Vec::new) });
    }

    /// It has caught up.
    pub(super) fn release(&mut self, tracer: TracerId) {
        let mut entries =
            self.holds.remove(&tracer).and_then(|hold| hold.entries).unwrap_or_default();
        entries.sort_by_key(|&(order, _)| order);
        for (order, held) in entries {
            match held {
                Held::Entry(kept) => self.deliver(tracer, order, kept.entry()),
                Held::Handover(handover) => self.hand_over(tracer, order, Some(handover)),
            }
        }
        self.progress.closed.push(tracer);
    }

    pub(super) fn report(&mut self, settled: Option<u64>) {
        let next = Progress { worker: self.progress.worker, ..Progress::default() };
        _ = self.session.send(Notice::Progress(Progress {
            settled,
            totals: self.totals,
            ..std::mem::replace(&mut self.progress, next)
        }));
    }
}

fn is_milestone(entry: Entry<'_>) -> bool {
    match entry {
        Entry::Event(event) => matches!(event.kind(), Some(Kind::Init | Kind::Exec | Kind::Exit)),
        _ => matches!(entry, Entry::Gap(_)),
    }
}
