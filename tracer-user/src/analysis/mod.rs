//! Takes a trace, live or recorded, and gives each event to the monitors that `with` and `per` say.

mod seat;
mod watch;

use foldhash::HashMap;
use monitor::trace::{Entry, Header};
use monitor::{Event, Gap, Kind, Missing, Options, Process, Spec, Unit, Value};

pub(crate) use watch::{Finding, Part, Subject};

use seat::{Pair, Seat};
use watch::Watches;

pub(crate) struct Analyser {
    spec: Spec,
    options: Options,
    /// The built-in kinds that a declaration hides, which then do not start or end anything.
    hidden: Vec<Kind>,
    processes: HashMap<u32, Member>,
    watches: Watches,
    /// Gaps that concern every process, including those to come.
    general: Vec<Gap>,
}

/// A live process.
#[derive(Default)]
struct Member {
    process: Process,
    /// One for each property.
    seats: Vec<Seat>,
    lasting: Vec<Gap>,
    /// False between the parent's `fork` and its own first line.
    has_begun: bool,
}

impl Analyser {
    pub(crate) fn new(spec: Spec, options: Options) -> Self {
        let hidden = Kind::ALL.iter().copied().filter(|&kind| spec.hides(kind)).collect();
        Self {
            spec,
            options,
            hidden,
            processes: HashMap::default(),
            watches: Watches::default(),
            general: Vec::new(),
        }
    }

    #[inline]
    pub(crate) fn take(&mut self, entry: Entry<'_>) {
        match entry {
            Entry::Event(event) => self.event(event),
            Entry::Gap(gap) => self.gap(gap),
            Entry::Header(header) => self.header(header),
            Entry::ThreadExit { pid, tid, time } => {
                self.each_seat(pid, |seat, pair| seat.end_thread(pair, tid, time))
            }
            Entry::End { time } => self.advance(time),
            _ => {}
        }
    }

    /// Every event before `now` has been taken.
    pub(crate) fn advance(&mut self, now: u64) {
        self.watches.advance(now);
    }

    pub(crate) fn next_deadline(&self) -> Option<u64> {
        self.watches.next_deadline()
    }

    /// Watching ends, so every monitor gives its verdict.
    pub(crate) fn stop(&mut self) {
        self.processes.clear();
        self.watches.stop();
    }

    /// Takes what has been concluded since the last call.
    #[inline]
    pub(crate) fn findings(&mut self) -> impl Iterator<Item = Finding> {
        self.watches.findings.drain(..)
    }

    #[inline]
    fn each_seat(&mut self, pid: u32, mut act: impl FnMut(&mut Seat, &mut Pair<'_>)) {
        let Some(Member { process, seats, lasting, .. }) = self.processes.get_mut(&pid) else {
            return;
        };
        for (seat, property) in seats.iter_mut().zip(self.spec.properties()) {
            act(
                seat,
                &mut Pair {
                    pid,
                    process,
                    lasting,
                    property,
                    options: self.options,
                    watches: &mut self.watches,
                },
            );
        }
    }

    #[inline]
    fn event(&mut self, event: &Event) {
        let (pid, kind) = (event.pid(), event.kind().filter(|kind| !self.hidden.contains(kind)));
        let is_new = kind == Some(Kind::Init)
            || !self.processes.get(&pid).is_some_and(|member| member.has_begun);
        if is_new {
            self.begin(pid, Some(event), kind);
        } else if kind == Some(Kind::Exec) {
            self.processes.entry(pid).or_default().process.learn(event);
            self.each_seat(pid, |seat, pair| seat.enter(pair, true));
        }
        self.each_seat(pid, |seat, pair| seat.observe(pair, event));
        match kind {
            Some(Kind::Fork) => {
                if let Some(child) = event.get("child").as_int().filter(|&child| child != pid) {
                    self.retire(child);
                    self.conceive(child, Some(pid));
                }
            }
            Some(Kind::Exec) => self.each_seat(pid, |seat, pair| seat.after_exec(pair, event)),
            Some(Kind::Exit) => self.end(pid, Some(event)),
            _ => {}
        }
    }

    /// Enters a process that has not yet done anything.
    fn conceive(&mut self, pid: u32, parent: Option<u32>) {
        let properties = self.spec.properties();
        let mut member = Member {
            lasting: self.general.iter().filter(|gap| gap.lasting).cloned().collect(),
            ..Member::default()
        };
        match parent.and_then(|parent| Some((parent, self.processes.get(&parent)?))) {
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
        self.processes.insert(pid, member);
    }

    /// A process's first line, which is `first` unless it is a gap.
    fn begin(&mut self, pid: u32, first: Option<&Event>, kind: Option<Kind>) {
        if self.processes.get(&pid).is_none_or(|member| member.has_begun) {
            self.retire(pid);
            self.conceive(
                pid,
                first.filter(|_| kind.is_some()).and_then(|first| first.get("parent").as_int()),
            );
        }
        let member = self.processes.entry(pid).or_default();
        let inherited = member.process.clone();
        member.has_begun = true;
        if let (Some(first), Some(_)) = (first, kind) {
            member.process.learn(first);
        }
        self.each_seat(pid, |seat, pair| {
            seat.enter(
                pair,
                pair.property.selects(&inherited) == Ok(false) || kind == Some(Kind::Exec),
            )
        });
        if kind != Some(Kind::Init) {
            self.general
                .clone()
                .iter()
                .filter(|gap| !gap.lasting)
                .for_each(|gap| self.interrupt(pid, gap));
        }
    }

    /// Its id is being reused, so any process that had it has ended unseen.
    fn retire(&mut self, pid: u32) {
        if self.processes.get(&pid).is_some_and(|member| member.has_begun) {
            self.each_seat(pid, |seat, pair| seat.gap(pair, &Gap::new(Missing::Events)));
        }
        self.end(pid, None);
    }

    fn end(&mut self, pid: u32, exit: Option<&Event>) {
        self.each_seat(pid, |seat, pair| seat.leave(pair.watches, exit));
        self.processes.remove(&pid);
    }

    fn header(&mut self, header: &Header) {
        let absent: Vec<_> = Kind::ALL
            .iter()
            .copied()
            .filter(|kind| !header.kinds.iter().any(|name| name == kind.name()))
            .collect();
        if !absent.is_empty() {
            let mut gap = Gap::new(Missing::Kind);
            (gap.kinds, gap.lasting) = (Some(absent), true);
            self.gap(&gap);
        }
    }

    fn gap(&mut self, gap: &Gap) {
        match (gap.pid, gap.cause) {
            (None, Missing::Process) => {
                for property in self.spec.properties() {
                    let id = self.watches.start(property, self.options, Subject::default());
                    self.watches.with(id, |monitor| _ = monitor.abandon(gap.cause));
                    self.watches.leave(id, None);
                }
            }
            (None, Missing::Nearby) => self.watches.warn_trees(gap),
            (None, _) => {
                let mut pids: Vec<_> = self.processes.keys().copied().collect();
                pids.sort_unstable();
                for pid in pids {
                    self.interrupt(pid, gap);
                }
                if self
                    .general
                    .iter()
                    .all(|known| (&known.kinds, known.lasting) != (&gap.kinds, gap.lasting))
                {
                    self.general.push(gap.clone());
                }
            }
            (Some(pid), Missing::Process) => self.orphan(pid, gap),
            (Some(pid), _) => {
                if !self.processes.get(&pid).is_some_and(|member| member.has_begun) {
                    self.begin(pid, None, None);
                }
                self.interrupt(pid, gap);
                if gap.kinds.as_ref().is_some_and(|kinds| kinds.contains(&Kind::Exit))
                    && !gap.lasting
                {
                    self.end(pid, None);
                }
            }
        }
    }

    /// A process whose fork was lost, so that neither its program nor its tree is known.
    fn orphan(&mut self, pid: u32, gap: &Gap) {
        self.retire(pid);
        self.conceive(pid, None);
        let member = self.processes.entry(pid).or_default();
        member.has_begun = true;
        member.process.forget(gap.cause);
        self.each_seat(pid, |seat, pair| {
            if pair.property.unit() == Unit::Tree {
                seat.doubt(pair, gap.cause)
            } else {
                seat.enter(pair, false)
            }
            seat.gap(pair, gap);
        });
    }

    fn interrupt(&mut self, pid: u32, gap: &Gap) {
        self.each_seat(pid, |seat, pair| seat.gap(pair, gap));
        let member = self.processes.entry(pid).or_default();
        if gap.lasting && member.lasting.iter().all(|known| known.kinds != gap.kinds) {
            member.lasting.push(gap.clone());
        }
        if gap.hides(Kind::Exec) && !matches!(member.process.get("name"), Value::Unknown(_)) {
            member.process.forget(gap.cause);
            self.each_seat(pid, |seat, pair| seat.enter(pair, false));
        }
    }
}
