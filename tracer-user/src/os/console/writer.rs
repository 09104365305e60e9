//! An output that a thread of its own writes, so that a slow reader holds up nothing else.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use nix::libc::PIPE_BUF;
use nix::sys::signal::{SigSet, Signal};

use super::terminal;
use crate::os::{Shutdown, WorkQueue, locked, poll_until};

/// How long a full queue may hold up the checking, so that a thread short of CPU time can catch up.
const BRIEF_WAIT: Duration = Duration::from_millis(250);
/// A reader that has taken nothing for this long counts as stalled.
const STALL: Duration = Duration::from_secs(1);
/// How long shutdown waits past its deadline for a disk, or for a reader that has not stalled.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Writer {
    shared: Arc<Shared>,
    shutdown: Shutdown,
    /// How long this handle has waited for room since the queue was last empty.
    waited: Duration,
}

struct Shared {
    queue: WorkQueue,
    /// The file's device and inode, once it is open.
    identity: OnceLock<(u64, u64)>,
    /// After a failure nothing more is written.
    failure: OnceLock<io::Error>,
    /// When the reader last took something, or when the queue stopped being empty.
    progress: Mutex<Instant>,
    /// A regular file has no reader that could stall.
    is_regular: AtomicBool,
}

impl Writer {
    /// Starts a thread, so signals must be blocked by now.
    pub(super) fn new(file: File, shutdown: &Shutdown) -> io::Result<Self> {
        let identity = identity(&file);
        let writer = Self::opening(|| Ok(file), shutdown)?;
        _ = identity.map(|identity| writer.shared.identity.set(identity));
        Ok(writer)
    }

    /// As [`Self::new`], for a file whose opening may block too.
    pub(super) fn opening(
        open: impl FnOnce() -> io::Result<File> + Send + 'static,
        shutdown: &Shutdown,
    ) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            queue: WorkQueue::default(),
            identity: OnceLock::new(),
            failure: OnceLock::new(),
            progress: Mutex::new(Instant::now()),
            is_regular: AtomicBool::new(false),
        });
        let writer = Arc::clone(&shared);
        std::thread::Builder::new().name("output".into()).spawn(move || writer.serve(open))?;
        Ok(Self { shared, shutdown: shutdown.clone(), waited: Duration::ZERO })
    }

    pub(super) fn writes_to(&self, file: &File) -> bool {
        identity(file).is_some_and(|other| self.shared.identity.get() == Some(&other))
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }

    /// Queues whole lines. `records` is how many records count as skipped if the lines are discarded.
    pub(super) fn push(&self, lines: &[u8], records: u64) {
        if !lines.is_empty() {
            if self.backlog() == 0 {
                *locked(&self.shared.progress) = Instant::now();
            }
            self.shared.queue.push(lines, records, PIPE_BUF);
        }
    }

    /// How many bytes are not yet written.
    pub(super) fn backlog(&self) -> usize {
        self.shared.queue.bytes()
    }

    /// Waits for the backlog to fall below `limit`, as long as that harms no checking. Returns
    /// whether it has.
    ///
    /// Beyond a brief wait, it waits only if nothing is being checked, or if watching is over and
    /// the reader has not stalled.
    #[inline]
    pub(super) fn make_room(&mut self, limit: usize, is_checking: bool) -> bool {
        let backlog = self.backlog();
        if backlog < PIPE_BUF {
            self.waited = Duration::ZERO;
        }
        if backlog < limit {
            return true;
        }
        let (start, Self { shared, shutdown, waited }) = (Instant::now(), &*self);
        let may_wait = || match shutdown {
            _ if *waited + start.elapsed() < BRIEF_WAIT => true,
            _ if shutdown.is_due() => false,
            _ if !is_checking && !shutdown.was_signalled() => true,
            _ => shutdown.has_begun() && !shared.is_stalled(),
        };
        poll_until(|| self.backlog() < limit || !may_wait());
        self.waited += start.elapsed();
        self.backlog() < limit
    }

    /// Waits until everything is written, for as long as the shutdown allows. Returns whether it was.
    ///
    /// `on_stall` is called once if the reader has stalled while the wait has no limit.
    pub(super) fn drain(&self, on_stall: impl FnOnce()) -> bool {
        let mut on_stall = Some(on_stall);
        self.shutdown.wait(PATIENCE, || {
            if self.backlog() == 0 {
                return true;
            }
            let (is_stalled, is_due) = (self.shared.is_stalled(), self.shutdown.is_due());
            if let Some(tell) = on_stall.take_if(|_| is_stalled && !is_due) {
                tell();
            }
            is_stalled && is_due
        });
        self.backlog() == 0
    }

    /// Drops the output that the thread has not started to write, and returns how many records it held.
    pub(super) fn discard(&self) -> u64 {
        self.shared.queue.discard()
    }

    pub(super) fn failure(&self) -> Option<&io::Error> {
        self.shared.failure.get()
    }
}

impl Shared {
    fn is_stalled(&self) -> bool {
        !self.is_regular.load(Ordering::Relaxed) && locked(&self.progress).elapsed() > STALL
    }

    fn serve(&self, open: impl FnOnce() -> io::Result<File>) {
        // A write past `ulimit -f` then fails, instead of killing Onlooker.
        _ = SigSet::from(Signal::SIGXFSZ).thread_block();
        let file = match open() {
            Ok(file) => file,
            Err(error) => {
                _ = self.failure.set(error);
                return self.queue.serve(|_| {});
            }
        };
        let is_terminal = file.is_terminal();
        let is_regular = file.metadata().is_ok_and(|metadata| metadata.is_file());
        self.is_regular.store(is_regular, Ordering::Relaxed);
        let (mut file, piece_size) =
            (Blocking(file), if is_regular { usize::MAX } else { PIPE_BUF });
        self.queue.serve(|mut lines| {
            while !lines.is_empty() && self.failure.get().is_none() {
                let piece;
                (piece, lines) = split_lines(lines, piece_size);
                let written = if is_terminal {
                    terminal::write(&mut file, piece)
                } else {
                    file.write_all(piece)
                };
                _ = written.map_err(|error| self.failure.set(error));
                *locked(&self.progress) = Instant::now();
            }
        });
    }
}

/// Splits off as many lines as fit in `size` bytes, and at least one.
///
/// A pipe takes up to [`PIPE_BUF`] bytes whole or not at all, so its reader never gets half a line.
fn split_lines(lines: &[u8], size: usize) -> (&[u8], &[u8]) {
    let is_end = |&byte: &u8| byte == b'\n';
    let end = lines
        .get(..size)
        .and_then(|start| start.iter().rposition(is_end).or_else(|| lines.iter().position(is_end)));
    lines.split_at(end.map_or(lines.len(), |end| end + 1))
}

fn identity(file: &File) -> Option<(u64, u64)> {
    file.metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

/// Retries writes on `WouldBlock`. A command that shares the file can make it non-blocking, as
/// Node.js does.
struct Blocking(File);

impl Write for Blocking {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut result = Ok(0);
        poll_until(|| {
            result = self.0.write(bytes);
            !result.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
        });
        result
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
