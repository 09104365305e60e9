//! A pool of reusable slots, addressed by small typed ids.

use std::fmt;
use std::marker::PhantomData;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

pub(super) struct Id<T>(NonZeroU32, PhantomData<fn() -> T>);

impl<T> Id<T> {
    /// The id of the first slot taken from a slab.
    pub(super) const FIRST: Self = Self(NonZeroU32::MIN, PhantomData);

    /// The id that has this [`number`](Self::number), or `None` for zero.
    #[inline]
    pub(super) fn numbered(number: u32) -> Option<Self> {
        NonZeroU32::new(number).map(|number| Self(number, PhantomData))
    }

    #[inline]
    pub(super) fn number(self) -> u32 {
        self.0.get()
    }
}

// Deriving these would demand them of `T` too.
impl<T> Copy for Id<T> {}
impl<T> Eq for Id<T> {}

impl<T> Clone for Id<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> PartialEq for Id<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Default for Id<T> {
    fn default() -> Self {
        Self::FIRST
    }
}

impl<T> fmt::Debug for Id<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.0)
    }
}

/// A pool of slots. A freed slot keeps its contents, so that the next user can reuse its buffers.
#[derive(Clone, Debug)]
pub(super) struct Slab<T> {
    slots: Vec<T>,
    free: Vec<Id<T>>,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { slots: Vec::new(), free: Vec::new() }
    }
}

impl<T: Default> Slab<T> {
    /// Allocates a slot, which keeps its old contents. Memory limits keep the count within a `u32`.
    #[inline]
    pub(super) fn take(&mut self) -> Id<T> {
        self.free.pop().unwrap_or_else(|| {
            let id =
                NonZeroU32::MIN.saturating_add(u32::try_from(self.slots.len()).unwrap_or(u32::MAX));
            // Most monitors never need a second slot, and there can be very many of them.
            if self.slots.is_empty() {
                self.slots.reserve_exact(1);
            }
            self.slots.push(T::default());
            Id(id, PhantomData)
        })
    }

    pub(super) fn shrink(&mut self) {
        self.slots.shrink_to_fit();
    }

    #[inline]
    pub(super) fn insert(&mut self, value: T) -> Id<T> {
        let id = self.take();
        self[id] = value;
        id
    }

    #[inline]
    pub(super) fn free(&mut self, id: Id<T>) {
        self.free.push(id);
    }

    /// Every slot, whether it is free or not.
    pub(super) fn slots(&self) -> &[T] {
        &self.slots
    }

    pub(super) fn in_use(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        self.slots.len() * (size_of::<T>() + size_of::<Id<T>>())
    }
}

impl<T> Index<Id<T>> for Slab<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: Id<T>) -> &T {
        &self.slots[id.0.get() as usize - 1]
    }
}

impl<T> IndexMut<Id<T>> for Slab<T> {
    #[inline]
    fn index_mut(&mut self, id: Id<T>) -> &mut T {
        &mut self.slots[id.0.get() as usize - 1]
    }
}
