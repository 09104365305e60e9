//! Finds the obligations that an event, or the clock, can change.
//!
//! Each state has a queue of its obligations, in order of deadline and then of age. A state with
//! many is indexed by the values that they wait for. Most obligations end before a rare kind of event
//! comes, so the keys for a kind are made only once an event of that kind has come.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry as Slot;

use super::frames::{Env, Frames};
use super::hash;
use super::scope::BindingScope;
use super::slab::{Id, Slab};
use super::step::Input;
use super::term::{Content, NO_DEADLINE, Obligation};
use super::tree::Leaf;
use crate::compiler::program::{
    Answer, AtomCode, Guard, IndexKey, Program, Selector, StateId, StateKey,
};
use crate::event::Value;
use crate::language::eval::{Context, Truth};
use crate::language::logic::KindId;

/// A state with more obligations than this is indexed. The limit is low in tests, so that small
/// cases cover both the scan and the index.
const SCAN_LIMIT: u32 = if cfg!(test) { 1 } else { 4 };

/// A leaf's place in its state's queue and in the index.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Links {
    previous: Option<Id<Leaf>>,
    next: Option<Id<Leaf>>,
    /// The first of the leaf's entries in the index.
    entries: Option<Id<Entry>>,
    /// Whether a gap has been applied to the obligation, after which another gap changes nothing.
    has_had_gap: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Queue {
    first: Option<Id<Leaf>>,
    last: Option<Id<Leaf>>,
    len: u32,
    /// How many of the obligations wait for a value that is absent or unknown, and so has no key.
    irregular: u32,
    /// How many of the obligations have had a gap.
    gap_marked: u32,
    /// The [`kind_bit`] of each kind for which the obligations are indexed.
    indexed: u64,
}

/// Kinds can share a bit, and are then indexed together.
#[inline]
fn kind_bit(kind: KindId) -> u64 {
    1 << (kind.0 % 64)
}

/// One leaf under one key. The entries under a key form a ring, oldest first.
#[derive(Clone, Copy, Debug, Default)]
struct Entry {
    key: u32,
    leaf: Id<Leaf>,
    previous: Id<Entry>,
    next: Id<Entry>,
    /// The leaf's next entry.
    sibling: Option<Id<Entry>>,
}

/// The queues of obligations, one for each state, and their index by key.
#[derive(Clone, Debug)]
pub(super) struct Waiting {
    queues: Box<[Queue]>,
    entries: Slab<Entry>,
    keys: HashTable<(u32, Id<Entry>)>,
}

/// What the values in keys are computed from.
pub(super) struct Sources<'a> {
    pub(super) program: &'a Program,
    pub(super) context: &'a Context<'a>,
    pub(super) frames: &'a Frames,
}

#[inline]
pub(super) fn obligation(leaves: &Slab<Leaf>, leaf: Id<Leaf>) -> Obligation {
    match leaves[leaf].content {
        Content::Waiting(obligation) => obligation,
        Content::Unknown(_) => Obligation::default(),
    }
}

#[inline]
fn links(leaves: &mut Slab<Leaf>, leaf: Id<Leaf>) -> &mut Links {
    leaves[leaf].links.get_or_insert_default()
}

/// The key under which a state's irregular obligations wait for every event.
fn wildcard(state: StateId) -> u32 {
    hash::mix(u32::MAX, state.0)
}

impl Waiting {
    pub(super) fn new(program: &Program) -> Self {
        Self {
            queues: vec![Queue::default(); program.states.len()].into(),
            entries: Slab::default(),
            keys: HashTable::new(),
        }
    }

    /// Queues `leaf`, which holds an obligation. The search for its place starts at `near`.
    #[inline]
    pub(super) fn insert(
        &mut self,
        leaves: &mut Slab<Leaf>,
        leaf: Id<Leaf>,
        near: Option<Id<Leaf>>,
        sources: &Sources<'_>,
    ) {
        let Obligation { state, deadline, .. } = obligation(leaves, leaf);
        let queue = &mut self.queues[state.0 as usize];
        let is_twin = |&near: &Id<Leaf>| {
            let other = obligation(leaves, near);
            leaves[near].links.is_some() && (other.state, other.deadline) == (state, deadline)
        };
        let mut previous = queue.last;
        if deadline != NO_DEADLINE {
            previous = near.filter(is_twin).or(previous);
            while let Some(later) =
                previous.filter(|&other| obligation(leaves, other).deadline > deadline)
            {
                previous = links(leaves, later).previous;
            }
        }
        let next = previous
            .map_or(&mut queue.first, |previous| &mut links(leaves, previous).next)
            .replace(leaf);
        *next.map_or(&mut queue.last, |next| &mut links(leaves, next).previous) = Some(leaf);
        leaves[leaf].links = Some(Links { previous, next, ..Links::default() });
        queue.len += 1;

        if queue.indexed != 0 {
            self.index(leaves, leaf, sources);
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, leaves: &mut Slab<Leaf>, leaf: Id<Leaf>) {
        let Some(Links { previous, next, entries, has_had_gap }) = leaves[leaf].links.take() else {
            return;
        };
        let state = obligation(leaves, leaf).state;
        self.unindex_all(entries, state);
        let queue = &mut self.queues[state.0 as usize];
        *previous.map_or(&mut queue.first, |previous| &mut links(leaves, previous).next) = next;
        *next.map_or(&mut queue.last, |next| &mut links(leaves, next).previous) = previous;
        queue.len -= 1;
        queue.gap_marked -= u32::from(has_had_gap);
        if queue.len == 0 {
            queue.indexed = 0;
        }
    }

    /// Indexes the obligations in `state` for one more `kind`. The entries of a leaf are all made anew, so
    /// that they stay neighbours.
    #[inline(never)]
    fn extend_index(
        &mut self,
        leaves: &mut Slab<Leaf>,
        state: StateId,
        kind: KindId,
        sources: &Sources<'_>,
    ) {
        let queue = &mut self.queues[state.0 as usize];
        queue.indexed |= kind_bit(kind);
        let mut next = queue.first;
        while let Some(leaf) = next {
            self.unindex_all(links(leaves, leaf).entries, state);
            self.index(leaves, leaf, sources);
            next = links(leaves, leaf).next;
        }
    }

    fn index(&mut self, leaves: &mut Slab<Leaf>, leaf: Id<Leaf>, sources: &Sources<'_>) {
        let Obligation { state, env, .. } = obligation(leaves, leaf);
        let scope = BindingScope::new(sources.context, sources.frames, env);
        let mut sibling = None;
        let kinds = self.queues[state.0 as usize].indexed;
        for StateKey { id, kind, awaited } in &sources.program[state].keys {
            if kind.is_some_and(|kind| kinds & kind_bit(kind) == 0) {
                continue;
            }
            let key =
                scope.key(hash::mix(*id, state.0), awaited).unwrap_or_else(|_| wildcard(state));
            self.queues[state.0 as usize].irregular += u32::from(key == wildcard(state));
            let entry = self.entries.take();
            let (mut previous, mut next) = (entry, entry);
            match self.keys.entry(
                hash::widen(key),
                |&(found, _)| found == key,
                |&(key, _)| hash::widen(key),
            ) {
                Slot::Vacant(slot) => _ = slot.insert((key, entry)),
                Slot::Occupied(slot) => {
                    next = slot.get().1;
                    previous = std::mem::replace(&mut self.entries[next].previous, entry);
                    self.entries[previous].next = entry;
                }
            }
            self.entries[entry] = Entry { key, leaf, previous, next, sibling };
            sibling = Some(entry);
        }
        links(leaves, leaf).entries = sibling;
    }

    /// Removes `entries`, the first of a leaf's, and its siblings.
    #[inline]
    fn unindex_all(&mut self, mut entries: Option<Id<Entry>>, state: StateId) {
        while let Some(entry) = entries {
            entries = self.entries[entry].sibling;
            self.unindex(entry, state);
        }
    }

    fn unindex(&mut self, entry: Id<Entry>, state: StateId) {
        let Entry { key, previous, next, .. } = self.entries[entry];
        self.queues[state.0 as usize].irregular -= u32::from(key == wildcard(state));
        self.entries[previous].next = next;
        self.entries[next].previous = previous;
        self.entries.free(entry);
        match self.keys.find_entry(hash::widen(key), |&found| found == (key, entry)) {
            Ok(slot) if next == entry => _ = slot.remove(),
            Ok(mut slot) => slot.get_mut().1 = next,
            Err(_) => {}
        }
    }

    /// Appends to `woken` the obligations that `input` may change.
    #[inline]
    pub(super) fn wake(
        &mut self,
        leaves: &mut Slab<Leaf>,
        program: &Program,
        frames: &Frames,
        input: &Input<'_>,
        woken: &mut Vec<Id<Leaf>>,
    ) {
        for (id, state) in (0..).map(StateId).zip(&program.states) {
            let Queue { len, indexed, .. } = self.queues[id.0 as usize];
            if len == 0 || !state.wakes[input.kind.0] {
                continue;
            }
            let is_indexed = indexed & kind_bit(input.kind) != 0;
            if is_indexed || len > SCAN_LIMIT {
                if !is_indexed {
                    let sources = Sources { program, context: &input.context, frames };
                    self.extend_index(leaves, id, input.kind, &sources);
                }
                let (start, irregular) = (woken.len(), self.queues[id.0 as usize].irregular > 0);
                let mut lookup =
                    Lookup { waiting: self, leaves, frames, input, state: id, woken, hits: 0 };
                if program.is_idle(state.node, &mut |guard, atom| lookup.ask(guard, atom)) {
                    lookup.finish(irregular, start);
                    continue;
                }
                woken.truncate(start);
            }
            woken.extend(self.in_state(leaves, id));
        }
    }

    /// The obligations in `state`, in order.
    #[inline]
    pub(super) fn in_state(
        &self,
        leaves: &Slab<Leaf>,
        state: StateId,
    ) -> impl Iterator<Item = Id<Leaf>> {
        std::iter::successors(self.queues[state.0 as usize].first, |&leaf| leaves[leaf].links?.next)
    }

    /// Marks and returns, oldest first, the obligations in `state` that a gap `may_change` and that
    /// no earlier gap has marked.
    pub(super) fn mark_gap(
        &mut self,
        leaves: &mut Slab<Leaf>,
        state: StateId,
        may_change: impl Fn(Env) -> bool,
    ) -> Vec<Id<Leaf>> {
        let queue = &mut self.queues[state.0 as usize];
        let (mut fresh, mut next, mut left) =
            (Vec::new(), queue.last, queue.len - queue.gap_marked);
        while let Some(leaf) = next.filter(|_| left > 0) {
            let env = obligation(leaves, leaf).env;
            let links = links(leaves, leaf);
            left -= u32::from(!links.has_had_gap);
            if !links.has_had_gap && may_change(env) {
                links.has_had_gap = true;
                queue.gap_marked += 1;
                fresh.push(leaf);
            }
            next = links.previous;
        }
        fresh.reverse();
        fresh
    }

    /// The obligation with the earliest deadline, and that deadline.
    pub(super) fn most_urgent(&self, leaves: &Slab<Leaf>) -> Option<(Id<Leaf>, u64)> {
        let firsts = self
            .queues
            .iter()
            .filter_map(|queue| queue.first)
            .map(|leaf| (leaf, obligation(leaves, leaf).deadline));
        firsts
            .filter(|&(_, deadline)| deadline != NO_DEADLINE)
            .min_by_key(|&(_, deadline)| deadline)
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        self.entries.heap_size() + self.keys.capacity() * (size_of::<(u32, Id<Entry>)>() + 1)
    }
}

/// Looks an event up in one state's index. It wakes the obligations whose keys the event hits, and
/// says what each atom gives for all the other obligations.
struct Lookup<'a> {
    waiting: &'a Waiting,
    leaves: &'a Slab<Leaf>,
    frames: &'a Frames,
    input: &'a Input<'a>,
    state: StateId,
    woken: &'a mut Vec<Id<Leaf>>,
    hits: usize,
}

impl Lookup<'_> {
    #[inline]
    fn ask(&mut self, guard: &Guard, atom: &AtomCode) -> Answer {
        if atom.admits(self.input.kind) { self.look_up(guard, atom) } else { Some(false) }
    }

    #[inline(never)]
    fn look_up(&mut self, guard: &Guard, atom: &AtomCode) -> Answer {
        let mut scope = BindingScope::new(&self.input.context, self.frames, None);
        scope.open(guard.matcher.site, guard.matcher.locals);
        let shared = if atom.shared.is_empty() { Truth::True } else { scope.run(&atom.shared) };
        let (keys, others): (&[IndexKey], _) = match &atom.selector {
            _ if shared == Truth::False => return Some(false),
            Selector::Only(key) => (std::slice::from_ref(key), false),
            Selector::Except(keys) if shared == Truth::True => (keys, true),
            _ => return None,
        };
        for key in keys {
            match scope.key(hash::mix(key.id, self.state.0), &key.offered) {
                Ok(key) => self.wake(key),
                Err(Value::None) => return Some(false),
                Err(_) => return None,
            }
        }
        Some(others)
    }

    fn wake(&mut self, key: u32) {
        let Some(&(_, first)) =
            self.waiting.keys.find(hash::widen(key), |&(found, _)| found == key)
        else {
            return;
        };
        let entries = &self.waiting.entries;
        let ring = std::iter::successors(Some(first), |&entry| {
            Some(entries[entry].next).filter(|&next| next != first)
        });
        let start = self.woken.len();
        // Keys of different states can collide.
        self.woken.extend(
            ring.map(|entry| entries[entry].leaf)
                .filter(|&leaf| obligation(self.leaves, leaf).state == self.state),
        );
        // A leaf's entries are made together, so if two share a key they are neighbours.
        self.hits += 1 + usize::from(self.woken[start..].windows(2).any(|pair| pair[0] == pair[1]));
    }

    fn finish(mut self, irregular: bool, start: usize) {
        if irregular {
            self.wake(wildcard(self.state));
        }
        if self.hits > 1 {
            self.woken[start..].sort_unstable_by_key(|leaf| leaf.number());
            self.woken.dedup();
        }
    }
}
