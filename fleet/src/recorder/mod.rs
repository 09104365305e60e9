//! Turns one host's events into the values of its facts.

mod timeline;

use monitor::internal::{ProcessEntry, ProcessTable};
use monitor::systems::{FactPattern, Systems};
use monitor::trace::{Entry, Header};
use monitor::{Event, Filter, Gap, Kind, Missing, Process, Property, Spec};

use crate::plan::SystemPlan;
use crate::rounds::{Cause, RoundLog, Value};
use timeline::{Rounds, Timeline};

static UNKNOWN_PROCESS: Process = Process::new();

/// How a trace is to be read.
#[derive(Clone, Copy, Debug, Default)]
pub struct RecorderOptions {
    /// How far the host's clock may be from the true time, in nanoseconds.
    pub skew: u64,
    /// Whether the trace has the plaintext of TLS.
    pub has_plaintext: bool,
    /// Whether a `from ... until` fact starts as false at an attach, rather than as unknown.
    pub from_attach: bool,
}

/// Computes one host's facts for one system, round by round, from the host's trace.
pub struct Recorder {
    options: RecorderOptions,
    rounds: Rounds,
    facts: Vec<Fact>,
    /// The properties whose verdicts a fact can be about.
    properties: Vec<Property>,
    /// The live processes, each with the time of its last event, or of its fork.
    processes: ProcessTable<u64>,
    /// The gaps whose end is not yet known.
    gaps: Vec<OpenGap>,
    /// The offset that is added to the trace's times.
    shift: i64,
    /// When watching began, unless the trace is taken to begin at 0.
    since: Option<u64>,
    latest: u64,
    /// The time of the last event read. Events can be out of order, so this can be before `latest`.
    previous: u64,
    /// Whether the trace has said that it ends.
    has_ended: bool,
    log: RoundLog,
}

struct Fact {
    /// The pattern that makes the fact true, and the pattern that ends it if there is one.
    patterns: Vec<(FactPattern, Filter)>,
    timeline: Timeline,
}

/// A loss of events that affects one fact, and whose end is not yet known.
struct OpenGap {
    pid: Option<u32>,
    fact: usize,
    cause: Cause,
    from: u64,
    /// The number of further heartbeats by which the gap must have ended. `None` for a lasting gap.
    beats: Option<u8>,
}

impl Recorder {
    /// Returns `None` if `host` has no part in the system.
    pub fn new(
        spec: &Spec,
        plan: &SystemPlan,
        host: &str,
        options: RecorderOptions,
    ) -> Option<Self> {
        let names: Vec<_> = plan.facts_of(plan.host(host)?).collect();
        let own = Systems::of(spec)
            .facts
            .iter()
            .filter(|fact| fact.host == host && names.contains(&&*fact.name));
        let fact = |fact: &monitor::systems::Fact| Fact {
            patterns: fact
                .patterns()
                .map(|pattern| (pattern.clone(), pattern.filter(options.has_plaintext)))
                .collect(),
            timeline: Timeline::new(fact.end.is_some()),
        };
        Some(Self {
            options,
            rounds: Rounds { length: plan.round, skew: options.skew },
            facts: own.map(fact).collect(),
            properties: spec.properties().to_vec(),
            processes: ProcessTable::default(),
            gaps: Vec::new(),
            shift: 0,
            since: None,
            latest: 0,
            previous: 0,
            has_ended: false,
            log: RoundLog::new(0),
        })
    }

    /// Sets the trace time at which watching began, and the offset for its times. Call before any event.
    ///
    /// Unless `is_attached`, the processes did not exist before, so no event has been missed.
    pub fn begin(&mut self, time: u64, shift: i64, is_attached: bool) {
        self.shift = shift;
        self.latest = self.time(time);
        (self.since, self.previous) = (Some(self.latest), self.latest);
        self.log = RoundLog::new(self.start());
        let span =
            (self.start() * self.rounds.length, self.latest.saturating_add(self.options.skew));
        for fact in self.facts.iter_mut().filter(|_| is_attached) {
            fact.timeline.miss(self.rounds, span, Cause::Unwatched);
        }
    }

    /// The first round that is recorded.
    pub fn start(&self) -> u64 {
        self.since.unwrap_or(0) / self.rounds.length
    }

    fn time(&self, time: u64) -> u64 {
        time.saturating_add_signed(self.shift).min(u64::MAX / 2)
    }

    /// Takes the next line of the trace.
    pub fn take(&mut self, entry: Entry<'_>) {
        match entry {
            Entry::Event(event) => self.event(event),
            Entry::Gap(gap) if gap.cause != Missing::Nearby => self.gap(gap),
            Entry::Header(header) => self.header(header),
            Entry::Settled { time } => self.heartbeat(time),
            Entry::End { time, .. } => {
                self.heartbeat(time);
                self.has_ended = true;
            }
            _ => {}
        }
    }

    /// Matches a `verdict` event against the facts. If its round has closed, it counts in the first
    /// open round.
    pub fn take_verdict(&mut self, verdict: &Event) {
        let time =
            self.time(verdict.time()).min(if self.has_ended { self.latest } else { u64::MAX });
        let time = time.max(self.log.end() * self.rounds.length + self.options.skew);
        let process =
            self.processes.find(verdict.pid()).map_or(&UNKNOWN_PROCESS, |entry| &entry.process);
        self.facts
            .iter_mut()
            .for_each(|fact| fact.match_event(self.rounds, process, verdict, time));
    }

    /// Makes the facts about the verdicts of `property` unknown from `time` on, since a monitor has
    /// a doubt.
    pub fn take_lower_doubt(&mut self, property: &str, cause: Missing, time: u64) {
        let (from, cause) = (self.time(time), Cause::Missing(cause));
        for fact in 0..self.facts.len() {
            if self.facts[fact]
                .patterns
                .iter()
                .any(|(pattern, _)| pattern.reads_verdicts_of(property))
            {
                self.open(OpenGap { pid: None, fact, cause, from, beats: None });
            }
        }
    }

    fn open(&mut self, new: OpenGap) {
        let sort = |gap: &OpenGap| (gap.pid, gap.fact, gap.beats.is_some());
        match self.gaps.iter_mut().find(|open| sort(open) == sort(&new)) {
            Some(open) => (open.from, open.beats) = (open.from.min(new.from), new.beats),
            None => self.gaps.push(new),
        }
    }

    fn event(&mut self, event: &Event) {
        let (time, pid, kind) = (self.time(event.time()), event.pid(), event.kind());
        (self.latest, self.previous, self.has_ended) = (self.latest.max(time), time, false);
        let is_attach = kind == Some(Kind::Init) && event.get("attached") == true.into();
        self.processes.follow(event, |ProcessEntry { process, state: last, .. }| {
            *last = time;
            for fact in &mut self.facts {
                if is_attach && !self.options.from_attach {
                    fact.timeline.forget(self.rounds, time, Cause::Missing(Missing::Beginning));
                }
                fact.match_event(self.rounds, process, event, time);
            }
        });
        let is_exit = kind == Some(Kind::Exit);
        self.end_gaps(time, |gap| {
            if gap.beats.is_some() {
                gap.pid.is_none_or(|own| own == pid)
            } else {
                is_exit && gap.pid == Some(pid)
            }
        });
    }

    fn header(&mut self, header: &Header) {
        let has_only_built_in_kinds = header.kinds.iter().all(|name| Kind::named(name).is_some());
        for (index, fact) in self.facts.iter_mut().enumerate() {
            let lacks = |(pattern, _): &(FactPattern, _)| {
                let property = pattern.property();
                property.needs().tls() && !header.tls
                    || has_only_built_in_kinds && property.declared_kind().is_some()
            };
            if fact.patterns.iter().any(lacks) {
                let cause = Cause::Missing(Missing::Kind);
                self.gaps.push(OpenGap { pid: None, fact: index, cause, from: 0, beats: None });
            }
            fact.patterns
                .iter_mut()
                .for_each(|(pattern, filter)| *filter = pattern.filter(header.tls));
        }
    }

    fn gap(&mut self, gap: &Gap) {
        let hides_from = |property: &Property| {
            gap.kinds
                .as_ref()
                .is_none_or(|kinds| kinds.iter().any(|&kind| property.needs().kind(kind)))
        };
        // A monitor that has missed something may never give the verdict that it would have.
        let hides_verdicts = self.properties.iter().any(hides_from);
        // A process that is not followed can do anything for any length of time, so its gap never ends.
        let is_unfollowed =
            gap.pid.is_none() && matches!(gap.cause, Missing::Process | Missing::Forbidden);
        let from = match (gap.time, gap.pid) {
            (0, Some(pid)) => {
                self.processes.find(pid).map_or(self.since.unwrap_or(0), |entry| entry.state)
            }
            (0, None) => self.previous,
            (time, _) => self.time(time),
        };
        for index in 0..self.facts.len() {
            let fact = &mut self.facts[index];
            fact.patterns.iter_mut().for_each(|(_, filter)| filter.gap(gap));
            let patterns = || fact.patterns.iter().map(|(pattern, _)| pattern);
            let (pid, beats) = match () {
                () if is_unfollowed
                    || hides_verdicts && patterns().any(FactPattern::reads_verdicts) =>
                {
                    (None, None)
                }
                () if patterns().map(FactPattern::property).any(hides_from) => {
                    (gap.pid, (!gap.lasting).then_some(2))
                }
                () => continue,
            };
            self.open(OpenGap { pid, fact: index, cause: Cause::Missing(gap.cause), from, beats });
        }
        self.processes.gap(gap);
    }

    /// Counts a heartbeat. A gap ends at the second heartbeat after it: a loss is detected late,
    /// and the first heartbeat may already have been under way by then.
    fn heartbeat(&mut self, time: u64) {
        self.latest = self.latest.max(self.time(time));
        self.gaps
            .iter_mut()
            .for_each(|gap| gap.beats = gap.beats.map(|beats| beats.saturating_sub(1)));
        self.end_gaps(self.latest, |gap| gap.beats == Some(0));
    }

    fn end_gaps(&mut self, time: u64, has_ended: impl Fn(&OpenGap) -> bool) {
        for gap in self.gaps.extract_if(.., |gap| has_ended(gap)) {
            self.facts[gap.fact].timeline.lose(
                self.rounds,
                (gap.from.min(time), gap.from.max(time)),
                gap.cause,
            );
        }
    }

    /// Advances to `time`, before which every event has been taken. `shift` is the current offset
    /// for the trace's times.
    ///
    /// Returns the newly closed rounds.
    pub fn close(&mut self, time: u64, shift: i64) -> RoundLog {
        /// The error, in nanoseconds, that comes from reading two clocks one after the other.
        const JITTER: u64 = 1_000_000;
        if shift.abs_diff(self.shift) > self.options.skew.max(JITTER) {
            let (before, old) = (self.latest, self.time(time));
            self.shift = shift;
            let span = (before.min(self.time(time)), old.max(self.time(time)));
            self.facts
                .iter_mut()
                .for_each(|fact| fact.timeline.lose(self.rounds, span, Cause::Clock));
        }
        self.heartbeat(time);
        self.close_before(self.time(time));
        self.log.take()
    }

    fn close_before(&mut self, time: u64) {
        let end = time.saturating_sub(self.options.skew) / self.rounds.length;
        for gap in self.gaps.iter_mut().filter(|gap| gap.from < time && end > self.log.end()) {
            self.facts[gap.fact].timeline.lose(self.rounds, (gap.from, time), gap.cause);
            gap.from = time;
        }
        while self.log.end() < end {
            let round = self.log.end();
            let until =
                self.facts.iter().map(|fact| fact.timeline.alike_until(round)).fold(end, u64::min);
            let values: Vec<Value> =
                self.facts.iter_mut().map(|fact| fact.timeline.close(round..until)).collect();
            self.log.close(until, &values);
        }
    }

    /// Ends watching, and returns the remaining rounds. In the last round a fact is true or unknown.
    pub fn seal(&mut self) -> RoundLog {
        let (Rounds { length, skew }, time) = (self.rounds, self.latest);
        self.facts
            .iter_mut()
            .for_each(|fact| fact.timeline.miss(self.rounds, (time, time), Cause::Open));
        let last = (time.saturating_sub(skew) / length).max(self.start());
        self.close_before(((last + 1) * length).saturating_add(skew));
        self.log.take()
    }

    /// Returns the rounds of a fully read trace, and the cause of any loss after those rounds.
    pub(crate) fn finish(mut self) -> (RoundLog, Option<Cause>) {
        if self.has_ended {
            return (self.seal(), None);
        }
        self.close_before(self.latest);
        let later = self.facts.iter().filter_map(|fact| fact.timeline.loss());
        let loss = later.chain(self.gaps.iter().map(|gap| gap.cause)).min();
        (self.log, loss)
    }
}

impl Fact {
    fn match_event(&mut self, rounds: Rounds, process: &Process, event: &Event, time: u64) {
        for ((pattern, filter), starts) in self.patterns.iter_mut().zip([true, false]) {
            let property = pattern.property();
            if !event
                .kind()
                .map_or_else(|| property.may_see(process, event), |kind| property.sees(kind))
            {
                continue;
            }
            filter.judge(process, event, |_, doubt| {
                self.timeline.mark(rounds, time, starts, doubt.map(Cause::Missing));
            });
        }
    }
}

#[cfg(test)]
mod tests;
