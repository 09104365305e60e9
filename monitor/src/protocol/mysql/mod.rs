//! MySQL and MariaDB: the handshake, text queries and prepared statements.

mod packet;
mod response;
#[cfg(test)]
mod sample;
#[cfg(test)]
mod tests;
mod transaction;

use super::framing::{Extent, Frame, FrameParser, Framed, Recognition};
use super::kinds::MessageKinds;
use super::output::Out;
use super::parser::{CallInfo, Claim, Origin, Toward};
use super::registry::{Protocol, Transport};
use super::sql::{self, Dialect, ERROR_LIMIT, Outcome, Pending, Prepared, STATEMENT_LIMIT};
use crate::event::{Missing, Value};
use packet::{EOF, EOF_LEN, ERROR, FULL, HEADER_LEN};
use response::{Expected, Part, Step};
use transaction::Transaction;

pub(super) const PROTOCOL: Protocol = Protocol {
    name: "mysql",
    transports: &[Transport::Stream],
    kinds: sql::ALL,
    may_be_inside: sql::may_be_inside,
    new: |_| Box::<FrameParser<Mysql>>::default(),
    #[cfg(test)]
    sample: |_| sample::sample(),
};

/// The id by which MariaDB runs the statement that was prepared last, without waiting for its real id.
const LAST_PREPARED: u32 = u32::MAX;

#[derive(Debug)]
struct Mysql {
    phase: Phase,
    claim: Claim,
    pending: Pending<Expected>,
    part: Part,
    statements: Prepared<u32>,
    transaction: Transaction,
    /// For each direction, whether its next packet goes on with the last one.
    is_continued: [bool; 2],
    /// Whether an `EOF` may still follow the definitions of a prepared statement.
    may_trail: bool,
    /// Whether the client has asked for compression, which starts after the login.
    compresses: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Greeting,
    /// The client is to say who it is.
    Handshake,
    /// It will do so inside TLS.
    Tls,
    Commands,
    /// The client sends a file, which an empty packet ends.
    Upload,
    /// The server sends its log to a replica, for as long as the connection lasts.
    Replication,
}

impl Default for Mysql {
    fn default() -> Self {
        Self {
            phase: Phase::Commands,
            claim: Claim::None,
            pending: Pending::new(Dialect { is_mysql: true, has_escapes: true }),
            part: Part::First,
            statements: Prepared::default(),
            transaction: Transaction::UNSEEN,
            is_continued: [false; 2],
            may_trail: false,
            compresses: false,
        }
    }
}

impl Framed for Mysql {
    const KINDS: MessageKinds = sql::ALL;

    fn recognise(&mut self, bytes: &[u8], call: CallInfo) -> Recognition {
        let (answer, phase) = match (call.toward, call.origin) {
            (Toward::Client, _) => (packet::greeting(bytes), Phase::Greeting),
            (Toward::Server, Origin::Seen) => return Recognition::No,
            (Toward::Server, _) => (packet::query(bytes), Phase::Commands),
        };
        self.phase = phase;
        answer
    }

    fn pass_over(
        &mut self,
        bytes: &[u8],
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        match (call.origin, call.toward) {
            (Origin::Seen, _) => {}
            (_, Toward::Server) if packet::is_compressed_query(bytes) => {
                return Err(Missing::Compressed);
            }
            (_, Toward::Server) => {}
            (_, Toward::Client) => {
                packet::errors(bytes).for_each(|sqlstate| sql::report_possible_error(sqlstate, out))
            }
        }
        Ok(())
    }

    fn header_len(&self, _: Toward) -> usize {
        HEADER_LEN
    }

    #[inline]
    fn extent(&self, header: &[u8], toward: Toward) -> Result<Extent, Missing> {
        let (len, _) = packet::header(header).ok_or(Missing::Protocol)?;
        let needed = match (toward, self.phase) {
            (_, Phase::Replication) | (Toward::Server, Phase::Upload) => 0,
            _ if self.is_continued[toward as usize] => 0,
            (Toward::Server, _) => STATEMENT_LIMIT,
            (Toward::Client, _) => ERROR_LIMIT,
        };
        Ok(Extent { len, needed })
    }

    fn take(&mut self, frame: Frame<'_>, call: CallInfo, out: &mut Out<'_>) -> Result<(), Missing> {
        let is_rest =
            std::mem::replace(&mut self.is_continued[call.toward as usize], frame.len == FULL);
        match (self.phase, call.toward) {
            (Phase::Replication, _) => {}
            _ if is_rest => {}
            (Phase::Greeting, Toward::Client) if frame.bytes(0)? == [ERROR] => {
                (self.phase, self.claim, self.transaction) =
                    (Phase::Commands, Claim::Certain, Transaction::AT_LOGIN);
                self.fail(frame, out)?;
            }
            (Phase::Greeting, Toward::Client) => self.phase = Phase::Handshake,
            (Phase::Handshake | Phase::Tls, Toward::Server) => self.take_handshake(frame)?,
            (Phase::Greeting | Phase::Handshake | Phase::Tls, _) => return Err(Missing::Protocol),
            (Phase::Upload, Toward::Server) if frame.len == 0 => self.phase = Phase::Commands,
            (Phase::Upload, Toward::Server) => {}
            (Phase::Commands, Toward::Server) => self.take_command(frame, out)?,
            (Phase::Commands | Phase::Upload, Toward::Client) => self.take_response(frame, out)?,
        }
        Ok(())
    }

    fn is_unasked(&self, next: &[u8]) -> bool {
        self.phase == Phase::Commands
            && self.pending.front().is_none()
            && packet::header(next).is_some_and(|(_, sequence)| sequence == 1)
    }

    fn claim(&self) -> Claim {
        self.claim
    }

    fn owed(&self) -> MessageKinds {
        self.pending.owed()
    }

    fn awaits_tls(&self) -> bool {
        self.phase == Phase::Tls
    }

    fn heap_size(&self) -> usize {
        self.pending.heap_size() + self.statements.heap_size()
    }
}

impl Mysql {
    fn take_handshake(&mut self, frame: Frame<'_>) -> Result<(), Missing> {
        const COMPRESSION: u32 = 1 << 5 | 1 << 26;
        const SSL: u32 = 1 << 11;
        let capabilities = u32::from_le_bytes(frame.bytes(0)?);
        // Only a connection without a claim is seen to begin TLS.
        if capabilities & SSL != 0 && self.phase == Phase::Handshake {
            self.phase = Phase::Tls;
            return Ok(());
        }
        (self.phase, self.claim, self.transaction) =
            (Phase::Commands, Claim::Certain, Transaction::AT_LOGIN);
        self.compresses = capabilities & COMPRESSION != 0;
        self.pending.expect(Expected::Login, Value::None);
        Ok(())
    }

    fn take_command(&mut self, frame: Frame<'_>, out: &mut Out<'_>) -> Result<(), Missing> {
        const QUIT: u8 = 0x01;
        const FIELD_LIST: u8 = 0x04;
        const PROCESS_INFO: u8 = 0x0a;
        const CHANGE_USER: u8 = 0x11;
        const BINLOG_DUMP: u8 = 0x12;
        const SEND_LONG_DATA: u8 = 0x18;
        const CLOSE: u8 = 0x19;
        const FETCH: u8 = 0x1c;
        const BINLOG_DUMP_GTID: u8 = 0x1e;
        const BULK_EXECUTE: u8 = 0xfa;
        match (frame.header[3], self.pending.front()) {
            (0, _) => self.claim = self.claim.max(Claim::Tentative),
            (_, Some(Expected::Login)) => return Ok(()),
            _ => return Err(Missing::Protocol),
        }
        let id = || frame.bytes(1).map(u32::from_le_bytes);
        match frame.bytes(0)? {
            [packet::QUERY] => self.pending.ask(Expected::Results, statement(frame)?, false, out),
            [packet::PREPARE] => {
                self.statements.set(&LAST_PREPARED, frame.text(1));
                self.pending.expect(Expected::Statement, frame.text(1));
                self.pending.await_preparation(out);
            }
            [packet::EXECUTE | BULK_EXECUTE] => {
                self.pending.ask(Expected::Results, self.statements.get(&id()?), true, out)
            }
            [FETCH] => self.pending.ask(Expected::Rows, self.statements.get(&id()?), true, out),
            [CLOSE] => self.statements.remove(&id()?),
            [QUIT | SEND_LONG_DATA] => {}
            [FIELD_LIST] => self.pending.expect(Expected::Rows, Value::None),
            [PROCESS_INFO] => self.pending.expect(Expected::Results, Value::None),
            [CHANGE_USER] => self.pending.expect(Expected::Login, Value::None),
            [BINLOG_DUMP | BINLOG_DUMP_GTID] => self.phase = Phase::Replication,
            _ => self.pending.expect(Expected::Packet, Value::None),
        }
        Ok(())
    }

    fn take_response(&mut self, frame: Frame<'_>, out: &mut Out<'_>) -> Result<(), Missing> {
        if std::mem::take(&mut self.may_trail) && frame.len == EOF_LEN && frame.bytes(0)? == [EOF] {
            return Ok(());
        }
        let Some(expected) = self.pending.front() else {
            // A server can give its reason for ending the connection.
            return if frame.bytes(0)? == [ERROR] {
                self.fail(frame, out)
            } else {
                Err(Missing::Protocol)
            };
        };
        self.claim = Claim::Certain;
        match self.part.step(frame, expected)? {
            Step::GoesOn => {}
            Step::EndsStatement(status) => self.transaction = Transaction::of(status),
            Step::AsksForFile => self.phase = Phase::Upload,
            Step::Prepares(id) => self.statements.set(&id, self.pending.statement()),
            Step::Fails => self.fail(frame, out)?,
            Step::Ends(_) if expected == Expected::Login && self.compresses => {
                return Err(Missing::Compressed);
            }
            Step::Ends(status) => {
                let was_open = self.transaction.may_be_open();
                if let Some(status) = status {
                    self.transaction = Transaction::of(status);
                    self.pending.dialect.has_escapes = status.has_escapes();
                }
                // Another command can end a transaction too, as a reset of the connection does.
                if self.pending.is_query_next() || was_open && !self.transaction.may_be_open() {
                    self.pending.answer(Outcome::success(self.transaction.value()), out);
                } else {
                    self.pending.pop(out);
                }
            }
        }
        if self.part == Part::Definitions(0) {
            (self.part, self.may_trail) = (Part::First, true);
            self.pending.pop(out);
        }
        Ok(())
    }

    fn fail(&mut self, frame: Frame<'_>, out: &mut Out<'_>) -> Result<(), Missing> {
        if let Some((code, outcome)) = packet::error(frame)? {
            let statement = self.pending.is_query_next().then(|| self.pending.statement());
            self.transaction.fail(code, statement);
            self.part = Part::First;
            self.pending
                .answer(Outcome { in_transaction: self.transaction.value(), ..outcome }, out);
        }
        Ok(())
    }
}

/// The text of a query. In MySQL 8 a count of attributes comes first, and then a 1, which no text has there.
fn statement(frame: Frame<'_>) -> Result<Value<'_>, Missing> {
    Ok(match (frame.body, frame.text(1)) {
        ([_, 0, 1, ..], _) => frame.text(3),
        ([_, _, 1, ..], _) => Value::Unknown(Missing::Field),
        ([_] | [_, _], _) if frame.cut.is_some() => return Err(frame.fault()),
        (_, text) => text,
    })
}
