//! Removes probes on background threads, since each removal waits for several of the kernel's grace
//! periods.

use std::io;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use crate::os::locked;
use crate::probes::kernel::Placed;

/// How many threads remove probes. Their waits overlap in part.
const THREADS: usize = 16;

/// The threads that remove probes. Dropping this waits until every probe is gone, so it must
/// outlive every sender of probes.
///
/// If Onlooker ended while a probe was being taken away, the kernel would leave its breakpoint behind.
#[derive(Default)]
pub(crate) struct Remover(Vec<JoinHandle<()>>);

impl Remover {
    pub(super) fn start(&mut self) -> io::Result<Sender<Placed>> {
        let (queue, placed) = channel();
        let placed = Arc::new(Mutex::new(placed));
        for _ in 0..THREADS {
            let placed = Arc::clone(&placed);
            let work = move || std::iter::from_fn(|| locked(&placed).recv().ok()).for_each(drop);
            self.0.push(thread::Builder::new().name("remover".into()).spawn(work)?);
        }
        Ok(queue)
    }
}

impl Drop for Remover {
    fn drop(&mut self) {
        for thread in self.0.drain(..) {
            _ = thread.join();
        }
    }
}
