//! Removes probes on background threads, since each removal waits for several of the kernel's grace
//! periods.

use std::io;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use crate::os::locked;
use crate::probes::kernel::{Placed, TraceEvent};

/// How many threads remove probes. Their waits overlap in part.
const THREADS: usize = 16;

/// The threads that remove probes. Dropping this waits until every probe is gone, so it must
/// outlive every sender of probes.
///
/// If Onlooker ended while a probe was being taken away, the kernel would leave its breakpoint behind.
#[derive(Default)]
pub(crate) struct Remover {
    threads: Vec<JoinHandle<()>>,
    /// These go last, so that no traced process waits for their removal.
    events: Arc<Mutex<Vec<TraceEvent>>>,
}

/// The way to a [`Remover`].
#[derive(Clone)]
pub(super) struct Removals {
    queue: Sender<Placed>,
    events: Arc<Mutex<Vec<TraceEvent>>>,
}

impl Removals {
    pub(super) fn remove(&self, probe: Placed) {
        _ = self.queue.send(probe);
    }

    pub(super) fn keep_until_last(&self, events: Vec<TraceEvent>) {
        locked(&self.events).extend(events);
    }
}

impl Remover {
    pub(super) fn start(&mut self) -> io::Result<Removals> {
        let (queue, placed) = channel();
        let placed = Arc::new(Mutex::new(placed));
        for _ in 0..THREADS {
            let placed = Arc::clone(&placed);
            let work = move || std::iter::from_fn(|| locked(&placed).recv().ok()).for_each(drop);
            self.threads.push(thread::Builder::new().name("remover".into()).spawn(work)?);
        }
        Ok(Removals { queue, events: Arc::clone(&self.events) })
    }
}

impl Drop for Remover {
    fn drop(&mut self) {
        for thread in self.threads.drain(..) {
            _ = thread.join();
        }
        // The waits of the removals overlap in part.
        thread::scope(|scope| {
            for event in locked(&self.events).drain(..) {
                _ = thread::Builder::new().spawn_scoped(scope, || drop(event));
            }
        });
    }
}
