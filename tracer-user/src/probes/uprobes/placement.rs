//! The probes that one process has.

use std::sync::Arc;

use super::binary::Binary;
use super::remover::Removals;
use crate::probes::kernel::Placed;

#[derive(Default)]
pub(super) struct Placement {
    pub(super) files: Vec<ProbedFile>,
    /// How many jobs are not yet done, and when the last job finished.
    pub(super) pending: u32,
    pub(super) settled: u64,
    pub(super) has_failed: bool,
    /// Whether a session from before the attach may be behind OpenSSL's BIO interface. No session is then tied to a
    /// socket on which the program sends its ciphertext, so that this is reported as unseen.
    pub(super) has_session_bio: bool,
    /// When the program was searched for TLS libraries. It is `u64::MAX` until then.
    pub(super) examined: u64,
}

/// A file in which a process has probes.
#[derive(Clone)]
pub(super) struct ProbedFile {
    pub(super) binary: Arc<Binary>,
    /// The time by which the probes were in place.
    pub(super) since: u64,
    /// Inherited probes last as long as those from which they were copied.
    pub(super) probes: Arc<FileProbes>,
}

/// Dropping this has the probes removed.
pub(super) struct FileProbes {
    pub(super) placed: Vec<Placed>,
    pub(super) removals: Removals,
}

impl Drop for FileProbes {
    fn drop(&mut self) {
        self.placed.drain(..).for_each(|probe| self.removals.remove(probe));
    }
}

impl Placement {
    pub(super) fn binaries(&self) -> impl Iterator<Item = &Arc<Binary>> {
        self.files.iter().map(|file| &file.binary)
    }

    /// Whether every probe that is known to be needed was in place before `time`.
    pub(super) fn covers(&self, time: u64) -> bool {
        self.pending == 0 && !self.has_failed && self.settled < time
    }

    /// Gives up on the file with this `inode` if it has been overwritten. The kernel keeps the old instructions of
    /// its sites while any process has probes there, so it cannot be probed anew.
    pub(super) fn drop_if_changed(&mut self, inode: u64) {
        let changed = self
            .files
            .extract_if(.., |file| file.binary.inode == inode && file.binary.has_changed());
        self.has_failed |= changed.count() > 0;
    }

    /// Takes out the files whose probes are perf events, which the process has lost.
    pub(super) fn take_perf_events(&mut self) -> Vec<Arc<Binary>> {
        let lost = self.files.extract_if(.., |file| !file.binary.events.is_empty());
        lost.map(|file| file.binary).collect()
    }
}
