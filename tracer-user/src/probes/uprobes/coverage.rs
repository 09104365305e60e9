//! Follows one process's records, and says where its probes were not in place.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Mutex};

use monitor::{Kind, Missing};
use tracer_ebpf::record::{Access, Exec, Fork, kind, missed, via};

use super::placement::{Placement, ProbedFile};
use super::placer::{PlacementJob, Placer, Task};
use super::sessions::Sessions;
use crate::os::locked;
use crate::probes::records::{
    AccessRecord, Body, HeldWrites, Located, ProcessDecoder, Record, joined,
};

/// Events that may be missing.
pub(crate) struct ProbeGap {
    pub(crate) kinds: &'static [Kind],
    pub(crate) cause: Missing,
    /// The one connection that the events are on, if that is known, and whether it was accepted.
    pub(crate) conn: Option<(u64, bool)>,
    pub(crate) is_lasting: bool,
}

/// In nanoseconds. If a watch ends sooner than this after a write began to send, the write counts
/// as still under way, and gives no gap.
const LONGEST_WRITE: u64 = 100_000_000;

const CALLS: &[Kind] = &[Kind::Call, Kind::Return];
pub(super) const TRANSFERS: &[Kind] = &[Kind::Send, Kind::Recv];

/// Tracks whether one process's function probes are in place.
#[derive(Clone)]
pub(crate) struct Coverage {
    placer: Arc<Placer>,
    placement: Arc<Mutex<Placement>>,
    pid: u32,
    /// The process's tgid and serial.
    process: (u32, u32),
    /// Whether the process may have a TLS session. Starting a session always moves ciphertext,
    /// which is seen.
    has_session: bool,
    sessions: Sessions,
    /// Present if the process may have sessions that are older than the attach, and move their ciphertext itself.
    pub(crate) held: Option<HeldWrites>,
    /// Whether a lasting gap has been reported for the whole process.
    misses_calls: bool,
    misses_plaintext: bool,
}

impl std::fmt::Debug for Coverage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Coverage").finish_non_exhaustive()
    }
}

impl Coverage {
    /// Asks for the probes that the process has neither inherited nor got before it was followed. `parent` comes
    /// with the record that has introduced the process.
    pub(crate) fn new(
        placer: &Arc<Placer>,
        decoder: &ProcessDecoder,
        parent: Option<(&Self, &Record<'_>)>,
    ) -> Self {
        let first = placer.take_first(decoder.pid);
        let mut coverage = Self {
            placer: Arc::clone(placer),
            placement: first.clone().unwrap_or_default(),
            pid: decoder.pid,
            process: (decoder.tgid, decoder.serial),
            has_session: parent.map_or(first.is_none(), |(parent, _)| parent.has_session),
            sessions: Sessions::default(),
            held: None,
            misses_calls: false,
            misses_plaintext: false,
        };
        if parent
            .is_some_and(|(parent, _)| first.is_none() && locked(&parent.placement).has_session_bio)
        {
            locked(&coverage.placement).has_session_bio = true;
        }
        match (first, parent) {
            (Some(first), _) if decoder.is_attached() => {
                let first = locked(&first);
                coverage.has_session = first.binaries().any(|own| own.target_file.is_tls());
                let has_older = first.binaries().any(|own| own.target_file.is_for_older_sessions());
                coverage.sessions = Sessions::new(has_older);
                coverage.held = has_older.then(HeldWrites::default);
            }
            (Some(_), None) => {}
            (None, Some((parent, &Record { body: Body::Fork(fork), .. }))) => {
                coverage.inherit(parent, fork, decoder.born);
            }
            (_, parent) => {
                let inherited =
                    parent.map(|(parent, _)| Task::Child(Arc::clone(&parent.placement)));
                coverage.request(inherited.unwrap_or(Task::Mapped(Vec::new())));
                coverage.request(Task::Program);
            }
        }
        coverage
    }

    /// Takes the probes that the kernel has copied from `parent` at `time`, and asks for any others.
    fn inherit(&self, parent: &Self, fork: Fork, time: u64) {
        let own = locked(&parent.placement);
        let is_copied = |file: &ProbedFile| {
            fork.inherits_perf_events != 0 && !file.binary.events.is_empty() && file.since < time
        };
        let (copied, missing): (_, Vec<_>) = own.files.iter().cloned().partition(is_copied);
        let is_whole = !missing.iter().any(|file| file.binary.is_needed_by_child())
            && own.covers(time)
            && !parent.misses_calls
            && !parent.misses_plaintext;
        drop(own);
        locked(&self.placement).files = copied;
        if !is_whole {
            self.request(Task::Child(Arc::clone(&parent.placement)));
        }
    }

    /// Whether a lasting gap has been reported.
    pub(crate) fn is_blind(&self) -> bool {
        self.misses_calls || self.misses_plaintext || !self.sessions.are_all_read()
    }

    fn request(&self, task: Task) {
        match task {
            Task::Program if !self.has_tls() => return,
            Task::Program => locked(&self.placement).examined = u64::MAX,
            _ => locked(&self.placement).pending += 1,
        }
        let (placement, pid, process) = (Arc::downgrade(&self.placement), self.pid, self.process);
        self.placer.request(PlacementJob { placement, pid, process, task });
    }

    /// Gives `report` what may be missing before `record`.
    pub(crate) fn before(&mut self, record: &Record<'_>, mut report: impl FnMut(ProbeGap)) {
        self.miss(record.header.missed, &mut report);
        self.sessions.explain(Some(&record.body)).into_iter().for_each(&mut report);
        match &record.body {
            Body::Access(AccessRecord { kind: kind::CLOSE, access, .. })
                if access.flags
                    & (Access::DUPLICATE | Access::UNKNOWN_DUPLICATE | Access::ON_EXEC)
                    == 0 =>
            {
                self.sessions.close(access.conn).into_iter().for_each(report)
            }
            body if matches!(body, Body::Exec(_)) || record.is_last() => {
                self.sessions.abandon(u64::MAX).for_each(report)
            }
            _ => {}
        }
    }

    /// Gives `report` what may be missing if the watch ends at `time`.
    pub(crate) fn stop(&mut self, time: u64, report: impl FnMut(ProbeGap)) {
        let unexplained = self.sessions.explain(None);
        unexplained
            .into_iter()
            .chain(self.sessions.abandon(time.saturating_sub(LONGEST_WRITE)))
            .for_each(report);
    }

    /// Gives `report` what may be missing from now on, given these bits of [`missed`].
    pub(crate) fn miss(&mut self, missed: u64, report: impl FnMut(ProbeGap)) {
        if missed & (missed::LEADERLESS | missed::record(kind::MAPPED)) != 0 {
            self.has_session = true;
            self.report(true, report);
        }
    }

    /// Gives `report` what may be missing after `record`, or after the process's `init` at `time`.
    pub(crate) fn after(
        &mut self,
        record: Option<&Record<'_>>,
        time: u64,
        mut report: impl FnMut(ProbeGap),
    ) {
        match record.map(|record| &record.body) {
            Some(Body::Launch(program) | Body::Exec(program)) => {
                (self.has_session, locked(&self.placement).has_session_bio) = (false, false);
                if program.flags & Exec::DROPS_PERF_EVENTS != 0 {
                    let lost = locked(&self.placement).take_perf_events();
                    if !lost.is_empty() {
                        self.request(Task::Mapped(lost));
                    }
                }
                self.mapped(program.inode, program.exe, time);
                self.request(Task::Program);
            }
            Some(Body::Access(accessed)) if accessed.kind == kind::MAPPED => {
                let path = Located::parse(accessed.path).map_or(&[][..], |file| file.path);
                self.mapped(accessed.access.conn, path, time)
            }
            _ => {}
        }
        let (is_covered, has_failed, is_examined) = {
            let placement = locked(&self.placement);
            (placement.covers(time), placement.has_failed, placement.examined < time)
        };
        if let Some(Body::Access(accessed)) = record.map(|record| &record.body) {
            let is_decrypted = accessed.access.flags & Access::DECRYPTED != 0;
            self.has_session |= is_decrypted || accessed.access.via == via::TLS;
            if self.has_tls()
                && !self.misses_plaintext
                && let Some(mut gap) = self.sessions.transfer(accessed, time, is_covered)
            {
                if gap.cause == Missing::Tls && !is_examined {
                    gap.cause = Missing::Unprobed;
                }
                self.misses_plaintext = gap.conn.is_none();
                report(gap);
            }
        }
        if !is_covered && !record.is_some_and(Record::is_last) {
            self.report(has_failed, report);
        }
    }

    fn report(&mut self, is_lasting: bool, mut report: impl FnMut(ProbeGap)) {
        let (has_calls, has_plaintext) =
            (!self.placer.targets.pointees.is_empty(), self.has_tls() && self.has_session);
        let families = [
            (CALLS, has_calls, &mut self.misses_calls),
            (TRANSFERS, has_plaintext, &mut self.misses_plaintext),
        ];
        for (kinds, has_them, misses_them) in families {
            if has_them && !*misses_them {
                *misses_them = is_lasting;
                report(ProbeGap { kinds, cause: Missing::Unprobed, conn: None, is_lasting });
            }
        }
    }

    fn has_tls(&self) -> bool {
        self.placer.targets.has_tls()
    }

    /// Handles a file that the process has mapped as code, and requests probes in it if they were
    /// not in place.
    fn mapped(&self, inode: u64, components: &[u8], time: u64) {
        let path = joined(components);
        let path = Path::new(OsStr::from_bytes(&path));
        self.placer.note_mapped(path);
        locked(&self.placement).drop_if_changed(inode);
        for target_file in self.placer.targets.target_files() {
            let is_it = |file: &&ProbedFile| {
                file.binary.inode == inode && file.binary.target_file == *target_file
            };
            let since = locked(&self.placement).files.iter().find(is_it).map(|file| file.since);
            if since.is_some() || target_file.is_at(path) {
                self.placer.mark_file_mapped(target_file);
                if since.is_none_or(|since| since >= time) {
                    self.request(Task::File(inode));
                }
            }
        }
    }
}
