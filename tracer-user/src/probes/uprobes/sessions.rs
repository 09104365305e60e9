//! Follows one process's ciphertext, and says on which connections its plaintext is not seen.

use foldhash::{HashMap, HashSet};
use monitor::{Kind, Missing, looks_like_tls};
use tracer_ebpf::record::{Access, kind, via};

use super::coverage::{ProbeGap, TRANSFERS};
use crate::probes::records::{AccessRecord, Body};

/// The types of a TLS record.
const ALERT: u8 = 21;
const HANDSHAKE: u8 = 22;
const APPLICATION_DATA: u8 = 23;
/// If more connections than this have unseen plaintext at once, the gap covers the whole process.
const LIMIT: usize = 4096;

/// The connections of one process on which TLS plaintext may be missing.
#[derive(Clone, Default)]
pub(super) struct Sessions {
    /// The connections whose ciphertext bypasses the probed libraries. Each has had its lasting gap
    /// reported.
    unread: HashSet<u64>,
    /// The connections on which a write has sent records but has not succeeded yet, each with the
    /// time of the first record and whether the connection was accepted.
    ///
    /// A non-blocking write often fails half way and is repeated, so only an abandoned write makes
    /// a gap.
    writing: HashMap<u64, (u64, bool)>,
    /// Whether the probes can tie a session that is older than the attach to the ciphertext that it reads from memory.
    ties_older: bool,
    /// A connection on which the process has just received ciphertext that it may pass to such a session, and
    /// whether it was accepted.
    unexplained: Option<(u64, bool)>,
}

impl Sessions {
    pub(super) fn new(ties_older: bool) -> Self {
        Self { ties_older, ..Self::default() }
    }

    /// Returns the gap of the ciphertext that was just received, unless the `next` record shows it reach a session.
    pub(super) fn explain(&mut self, next: Option<&Body<'_>>) -> Option<ProbeGap> {
        let (conn, is_accepted) = self.unexplained?;
        match next {
            Some(Body::Session(own)) if own.access.conn == conn => self.unexplained = None,
            Some(Body::Access(AccessRecord { kind: kind::RECV, access, .. }))
                if access.conn == conn => {}
            _ => {
                self.unexplained = None;
                return Some(self.give_up(conn, is_accepted, Missing::Tls));
            }
        }
        None
    }

    fn give_up(&mut self, conn: u64, is_accepted: bool, cause: Missing) -> ProbeGap {
        let has_room = self.unread.len() < LIMIT && self.unread.insert(conn);
        ProbeGap {
            kinds: TRANSFERS,
            cause,
            conn: has_room.then_some((conn, is_accepted)),
            is_lasting: true,
        }
    }

    /// Takes note of a transfer at `time`. `is_covered` says whether the probes were in place.
    pub(super) fn transfer(
        &mut self,
        accessed: &AccessRecord<'_>,
        time: u64,
        is_covered: bool,
    ) -> Option<ProbeGap> {
        let Access { conn, via, flags, .. } = accessed.access;
        let is_accepted = flags & Access::ACCEPTED != 0;
        let record = accessed.data.first().copied().filter(|_| looks_like_tls(accessed.data));
        if via == via::TLS && accessed.kind == kind::SEND {
            self.writing.remove(&conn);
        }
        // Bytes that do not start with a TLS header continue an earlier record.
        if flags & Access::WRITING != 0 && record.is_none_or(|kind| kind == APPLICATION_DATA) {
            if self.writing.len() >= LIMIT && !self.writing.contains_key(&conn) {
                return Some(unfinished(conn, is_accepted));
            }
            self.writing.entry(conn).or_insert((time, is_accepted));
        }
        // A handshake can come before the program has made its session.
        let is_incoming_handshake = accessed.kind == kind::RECV && record == Some(HANDSHAKE);
        // A handshake that fails ends with an alert of two bytes, which is not encrypted.
        let is_plain_alert =
            matches!(accessed.data, [ALERT, _, _, 0, 2, _, _]) && accessed.access.len == 7;
        let is_opaque = matches!(via, via::TCP | via::UNIX)
            && record.is_some()
            && !is_incoming_handshake
            && !is_plain_alert;
        if !is_opaque || is_covered && flags & Access::DECRYPTED != 0 || self.unread.contains(&conn)
        {
            return None;
        }
        if is_covered && self.ties_older && accessed.kind == kind::RECV {
            self.unexplained = Some((conn, is_accepted));
            return None;
        }
        Some(self.give_up(
            conn,
            is_accepted,
            if is_covered { Missing::Tls } else { Missing::Unprobed },
        ))
    }

    /// Called when the process has closed its last descriptor of `conn`. Returns the gap of an
    /// unfinished write.
    pub(super) fn close(&mut self, conn: u64) -> Option<ProbeGap> {
        self.unread.remove(&conn);
        self.writing.remove(&conn).map(|(_, is_accepted)| unfinished(conn, is_accepted))
    }

    /// Gives up on the unfinished writes that began to send before `time`, and returns their gaps.
    pub(super) fn abandon(&mut self, time: u64) -> impl Iterator<Item = ProbeGap> {
        let mut conns: Vec<_> = self.writing.extract_if(|_, (since, _)| *since < time).collect();
        conns.sort_unstable();
        conns.into_iter().map(|(conn, (_, is_accepted))| unfinished(conn, is_accepted))
    }

    pub(super) fn are_all_read(&self) -> bool {
        self.unread.is_empty() && self.unexplained.is_none()
    }
}

fn unfinished(conn: u64, is_accepted: bool) -> ProbeGap {
    ProbeGap {
        kinds: &[Kind::Send],
        cause: Missing::TlsWrite,
        conn: Some((conn, is_accepted)),
        is_lasting: false,
    }
}
