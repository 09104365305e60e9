//! Pairs the server's messages with what the client has sent.
//!
//! Only `ReadyForQuery` says whether a transaction is open, and a commit can still fail just before it. So a
//! query's result waits for that message, unless another query comes first.

use crate::event::{Missing, Owned, Value};
use crate::protocol::framing::Frame;
use crate::protocol::output::Out;
use crate::protocol::sql::{Dialect, Outcome, Pending};

/// A message of the client's that the server answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sent {
    /// A simple query, which `ReadyForQuery` ends.
    Query,
    /// A `Parse`, or a `Bind` that no `Execute` follows.
    Parse,
    Execute,
    /// The first message, a `Sync` or a function call, which `ReadyForQuery` ends too.
    Sync,
    /// The end of the client's data for a `COPY`. It gets no answer of its own.
    CopyEnd,
}

#[derive(Debug)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub(super) struct Results {
    pub(super) pending: Pending<Sent>,
    /// The SQLSTATE and the text of an error that has yet to be reported.
    error: Option<(Owned, Owned)>,
    /// Whether the oldest item, an `Execute`, has had its result and waits only for `ReadyForQuery`.
    is_done: bool,
    /// Whether a statement that was not seen has ended.
    has_unseen: bool,
    /// Whether the latest result has left a transaction open.
    in_transaction: bool,
    /// Whether the server reads data for a `COPY`, and so ignores each `Sync`.
    pub(super) is_copying: bool,
}

impl Default for Results {
    fn default() -> Self {
        let pending = Pending::new(Dialect { is_mysql: false, has_escapes: false });
        Self {
            pending,
            error: None,
            is_done: false,
            has_unseen: false,
            in_transaction: false,
            is_copying: false,
        }
    }
}

impl Results {
    pub(super) fn parse_complete(&mut self, out: &mut Out<'_>) {
        self.drop_copy_ends(out);
        if self.pending.front() == Some(Sent::Parse) {
            self.pending.pop(out);
        }
    }

    /// A statement has ended without an error.
    pub(super) fn command_complete(&mut self, out: &mut Out<'_>) {
        self.drop_copy_ends(out);
        match self.pending.front() {
            Some(Sent::Execute) if self.next_after_oldest() == Some(Sent::Sync) => {
                self.is_done = true
            }
            // The statements before a `Sync` are in a transaction of their own, if in no other.
            Some(Sent::Execute) => self.answer(true, out),
            Some(_) => {}
            None => self.has_unseen = true,
        }
    }

    fn next_after_oldest(&self) -> Option<Sent> {
        self.pending.tags().skip(1).find(|&sent| sent != Sent::CopyEnd)
    }

    /// The server has asked for the data of a `COPY`, and ignores each `Sync` until those end.
    pub(super) fn copy_in(&mut self) {
        self.is_copying = true;
        self.pending.remove(|sent| {
            let is_ignored = self.is_copying && matches!(sent, Sent::Sync | Sent::CopyEnd);
            self.is_copying &= sent != Sent::CopyEnd;
            is_ignored
        });
    }

    /// The query has started replication, which goes on for as long as the client likes.
    pub(super) fn copy_both(&mut self, out: &mut Out<'_>) {
        if self.pending.is_query_next() {
            self.answer(false, out);
        }
    }

    /// Takes an `ErrorResponse`.
    pub(super) fn error(&mut self, frame: Frame<'_>, out: &mut Out<'_>) {
        let field = |code: u8| {
            let mut all = frame.body.split_inclusive(|&byte| byte == 0);
            let text = all.find_map(|field| field.strip_prefix(&[code]));
            match text.map(|text| text.strip_suffix(&[0]).ok_or(text)) {
                Some(Ok(whole)) => whole.into(),
                Some(Err(start)) => Value::string(start, start.len() + 1),
                None => Value::Unknown(frame.fault()),
            }
        };
        self.drop_copy_ends(out);
        self.error = Some((Owned::new(field(b'C')), Owned::new(field(b'M'))));
        self.is_copying = false;
        let is_of_parse = self.pending.front() == Some(Sent::Parse);
        if is_of_parse && self.next_after_oldest() == Some(Sent::Execute) {
            self.pending.pop(out);
        }
        let is_fatal = [b'V', b'S']
            .into_iter()
            .any(|code| matches!(field(code), Value::Bytes(b"FATAL" | b"PANIC")));
        let is_ready_next =
            self.pending.tags().any(|sent| matches!(sent, Sent::Query | Sent::Sync));
        if is_fatal || !is_ready_next && self.pending.front().is_some() {
            self.answer(!is_fatal, out);
        }
    }

    /// Takes a `ReadyForQuery`, which ends all that was sent up to the oldest `Sync` or simple query.
    pub(super) fn ready(&mut self, in_transaction: bool, out: &mut Out<'_>) {
        let is_asked = self.pending.tags().any(|sent| matches!(sent, Sent::Query | Sent::Sync));
        while is_asked && let Some(sent) = self.pending.front() {
            match sent {
                Sent::Execute if !self.is_done && self.error.is_none() => {
                    self.in_transaction = in_transaction;
                    self.pending.answer(
                        Outcome { is_skipped: true, ..Outcome::success(in_transaction.into()) },
                        out,
                    );
                }
                Sent::Query | Sent::Execute => self.answer(in_transaction, out),
                Sent::Parse | Sent::Sync if self.error.is_some() => {
                    self.answer(in_transaction, out)
                }
                _ => self.pending.pop(out),
            }
            if matches!(sent, Sent::Query | Sent::Sync) {
                break;
            }
        }
        // Nothing else would show these.
        if std::mem::take(&mut self.has_unseen) || self.error.is_some() {
            let error = self.error.take();
            self.pending.report_unasked(
                Value::Unknown(Missing::Beginning),
                outcome(error.as_ref(), in_transaction),
                out,
            );
        } else if self.in_transaction != in_transaction {
            self.pending.report_unasked(Value::None, outcome(None, in_transaction), out);
        }
        self.in_transaction = in_transaction;
    }

    /// The connection has ended, so an error can wait no longer.
    pub(super) fn close(&mut self, out: &mut Out<'_>) {
        if self.error.is_some() {
            self.answer(false, out);
        }
    }

    fn answer(&mut self, in_transaction: bool, out: &mut Out<'_>) {
        (self.is_done, self.in_transaction) = (false, in_transaction);
        self.pending.answer(outcome(self.error.take().as_ref(), in_transaction), out);
    }

    fn drop_copy_ends(&mut self, out: &mut Out<'_>) {
        while self.pending.front() == Some(Sent::CopyEnd) {
            self.pending.pop(out);
        }
    }
}

fn outcome(error: Option<&(Owned, Owned)>, in_transaction: bool) -> Outcome<'_> {
    let success = Outcome::success(in_transaction.into());
    error.map_or(success, |(sqlstate, error)| Outcome {
        sqlstate: sqlstate.get(),
        error: error.get(),
        ..success
    })
}
