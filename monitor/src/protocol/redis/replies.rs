//! Finds where each reply starts, and tells replies from what the server sends unasked.

use super::pending::Pending;
use super::resp::{Bulk, Head, Text, is_marker};
use super::session::Due;
use super::subscriptions::{Change, PubSubChannels, is_publication};
use crate::event::{Missing, Value};
use crate::protocol::chunk::Chunk;
use crate::protocol::output::Out;

/// Splits the bytes toward the client into replies and pushes.
#[derive(Debug, Default)]
pub(super) struct Replies {
    line: Vec<u8>,
    bulk: Option<Bulk>,
    /// The start of the string that is being read, if that is kept.
    text: Vec<u8>,
    /// How many more values the current reply has, at any depth.
    owed: u64,
    awaited: Awaited,
    subscriptions: PubSubChannels,
    /// Whether the client may have subscribed before it was first seen.
    pub(super) is_late: bool,
    /// Whether a snapshot has begun, after which the server sends only its own commands.
    pub(super) is_replicating: bool,
}

/// The part of the current reply that has yet to be looked at.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Awaited {
    #[default]
    Nothing,
    /// The word that says what an array or a push is.
    FirstWord {
        is_array: bool,
    },
    /// The number that ends a confirmation.
    Count {
        change: Change,
        is_array: bool,
    },
    ErrorText,
}

impl Replies {
    pub(super) fn heap_size(&self) -> usize {
        self.line.capacity() + self.text.capacity()
    }

    pub(super) fn is_between(&self) -> bool {
        self.owed == 0 && self.line.is_empty() && self.bulk.is_none()
    }

    /// Whether `bytes` come between replies, and may start one that answers a command.
    pub(super) fn may_start_answer(&self, bytes: &[u8]) -> bool {
        let mut lines = bytes.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
        let is_unasked = match lines.next().and_then(Head::parse) {
            Some(Head::Status(text)) => is_monitored_command(text),
            Some(Head::Push(_)) => {
                lines.nth(1).is_some_and(|word| word == b"invalidate" || is_publication(word))
            }
            Some(Head::Aggregate(_)) if self.subscriptions.may_send_arrays() => {
                lines.nth(1).is_some_and(is_publication)
            }
            _ => bytes.first().is_some_and(|&first| !is_marker(first)),
        };
        self.is_between() && !is_unasked && !self.subscriptions.owes_any()
    }

    /// Reads on by a line or a string.
    pub(super) fn read(
        &mut self,
        chunk: &mut Chunk<'_>,
        pending: &mut Pending,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        if let Some(bulk) = &mut self.bulk {
            if bulk.read(chunk, &mut self.text)
                && let Some(Bulk { kept: Some(len), .. }) = self.bulk.take()
            {
                let mut start = std::mem::take(&mut self.text);
                self.after_text(Text { start: &start, len }, pending, out)?;
                start.clear();
                self.text = start;
            }
        } else {
            let mut partial = std::mem::take(&mut self.line);
            if let Some(line) = chunk.read_line(&mut partial)? {
                self.after_line(line.trim_ascii_end(), pending, out)?;
                partial.clear();
            }
            self.line = partial;
        }
        Ok(())
    }

    fn after_line(
        &mut self,
        line: &[u8],
        pending: &mut Pending,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        // Empty lines keep a replica's connection alive until its snapshot is ready.
        if line.is_empty()
            && self.owed == 0
            && pending.next().is_some_and(|next| next.due == Due::Snapshot)
        {
            return Ok(());
        }
        // A snapshot of unknown length starts with `$EOF:`.
        let head = Head::parse(line).or(line.starts_with(b"$EOF:").then_some(Head::Scalar));
        let head = head.ok_or(Missing::Protocol)?;
        match (self.awaited, head) {
            _ if self.owed == 0 => self.begin(head, pending, out),
            (Awaited::FirstWord { .. }, Head::Bulk(_)) => {}
            (Awaited::FirstWord { is_array }, Head::Status(word)) => {
                self.classify(word, is_array, pending, out)
            }
            (Awaited::FirstWord { is_array }, _) => self.classify(b"", is_array, pending, out),
            (Awaited::Count { change, is_array }, Head::Integer(Some(count))) => {
                self.subscriptions.confirm(change, count, is_array);
                self.awaited = Awaited::Nothing;
            }
            _ => {}
        }
        match head {
            Head::Error(text) => pending.emit(text.into(), out),
            Head::BulkError(len) => {
                self.awaited = Awaited::ErrorText;
                self.bulk = Some(Bulk::new(len, true));
            }
            Head::Bulk(len) => {
                self.bulk = Some(Bulk::new(len, matches!(self.awaited, Awaited::FirstWord { .. })))
            }
            _ => {}
        }
        self.owed = match head {
            // Neither counts as a value of the aggregate that it is in.
            Head::Push(count) | Head::Attribute(count) => self.owed.saturating_add(count),
            Head::Aggregate(count) => self.owed.saturating_sub(1).saturating_add(count),
            _ => self.owed.saturating_sub(1),
        };
        Ok(())
    }

    /// Takes the first line of something that the server sends.
    fn begin(&mut self, head: Head<'_>, pending: &mut Pending, out: &mut Out<'_>) {
        let next = pending.next_named();
        let may_be_pubsub = self.subscriptions.may_send_arrays()
            || matches!(next, Some((_, Due::Confirmations(..))))
            // A subscriber can give no other command that is answered with an array.
            || self.is_late && matches!(next, None | Some((b"PING", _)));
        self.awaited = Awaited::Nothing;
        match head {
            Head::Error(_) | Head::BulkError(_) => pending.answer(true),
            Head::Attribute(_) | Head::Push(0) => pending.pass(),
            Head::Push(_) => self.awaited = Awaited::FirstWord { is_array: false },
            Head::Aggregate(2..) if may_be_pubsub => {
                self.awaited = Awaited::FirstWord { is_array: true }
            }
            Head::Status(text) if is_monitored_command(text) => {
                pending.pass();
                pending.emit(Value::None, out);
            }
            _ => {
                match next {
                    Some((b"RESET", _)) => self.subscriptions = PubSubChannels::default(),
                    Some((_, Due::Snapshot)) => self.is_replicating = true,
                    _ => {}
                }
                pending.answer(false);
                pending.emit(Value::None, out);
            }
        }
    }

    fn after_text(
        &mut self,
        text: Text<'_>,
        pending: &mut Pending,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        if let Awaited::FirstWord { is_array } = std::mem::take(&mut self.awaited) {
            self.classify(text.known().ok_or(Missing::Payload)?, is_array, pending, out);
        } else {
            pending.emit(text.value(), out);
        }
        Ok(())
    }

    /// Takes the first word of a push, or of an array that may be about subscriptions.
    fn classify(&mut self, word: &[u8], is_array: bool, pending: &mut Pending, out: &mut Out<'_>) {
        let change = Change::named(word);
        let is_answer = match (change, pending.next().map(|next| next.due)) {
            (Some(change), Some(Due::Confirmations(asked, channels)))
                if change == asked && !self.subscriptions.owes(change) =>
            {
                self.subscriptions.expect(change, channels);
                true
            }
            (Some(_), _) => false,
            (None, _) if is_array && is_publication(word) => {
                self.subscriptions.infer();
                false
            }
            (None, _) => is_array,
        };
        self.awaited =
            change.map_or(Awaited::Nothing, |change| Awaited::Count { change, is_array });
        if is_answer {
            pending.answer(false);
        } else {
            pending.pass();
        }
        if is_answer || is_array {
            pending.emit(Value::None, out);
        }
    }
}

/// Whether a status is a line of `MONITOR`, such as `1700000000.000001 [0 lua] "GET" "k"`.
fn is_monitored_command(status: &[u8]) -> bool {
    let len = status.iter().take_while(|byte| matches!(byte, b'.' | b'0'..=b'9')).count();
    status[len..].starts_with(b" [") && status[..len].contains(&b'.')
}
