//! The values of variables, and the events that bound them.
//!
//! A frame holds what one pattern or fixpoint bound, and points to the frame around it, so that
//! obligations share what they have in common. Recursion returns to the fixpoint's own frame,
//! which keeps every chain as short as the formula is deep.

use smallvec::SmallVec;

use super::hash;
use super::slab::{Id, Slab};
use crate::event::{Event, Plain, Stored, Value};
use crate::language::logic::{SiteId, Var};

/// The innermost frame of a chain. `None` is the empty environment.
pub(super) type Env = Option<Id<Frame>>;

#[derive(Debug, Default)]
pub(super) struct Frame {
    references: u32,
    parent: Env,
    pub(super) site: Option<SiteId>,
    depth: u16,
    /// The number of the event that made this frame, and where its copy starts in `buffer`.
    pub(super) at: u64,
    event: usize,
    /// Each value, with its hash.
    values: SmallVec<[(Stored, u32); 2]>,
    buffer: Vec<u8>,
}

impl Clone for Frame {
    /// A search copies whole engines, and a frame that is not in use has nothing worth copying.
    fn clone(&self) -> Self {
        match self.references {
            0 => Self::default(),
            _ => Self {
                values: SmallVec::from_slice(&self.values),
                buffer: self.buffer.clone(),
                ..*self
            },
        }
    }
}

impl Frame {
    #[inline]
    pub(super) fn fill(
        &mut self,
        site: Option<SiteId>,
        values: &[Value<'_>],
        at: u64,
        event: &Event,
    ) {
        self.values.clear();
        self.buffer.clear();
        for &value in values {
            self.values.push((Stored::new(value, &mut self.buffer), hash::of_value(value)));
        }
        (self.site, self.at, self.event) = (site, at, self.buffer.len());
        if at > 0 {
            event.pack(&mut self.buffer);
        }
    }

    pub(super) fn values(&self) -> impl Iterator<Item = Value<'_>> {
        self.values.iter().map(|(stored, _)| stored.get(&self.buffer))
    }

    pub(super) fn event(&self) -> Option<Event> {
        Event::unpack(&self.buffer[self.event..])
    }

    #[inline]
    fn heap_size(&self) -> usize {
        self.buffer.capacity()
            + if self.values.spilled() {
                self.values.capacity() * size_of::<(Stored, u32)>()
            } else {
                0
            }
    }
}

#[derive(Debug, Default)]
pub(super) struct Frames {
    slab: Slab<Frame>,
    /// Frames made in this round, which stay valid until it ends even if nothing keeps them.
    fresh: Vec<Id<Frame>>,
    buffered: usize,
}

impl Clone for Frames {
    fn clone(&self) -> Self {
        let slab = self.slab.clone();
        Self {
            buffered: slab.slots().iter().map(Frame::heap_size).sum(),
            slab,
            fresh: self.fresh.clone(),
        }
    }
}

impl Frames {
    /// Moves `filled` into the pool, and leaves a recycled frame in `filled` so that its buffers
    /// are reused.
    #[inline]
    pub(super) fn push(&mut self, filled: &mut Frame, parent: Env, depth: u16) -> Id<Frame> {
        self.retain(parent);
        (filled.references, filled.parent, filled.depth) = (1, parent, depth);
        let id = self.slab.take();
        self.buffered += filled.heap_size();
        std::mem::swap(&mut self.slab[id], filled);
        self.buffered -= filled.heap_size();
        self.fresh.push(id);
        id
    }

    #[inline]
    pub(super) fn retain(&mut self, env: Env) {
        if let Some(id) = env {
            self.slab[id].references += 1;
        }
    }

    #[inline]
    pub(super) fn release(&mut self, mut env: Env) {
        while let Some(id) = env {
            let frame = &mut self.slab[id];
            frame.references -= 1;
            if frame.references > 0 {
                return;
            }
            env = frame.parent;
            self.slab.free(id);
        }
    }

    #[inline]
    pub(super) fn end_round(&mut self) {
        while let Some(id) = self.fresh.pop() {
            self.release(Some(id));
        }
    }

    /// `env` without the frames deeper than `depth`.
    #[inline]
    pub(super) fn unwind(&self, mut env: Env, depth: u16) -> Env {
        while let Some(frame) = env.map(|id| &self.slab[id]).filter(|frame| frame.depth > depth) {
            env = frame.parent;
        }
        env
    }

    /// The frames of `env`, innermost first.
    #[inline]
    pub(super) fn chain(&self, env: Env) -> impl Iterator<Item = &Frame> {
        std::iter::successors(env.map(|id| &self.slab[id]), |frame| {
            frame.parent.map(|id| &self.slab[id])
        })
    }

    #[inline]
    fn find(&self, env: Env, var: Var) -> Option<(&Frame, &(Stored, u32))> {
        let mut frame = &self.slab[env?];
        while frame.site != Some(var.site) {
            frame = &self.slab[frame.parent?];
        }
        Some((frame, frame.values.get(var.index as usize)?))
    }

    #[inline]
    pub(super) fn value(&self, env: Env, var: Var) -> Value<'_> {
        let found = self.find(env, var);
        debug_assert!(found.is_some(), "{var:?} is read outside its scope");
        found.map_or(Value::None, |(frame, (stored, _))| stored.get(&frame.buffer))
    }

    #[inline]
    pub(super) fn plain(&self, env: Env, var: Var) -> Option<Plain<'_>> {
        self.find(env, var).and_then(|(frame, (stored, _))| stored.plain(&frame.buffer))
    }

    /// The hash of a variable whose value is [`Plain`].
    #[inline]
    pub(super) fn plain_hash(&self, env: Env, var: Var) -> Option<u32> {
        let (_, &(stored, hash)) = self.find(env, var)?;
        matches!(stored, Stored::Int(_) | Stored::Bytes(_)).then_some(hash)
    }

    /// Whether this round has made a frame.
    #[inline]
    pub(super) fn has_fresh(&self) -> bool {
        !self.fresh.is_empty()
    }

    #[inline]
    pub(super) fn hash(&self, env: Env, var: Var) -> u32 {
        self.find(env, var).map_or(0, |(_, &(_, hash))| hash)
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        self.slab.heap_size() + self.buffered
    }
}
