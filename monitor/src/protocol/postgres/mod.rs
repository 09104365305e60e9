//! PostgreSQL, in version 3 of its protocol: simple and extended queries, pipelines and `COPY`.

mod recognition;
mod results;
#[cfg(test)]
mod sample;
#[cfg(test)]
mod tests;

use super::framing::{Extent, Frame, FrameParser, Framed, Recognition};
use super::kinds::MessageKinds;
use super::output::Out;
use super::parser::{CallInfo, Claim, Origin, Toward};
use super::registry::{Protocol, Transport};
use super::sql::{self, ERROR_LIMIT, Prepared, STATEMENT_LIMIT};
use crate::event::{Missing, Value};
use results::{Results, Sent};

pub(super) const PROTOCOL: Protocol = Protocol {
    name: "postgres",
    transports: &[Transport::Stream],
    kinds: sql::ALL,
    may_be_inside: sql::may_be_inside,
    new: |_| Box::<FrameParser<Postgres>>::default(),
    #[cfg(test)]
    sample: |_| sample::sample(),
};

/// The most bytes that are read of a message's names or settings.
const NAMES_LIMIT: usize = 1 << 10;
/// No server takes a longer message.
const MESSAGE_LIMIT: usize = 1 << 30;

#[derive(Debug, Default)]
struct Postgres {
    /// Whether the client's next message is its first, which has no kind.
    awaits_startup: bool,
    /// Whether the client has just asked for encryption by GSSAPI.
    has_asked_for_gssapi: bool,
    /// Whether a message of the client's has been read, and one of the server's.
    has_read: [bool; 2],
    results: Results,
    statements: Prepared<Vec<u8>>,
    portals: Prepared<Vec<u8>>,
    /// The name of the latest portal with its NUL, until the client runs a statement or waits.
    bound: Vec<u8>,
}

impl Framed for Postgres {
    const KINDS: MessageKinds = sql::ALL;

    fn recognise(&mut self, bytes: &[u8], call: CallInfo) -> Recognition {
        let answer = match (call.toward, bytes) {
            (Toward::Server, [] | [0, ..]) => recognition::startup(bytes),
            _ if call.origin == Origin::Seen || self.has_asked_for_gssapi => Recognition::No,
            (Toward::Server, _) => recognition::query(bytes),
            (Toward::Client, _) => recognition::results(bytes),
        };
        self.awaits_startup = answer == Recognition::Yes && bytes.starts_with(&[0]);
        answer
    }

    fn pass_over(
        &mut self,
        bytes: &[u8],
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let has_asked =
            std::mem::replace(&mut self.has_asked_for_gssapi, bytes == recognition::GSSENC_REQUEST);
        if has_asked && bytes == b"G" {
            return Err(Missing::Cipher);
        }
        if call.toward == Toward::Client && call.origin != Origin::Seen {
            recognition::errors(bytes)
                .for_each(|sqlstate| sql::report_possible_error(sqlstate, out));
        }
        Ok(())
    }

    fn header_len(&self, toward: Toward) -> usize {
        if self.awaits_startup && toward == Toward::Server { 4 } else { 5 }
    }

    #[inline]
    fn extent(&self, header: &[u8], toward: Toward) -> Result<Extent, Missing> {
        let (kind, &len) = header.split_last_chunk().ok_or(Missing::Protocol)?;
        let len =
            (u32::from_be_bytes(len) as usize).checked_sub(4).filter(|&len| len <= MESSAGE_LIMIT);
        let needed = match (kind, toward) {
            (&[kind], _) if !recognition::is_kind(kind, toward) => return Err(Missing::Protocol),
            (b"Q" | b"P", Toward::Server) => STATEMENT_LIMIT,
            (b"E", Toward::Client) => ERROR_LIMIT,
            (b"B" | b"E", Toward::Server) | (b"C", _) | (b"S" | b"Z", Toward::Client) => {
                NAMES_LIMIT
            }
            _ => 0,
        };
        Ok(Extent { len: len.ok_or(Missing::Protocol)?, needed })
    }

    fn take(&mut self, frame: Frame<'_>, call: CallInfo, out: &mut Out<'_>) -> Result<(), Missing> {
        self.has_read[call.toward as usize] = true;
        match call.toward {
            Toward::Server if std::mem::take(&mut self.awaits_startup) => {
                self.results.pending.expect(Sent::Sync, Value::None);
                Ok(())
            }
            Toward::Server => self.take_from_client(frame, out),
            Toward::Client => self.take_from_server(frame, out),
        }
    }

    fn is_unasked(&self, next: &[u8]) -> bool {
        // The server sends notices, notifications, settings and its last words whenever it likes.
        self.has_read[Toward::Server as usize]
            && self.results.pending.front().is_none()
            && matches!(
                next,
                [b'1' | b'2' | b'C' | b'D' | b'E' | b'G' | b'H' | b'I' | b'T' | b'Z', ..]
            )
    }

    fn claim(&self) -> Claim {
        match self.has_read {
            [_, true] => Claim::Certain,
            [true, false] => Claim::Tentative,
            [false, false] => Claim::None,
        }
    }

    fn owed(&self) -> MessageKinds {
        self.results.pending.owed()
    }

    fn close(&mut self, out: &mut Out<'_>) {
        self.results.close(out);
    }

    fn heap_size(&self) -> usize {
        self.results.pending.heap_size() + self.statements.heap_size() + self.portals.heap_size()
    }
}

impl Postgres {
    fn take_from_client(&mut self, frame: Frame<'_>, out: &mut Out<'_>) -> Result<(), Missing> {
        let (pending, kind) = (&mut self.results.pending, frame.header[0]);
        // A `Bind` takes the statement's locks, so one that no `Execute` follows is timed as a preparation.
        if let (b'S' | b'H', [portal @ .., 0]) = (kind, &self.bound[..]) {
            pending.expect(Sent::Parse, self.portals.get(portal));
        }
        if kind != b'D' {
            self.bound.clear();
        }
        match kind {
            b'Q' => pending.ask(Sent::Query, text(frame, 0, 1), false, out),
            b'P' => {
                let name = name(frame, 0)?;
                let statement = text(frame, name.len() + 1, 3);
                self.statements.set(name, statement);
                pending.expect(Sent::Parse, statement);
            }
            b'B' => {
                let portal = name(frame, 0)?;
                self.portals.set(portal, self.statements.get(name(frame, portal.len() + 1)?));
                self.bound.extend_from_slice(&frame.body[..=portal.len()]);
            }
            b'E' => pending.ask(Sent::Execute, self.portals.get(name(frame, 0)?), true, out),
            b'C' if frame.bytes(0)? == *b"S" => self.statements.remove(name(frame, 1)?),
            b'C' => self.portals.remove(name(frame, 1)?),
            b'S' if self.results.is_copying => {}
            b'S' | b'F' => {
                pending.await_preparation(out);
                pending.expect(Sent::Sync, Value::None);
            }
            b'H' => pending.await_preparation(out),
            b'c' | b'f'
                if !std::mem::take(&mut self.results.is_copying) && pending.front().is_some() =>
            {
                pending.expect(Sent::CopyEnd, Value::None)
            }
            _ => {}
        }
        Ok(())
    }

    fn take_from_server(&mut self, frame: Frame<'_>, out: &mut Out<'_>) -> Result<(), Missing> {
        match frame.header[0] {
            b'1' | b'2' => self.results.parse_complete(out),
            b'C' | b'I' | b's' => {
                if matches!(frame.body, b"DEALLOCATE ALL\0" | b"DISCARD ALL\0") {
                    self.statements = Prepared::default();
                }
                self.results.command_complete(out);
            }
            b'G' => self.results.copy_in(),
            b'W' => self.results.copy_both(out),
            b'E' => {
                self.results.error(frame, out);
                // A name that is prepared twice keeps its first statement, whose text is gone here.
                if frame.body.windows(8).any(|field| field == b"\0C42P05\0") {
                    self.statements = Prepared::default();
                }
            }
            b'S' => {
                if let Some(setting) = frame.body.strip_prefix(b"standard_conforming_strings\0") {
                    self.results.pending.dialect.has_escapes = setting == b"off\0";
                }
            }
            b'Z' => {
                let in_transaction = frame.bytes(0)? != *b"I";
                self.results.ready(in_transaction, out);
                // Portals end with their transaction.
                if !in_transaction
                    && self.portals.len() > 1
                    && self.results.pending.front().is_none()
                {
                    self.portals = Prepared::default();
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// The string at `start` in the body, which has to be whole.
fn name(frame: Frame<'_>, start: usize) -> Result<&[u8], Missing> {
    let rest = frame.body.get(start..).unwrap_or_default();
    rest.iter().position(|&byte| byte == 0).map(|end| &rest[..end]).ok_or(frame.fault())
}

/// The string at `start` in the body, which at least `after` bytes follow.
fn text(frame: Frame<'_>, start: usize, after: usize) -> Value<'_> {
    let rest = frame.body.get(start..).unwrap_or_default();
    let cut = || Value::string(rest, frame.len.saturating_sub(start + after));
    memchr::memchr(0, rest).map_or_else(cut, |end| rest[..end].into())
}
