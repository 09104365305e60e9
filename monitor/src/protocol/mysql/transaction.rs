//! Whether a transaction is open. Only a success says so, and after an error it has to be inferred.

use super::packet::Status;
use crate::event::{Missing, Value};
use crate::protocol::sql::{self, Dialect};

#[derive(Clone, Copy, Debug)]
pub(super) struct Transaction {
    is_open: Result<bool, Missing>,
    /// Whether autocommit is known to be on.
    commits_each_statement: bool,
    /// Whether the server is past the first statement of a query.
    is_mid_query: bool,
}

impl Transaction {
    pub(super) const UNSEEN: Self = Self {
        is_open: Err(Missing::Beginning),
        commits_each_statement: false,
        is_mid_query: false,
    };
    pub(super) const AT_LOGIN: Self =
        Self { is_open: Ok(false), commits_each_statement: true, is_mid_query: false };

    pub(super) fn of(status: Status) -> Self {
        Self {
            is_open: Ok(status.in_transaction()),
            commits_each_statement: status.commits_each_statement(),
            is_mid_query: status.has_more_results(),
        }
    }

    /// Whether one is open, or an error may have left one open.
    pub(super) fn may_be_open(self) -> bool {
        matches!(self.is_open, Ok(true) | Err(Missing::Field))
    }

    pub(super) fn value(self) -> Value<'static> {
        self.is_open.map_or_else(Value::Unknown, Value::from)
    }

    /// Takes the error with this `code`, which a `statement` has had. An error of no query has none.
    pub(super) fn fail(&mut self, code: u16, statement: Option<Value<'_>>) {
        const DEADLOCK: u16 = 1213;
        let Some(statement) = statement else { return };
        let is_first = !std::mem::take(&mut self.is_mid_query);
        self.is_open = match self.is_open {
            _ if code == DEADLOCK => Ok(false),
            // Many other statements commit before they run, even if they then fail.
            Ok(true) if is_first && only_uses_rows(statement) => Ok(true),
            // Without autocommit, a statement that fails may have begun a transaction.
            Ok(false) if self.commits_each_statement => Ok(false),
            Ok(_) => Err(Missing::Field),
            unknown => unknown,
        };
    }
}

fn only_uses_rows(statement: Value<'_>) -> bool {
    let (Value::Bytes(text) | Value::Cut { seen: text, .. }) = statement else { return false };
    let mut template = Vec::new();
    sql::write_template(text, Dialect { is_mysql: true, has_escapes: true }, &mut template);
    let verb = template.split(|byte| !byte.is_ascii_alphabetic()).find(|word| !word.is_empty());
    ["select", "insert", "update", "delete", "replace", "with"]
        .iter()
        .any(|known| verb.is_some_and(|verb| verb.eq_ignore_ascii_case(known.as_bytes())))
}
