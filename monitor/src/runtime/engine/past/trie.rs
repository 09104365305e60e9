//! A decision tree over values: each branch has a child for some values, and one for all others.

use hashbrown::HashTable;

use super::classes::ClassId;
use crate::event::{Owned, Value};
use crate::runtime::engine::hash;
use crate::runtime::engine::slab::{Id, Slab};

#[derive(Clone, Debug)]
pub(super) struct Trie {
    branches: Slab<Branch>,
    /// Every child that has a value, by the hash of its parent and that value.
    edges: HashTable<(u32, Id<Branch>)>,
    buffered: usize,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Branch {
    parent: Id<Branch>,
    value: Owned,
    sibling: Option<Id<Branch>>,
    children: Option<Id<Branch>>,
    rest: Rest,
}

/// Where a branch leads for values without a child: to the next level, or to the class of a leaf.
#[derive(Clone, Copy, Debug)]
enum Rest {
    Others(Id<Branch>),
    Leaf(ClassId),
}

impl Default for Rest {
    fn default() -> Self {
        Self::Leaf(ClassId::default())
    }
}

impl Trie {
    pub(super) const ROOT: Id<Branch> = Id::FIRST;

    /// A tree of this depth, in which everything leads to the default class.
    pub(super) fn new(depth: usize) -> Self {
        let mut branches = Slab::<Branch>::default();
        let mut branch = branches.take();
        for _ in 0..depth {
            let others = branches.take();
            branches[branch].rest = Rest::Others(others);
            branch = others;
        }
        Self { branches, edges: HashTable::new(), buffered: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.branches.in_use()
    }

    pub(super) fn value(&self, branch: Id<Branch>) -> Value<'_> {
        self.branches[branch].value.get()
    }

    pub(super) fn first_child(&self, branch: Id<Branch>) -> Option<Id<Branch>> {
        self.branches[branch].children
    }

    pub(super) fn next_sibling(&self, branch: Id<Branch>) -> Option<Id<Branch>> {
        self.branches[branch].sibling
    }

    /// The child for all values that have no child of their own. For a leaf, the leaf itself.
    pub(super) fn others(&self, branch: Id<Branch>) -> Id<Branch> {
        match self.branches[branch].rest {
            Rest::Others(others) => others,
            Rest::Leaf(_) => branch,
        }
    }

    /// The class of a leaf, or of the leaf that a branch leads to for all other values.
    pub(super) fn class(&self, branch: Id<Branch>) -> ClassId {
        match self.branches[branch].rest {
            Rest::Others(others) => self.class(others),
            Rest::Leaf(class) => class,
        }
    }

    pub(super) fn set_class(&mut self, leaf: Id<Branch>, class: ClassId) {
        self.branches[leaf].rest = Rest::Leaf(class);
    }

    pub(super) fn child(&self, parent: Id<Branch>, value: Value<'_>) -> Option<Id<Branch>> {
        self.branches[parent].children?;
        let key = key(parent, value);
        let is_it = |&(found, child): &(u32, Id<Branch>)| {
            found == key && self.branches[child].parent == parent && self.value(child) == value
        };
        self.edges.find(hash::widen(key), is_it).map(|&(_, child)| child)
    }

    /// The child for `value`. A new child starts as a copy of the child for all other values.
    pub(super) fn child_or_split(&mut self, parent: Id<Branch>, value: Value<'_>) -> Id<Branch> {
        self.child(parent, value).unwrap_or_else(|| {
            let child = self.copy(self.others(parent));
            self.set_value(child, |own, _| own.set(value));
            self.link(parent, child);
            child
        })
    }

    fn set_value(&mut self, branch: Id<Branch>, set: impl FnOnce(&mut Owned, &Self)) {
        let mut value = std::mem::take(&mut self.branches[branch].value);
        self.buffered -= value.heap_size();
        set(&mut value, self);
        self.buffered += value.heap_size();
        self.branches[branch].value = value;
    }

    fn link(&mut self, parent: Id<Branch>, child: Id<Branch>) {
        self.branches[child].parent = parent;
        self.branches[child].sibling = self.branches[parent].children.replace(child);
        let key = key(parent, self.value(child));
        self.edges.insert_unique(hash::widen(key), (key, child), |&(key, _)| hash::widen(key));
    }

    fn copy(&mut self, original: Id<Branch>) -> Id<Branch> {
        let copy = self.branches.take();
        self.branches[copy].children = None;
        self.branches[copy].rest = match self.branches[original].rest {
            Rest::Others(others) => Rest::Others(self.copy(others)),
            leaf @ Rest::Leaf(_) => leaf,
        };
        let mut next = self.first_child(original);
        while let Some(child) = next {
            let twin = self.copy(child);
            self.set_value(twin, |own, trie| own.set(trie.value(child)));
            self.link(copy, twin);
            next = self.next_sibling(child);
        }
        copy
    }

    /// Renumbers every leaf's class, and drops each child that leads only to the same class as the
    /// child for all other values.
    pub(super) fn sweep(&mut self, renumber: &mut dyn FnMut(ClassId) -> ClassId) {
        self.sweep_branch(Self::ROOT, renumber);
    }

    /// Sweeps `branch`, and returns the class that it leads to if there is only one.
    fn sweep_branch(
        &mut self,
        branch: Id<Branch>,
        renumber: &mut dyn FnMut(ClassId) -> ClassId,
    ) -> Option<ClassId> {
        let usual = match self.branches[branch].rest {
            Rest::Others(others) => self.sweep_branch(others, renumber),
            Rest::Leaf(class) => {
                Some(renumber(class)).inspect(|&class| self.set_class(branch, class))
            }
        };
        let mut next = self.branches[branch].children.take();
        while let Some(child) = next {
            next = self.next_sibling(child);
            if self.sweep_branch(child, renumber) == usual && usual.is_some() {
                self.drop_child(branch, child);
            } else {
                self.branches[child].sibling = self.branches[branch].children.replace(child);
            }
        }
        usual.filter(|_| self.branches[branch].children.is_none())
    }

    /// Frees `child`, which must have no children for specific values at any level.
    fn drop_child(&mut self, parent: Id<Branch>, child: Id<Branch>) {
        if let Ok(edge) = self
            .edges
            .find_entry(hash::widen(key(parent, self.value(child))), |&(_, found)| found == child)
        {
            edge.remove();
        }
        let mut branch = child;
        while let Rest::Others(others) = self.branches[branch].rest {
            self.branches.free(std::mem::replace(&mut branch, others));
        }
        self.branches.free(branch);
    }

    pub(super) fn heap_size(&self) -> usize {
        self.branches.heap_size()
            + self.buffered
            + self.edges.capacity() * (size_of::<(u32, Id<Branch>)>() + 1)
    }
}

fn key(parent: Id<Branch>, value: Value<'_>) -> u32 {
    hash::mix(parent.number(), hash::of_value(value))
}
