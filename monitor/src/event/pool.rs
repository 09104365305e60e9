//! Copies of events whose memory is reused, even if one thread makes them and another drops them.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, PoisonError};

use super::Event;

/// How many spare events pass between a thread and the shared store at once.
const BATCH: usize = 64;
/// How many batches the shared store holds.
const BATCHES: usize = 64;
/// An event that holds more bytes than this is freed.
const LARGEST: usize = 1 << 10;

type Spares = Vec<Box<Event>>;

thread_local! {
    /// Fewer than two batches.
    static LOCAL: RefCell<Spares> = const { RefCell::new(Vec::new()) };
}
static SHARED: Mutex<Spares> = Mutex::new(Vec::new());

/// A copy of an event, for a queue.
#[derive(Debug)]
pub struct PooledEvent(Option<Box<Event>>);

impl PooledEvent {
    /// Copies `event`.
    #[inline]
    pub fn new(event: &Event) -> Self {
        let spare = LOCAL.try_with(|local| {
            let local = &mut *local.borrow_mut();
            if local.is_empty() {
                let shared = &mut *SHARED.lock().unwrap_or_else(PoisonError::into_inner);
                local.extend(shared.drain(shared.len().saturating_sub(BATCH)..));
            }
            local.pop()
        });
        Self(Some(match spare {
            Ok(Some(mut spare)) => {
                (*spare).clone_from(event);
                spare
            }
            _ => event.clone().into(),
        }))
    }
}

impl Drop for PooledEvent {
    #[inline]
    fn drop(&mut self) {
        let Some(event) = self.0.take().filter(|event| event.heap_size() <= LARGEST) else {
            return;
        };
        _ = LOCAL.try_with(|local| {
            let local = &mut *local.borrow_mut();
            local.push(event);
            if local.len() == 2 * BATCH {
                let shared = &mut *SHARED.lock().unwrap_or_else(PoisonError::into_inner);
                let room = BATCHES * BATCH - shared.len();
                shared.extend(local.drain(BATCH..).take(room));
            }
        });
    }
}

impl Clone for PooledEvent {
    fn clone(&self) -> Self {
        Self::new(self)
    }
}

impl Deref for PooledEvent {
    type Target = Event;

    #[inline]
    fn deref(&self) -> &Event {
        self.0.as_deref().unwrap_or_else(|| unreachable!("only `drop` takes the event"))
    }
}

impl DerefMut for PooledEvent {
    #[inline]
    fn deref_mut(&mut self) -> &mut Event {
        self.0.as_deref_mut().unwrap_or_else(|| unreachable!("only `drop` takes the event"))
    }
}
