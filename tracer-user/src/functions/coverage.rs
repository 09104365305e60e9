//! Follows one process's records, and says where its probes were not in place.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use monitor::{Kind, Missing, looks_like_tls};
use tracer_ebpf::record::{Access, kind, missed, via};

use super::placer::{Job, Placement, Placer};
use super::target::Home;
use crate::capture::{Body, Record, Subject, joined};
use crate::kernel::locked;

/// Events of these kinds may be missing, for this cause; from here on, if it is true.
pub(crate) type Blindness = (&'static [Kind], Missing, bool);

const CALLS: &[Kind] = &[Kind::Call, Kind::Return];
const TRANSFERS: &[Kind] = &[Kind::Send, Kind::Recv];

#[derive(Clone)]
pub(crate) struct Coverage {
    placer: Arc<Placer>,
    placement: Arc<Placement>,
    /// The process's key and serial.
    process: (u32, u32),
    /// Whether it may have a session of TLS. One that has none cannot start one without ciphertext.
    has_session: bool,
    /// Whether a lasting gap has been reported, for calls and for plaintext.
    is_blind: [bool; 2],
}

impl std::fmt::Debug for Coverage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Coverage").finish_non_exhaustive()
    }
}

impl Coverage {
    /// Asks for the process's probes, unless it got them before it was followed.
    pub(crate) fn new(placer: &Arc<Placer>, subject: &Subject, parent: Option<&Self>) -> Self {
        let first = placer.take_first(subject.pid);
        let mut coverage = Self {
            placer: Arc::clone(placer),
            placement: first.clone().unwrap_or_else(|| placer.placement(subject.pid)),
            process: (subject.tgid, subject.serial),
            has_session: parent.map_or(first.is_none(), |parent| parent.has_session),
            is_blind: [false; 2],
        };
        match first {
            Some(first) if subject.is_attached() => {
                coverage.has_session = locked(&first.state)
                    .binaries
                    .iter()
                    .any(|(binary, _)| binary.home == Home::OpenSsl);
            }
            Some(_) if parent.is_none() => {}
            _ => coverage.request(parent, None),
        }
        coverage
    }

    /// Whether a lasting gap has been reported.
    pub(crate) fn is_blind(&self) -> bool {
        self.is_blind.contains(&true)
    }

    fn request(&self, parent: Option<&Self>, inode: Option<u64>) {
        let parent = parent.map(|parent| Arc::clone(&parent.placement.state));
        let job = Job {
            placement: Arc::downgrade(&self.placement),
            process: self.process,
            parent,
            inode,
        };
        self.placer.request(&self.placement, job);
    }

    /// Gives `report` what may be missing before `record`.
    pub(crate) fn before(&mut self, record: &Record<'_>, report: impl FnMut(Blindness)) {
        if record.header.missed & (missed::LEADERLESS | missed::record(kind::MAPPED)) != 0 {
            self.has_session = true;
            self.report(true, report);
        }
    }

    /// Gives `report` what may be missing after `record`, or after the process's `init` at `time`.
    pub(crate) fn after(
        &mut self,
        record: Option<&Record<'_>>,
        time: u64,
        mut report: impl FnMut(Blindness),
    ) {
        match record.map(|record| &record.body) {
            Some(Body::Launch(program) | Body::Exec(program)) => {
                self.has_session = false;
                self.mapped(program.inode, program.exe, time);
            }
            Some(Body::Access(usage)) if usage.kind == kind::MAPPED => {
                self.mapped(usage.access.conn, usage.path, time)
            }
            _ => {}
        }
        let (is_covered, has_failed) = {
            let state = locked(&self.placement.state);
            (state.pending == 0 && !state.has_failed && state.settled < time, state.has_failed)
        };
        if let Some(Body::Access(usage)) = record.map(|record| &record.body) {
            let is_decrypted = usage.access.flags & Access::DECRYPTED != 0;
            self.has_session |= is_decrypted || usage.access.via == via::TLS;
            let is_opaque =
                matches!(usage.access.via, via::TCP | via::UNIX) && looks_like_tls(usage.data);
            if is_opaque
                && !(is_decrypted && is_covered)
                && self.has_tls()
                && !std::mem::replace(&mut self.is_blind[1], true)
            {
                report((
                    TRANSFERS,
                    if is_covered { Missing::Tls } else { Missing::Unprobed },
                    true,
                ));
            }
        }
        if !is_covered && !record.is_some_and(Record::is_last) {
            self.report(has_failed, report);
        }
    }

    fn report(&mut self, is_lasting: bool, mut report: impl FnMut(Blindness)) {
        let concerns =
            [!self.placer.targets.pointees.is_empty(), self.has_tls() && self.has_session];
        for ((kinds, is_blind), is_concerned) in
            [CALLS, TRANSFERS].into_iter().zip(&mut self.is_blind).zip(concerns)
        {
            if is_concerned && !*is_blind {
                *is_blind = is_lasting;
                report((kinds, Missing::Unprobed, is_lasting));
            }
        }
    }

    fn has_tls(&self) -> bool {
        self.placer.targets.all.last().is_some_and(|target| target.file == Home::OpenSsl)
    }

    /// The process has mapped a file as code.
    fn mapped(&self, inode: u64, components: &[u8], time: u64) {
        let path = joined(components);
        for home in self.placer.targets.homes() {
            let state = locked(&self.placement.state);
            let is_ready = state.binaries.iter().any(|(binary, since)| {
                binary.inode == inode && binary.home == *home && *since < time
            });
            drop(state);
            if !is_ready && home.is_at(Path::new(OsStr::from_bytes(&path))) {
                return self.request(None, Some(inode));
            }
        }
    }
}
