//! The processes of a run and their findings, in bounded memory, for documents and the full-screen view.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;
use monitor::analysis::Finding;
use monitor::internal::{ProcessEntry, ProcessTable};
use monitor::trace::Entry;
use monitor::{Escaped, Event, Kind, Missing, Process, Value};

use super::scoreboard::Verdicts;
use crate::pipeline::ExitCause;

/// How many of each are kept: ended processes with nothing to explain, explanations of one
/// property, and execs or gaps of one process.
const ENDED: usize = 1_000;
const INCIDENTS: usize = 100;
const MARKS: usize = 50;

#[derive(Default)]
pub(crate) struct ProcessHistory {
    /// The processes, keyed by the order in which they were first seen.
    records: BTreeMap<usize, ProcessRecord>,
    /// The live processes, each with the key of its record.
    live: ProcessTable<Option<usize>>,
    /// The latest record of each pid. A finding can precede a process's first event or follow its last.
    latest: HashMap<u32, usize>,
    count: usize,
    ended: VecDeque<usize>,
    /// The findings that are explained, each with the key of its process's record.
    pub(crate) incidents: Vec<(Option<usize>, Finding)>,
    explained: HashMap<String, usize>,
    /// The earliest and the latest time seen.
    pub(crate) period: Option<(u64, u64)>,
}

#[derive(Default)]
pub(crate) struct ProcessRecord {
    pub(crate) pid: u32,
    pub(crate) parent: Option<usize>,
    pub(crate) process: Process,
    /// The time of the process's first event. `None` until then, since a finding can come earlier.
    pub(crate) start: Option<u64>,
    pub(crate) end: Option<(u64, Option<ExitCause>)>,
    pub(crate) execs: Vec<u64>,
    pub(crate) gaps: Vec<(u64, Missing)>,
    /// The process's verdict counts, by property.
    pub(crate) verdicts: BTreeMap<String, Verdicts>,
    pub(crate) is_explained: bool,
}

/// One line of the process tree.
pub(crate) struct TreeRow<'a> {
    pub(crate) id: usize,
    pub(crate) record: &'a ProcessRecord,
    /// The box-drawing prefix that connects the process to its parent.
    pub(crate) branches: String,
}

impl ProcessRecord {
    pub(crate) fn name(&self) -> String {
        self.process
            .get("name")
            .as_bytes()
            .map_or_else(|| "?".to_owned(), |name| Escaped(name).to_string())
    }
}

impl ProcessHistory {
    pub(crate) fn record(&self, id: usize) -> Option<&ProcessRecord> {
        self.records.get(&id)
    }

    /// How many processes have been dropped.
    pub(crate) fn omitted(&self) -> usize {
        self.count - self.records.len()
    }

    pub(super) fn follow(&mut self, entry: Entry<'_>, redacts: bool) {
        match entry {
            Entry::Event(event)
                if redacts && matches!(event.kind(), Some(Kind::Init | Kind::Exec)) =>
            {
                self.event(&event.redacted())
            }
            Entry::Event(event) => self.event(event),
            Entry::Gap(gap) if gap.cause != Missing::Nearby => {
                self.live.gap(gap);
                let record = gap.pid.and_then(|pid| self.records.get_mut(self.latest.get(&pid)?));
                if let Some(record) = record.filter(|record| record.gaps.len() < MARKS) {
                    record.gaps.push((gap.time.max(record.start.unwrap_or(0)), gap.cause));
                }
            }
            Entry::End { time, .. } if self.period.is_some() => self.pass(time),
            _ => {}
        }
    }

    fn pass(&mut self, time: u64) {
        let (first, last) = self.period.unwrap_or((time, time));
        self.period = Some((first.min(time), last.max(time)));
    }

    fn event(&mut self, event: &Event) {
        self.pass(event.time());
        let mut live = std::mem::take(&mut self.live);
        live.follow(event, |ProcessEntry { process, state, .. }| {
            // A child has its parent's record until its own first event.
            let own =
                state.filter(|id| self.records.get(id).is_some_and(|own| own.pid == event.pid()));
            let id = own.unwrap_or_else(|| self.begin(event, process));
            *state = Some(id);
            self.update(id, event, process);
        });
        self.live = live;
    }

    /// Starts the record of the process whose first event is `first`, and returns its key.
    fn begin(&mut self, first: &Event, process: &Process) -> usize {
        let id = self.find(first.pid(), |record| record.start.is_some());
        let parent = first.get("parent").as_int().and_then(|pid| self.latest.get(&pid).copied());
        // A parent has begun before its child, so the tree has no cycle.
        let parent =
            parent.filter(|id| self.records.get(id).is_some_and(|own| own.start.is_some()));
        let record = self.records.entry(id).or_default();
        record.parent = parent.or(record.parent);
        record.start = Some(first.time());
        if process.get("name") != Value::None {
            record.process = process.clone();
        }
        id
    }

    fn update(&mut self, id: usize, event: &Event, process: &Process) {
        let record = self.records.entry(id).or_default();
        match (event.kind(), event.time()) {
            (Some(Kind::Fork), _) => {
                let Some(pid) = event.get("child").as_int() else { return };
                let child = self.find(pid, |record| record.start.is_some());
                let record = self.records.entry(child).or_default();
                record.parent = Some(id);
                record.process = process.child_of(event.pid());
            }
            (Some(Kind::Exec), time) => {
                record.process = process.clone();
                record.execs.extend((record.execs.len() < MARKS).then_some(time));
            }
            (Some(Kind::Exit), time) => {
                let signal = event.get("signal").as_int().unwrap_or(0);
                let cause = event.get("code").as_int().map(|code| ExitCause { code, signal });
                record.end = Some((time, cause));
                self.retire(id);
            }
            _ => {}
        }
    }

    /// The key of the latest record of `pid`. A new record is made if there is none or the latest
    /// `is_over`.
    fn find(&mut self, pid: u32, is_over: impl Fn(&ProcessRecord) -> bool) -> usize {
        match self.latest.get(&pid) {
            Some(id) if self.records.get(id).is_some_and(|record| !is_over(record)) => *id,
            _ => {
                self.count += 1;
                self.records.insert(self.count, ProcessRecord { pid, ..ProcessRecord::default() });
                self.latest.insert(pid, self.count);
                self.count
            }
        }
    }

    fn retire(&mut self, id: usize) {
        self.ended.push_back(id);
        if self.ended.len() > ENDED
            && let Some(oldest) =
                self.ended.pop_front().filter(|oldest| !self.records[oldest].is_explained)
            && let Some(record) = self.records.remove(&oldest)
            && self.latest.get(&record.pid) == Some(&oldest)
        {
            self.latest.remove(&record.pid);
        }
    }

    pub(super) fn add(&mut self, finding: &Finding, deserves_explaining: bool) {
        let Finding { subject, outcome, .. } = finding;
        let explained = self.explained.entry(outcome.property().to_owned()).or_default();
        let is_explained = deserves_explaining && *explained < INCIDENTS;
        *explained += usize::from(is_explained);
        // A tree's verdict can come long after its root has gone.
        let id = subject
            .pid
            .filter(|pid| is_explained || self.omitted() == 0 || self.latest.contains_key(pid));
        let id = id.map(|pid| self.find(pid, |_| false));
        if let Some(record) = id.and_then(|id| self.records.get_mut(&id)) {
            if let (Value::None, Some(name)) = (record.process.get("name"), &subject.name) {
                record.process.learn(&Event::new("init").with("name", &name[..]));
            }
            if !finding.is_instance {
                record
                    .verdicts
                    .entry(outcome.property().to_owned())
                    .or_default()
                    .add(outcome.verdict());
            }
            record.is_explained |= is_explained;
        }
        if is_explained {
            finding.time().into_iter().for_each(|time| self.pass(time));
            let time = |finding: &Finding| finding.time().unwrap_or(u64::MAX);
            let place = self.incidents.partition_point(|(_, other)| time(other) <= time(finding));
            self.incidents.insert(place, (id, finding.clone()));
        }
    }

    /// Puts `finding` in the place of its earlier form, if that is kept.
    pub(super) fn amend(&mut self, finding: &Finding) {
        let key = |own: &Finding| (own.subject.pid, own.time(), own.outcome.property().to_owned());
        let earlier = self.incidents.iter_mut().find(|(_, own)| key(own) == key(finding));
        if let Some((_, own)) = earlier {
            own.clone_from(finding);
        }
    }

    /// The processes that pass `is_shown` in tree order, each under its closest shown ancestor.
    pub(crate) fn tree(&self, is_shown: impl Fn(&ProcessRecord) -> bool) -> Vec<TreeRow<'_>> {
        /// Deeper processes are drawn at this depth.
        const DEPTH: usize = 12;
        let mut children: HashMap<Option<usize>, Vec<usize>> = HashMap::default();
        for (&id, record) in self.records.iter().filter(|(_, record)| is_shown(record)) {
            let mut ancestors =
                std::iter::successors(record.parent, |id| self.records.get(id)?.parent);
            children
                .entry(ancestors.find(|id| self.records.get(id).is_some_and(&is_shown)))
                .or_default()
                .push(id);
        }
        // Sort by start time: a verdict can create a record before an older sibling's fork is seen.
        let start = |id: &usize| self.records[id].start.unwrap_or(u64::MAX);
        for siblings in children.values_mut() {
            siblings.sort_by_key(start);
        }
        let roots = children.remove(&None).unwrap_or_default();
        let mut pending: Vec<_> =
            roots.into_iter().rev().map(|id| (id, String::new(), "", "")).collect();
        let mut places = Vec::new();
        while let Some((id, stem, twig, below)) = pending.pop() {
            let inner =
                if stem.chars().count() < 3 * DEPTH { stem.clone() + below } else { stem.clone() };
            let own = children.remove(&Some(id)).unwrap_or_default().into_iter().rev().enumerate();
            pending.extend(own.map(|(index, child)| match index {
                0 => (child, inner.clone(), "└─ ", "   "),
                _ => (child, inner.clone(), "├─ ", "│  "),
            }));
            places.push(TreeRow { id, record: &self.records[&id], branches: stem + twig });
        }
        places
    }
}
