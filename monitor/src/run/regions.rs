//! A scope: runs properties in each thread, and sums up their results between synchronising actions.
//!
//! This is the two-level monitoring of El Hokayem's thesis, *Runtime Verification of
//! Hierarchical Decentralized Specifications*.

use foldhash::HashMap;

use super::tally::{self, Standing, Tally};
use super::{NOBODY, Options, Run};
use crate::compile::Matcher;
use crate::compiled::Compiled;
use crate::engine::matches;
use crate::eval::Truth;
use crate::event::{Event, Gap, Kind, Missing, NoticeKind, Process, Verdict};
use crate::explain::Outcome;
use crate::syntax::ast::Recall;

#[derive(Clone, Debug)]
pub(super) struct Regions {
    options: Options,
    /// By process, thread and property.
    members: HashMap<(u32, u32, usize), Member>,
    size: usize,
    /// Of the region that is open, from 1.
    number: u64,
    latest: u64,
    /// Why the results of this region are not known, and why no later one's are.
    taint: Option<Missing>,
    lasting: Option<Missing>,
    /// Why there may be more members.
    uncounted: Option<Missing>,
    /// Why a region may have closed unseen, until that is taken.
    loss: Option<Missing>,
}

/// A thread that has the type of a property.
#[derive(Clone, Debug, Default)]
struct Member {
    /// From its first event until it concludes or is reset.
    run: Option<Box<Run>>,
    concluded: Option<Standing>,
    /// Whether it has seen an event in this region.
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
            taint: None,
            lasting: None,
            uncounted: None,
            loss: None,
        }
    }

    /// Gives the `region` that `event` closes, if it is a synchronising action. It lies in the next.
    pub(super) fn take(
        &mut self,
        scope: &Compiled,
        process: &Process,
        event: &Event,
        doubt: Option<Missing>,
    ) -> Option<Event> {
        self.latest = self.latest.max(event.time());
        let test =
            |compiled: &Compiled, pattern| match (test(compiled, pattern, process, event), doubt) {
                (Truth::True, Some(cause)) => Truth::Unknown(cause),
                (truth, _) => truth,
            };
        let closed = match test(scope, scope.program.sync.as_ref()) {
            Truth::True => Some(self.close(scope, Some(event))),
            Truth::False => None,
            Truth::Unknown(cause) => {
                self.lose(scope, cause, false);
                None
            }
        };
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
                Truth::Unknown(cause) => self.lasting = Some(cause),
                Truth::True => {}
            }
            let member = self.members.entry(key).or_default();
            member.has_ended = false;
            member.is_active |= test(local, None) != Truth::False;
            self.size -= member.size();
            member.with(local, self.options, |run| {
                run.advance(local, event.time());
                run.step(local, process, event, doubt);
            });
            self.size += member.size();
        }
        if matches!(event.kind(), Some(Kind::Exit | Kind::Exec)) {
            let goes_on = |tid| event.kind() == Some(Kind::Exec) && tid == event.tid();
            for (&(pid, tid, _), member) in &mut self.members {
                member.has_ended |= pid == event.pid() && !goes_on(tid);
            }
        }
        closed
    }

    /// The thread still counts in this region.
    pub(super) fn end_thread(&mut self, scope: &Compiled, pid: u32, tid: u32) {
        for index in 0..scope.locals().len() {
            self.members.entry((pid, tid, index)).and_modify(|member| member.has_ended = true);
        }
    }

    pub(super) fn gap(&mut self, scope: &Compiled, gap: &Gap) {
        let is_missed = |&kind: &Kind| gap.hides(kind) && scope.needs.kind(kind);
        if gap.cause == Missing::Threads {
            self.lose(scope, gap.cause, true);
        } else if gap.kinds.is_none() || Kind::ALL.iter().any(is_missed) {
            self.lose(scope, gap.cause, gap.lasting);
        }
    }

    /// What was missed can have made a thread a member, given it its type, or changed a monitor that continues.
    fn lose(&mut self, scope: &Compiled, cause: Missing, is_lasting: bool) {
        let has_types = scope.locals().iter().any(|local| local.program.entry.is_some());
        (self.taint, self.loss, self.uncounted) = (Some(cause), Some(cause), Some(cause));
        if is_lasting || has_types || continues(scope) {
            self.lasting = Some(cause);
        }
    }

    pub(super) fn take_loss(&mut self) -> Option<Missing> {
        self.loss.take()
    }

    /// Ends the open region at `last`, and gives its event.
    pub(super) fn close(&mut self, scope: &Compiled, last: Option<&Event>) -> Event {
        let stamped = |kind: NoticeKind| {
            let event = Event::new(kind.name()).with("number", self.number);
            match last {
                Some(last) => event.at(last.time()).with("pid", last.pid()).with("tid", last.tid()),
                None => event.at(self.latest),
            }
        };
        let (mut region, sync) = (stamped(NoticeKind::Region), stamped(NoticeKind::Sync));
        let loss = self.taint.take().or(self.lasting);
        let mut tallies = vec![Tally::lacking(loss, self.uncounted); scope.locals().len()];
        self.size = 0;
        self.members.retain(|&(.., index), member| {
            let (local, tally) = (&scope.locals()[index], &mut tallies[index]);
            if member.run.is_some() {
                member.with(local, self.options, |run| run.advance(local, sync.time()));
            }
            if std::mem::take(&mut member.is_active) || !continues(scope) {
                tally.add(member.standing(local));
            } else {
                tally.idle += 1;
            }
            if continues(scope) {
                member.with(local, self.options, |run| run.step(local, &NOBODY, &sync, None));
            } else {
                (member.run, member.concluded) = (None, None);
            }
            self.size += if member.has_ended { 0 } else { member.size() };
            !member.has_ended
        });
        tally::describe(scope, &mut region, |index, _| tallies[index]);
        self.number += 1;
        self.loss = self.loss.or(self.lasting);
        region
    }

    pub(super) fn heap_size(&self) -> usize {
        self.size + self.members.capacity() * size_of::<((u32, u32, usize), Member)>()
    }
}

impl Member {
    fn with(&mut self, local: &Compiled, options: Options, act: impl FnOnce(&mut Run)) {
        if self.concluded.is_none() {
            let run = self.run.get_or_insert_with(|| Run::new(local, options).into());
            act(run);
            self.concluded = run.reports.first().map(|report| standing(&report.outcome));
            self.run.take_if(|run| run.is_over);
        }
    }

    fn standing(&self, local: &Compiled) -> Standing {
        let open = || self.run.as_ref().map(|run| standing(&run.stopped(local)));
        self.concluded.or_else(open).unwrap_or(Ok(Verdict::Undecided))
    }

    fn size(&self) -> usize {
        self.run.as_ref().map_or(0, |run| size_of::<Run>() + run.heap_size())
    }
}

fn standing(outcome: &Outcome) -> Standing {
    outcome.missing().map_or(Ok(outcome.verdict()), Err)
}

fn continues(scope: &Compiled) -> bool {
    matches!(scope.definition.sync, Some((_, Recall::Continuing)))
}

/// Whether `event` matches a pattern of the property's, or without one whether it is seen.
fn test(compiled: &Compiled, pattern: Option<&Matcher>, process: &Process, event: &Event) -> Truth {
    match pattern {
        Some(pattern) => compiled.test(process, event, |input| matches(pattern, input)),
        None => compiled.sees(process, event),
    }
}
