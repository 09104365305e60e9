//! Runs a compiled formula over events.
//!
//! Each event is one *round*: find the obligations that it can change, step each to a term, graft
//! the terms into the tree, and then queue the new obligations and free the old ones. Everything
//! lives in pools that are reused, so a steady state allocates nothing.

mod conclusion;
mod deferred;
mod frames;
mod hash;
mod past;
mod plain;
mod relevance;
mod scope;
mod slab;
mod step;
mod term;
mod tree;
mod unseen;
mod waiting;

pub(crate) use conclusion::{Conclusion, Witness};
pub(crate) use relevance::{is_visible, matches, passes_filters, wakes_any};
pub(crate) use step::Input;
pub(crate) use term::Why;
pub(crate) use unseen::{SharedFields, Unseen};

use crate::compiler::program::{Program, State, StateId};
use crate::event::{Missing, Process};
use crate::language::eval::{Context, without_event};
use crate::language::logic::KindId;
use crate::language::syntax::ast::Connective;
use deferred::Deferred;
use frames::{Frame, Frames};
use past::Past;
use slab::Id;
use step::Stepper;
use term::{Cause, Content, NO_DEADLINE, Obligation, Shape, Term, Terms};
use tree::{Leaf, Round, Tree};
use waiting::{Sources, Waiting, obligation};

/// Obligations, and what each has become in this round.
type Changes = Vec<(Id<Leaf>, Term)>;

#[derive(Clone, Debug)]
pub(crate) struct Engine {
    tree: Tree,
    waiting: Waiting,
    frames: Frames,
    pasts: Box<[Past]>,
    /// The tree's only obligation, if it has just one, as most formulae do most of the time. The
    /// obligation is stepped here, and its leaf is left out of date until something needs the tree.
    solo: Option<(Id<Leaf>, Obligation)>,
    deferred: Option<Box<Deferred>>,
    /// Whether the last event can have added to [`Engine::heap_size`].
    pub(crate) may_have_grown: bool,
    /// No deadline is earlier than this.
    earliest: u64,
    keep_going: bool,
    memory_limit: usize,
    /// The formula's value, once nothing can change it.
    pub(crate) result: Option<Box<Conclusion>>,
    /// The cause of the first part of the formula that became unknown.
    pub(crate) unknown: Option<Missing>,
    /// With `keep_going`, the instances that have failed and were not yet taken.
    pub(crate) failures: Vec<Conclusion>,

    // The working space of a round.
    woken: Vec<Id<Leaf>>,
    changes: Changes,
    terms: Terms,
    spare: Frame,
}

impl Engine {
    pub(crate) fn new(program: &Program, keep_going: bool, memory_limit: usize) -> Self {
        Self::from_term(program, keep_going, memory_limit, |stepper| {
            stepper.enter(program.root, None, None)
        })
    }

    /// An engine whose tree is the `or` of `alternatives`, each the `and` of some states without
    /// variables.
    pub(crate) fn resumed(
        program: &Program,
        memory_limit: usize,
        alternatives: impl Iterator<Item = impl Iterator<Item = StateId>>,
    ) -> Self {
        Self::from_term(program, false, memory_limit, |Stepper { terms, .. }| {
            alternatives.fold(Term::done(false, Cause::default()), |any, states| {
                let all = states.fold(Term::done(true, Cause::default()), |all, state| {
                    let leaf = terms.leaf(Content::Waiting(Obligation {
                        state,
                        env: None,
                        deadline: NO_DEADLINE,
                    }));
                    terms.join(Connective::And, all, leaf)
                });
                terms.join(Connective::Or, any, all)
            })
        })
    }

    fn from_term(
        program: &Program,
        keep_going: bool,
        memory_limit: usize,
        initial: impl FnOnce(&mut Stepper<'_>) -> Term,
    ) -> Self {
        let mut engine = Self {
            tree: Tree::new(),
            waiting: Waiting::new(program),
            frames: Frames::default(),
            pasts: program.histories.iter().map(Past::new).collect(),
            solo: None,
            deferred: None,
            may_have_grown: true,
            earliest: NO_DEADLINE,
            keep_going,
            memory_limit,
            result: None,
            unknown: None,
            failures: Vec::new(),
            woken: Vec::new(),
            changes: Vec::new(),
            terms: Terms::default(),
            spare: Frame::default(),
        };
        without_event(&Process::new(), |context| {
            let input = Input::unnumbered(context, KindId(0));
            let term = initial(&mut engine.stepper(program, &input).0);
            engine
                .tree
                .fill(term, &Round { program, frames: &engine.frames, terms: &engine.terms });
            engine.apply(program, &context, |_| {});
        });
        // Most monitors never need the tree again, and there can be very many of them.
        engine.terms.kept.shrink_to_fit();
        engine.tree.shrink();
        engine
    }

    #[inline]
    pub(crate) fn step(&mut self, program: &Program, input: &Input<'_>) {
        match (&program.response, self.solo) {
            (Some(response), _) => self.step_deferring(program, response, input),
            (None, Some((_, obligation)))
                if self.pasts.is_empty()
                    && fails_precondition(&program[obligation.state], input) =>
            {
                self.may_have_grown = false
            }
            (None, _) => self.step_now(program, input),
        }
    }

    fn step_now(&mut self, program: &Program, input: &Input<'_>) {
        for (past, history) in self.pasts.iter_mut().zip(&program.histories) {
            if !input.is_hidden_from(0) {
                past.step(history, &self.frames, input);
            }
        }
        self.may_have_grown = !self.pasts.is_empty();
        let expected = match self.solo {
            Some((_, obligation)) if !program[obligation.state].wakes[input.kind.0] => return,
            Some((leaf, obligation)) => self.step_solo(leaf, obligation, program, input),
            None => self.step_woken(program, input),
        };
        if !self.changes.is_empty() {
            self.sync_solo(program, &input.context);
            self.apply(program, &input.context, |conclusion| conclusion.unexpected = !expected);
        } else if self.frames.has_fresh() || !self.terms.kept.is_empty() {
            self.may_have_grown = true;
            self.terms.kept.clear();
            self.frames.end_round();
        }
    }

    #[inline]
    fn step_solo(
        &mut self,
        leaf: Id<Leaf>,
        old: Obligation,
        program: &Program,
        input: &Input<'_>,
    ) -> bool {
        let (mut stepper, ..) = self.stepper(program, input);
        let (term, expected) = (stepper.obligation(old), stepper.expected);
        match self.terms.shape(term) {
            Shape::Same => {}
            Shape::Leaf(Content::Waiting(new)) => {
                if new.env != old.env {
                    self.frames.retain(new.env);
                    self.frames.release(old.env);
                }
                self.solo = Some((leaf, new));
                self.earliest = new.deadline;
            }
            _ => self.changes.push((leaf, term)),
        }
        expected
    }

    /// Brings the tree and the queues up to date with the solo obligation.
    fn sync_solo(&mut self, program: &Program, context: &Context<'_>) {
        let Some((leaf, current)) = self.solo.take() else { return };
        if current != obligation(&self.tree.leaves, leaf) {
            self.waiting.remove(&mut self.tree.leaves, leaf);
            self.tree.rewrite_sole(
                leaf,
                Content::Waiting(current),
                &Round { program, frames: &self.frames, terms: &self.terms },
            );
            self.waiting.insert(
                &mut self.tree.leaves,
                leaf,
                None,
                &Sources { program, context, frames: &self.frames },
            );
        }
    }

    fn step_woken(&mut self, program: &Program, input: &Input<'_>) -> bool {
        self.woken.clear();
        self.waiting.wake(&mut self.tree.leaves, program, &self.frames, input, &mut self.woken);
        let room =
            self.memory_limit.saturating_sub(self.tree.heap_size() + self.waiting.heap_size());
        let (mut stepper, tree, woken, changes) = self.stepper(program, input);
        for &leaf in woken {
            // One event can multiply the state, so the limit holds within a round too.
            if stepper.heap_size() > room {
                let cause =
                    Cause { node: program.root, env: None, why: Why::Unknown(Missing::Memory) };
                self.tree.decided = Some((false, cause));
                self.changes.push((leaf, Term::SAME));
                return true;
            }
            let term = stepper.obligation(obligation(&tree.leaves, leaf));
            if term != Term::SAME {
                changes.push((leaf, term));
            }
        }
        stepper.expected
    }

    /// Splits the engine's borrow into a stepper and the parts that are used alongside it.
    #[inline]
    fn stepper<'a>(
        &'a mut self,
        program: &'a Program,
        input: &'a Input<'a>,
    ) -> (Stepper<'a>, &'a Tree, &'a [Id<Leaf>], &'a mut Changes) {
        let Self { pasts, frames, spare, terms, keep_going, .. } = self;
        let keep_going = *keep_going;
        let stepper = Stepper {
            program,
            input,
            pasts,
            frames,
            spare,
            terms,
            keep_going,
            current: None,
            jumps: 0,
            expected: false,
        };
        (stepper, &self.tree, &self.woken, &mut self.changes)
    }

    /// A lower bound on the next deadline. No obligation need have exactly this deadline.
    #[inline]
    pub(crate) fn earliest(&self) -> Option<u64> {
        (self.earliest != NO_DEADLINE).then_some(self.earliest)
    }

    /// Settles the obligations whose deadlines lie before `now`, earliest first.
    pub(crate) fn expire(&mut self, program: &Program, now: u64, context: &Context<'_>) {
        self.step_deferred(program, context);
        while self.result.is_none() {
            self.sync_solo(program, context);
            let urgent = self.waiting.most_urgent(&self.tree.leaves);
            self.earliest = urgent.map_or(NO_DEADLINE, |(_, deadline)| deadline);
            let Some((leaf, deadline)) = urgent.filter(|&(_, deadline)| deadline < now) else {
                return;
            };
            let Obligation { state, env, .. } = obligation(&self.tree.leaves, leaf);
            let State { node, at_end, .. } = program[state];
            self.changes.push((leaf, Term::done(at_end, Cause { node, env, why: Why::Expired })));
            self.apply(program, context, |conclusion| conclusion.deadline = Some(deadline));
        }
    }

    /// Accounts for `unseen` events, and returns whether they can have changed anything.
    pub(crate) fn interrupt(
        &mut self,
        program: &Program,
        unseen: &Unseen<'_>,
        cause: Missing,
    ) -> bool {
        let Unseen { kinds, context, .. } = unseen;
        self.forget_past(program, kinds, cause);
        self.step_deferred(program, context);
        self.sync_solo(program, context);
        for (id, state) in (0..)
            .map(StateId)
            .zip(&program.states)
            .filter(|(_, state)| kinds.iter().any(|kind| state.wakes[kind.0]))
        {
            let may_change = |env| unseen.may_change(program, state.node, &self.frames, env);
            for leaf in self.waiting.mark_gap(&mut self.tree.leaves, id, may_change) {
                let env = obligation(&self.tree.leaves, leaf).env;
                let unknown = self.terms.leaf(Content::Unknown(Cause {
                    node: state.node,
                    env,
                    why: Why::Unknown(cause),
                }));
                let term = state
                    .after_gap
                    .map_or(unknown, |connective| self.terms.join(connective, unknown, Term::SAME));
                self.changes.push((leaf, term));
            }
        }
        let has_changed = !self.changes.is_empty() || !self.pasts.is_empty();
        self.apply(program, context, |_| {});
        has_changed
    }

    /// As [`Engine::interrupt`], for the past operators alone.
    pub(crate) fn forget_past(&mut self, program: &Program, kinds: &[KindId], cause: Missing) {
        for (past, history) in self.pasts.iter_mut().zip(&program.histories) {
            past.interrupt(history, kinds, cause);
        }
    }

    /// Gives each waiting obligation the value that it has at the end of a complete trace.
    pub(crate) fn end(&mut self, program: &Program, context: &Context<'_>) {
        self.step_deferred(program, context);
        self.sync_solo(program, context);
        for (id, state) in (0..).map(StateId).zip(&program.states) {
            for leaf in self.waiting.in_state(&self.tree.leaves, id) {
                let env = obligation(&self.tree.leaves, leaf).env;
                self.changes.push((
                    leaf,
                    Term::done(state.at_end, Cause { node: state.node, env, why: Why::Ended }),
                ));
            }
        }
        self.apply(program, context, |_| {});
    }

    /// Whether `other` is certain to react to all further events as this engine does. That is found out
    /// only if each has a single obligation, apart from any deferred requests.
    pub(crate) fn has_same_state(&self, other: &Self) -> bool {
        let state = |engine: &Self| {
            let (_, only) = engine.solo.filter(|(_, only)| only.env.is_none())?;
            Some((only, engine.unknown, engine.deferred.as_deref().map_or(0, Deferred::len)))
        };
        let deferred = self.deferred.as_deref().zip(other.deferred.as_deref());
        self.pasts.is_empty()
            && state(self).is_some_and(|own| Some(own) == state(other))
            && deferred.is_none_or(|(own, other)| own.is_within(other))
    }

    /// Missing evidence that could have given the formula `value` already.
    pub(crate) fn doubt(&self, value: bool) -> Option<Conclusion> {
        self.tree.doubt(value).map(|cause| Conclusion::new(value, cause, &self.frames))
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        let pasts: usize = self.pasts.iter().map(Past::heap_size).sum();
        let deferred = self.deferred.as_deref().map_or(0, Deferred::heap_size);
        self.tree.heap_size()
            + self.waiting.heap_size()
            + self.frames.heap_size()
            + pasts
            + deferred
    }

    /// Ends a round. `annotate` adds what only the caller knows to any finding.
    fn apply(
        &mut self,
        program: &Program,
        context: &Context<'_>,
        annotate: impl Fn(&mut Conclusion),
    ) {
        let round = Round { program, frames: &self.frames, terms: &self.terms };
        for &(leaf, term) in &self.changes {
            self.tree.announce(leaf, term, &self.terms);
        }
        for (leaf, term) in self.changes.drain(..) {
            self.tree.replace(leaf, term, &round);
        }
        self.tree.tidy(&round);
        self.terms.kept.clear();

        let conclusion = |(value, cause)| {
            let mut conclusion = Conclusion::new(value, cause, &self.frames);
            annotate(&mut conclusion);
            conclusion
        };
        if !self.tree.failures.is_empty() {
            self.failures
                .extend(self.tree.failures.drain(..).map(|cause| conclusion((false, cause))));
        }
        if let Some(result) = self
            .tree
            .decided
            .or_else(|| self.undecidable_cause(program).map(|cause| (false, cause)))
        {
            self.result = Some(conclusion(result).into());
            return;
        }

        for index in 0..self.tree.new_leaves.len() {
            let (leaf, origin) = self.tree.new_leaves[index];
            self.register_leaf(leaf, origin, program, context);
        }
        self.tree.new_leaves.clear();
        self.tree.end_round(|leaves, leaf| {
            self.waiting.remove(leaves, leaf);
            self.frames.release(leaves[leaf].content.env());
        });
        self.frames.end_round();
        self.solo = self.tree.sole().map(|leaf| (leaf, obligation(&self.tree.leaves, leaf)));
        self.may_have_grown = true;
    }

    /// The cause, if no event can bring a verdict any more: only an unknown part is left, or the
    /// tree is too deep.
    #[inline]
    fn undecidable_cause(&self, program: &Program) -> Option<Cause> {
        match self.tree.sole().map(|leaf| self.tree.leaves[leaf].content) {
            Some(Content::Unknown(cause)) => Some(cause),
            _ => self.tree.too_deep.then_some(Cause {
                node: program.root,
                env: None,
                why: Why::Unknown(Missing::Nesting),
            }),
        }
    }

    /// Retains a new leaf's frames, and queues its obligation or records its missing evidence.
    #[inline]
    fn register_leaf(
        &mut self,
        leaf: Id<Leaf>,
        origin: Option<Id<Leaf>>,
        program: &Program,
        context: &Context<'_>,
    ) {
        let entry = &self.tree.leaves[leaf];
        self.frames.retain(entry.content.env());
        if let Content::Unknown(Cause { why: Why::Unknown(missing), .. }) = entry.content {
            self.unknown.get_or_insert(missing);
        }
        if let (Content::Waiting(obligation), false) = (entry.content, entry.is_removed()) {
            self.earliest = self.earliest.min(obligation.deadline);
            self.waiting.insert(
                &mut self.tree.leaves,
                leaf,
                origin,
                &Sources { program, context, frames: &self.frames },
            );
        }
    }
}

/// A quick test that shows of most events that they leave an invariant as it is.
#[inline]
fn fails_precondition(state: &State, input: &Input<'_>) -> bool {
    let tests = state.preconditions.get(input.kind.0);
    tests.is_some_and(|tests| plain::run(tests, input.context.event, &|_| None) == Some(false))
}
