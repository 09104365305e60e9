//! A scope: runs properties in each thread, and sums up their results between synchronising actions.
//!
//! This is the two-level monitoring of El Hokayem's thesis, *Runtime Verification of
//! Hierarchical Decentralized Specifications*.

use foldhash::HashMap;

use super::tally::{self, MonitorStatus, Tally};
use super::{Evaluation, EventCounts, NO_PROCESS, Options};
use crate::compiler::program::Matcher;
use crate::event::{Event, Gap, Kind, Missing, NoticeKind, Process, Value, Verdict};
use crate::language::eval::Truth;
use crate::language::syntax::ast::Recall;
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::engine::matches;
use crate::runtime::explain::Outcome;

/// The state of a scope: the evaluations of its threads, and the region that is open.
#[derive(Clone, Debug)]
pub(super) struct Regions {
    options: Options,
    /// Keyed by pid, tid and the index of the thread's property.
    members: HashMap<(u32, u32, usize), TypedThread>,
    size: usize,
    /// The number of the open region, counted from 1.
    number: u64,
    latest: u64,
    /// Why the members, their results and the number are no longer known.
    loss: Option<Missing>,
    /// Whether a region may have closed unseen since the last [`Self::take_loss`].
    may_have_closed: bool,
    pub(super) judged: EventCounts,
}

/// A thread that has the type of a property.
#[derive(Clone, Debug, Default)]
struct TypedThread {
    /// Present from the thread's first event until the evaluation concludes or is reset.
    evaluation: Option<Box<Evaluation>>,
    concluded: Option<MonitorStatus>,
    /// Whether the thread's property has seen an event in this region.
    is_active: bool,
    has_ended: bool,
}

impl Regions {
    pub(super) fn new(options: Options) -> Self {
        Self {
            options: Options { keep_going: false, derive: false, ..options },
            members: HashMap::default(),
            size: 0,
            number: 1,
            latest: 0,
            loss: None,
            may_have_closed: false,
            judged: EventCounts::default(),
        }
    }

    /// Passes `event` to its thread's properties. A synchronising action first closes the open
    /// region, whose `region` event is returned, and itself belongs to the next region.
    pub(super) fn take(
        &mut self,
        scope: &CompiledProperty,
        process: &Process,
        event: &Event,
        doubt: Option<Missing>,
    ) -> Option<Event> {
        self.latest = self.latest.max(event.time());
        let test = |compiled: &CompiledProperty, pattern| match (
            test(compiled, pattern, process, event),
            doubt,
        ) {
            (Truth::True, Some(cause)) => Truth::Unknown(cause),
            (truth, _) => truth,
        };
        let closed = match test(scope, scope.program.sync.as_ref()) {
            Truth::True => Some(self.close(scope, Some(event))),
            Truth::False => None,
            Truth::Unknown(cause) => {
                self.lose(cause);
                None
            }
        };
        let mut is_judged = false;
        for (index, local) in scope.locals().iter().enumerate() {
            let key = (event.pid(), event.tid(), index);
            let is_member = self.members.get(&key).is_some_and(|member| !member.has_ended);
            let joins = || match (test(local, local.program.entry.as_ref()), local.selects(process))
            {
                (Truth::False, _) | (_, Truth::False) => Truth::False,
                (Truth::True, truth) | (truth, _) => truth,
            };
            match if is_member { Truth::True } else { joins() } {
                Truth::False => continue,
                Truth::Unknown(cause) => self.loss = Some(cause),
                Truth::True => {}
            }
            let member = self.members.entry(key).or_default();
            member.has_ended = false;
            let is_seen = test(local, None);
            member.is_active |= is_seen != Truth::False;
            is_judged |= is_seen == Truth::True;
            self.size -= member.size();
            member.with(local, self.options, |evaluation| {
                evaluation.advance(local, event.time());
                evaluation.step(local, process, event, doubt);
            });
            self.size += member.size();
        }
        if is_judged {
            self.judged.count(scope.subscription.kinds.kind_of(event));
        }
        if matches!(event.kind(), Some(Kind::Exit | Kind::Exec)) {
            let goes_on = |tid| event.kind() == Some(Kind::Exec) && tid == event.tid();
            for (&(pid, tid, _), member) in &mut self.members {
                member.has_ended |= pid == event.pid() && !goes_on(tid);
            }
        }
        closed
    }

    /// Marks a thread as ended. It still counts in the open region.
    pub(super) fn end_thread(&mut self, scope: &CompiledProperty, pid: u32, tid: u32) {
        for index in 0..scope.locals().len() {
            self.members.entry((pid, tid, index)).and_modify(|member| member.has_ended = true);
        }
    }

    pub(super) fn gap(&mut self, scope: &CompiledProperty, gap: &Gap) {
        let matters = |kind| scope.needs.kind(kind) || matches!(kind, Kind::Exit | Kind::Exec);
        if gap.cause == Missing::Threads
            || Kind::ALL.iter().any(|&kind| gap.hides(kind) && matters(kind))
        {
            self.lose(gap.cause);
        }
    }

    /// Records a gap, which may have closed a region, given a thread a type or ended a thread.
    fn lose(&mut self, cause: Missing) {
        (self.loss, self.may_have_closed) = (Some(cause), true);
    }

    /// The cause, if a region may have closed unseen since this method was last called.
    pub(super) fn take_loss(&mut self) -> Option<Missing> {
        self.loss.filter(|_| std::mem::take(&mut self.may_have_closed))
    }

    /// Ends the open region at `last`, and returns its `region` event.
    pub(super) fn close(&mut self, scope: &CompiledProperty, last: Option<&Event>) -> Event {
        let number = self.loss.map_or(self.number.into(), Value::Unknown);
        let stamped = |kind: NoticeKind| {
            let event = Event::new(kind.name()).with("number", number);
            match last {
                Some(last) => event.at(last.time()).with("pid", last.pid()).with("tid", last.tid()),
                None => event.at(self.latest),
            }
        };
        let (mut region, sync) = (stamped(NoticeKind::Region), stamped(NoticeKind::Sync));
        let mut tallies = vec![Tally::lacking(self.loss); scope.locals().len()];
        self.size = 0;
        self.members.retain(|&(.., index), member| {
            let (local, tally) = (&scope.locals()[index], &mut tallies[index]);
            if member.evaluation.is_some() {
                member
                    .with(local, self.options, |evaluation| evaluation.advance(local, sync.time()));
            }
            if std::mem::take(&mut member.is_active) || !continues(scope) {
                tally.add(member.status(local));
            } else {
                tally.idle += 1;
            }
            if continues(scope) {
                member.with(local, self.options, |evaluation| {
                    evaluation.step(local, &NO_PROCESS, &sync, None)
                });
            } else {
                (member.evaluation, member.concluded) = (None, None);
            }
            self.size += if member.has_ended { 0 } else { member.size() };
            !member.has_ended
        });
        tally::describe(scope, &mut region, |index, _| tallies[index]);
        self.number += 1;
        self.may_have_closed = self.loss.is_some();
        region
    }

    pub(super) fn heap_size(&self) -> usize {
        self.size + self.members.capacity() * size_of::<((u32, u32, usize), TypedThread)>()
    }
}

impl TypedThread {
    fn with(
        &mut self,
        local: &CompiledProperty,
        options: Options,
        act: impl FnOnce(&mut Evaluation),
    ) {
        if self.concluded.is_none() {
            let evaluation =
                self.evaluation.get_or_insert_with(|| Evaluation::new(local, options).into());
            act(evaluation);
            self.concluded = evaluation.reports.first().map(|report| status(&report.outcome));
            self.evaluation.take_if(|evaluation| evaluation.is_over);
        }
    }

    fn status(&self, local: &CompiledProperty) -> MonitorStatus {
        let open = || self.evaluation.as_ref().map(|evaluation| status(&evaluation.stopped(local)));
        self.concluded.or_else(open).unwrap_or(Ok(Verdict::Undecided))
    }

    fn size(&self) -> usize {
        self.evaluation
            .as_ref()
            .map_or(0, |evaluation| size_of::<Evaluation>() + evaluation.heap_size())
    }
}

fn status(outcome: &Outcome) -> MonitorStatus {
    outcome.missing().map_or(Ok(outcome.verdict()), Err)
}

fn continues(scope: &CompiledProperty) -> bool {
    matches!(scope.definition.sync, Some((_, Recall::Continuing)))
}

/// Whether `event` matches `pattern`. Without a pattern, whether `event` passes the property's `on`.
fn test(
    compiled: &CompiledProperty,
    pattern: Option<&Matcher>,
    process: &Process,
    event: &Event,
) -> Truth {
    match pattern {
        Some(pattern) => compiled.test(process, event, |input| matches(pattern, input)),
        None => compiled.sees(process, event),
    }
}
