//! Takes a trace, live or recorded, and gives each event to the monitors that `with` and `per` say.

mod basis;
mod earlier;
mod gaps;
mod group;
mod herald;
mod layers;
mod lives;
mod memory;
mod news;
mod pair;
mod parts;
mod remedies;
mod seat;
mod settings;
mod subject;
mod warning;
mod watch;

use foldhash::HashMap;
use monitor::routing::{LONGEST_CALL, Standing};
use monitor::trace::Entry;
use monitor::{Event, Kind, Missing, Process, Spec, Value, looks_like_tls};

pub(crate) use basis::{Bases, Basis};
pub(crate) use gaps::unrecorded;
pub(crate) use layers::Ending;
pub(crate) use memory::MemoryBudget;
pub(crate) use remedies::{Origin, Remedies};
pub(crate) use settings::Settings;
pub(crate) use subject::{Doubt, Finding, Part, Span, Subject};
pub(crate) use warning::Warning;

use crate::probes::offload::{Handover, Share};
use earlier::Earlier;
use group::Group;
use herald::Birth;
use memory::Account;
use news::News;
use pair::Pair;
use seat::{STEPPED, Seat};
use settings::Kinds;
use watch::Watches;

/// A part of a trace that is in order in itself: one tracer's. A file is a single scope.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Scope(pub(crate) u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Key {
    scope: Scope,
    pid: u32,
}

pub(crate) struct Analyser {
    spec: Spec,
    /// One for each property.
    shares: Vec<Share>,
    groups: Vec<Group>,
    /// How many the hierarchy has.
    layers: usize,
    /// The one that left no process, and so may end the traces of the groups.
    last_exit: Option<Event>,
    settings: Settings,
    /// The built-in kinds that a declaration hides, which then do not start or end anything.
    hidden: Kinds,
    processes: HashMap<Key, Box<Member>>,
    watches: Watches,
    /// Gaps that concern every process, including those to come.
    general: Earlier,
    /// Whether a payload test on ciphertext is still to be warned of.
    warns_of_ciphertext: bool,
    warning: Option<Warning>,
    /// The latest, until its event comes.
    handover: Option<Handover>,
    /// During an exec, how its process's monitors stood.
    briefing: Vec<News>,
    /// Without one, only each monitor's own memory is limited.
    account: Option<Account>,
    /// Whether it has skipped an entry, after which it judges nothing.
    has_given_up: bool,
}

/// A live process.
#[derive(Default)]
struct Member {
    process: Process,
    /// One for each property.
    seats: Vec<Seat>,
    lasting: Earlier,
    is_concurrent: bool,
    /// False between the parent's `fork` and its own first line.
    has_begun: bool,
}

impl Analyser {
    pub(crate) fn new(spec: Spec, settings: Settings) -> Self {
        let hidden = Kind::ALL.iter().copied().filter(|&kind| spec.hides(kind)).collect();
        let covered = spec.properties().iter().filter(|property| settings.covers(property));
        Self {
            layers: covered.map(|property| Standing::of(property).layer() + 1).fold(1, usize::max),
            groups: spec.properties().iter().map(|_| Group::default()).collect(),
            last_exit: None,
            shares: vec![Share::default(); spec.properties().len()],
            spec,
            settings,
            hidden,
            processes: HashMap::default(),
            watches: Watches::new(settings.remedies),
            general: Earlier::default(),
            warns_of_ciphertext: settings.has_tls != Some(true),
            warning: None,
            handover: None,
            briefing: Vec::new(),
            account: None,
            has_given_up: false,
        }
    }

    /// Says what the probes do for each property.
    pub(crate) fn with_shares(self, shares: Vec<Share>) -> Self {
        Self { shares, ..self }
    }

    /// Precedes the event that the monitors concerned are to take over with.
    pub(crate) fn take_over(&mut self, scope: Scope, handover: Handover) {
        self.each_seat(Key { scope, pid: handover.pid }, |seat, pair, _| {
            seat.take_over(pair, handover)
        });
        self.handover = Some(handover);
    }

    #[inline]
    pub(crate) fn take(&mut self, scope: Scope, entry: Entry<'_>) {
        match entry {
            Entry::Event(event) => self.event(Key { scope, pid: event.pid() }, event),
            Entry::Gap(gap) => self.gap(scope, gap),
            Entry::Header(header) => self.header(scope, header),
            Entry::ThreadStart { pid, tid, time } => {
                (self.watches.now, self.watches.began) = (time, None);
                self.each_seat(Key { scope, pid }, |seat, pair, _| seat.start_thread(pair, tid));
            }
            Entry::Concurrent { pid, .. } => self.expect_overlaps(Key { scope, pid }),
            Entry::ThreadExit { pid, tid, time } => {
                (self.watches.now, self.watches.began) = (time, None);
                self.each_seat(Key { scope, pid }, |seat, pair, group| {
                    seat.end_thread(pair, group, tid, time)
                })
            }
            Entry::Writes(writes) => self.watches.writes.clone_from(writes),
            Entry::Settled { time } => self.advance(time, time),
            Entry::End { time, unsettled } => self.advance(time, unsettled.unwrap_or(time)),
            _ => {}
        }
        self.count_memory();
    }

    /// Whether it runs the properties that span tracers, and no others.
    pub(crate) fn is_global(&self) -> bool {
        self.settings.is_global()
    }

    pub(crate) fn next_deadline(&self) -> Option<u64> {
        self.watches.next_deadline()
    }

    /// A process that no property selects goes on in another scope.
    pub(crate) fn release(&mut self, scope: Scope, pid: u32) {
        self.each_seat(Key { scope, pid }, |seat, pair, _| seat.withdraw(pair.watches));
        self.processes.remove(&Key { scope, pid });
    }

    /// Keeps the monitors of the properties that `spec` has too. The others start as on an attach.
    pub(crate) fn reload(&mut self, spec: Spec, shares: Vec<Share>) {
        if self.has_given_up {
            return;
        }
        self.shares = shares;
        self.groups.resize_with(spec.properties().len(), Group::default);
        let old = std::mem::replace(&mut self.spec, spec);
        let origins: Vec<_> = self
            .spec
            .properties()
            .iter()
            .map(|new| old.properties().iter().position(|old| old == new))
            .collect();
        for key in self.keys() {
            let seats = &mut self.processes.entry(key).or_default().seats;
            let kept = origins
                .iter()
                .map(|origin| {
                    origin.map_or_else(Seat::default, |index| std::mem::take(&mut seats[index]))
                })
                .collect();
            for mut seat in std::mem::replace(seats, kept) {
                seat.withdraw(&mut self.watches);
            }
            let mut origins = origins.iter();
            self.each_seat(key, |seat, pair, group| {
                pair.is_late = true;
                if origins.next() == Some(&None) {
                    seat.enter(pair, group, false);
                }
            });
        }
    }

    fn keys(&self) -> Vec<Key> {
        let mut keys: Vec<_> = self.processes.keys().copied().collect();
        keys.sort_unstable();
        keys
    }

    #[inline]
    pub(crate) fn has_findings(&self) -> bool {
        !self.watches.findings.is_empty()
    }

    #[inline]
    pub(crate) fn take_warning(&mut self) -> Option<Warning> {
        self.warning.take()
    }

    #[inline]
    pub(crate) fn take_doubt(&mut self) -> Option<Doubt> {
        self.watches.doubts.pop()
    }

    /// Takes the counts of the monitors that have stopped running since the last call.
    pub(crate) fn take_bases(&mut self) -> Bases {
        std::mem::take(&mut self.watches.bases)
    }

    /// Takes what has been concluded since the last call.
    #[inline]
    pub(crate) fn findings(&mut self) -> impl Iterator<Item = Finding> {
        self.watches.findings.drain(..)
    }

    #[inline]
    fn each_seat(&mut self, key: Key, act: impl FnMut(&mut Seat, &mut Pair<'_>, &mut Group)) {
        self.each_seat_quietly(key, act);
        self.spread_news();
    }

    #[inline]
    fn each_seat_quietly(
        &mut self,
        key: Key,
        mut act: impl FnMut(&mut Seat, &mut Pair<'_>, &mut Group),
    ) {
        let Some(Member { process, seats, lasting, is_concurrent, .. }) =
            self.processes.get_mut(&key).map(Box::as_mut)
        else {
            return;
        };
        for (((seat, property), share), group) in
            seats.iter_mut().zip(self.spec.properties()).zip(&self.shares).zip(&mut self.groups)
        {
            act(
                seat,
                &mut Pair {
                    pid: key.pid,
                    process,
                    is_concurrent: *is_concurrent,
                    lasting,
                    property,
                    share,
                    settings: &self.settings,
                    is_late: false,
                    birth: Birth::Seen,
                    briefing: &self.briefing,
                    watches: &mut self.watches,
                },
                group,
            );
        }
    }

    #[inline]
    fn event(&mut self, key: Key, event: &Event) {
        let kind = event.kind().filter(|kind| !self.hidden.contains(*kind));
        (self.watches.now, self.watches.began) = (event.time(), event.began());
        if self.layers > 1 && !self.settings.is_timed {
            // Such a trace does not say how far it has settled, and those above wait for that.
            let settled = event.time().saturating_sub(LONGEST_CALL);
            self.advance(settled, settled);
        }
        let is_new = kind == Some(Kind::Init)
            || !self.processes.get(&key).is_some_and(|member| member.has_begun);
        if is_new {
            self.begin(key, Some(event), kind);
        } else if kind == Some(Kind::Exec) {
            self.processes.entry(key).or_default().process.learn(event);
            self.enter_after_exec(key);
        }
        let is_for_this = |handover: &mut Handover| {
            (handover.pid, handover.time) == (key.pid, event.time())
                && kind.is_some_and(|kind| STEPPED.contains(&kind))
        };
        match self.handover.take_if(is_for_this) {
            None => self.each_seat(key, |seat, pair, group| seat.observe(pair, group, event, kind)),
            Some(handover) => self.observe_after(handover, key, event, kind),
        }
        match kind {
            Some(kind @ (Kind::Send | Kind::Recv))
                if self.warns_of_ciphertext && is_ciphertext(event) =>
            {
                self.warn_of_ciphertext(key, event, kind)
            }
            // The child's first line may come long after, when its parent has ended or changed.
            Some(Kind::Fork) if !self.settings.is_live => {
                if let Some(pid) = event.get("child").as_int().filter(|&child| child != key.pid) {
                    self.retire(Key { pid, ..key });
                    self.conceive(Key { pid, ..key }, Some(key.pid));
                }
            }
            Some(Kind::Init) if is_attach(event) && !self.settings.from_attach => {
                self.each_seat(key, |seat, pair, group| seat.after_attach(pair, group, event))
            }
            Some(Kind::Exec) => {
                self.each_seat_upward(key, |seat, pair, _| seat.after_exec(pair, event))
            }
            Some(Kind::Close) => self.forget_gaps(key, event),
            Some(Kind::Exit) => self.end(key, Some(event)),
            _ => {}
        }
    }

    #[cold]
    fn observe_after(&mut self, handover: Handover, key: Key, event: &Event, kind: Option<Kind>) {
        self.each_seat(key, |seat, pair, group| {
            if !pair.share.slot.as_ref().is_some_and(|slot| handover.has_stepped(slot)) {
                seat.observe(pair, group, event, kind);
            }
        });
        if handover.has_stopped() && !self.watches.findings.iter().any(Finding::is_violation) {
            self.warning = Some(Warning::Stopped { pid: key.pid });
        }
    }

    #[cold]
    fn warn_of_ciphertext(&mut self, key: Key, event: &Event, kind: Kind) {
        let mut reader = None;
        self.each_seat(key, |seat, Pair { property, process, .. }, _| {
            if !matches!(seat, Seat::Out)
                && property.needs().payload(kind) > 0
                // The verdict of one that reads plaintext says so itself.
                && !property.needs().plaintext()
                && property.may_see(process, event)
            {
                reader.get_or_insert_with(|| property.name().to_owned());
            }
        });
        if let (Some(property), None) = (reader, &self.warning) {
            let remedy = self.watches.remedies.of(Missing::Encrypted);
            self.warning = Some(Warning::Ciphertext { property, pid: key.pid, remedy });
            self.warns_of_ciphertext = false;
        }
    }
}

fn is_attach(init: &Event) -> bool {
    init.get("attached") == true.into()
}

#[inline]
fn is_ciphertext(transfer: &Event) -> bool {
    matches!(transfer.get("data"), Value::Bytes(seen) | Value::Cut { seen, .. } if looks_like_tls(seen))
        && matches!(transfer.get("via").as_bytes(), Some(b"tcp" | b"unix"))
}
