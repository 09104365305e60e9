//! Holds plaintext back until its socket is known.
//!
//! A session that is older than the attach, and whose ciphertext the program moves itself, may begin with a write.
//! Its socket shows only when the program sends the ciphertext, which it usually does next.

use bytemuck::{Zeroable, bytes_of};
use tracer_ebpf::record::{Access, Header, kind, via};

use super::record::{AccessRecord, Body, Record};

/// How many writes are held at most.
const LIMIT: usize = 16;

#[derive(Clone, Default)]
pub(crate) struct HeldWrites {
    records: Vec<Vec<u8>>,
    /// Whether the send of some ciphertext has followed them. Its tie comes next.
    is_sent: bool,
}

fn is_untied_write(record: &Record<'_>) -> bool {
    matches!(record.body, Body::Access(AccessRecord { kind: kind::SEND, access, .. }) if access.via == via::TLS && access.conn == 0)
}

impl HeldWrites {
    pub(crate) fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// Keeps `record` if it is a write whose socket is not known, and returns whether it did.
    pub(crate) fn hold(&mut self, record: &Record<'_>) -> bool {
        let is_held = is_untied_write(record);
        if is_held {
            self.records.push(record.bytes.to_vec());
        }
        is_held
    }

    /// The records that cannot wait beyond `next`, at its time and with their socket if it tells that.
    pub(crate) fn release(&mut self, next: &Record<'_>) -> Vec<Vec<u8>> {
        let is_ciphertext = matches!(next.body, Body::Access(AccessRecord { kind: kind::SEND, access, .. }) if access.flags & Access::DECRYPTED != 0);
        let can_wait =
            !self.is_sent && (is_ciphertext || is_untied_write(next) && self.records.len() < LIMIT);
        self.is_sent = can_wait && is_ciphertext && !self.is_empty();
        if can_wait {
            return Vec::new();
        }
        let tie = if let Body::Session(tie) = &next.body { Some(tie) } else { None };
        self.records.drain(..).filter_map(|held| completed(&held, next.header.time, tie)).collect()
    }
}

fn completed(held: &[u8], time: u64, tie: Option<&AccessRecord<'_>>) -> Option<Vec<u8>> {
    let Record { header, body: Body::Access(write), .. } = Record::parse(held)? else {
        return None;
    };
    let (access, addresses) = match tie.filter(|tie| tie.access.sent == write.access.sent) {
        Some(&AccessRecord {
            access: Access { conn, fd, flags, local, peer, .. },
            addresses,
            ..
        }) => {
            let flags = flags & (Access::NUMBERED | Access::ACCEPTED);
            let Access { via, len, captured, .. } = write.access;
            (
                Access { conn, fd, len, via, flags, local, peer, captured, ..Access::zeroed() },
                addresses,
            )
        }
        None => (write.access, &[][..]),
    };
    let header = Header { time, began: 0, ..header };
    Some([bytes_of(&header), bytes_of(&access), addresses, write.data].concat())
}
