//! A monitor's state: obligations, combined by `and` and `or`.
//!
//! Junctions alternate, so nested conjunctions are flat, and no junction has two equal members. A
//! change to one leaf takes time proportional to its depth, not to the size of the tree.

mod graft;
mod members;

use hashbrown::HashTable;

pub(super) use graft::Round;

use super::slab::{Id, Slab};
use super::term::{Cause, Content};
use super::waiting::Links;
use crate::language::syntax::ast::Connective;

const ROOT: Id<Junction> = Id::FIRST;

#[derive(Clone, Debug)]
pub(super) struct Tree {
    pub(super) leaves: Slab<Leaf>,
    junctions: Slab<Junction>,
    /// The members of the larger junctions, keyed by a hash of the member and its parent.
    index: HashTable<(u32, JunctionMember)>,
    /// Junctions whose members changed in this round.
    dirty: Vec<Id<Junction>>,
    /// The leaves made in this round, each with the leaf that it came from.
    pub(super) new_leaves: Vec<(Id<Leaf>, Option<Id<Leaf>>)>,
    /// What was removed in this round. The slots stay valid until it ends.
    removed: Vec<JunctionMember>,
    /// The value of the whole tree, once it has one.
    pub(super) decided: Option<(bool, Cause)>,
    /// The instances that failed in this round.
    pub(super) failures: Vec<Cause>,
    pub(super) too_deep: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Leaf {
    pub(super) content: Content,
    /// The leaf's place in its state's queue, set when the round that made the leaf ends.
    pub(super) links: Option<Links>,
    place: Place,
    life: NodeState,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum NodeState {
    Current,
    /// The leaf has been stepped on the current event, and waits to be replaced.
    Stale,
    #[default]
    Removed,
}

#[derive(Clone, Debug)]
struct Junction {
    connective: Connective,
    /// Whether this is one instance of an invariant, which fails on its own and is never merged.
    instance: bool,
    place: Place,
    life: NodeState,
    dirty: bool,
    /// Whether its members are in the tree's index.
    indexed: bool,
    members: Vec<(u32, JunctionMember)>,
    /// The sum of the members' hashes.
    sum: u32,
}

impl Default for Junction {
    fn default() -> Self {
        Self {
            connective: Connective::And,
            instance: false,
            place: Place::default(),
            life: NodeState::Current,
            dirty: false,
            indexed: false,
            members: Vec::new(),
            sum: 0,
        }
    }
}

/// Where a member is in its parent junction.
#[derive(Clone, Copy, Debug, Default)]
struct Place {
    parent: Id<Junction>,
    position: u32,
    /// The hash of the member itself, which equal members share.
    hash: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum JunctionMember {
    Leaf(Id<Leaf>),
    Junction(Id<Junction>),
}

impl Leaf {
    #[inline]
    pub(super) fn is_removed(&self) -> bool {
        self.life == NodeState::Removed
    }
}

impl Tree {
    pub(super) fn new() -> Self {
        let mut junctions = Slab::default();
        junctions.take();
        Self {
            leaves: Slab::default(),
            junctions,
            index: HashTable::new(),
            dirty: Vec::new(),
            new_leaves: Vec::new(),
            removed: Vec::new(),
            decided: None,
            failures: Vec::new(),
            too_deep: false,
        }
    }

    /// Frees the spare capacity that only a round of changes needs.
    pub(super) fn shrink(&mut self) {
        self.leaves.shrink();
        self.dirty.shrink_to_fit();
        self.new_leaves.shrink_to_fit();
        self.junctions[ROOT].members.shrink_to_fit();
    }

    /// The tree's only leaf, if it has no other member.
    #[inline]
    pub(super) fn sole(&self) -> Option<Id<Leaf>> {
        match self.junctions[ROOT].members[..] {
            [(_, JunctionMember::Leaf(leaf))] => Some(leaf),
            _ => None,
        }
    }

    /// The cause of an unknown part, if the whole tree would be `value` were every unknown part
    /// `value`.
    pub(super) fn doubt(&self, value: bool) -> Option<Cause> {
        self.doubt_in(JunctionMember::Junction(ROOT), value)
    }

    fn doubt_in(&self, member: JunctionMember, value: bool) -> Option<Cause> {
        match member {
            JunctionMember::Leaf(leaf) => match self.leaves[leaf].content {
                Content::Unknown(cause) => Some(cause),
                Content::Waiting(_) => None,
            },
            JunctionMember::Junction(junction) => {
                let junction = &self.junctions[junction];
                let mut doubts =
                    junction.members.iter().map(|&(_, member)| self.doubt_in(member, value));
                if value == junction.connective.neutral() {
                    doubts.try_fold(None, |first, doubt| Some(first.or(Some(doubt?))))?
                } else {
                    doubts.find_map(|doubt| doubt)
                }
            }
        }
    }

    /// Frees what was removed in this round, calling `forget` on each leaf first.
    #[inline]
    pub(super) fn end_round(&mut self, mut forget: impl FnMut(&mut Slab<Leaf>, Id<Leaf>)) {
        while let Some(member) = self.removed.pop() {
            match member {
                JunctionMember::Leaf(leaf) => {
                    forget(&mut self.leaves, leaf);
                    self.leaves.free(leaf);
                }
                JunctionMember::Junction(junction) => self.junctions.free(junction),
            }
        }
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        let members = self.leaves.in_use() + 4 * self.junctions.in_use() + self.index.capacity();
        self.leaves.heap_size()
            + self.junctions.heap_size()
            + members * size_of::<(u32, JunctionMember)>()
    }
}
