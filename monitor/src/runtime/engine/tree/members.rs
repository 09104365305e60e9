//! Adds, removes and finds the members of junctions.

use super::{Junction, JunctionMember, NodeState, Place, Round, Tree};
use crate::runtime::engine::hash;
use crate::runtime::engine::slab::Id;
use crate::runtime::engine::term::Content;

/// A junction with more members than this finds them through the index.
const SCAN_LIMIT: usize = 8;

/// A member, or a leaf that may become one.
#[derive(Clone, Copy)]
pub(super) enum Candidate {
    Leaf(Content),
    Junction(Id<Junction>),
}

impl Tree {
    #[inline]
    pub(super) fn place(&mut self, member: JunctionMember) -> &mut Place {
        match member {
            JunctionMember::Leaf(leaf) => &mut self.leaves[leaf].place,
            JunctionMember::Junction(junction) => &mut self.junctions[junction].place,
        }
    }

    pub(super) fn candidate(&self, member: JunctionMember) -> Candidate {
        match member {
            JunctionMember::Leaf(leaf) => Candidate::Leaf(self.leaves[leaf].content),
            JunctionMember::Junction(junction) => Candidate::Junction(junction),
        }
    }

    #[inline]
    pub(super) fn attach(&mut self, member: JunctionMember, hash: u32, parent: Id<Junction>) {
        let junction = &mut self.junctions[parent];
        let position = junction.members.len();
        junction.members.push((hash, member));
        junction.sum = junction.sum.wrapping_add(hash);
        if junction.indexed || position >= SCAN_LIMIT {
            let unindexed = if junction.indexed { position } else { 0 };
            junction.indexed = true;
            let is_indexed = |&&(_, member): &&(u32, JunctionMember)| !matches!(member, JunctionMember::Leaf(leaf) if self.leaves[leaf].content.has_deadline());
            for &(hash, member) in junction.members[unindexed..].iter().filter(is_indexed) {
                let key = key(parent, hash);
                self.index
                    .insert_unique(hash::widen(key), (key, member), |&(key, _)| hash::widen(key));
            }
        }
        *self.place(member) =
            Place { parent, position: u32::try_from(position).unwrap_or(u32::MAX), hash };
    }

    #[inline]
    pub(super) fn detach(&mut self, member: JunctionMember) {
        let Place { parent, position, hash } = *self.place(member);
        let junction = &mut self.junctions[parent];
        junction.members.swap_remove(position as usize);
        junction.sum = junction.sum.wrapping_sub(hash);
        let moved = junction.members.get(position as usize).copied();
        if junction.indexed {
            junction.indexed = !junction.members.is_empty();
            if !matches!(member, JunctionMember::Leaf(leaf) if self.leaves[leaf].content.has_deadline())
                && let Ok(entry) = self
                    .index
                    .find_entry(hash::widen(key(parent, hash)), |&(_, found)| found == member)
            {
                entry.remove();
            }
        }
        if let Some((_, moved)) = moved {
            self.place(moved).position = position;
        }
    }

    /// Removes `member`, which is detached already, and all that lies under it.
    #[inline]
    pub(super) fn discard(&mut self, member: JunctionMember) {
        match member {
            JunctionMember::Leaf(leaf) => self.leaves[leaf].life = NodeState::Removed,
            JunctionMember::Junction(junction) => self.discard_junction(junction),
        }
        self.removed.push(member);
    }

    fn discard_junction(&mut self, junction: Id<Junction>) {
        self.junctions[junction].life = NodeState::Removed;
        while let Some(&(_, member)) = self.junctions[junction].members.last() {
            self.remove(member);
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, member: JunctionMember) {
        self.detach(member);
        self.discard(member);
    }

    /// Whether `parent` has a current member that equals `candidate`, other than `skip`.
    #[inline]
    pub(super) fn has(
        &self,
        parent: Id<Junction>,
        candidate: Candidate,
        hash: u32,
        skip: Option<Id<Junction>>,
        round: &Round<'_>,
    ) -> bool {
        let equals = |member| {
            Some(member) != skip.map(JunctionMember::Junction)
                && self.equals(member, parent, candidate, round)
        };
        let junction = &self.junctions[parent];
        // Equal leaves with a deadline are created together, and an overlooked duplicate still ends
        // at its deadline. So only the newest members are searched, which saves a cache miss for
        // each leaf.
        if junction.indexed
            && !matches!(candidate, Candidate::Leaf(content) if content.has_deadline())
        {
            let key = key(parent, hash);
            self.index
                .find(hash::widen(key), |&(found, member)| found == key && equals(member))
                .is_some()
        } else {
            junction
                .members
                .iter()
                .rev()
                .take(SCAN_LIMIT)
                .any(|&(found, member)| found == hash && equals(member))
        }
    }

    fn equals(
        &self,
        member: JunctionMember,
        parent: Id<Junction>,
        candidate: Candidate,
        round: &Round<'_>,
    ) -> bool {
        match (member, candidate) {
            (JunctionMember::Leaf(leaf), Candidate::Leaf(content)) => {
                let leaf = &self.leaves[leaf];
                leaf.life == NodeState::Current
                    && leaf.place.parent == parent
                    && round.equal(leaf.content, content)
            }
            (JunctionMember::Junction(left), Candidate::Junction(right)) => {
                let (this, other) = (&self.junctions[left], &self.junctions[right]);
                let covers = |outer, members: &[(u32, JunctionMember)]| {
                    members.iter().all(|&(hash, member)| {
                        self.has(outer, self.candidate(member), hash, None, round)
                    })
                };
                this.place.parent == parent
                    && !this.instance
                    && (this.connective, this.members.len())
                        == (other.connective, other.members.len())
                    && covers(left, &other.members)
                    && (!other.indexed || covers(right, &this.members))
            }
            _ => false,
        }
    }
}

#[inline]
fn key(parent: Id<Junction>, hash: u32) -> u32 {
    hash::mix(hash, parent.number())
}
