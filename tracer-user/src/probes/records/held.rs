//! Holds plaintext back until its socket is known.
//!
//! A session that is older than the attach, and whose ciphertext the program moves itself, may begin with a write.
//! Its socket shows only when the program sends the ciphertext, which it usually does next.

use bytemuck::{Zeroable, bytes_of};
use tracer_ebpf::record::{Access, kind, via};

use super::record::{AccessRecord, Body, Record};

/// How many writes are held at most.
const LIMIT: usize = 16;

#[derive(Clone, Default)]
pub(crate) struct HeldWrites {
    records: Vec<Vec<u8>>,
    /// Whether the send of some ciphertext has followed them. Its tie comes next.
    is_sent: bool,
}

fn sent<'a>(record: &'a Record<'_>) -> Option<&'a Access> {
    match &record.body {
        Body::Access(AccessRecord { kind: kind::SEND, access, .. }) => Some(access),
        _ => None,
    }
}

fn is_untied_write(record: &Record<'_>) -> bool {
    sent(record).is_some_and(|own| own.via == via::TLS && own.conn == 0)
}

impl HeldWrites {
    /// The time of the oldest write.
    pub(crate) fn since(&self) -> Option<u64> {
        Some(Record::parse(self.records.first()?)?.header.time)
    }

    /// Keeps `record` if it is a write whose socket is not known, and returns whether it did.
    pub(crate) fn hold(&mut self, record: &Record<'_>) -> bool {
        let is_held = is_untied_write(record);
        if is_held {
            self.records.push(record.bytes.to_vec());
        }
        is_held
    }

    /// The records that cannot wait beyond `next`, with their socket if it tells that.
    pub(crate) fn release_before(&mut self, next: &Record<'_>) -> Vec<Vec<u8>> {
        let is_ciphertext = sent(next).is_some_and(|own| own.flags & Access::DECRYPTED != 0);
        let can_wait =
            !self.is_sent && (is_ciphertext || is_untied_write(next) && self.records.len() < LIMIT);
        self.is_sent = can_wait && is_ciphertext && !self.records.is_empty();
        match &next.body {
            _ if can_wait => Vec::new(),
            Body::Session(tie) if tie.access.flags & Access::NUMBERED != 0 => {
                self.records.drain(..).map(|held| tied(&held, tie).unwrap_or(held)).collect()
            }
            _ => self.release(),
        }
    }

    /// The records as they are.
    pub(crate) fn release(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(self).records
    }
}

/// The `held` record with the socket of `tie`, if that is of the same session.
fn tied(held: &[u8], tie: &AccessRecord<'_>) -> Option<Vec<u8>> {
    let Record { header, body: Body::Access(write), .. } = Record::parse(held)? else {
        return None;
    };
    let (Access { conn, fd, flags, local, peer, .. }, Access { via, len, captured, .. }) =
        (tie.access, write.access);
    let flags = flags & (Access::NUMBERED | Access::ACCEPTED);
    let access = Access { conn, fd, len, via, flags, local, peer, captured, ..Access::zeroed() };
    (tie.access.sent == write.access.sent)
        .then(|| [bytes_of(&header), bytes_of(&access), tie.addresses, write.data].concat())
}
