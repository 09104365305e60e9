//! Replaces leaves by what they became, and keeps the tree in its smallest form.
//!
//! Every rewrite here is a law of distributive lattices, which three-valued logic obeys too. So
//! each verdict comes at the same event as under the papers' rules.

use super::members::Candidate;
use super::{Junction, JunctionMember, Leaf, NodeState, ROOT, Tree};
use crate::compiler::program::Program;
use crate::language::syntax::ast::Connective;
use crate::runtime::engine::frames::Frames;
use crate::runtime::engine::hash;
use crate::runtime::engine::slab::Id;
use crate::runtime::engine::term::{Cause, Content, Shape, Term, Terms};

/// Parts of the tree are walked by recursion, so its depth is bounded.
const DEPTH_LIMIT: usize = 500;

/// What the terms of one round refer to.
pub(in crate::runtime::engine) struct Round<'a> {
    pub(in crate::runtime::engine) program: &'a Program,
    pub(in crate::runtime::engine) frames: &'a Frames,
    pub(in crate::runtime::engine) terms: &'a Terms,
}

impl Round<'_> {
    #[inline]
    fn hash(&self, content: Content) -> u32 {
        let Content::Waiting(obligation) = content else { return 0 };
        let vars = self.program[obligation.state].vars.iter();
        vars.fold(hash::mix(obligation.state.0, obligation.deadline), |sum, &var| {
            hash::mix(sum, self.frames.hash(obligation.env, var))
        })
    }

    /// Two cut or unknown values may differ, but no test can tell, so they count as equal.
    pub(super) fn equal(&self, left: Content, right: Content) -> bool {
        match (left, right) {
            (Content::Waiting(left), Content::Waiting(right)) => {
                let agree =
                    |&var| self.frames.value(left.env, var) == self.frames.value(right.env, var);
                (left.state, left.deadline) == (right.state, right.deadline)
                    && (left.env == right.env || self.program[left.state].vars.iter().all(agree))
            }
            (Content::Unknown(_), Content::Unknown(_)) => true,
            _ => false,
        }
    }
}

/// The junction that was being added to has taken the value that decides it.
struct Decided(Cause);

/// The leaf that a term came from.
#[derive(Clone, Copy)]
struct SourceLeaf {
    leaf: Option<Id<Leaf>>,
    /// Whether that leaf stays in the junction being added to.
    stays: bool,
}

impl Tree {
    /// Fills a new tree.
    pub(in crate::runtime::engine) fn fill(&mut self, term: Term, round: &Round<'_>) {
        self.add(ROOT, term, SourceLeaf { leaf: None, stays: false }, round);
    }

    /// Announces that `leaf` will be replaced by `term`, so that nothing is merged with it.
    #[inline]
    pub(in crate::runtime::engine) fn announce(
        &mut self,
        leaf: Id<Leaf>,
        term: Term,
        terms: &Terms,
    ) {
        let leaf = &mut self.leaves[leaf];
        if !terms.stays_in(term, self.junctions[leaf.place.parent].connective) {
            leaf.life = NodeState::Stale;
        }
    }

    /// Replaces `leaf` by `term`, after [`Tree::announce`]. Call [`Tree::tidy`] after the last
    /// replacement of a round.
    #[inline]
    pub(in crate::runtime::engine) fn replace(
        &mut self,
        leaf: Id<Leaf>,
        term: Term,
        round: &Round<'_>,
    ) {
        let Leaf { life, place, .. } = self.leaves[leaf];
        if life != NodeState::Removed && self.decided.is_none() {
            self.add(
                place.parent,
                term,
                SourceLeaf { leaf: Some(leaf), stays: life == NodeState::Current },
                round,
            );
        }
    }

    /// Replaces the content of the tree's only leaf.
    #[inline]
    pub(in crate::runtime::engine) fn rewrite_sole(
        &mut self,
        leaf: Id<Leaf>,
        content: Content,
        round: &Round<'_>,
    ) {
        self.detach(JunctionMember::Leaf(leaf));
        self.leaves[leaf].content = content;
        self.attach(JunctionMember::Leaf(leaf), round.hash(content), ROOT);
    }

    #[inline]
    fn add(&mut self, parent: Id<Junction>, term: Term, origin: SourceLeaf, round: &Round<'_>) {
        if let Err(Decided(cause)) = self.graft(parent, term, origin, round) {
            return self.resolve(parent, !self.junctions[parent].connective.neutral(), cause);
        }
        if let (Some(leaf), false) = (origin.leaf, origin.stays) {
            self.remove(JunctionMember::Leaf(leaf));
        }
        self.changed(
            parent,
            if let Shape::Done(_, cause) = round.terms.shape(term) {
                cause
            } else {
                Cause::default()
            },
        );
    }

    fn graft(
        &mut self,
        parent: Id<Junction>,
        term: Term,
        origin: SourceLeaf,
        round: &Round<'_>,
    ) -> Result<(), Decided> {
        let own = self.junctions[parent].connective;
        let mut rest = term;
        // Long conjunctions lean to the left, so that side is a loop.
        while let Shape::Join { connective, pair: [left, right], .. } = round.terms.shape(rest)
            && connective == own
        {
            self.graft(parent, right, origin, round)?;
            rest = left;
        }
        let nested = SourceLeaf { stays: false, ..origin };
        match (round.terms.shape(rest), origin.leaf) {
            (Shape::Done(value, cause), _) if value != own.neutral() => Err(Decided(cause)),
            (Shape::Same, Some(leaf)) if !origin.stays => {
                self.add_leaf(parent, self.leaves[leaf].content, origin, round)
            }
            (Shape::Done(..) | Shape::Same, _) => Ok(()),
            (Shape::Leaf(content), _) => self.add_leaf(parent, content, origin, round),
            (Shape::Join { connective, .. }, _) => {
                let junction = self.open(parent, connective, false);
                let filled = self.graft(junction, rest, nested, round);
                let empty = self.junctions[junction].members.is_empty();
                if filled.is_err() || empty {
                    self.remove(JunctionMember::Junction(junction));
                }
                if filled.is_ok() && empty { Err(Decided(Cause::default())) } else { Ok(()) }
            }
            (Shape::Instance(inner), _) => {
                let instance = self.open(parent, Connective::And, true);
                self.add(instance, inner, SourceLeaf { leaf: None, stays: false }, round);
                Ok(())
            }
        }
    }

    #[inline]
    fn add_leaf(
        &mut self,
        parent: Id<Junction>,
        content: Content,
        origin: SourceLeaf,
        round: &Round<'_>,
    ) -> Result<(), Decided> {
        let hash = round.hash(content);
        if self.is_needed(parent, Candidate::Leaf(content), hash, None, round)? {
            let leaf =
                self.leaves.insert(Leaf { content, life: NodeState::Current, ..Leaf::default() });
            self.attach(JunctionMember::Leaf(leaf), hash, parent);
            self.new_leaves.push((leaf, origin.leaf));
        }
        Ok(())
    }

    fn open(
        &mut self,
        parent: Id<Junction>,
        connective: Connective,
        instance: bool,
    ) -> Id<Junction> {
        let above = |&junction: &Id<Junction>| {
            (junction != ROOT).then(|| self.junctions[junction].place.parent)
        };
        self.too_deep |= std::iter::successors(Some(parent), above).count() > DEPTH_LIMIT;
        let id = self.junctions.take();
        let members = std::mem::take(&mut self.junctions[id].members);
        self.junctions[id] =
            Junction { connective, instance, members, dirty: true, ..Junction::default() };
        self.dirty.push(id);
        // This hash is a placeholder. The real hash is known only once the junction is filled.
        self.attach(JunctionMember::Junction(id), hash::mix(0, id.number()), parent);
        id
    }

    /// Whether adding `candidate` to `parent` would change the value of the tree.
    ///
    /// In `x and f`, an `x` inside `f` may be taken as true, and in `x or f` as false. That is
    /// what keeps the tree of a formula such as `(always a) until (always b)` from growing.
    #[inline]
    fn is_needed(
        &self,
        parent: Id<Junction>,
        candidate: Candidate,
        hash: u32,
        mut skip: Option<Id<Junction>>,
        round: &Round<'_>,
    ) -> Result<bool, Decided> {
        let mut around = parent;
        while !self.has(around, candidate, hash, skip, round) {
            if around == ROOT || self.junctions[around].instance {
                return Ok(true);
            }
            (around, skip) = (self.junctions[around].place.parent, Some(around));
        }
        let neutral = self.junctions[around].connective == self.junctions[parent].connective;
        if neutral { Ok(false) } else { Err(Decided(Cause::default())) }
    }

    /// Handles a change to the members of `junction`. If none is left, the junction takes its
    /// neutral value, with `cause` as the reason.
    #[inline]
    fn changed(&mut self, junction: Id<Junction>, cause: Cause) {
        let entry = &mut self.junctions[junction];
        if entry.members.is_empty() {
            let value = entry.connective.neutral();
            self.resolve(junction, value, cause);
        } else if junction != ROOT && !std::mem::replace(&mut entry.dirty, true) {
            self.dirty.push(junction);
        }
    }

    fn resolve(&mut self, junction: Id<Junction>, value: bool, cause: Cause) {
        if junction == ROOT {
            self.decided = Some((value, cause));
            return;
        }
        let Junction { place, instance, .. } = self.junctions[junction];
        self.remove(JunctionMember::Junction(junction));
        if instance && !value {
            self.failures.push(cause);
        }
        if instance || value == self.junctions[place.parent].connective.neutral() {
            self.changed(place.parent, cause);
        } else {
            self.resolve(place.parent, value, cause);
        }
    }

    /// Dissolves junctions that have one member left, and merges those that have become equal.
    #[inline]
    pub(in crate::runtime::engine) fn tidy(&mut self, round: &Round<'_>) {
        while let Some(id) = self.dirty.pop() {
            let junction = &mut self.junctions[id];
            junction.dirty = false;
            if junction.life == NodeState::Removed || self.decided.is_some() {
                continue;
            }
            let (parent, instance) = (junction.place.parent, junction.instance);
            let tidied = match junction.members[..] {
                [(_, JunctionMember::Leaf(leaf))]
                    if !instance || matches!(self.leaves[leaf].content, Content::Unknown(_)) =>
                {
                    self.dissolve(id, id, round)
                }
                _ if instance => continue,
                [(_, JunctionMember::Junction(inner))] => self.dissolve(id, inner, round),
                _ => {
                    let hash = hash::mix(junction.sum, junction.connective.neutral());
                    self.relocate(JunctionMember::Junction(id), hash, parent, None, round)
                }
            };
            match tidied {
                Ok(()) => self.changed(parent, Cause::default()),
                Err(Decided(cause)) => {
                    self.resolve(parent, !self.junctions[parent].connective.neutral(), cause)
                }
            }
        }
    }

    /// Replaces `junction` by the members of `holder`, which is either `junction` or its only member.
    fn dissolve(
        &mut self,
        junction: Id<Junction>,
        holder: Id<Junction>,
        round: &Round<'_>,
    ) -> Result<(), Decided> {
        let parent = self.junctions[junction].place.parent;
        while let Some(&(hash, member)) = self.junctions[holder].members.last() {
            self.relocate(member, hash, parent, Some(junction), round)?;
        }
        self.remove(JunctionMember::Junction(junction));
        Ok(())
    }

    fn relocate(
        &mut self,
        member: JunctionMember,
        hash: u32,
        parent: Id<Junction>,
        skip: Option<Id<Junction>>,
        round: &Round<'_>,
    ) -> Result<(), Decided> {
        self.detach(member);
        let needed = self.is_needed(parent, self.candidate(member), hash, skip, round);
        if matches!(needed, Ok(true)) {
            self.attach(member, hash, parent);
        } else {
            self.discard(member);
        }
        needed.map(drop)
    }
}
