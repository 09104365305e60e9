//! The messages that PostgreSQL and MySQL share, and the queue that pairs them.

mod prepared;
mod template;

use std::collections::VecDeque;

pub(super) use prepared::Prepared;
pub(super) use template::{Dialect, write as write_template};

use super::kinds::{MessageKind, MessageKinds, MessageSchema};
use super::output::Out;
use super::queue::TextQueue;
use super::subscription::Detail;
use super::tls::Handshake;
use crate::event::{Missing, Type, Value};

pub(super) const KINDS: &[MessageSchema] = &[
    MessageSchema::question(
        "sql_query",
        &[
            ("statement", Type::Str),
            ("template", Type::Str),
            ("number", Type::Int),
            ("prepared", Type::Bool),
        ],
    ),
    MessageSchema::answer(
        "sql_result",
        &[
            ("statement", Type::Str),
            ("template", Type::Str),
            ("number", Type::Int),
            ("sqlstate", Type::Str),
            ("code", Type::Int),
            ("error", Type::Str),
            ("duration", Type::Int),
            ("in_transaction", Type::Bool),
            ("pipelined", Type::Bool),
            ("skipped", Type::Bool),
        ],
    ),
    MessageSchema::question(
        "sql_prepare",
        &[("statement", Type::Str), ("template", Type::Str), ("number", Type::Int)],
    )
    .rare()
    .numbered_apart(),
    MessageSchema::answer(
        "sql_prepared",
        &[
            ("number", Type::Int),
            ("duration", Type::Int),
            ("in_transaction", Type::Bool),
            ("pipelined", Type::Bool),
        ],
    )
    .rare()
    .numbered_apart(),
];

pub(super) const QUERY: MessageKind = MessageKind::declared("sql_query");
pub(super) const RESULT: MessageKind = MessageKind::declared("sql_result");
pub(super) const PREPARE: MessageKind = MessageKind::declared("sql_prepare");
pub(super) const PREPARED: MessageKind = MessageKind::declared("sql_prepared");
pub(super) const ALL: MessageKinds = MessageKinds::of(&[QUERY, RESULT, PREPARE, PREPARED]);

/// The most bytes of a statement that are read, and of an error.
pub(super) const STATEMENT_LIMIT: usize = 1 << 20;
pub(super) const ERROR_LIMIT: usize = 4 << 10;

/// No client of a database offers HTTP.
pub(super) fn may_be_inside(handshake: Handshake) -> bool {
    !handshake.offers_http
}

/// Whether `text`, as far as it goes, starts as a statement can.
pub(super) fn may_be_statement(text: &[u8]) -> bool {
    text.iter().take(6).all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
}

/// What the server has made of a statement.
#[derive(Clone, Copy)]
pub(super) struct Outcome<'a> {
    pub(super) sqlstate: Value<'a>,
    pub(super) code: Value<'a>,
    pub(super) error: Value<'a>,
    pub(super) in_transaction: Value<'a>,
    /// Whether an earlier error has kept the server from running the statement.
    pub(super) is_skipped: bool,
}

impl<'a> Outcome<'a> {
    pub(super) fn success(in_transaction: Value<'a>) -> Self {
        Self {
            sqlstate: Value::None,
            code: Value::None,
            error: Value::None,
            in_transaction,
            is_skipped: false,
        }
    }

    fn leaves_transaction(&self) -> Result<bool, Missing> {
        self.in_transaction.missing().map_or(Ok(self.in_transaction == true.into()), Err)
    }
}

/// Reports bytes from before a conversation was recognised, which look like an error with this `sqlstate`.
pub(super) fn report_possible_error(sqlstate: &[u8], out: &mut Out<'_>) {
    let unknown = Value::Unknown(Missing::Beginning);
    let values = [unknown, out.detail(Detail::Template, unknown), Value::None, sqlstate.into()];
    out.emit_possible(RESULT, &values, Missing::Beginning);
}

/// What the client has sent and the server has yet to answer, oldest first. `T` says how each is answered.
#[derive(Debug)]
pub(super) struct Pending<T> {
    items: VecDeque<Item<T>>,
    texts: TextQueue,
    /// How many queries the connection has had, and how many of those are here.
    count: u64,
    queries: usize,
    /// How many `sql_prepare` messages the connection has had, and how many of those await their answer.
    preparation_count: u64,
    preparations: usize,
    /// What the latest result has said, which a preparation does not change.
    in_transaction: Result<bool, Missing>,
    pub(super) dialect: Dialect,
    template: Vec<u8>,
}

#[derive(Debug)]
struct Item<T> {
    tag: T,
    /// How many bytes of the statement are in the queue of texts, and the statement without those.
    kept: usize,
    statement: Value<'static>,
    /// The number of a query, and when it ended.
    query: Option<(u64, u64)>,
    /// The number and the time of the item's `sql_prepare`, if it has had one.
    preparation: Option<(u64, u64)>,
}

impl<T: Copy> Pending<T> {
    pub(super) fn new(dialect: Dialect) -> Self {
        let (items, texts, template) = Default::default();
        Self {
            items,
            texts,
            count: 0,
            queries: 0,
            preparation_count: 0,
            preparations: 0,
            in_transaction: Ok(false),
            dialect,
            template,
        }
    }

    pub(super) fn heap_size(&self) -> usize {
        self.items.capacity() * size_of::<Item<T>>()
            + self.texts.heap_size()
            + self.template.capacity()
    }

    pub(super) fn owed(&self) -> MessageKinds {
        let prepared = MessageKinds::from(PREPARED).only_if(self.preparations > 0);
        MessageKinds::from(RESULT).only_if(self.queries > 0).union(prepared)
    }

    fn awaited(&self) -> usize {
        self.queries + self.preparations
    }

    pub(super) fn tags(&self) -> impl Iterator<Item = T> {
        self.items.iter().map(|item| item.tag)
    }

    pub(super) fn front(&self) -> Option<T> {
        self.tags().next()
    }

    pub(super) fn is_query_next(&self) -> bool {
        self.items.front().is_some_and(|item| item.query.is_some())
    }

    /// The statement of the oldest item.
    pub(super) fn statement(&self) -> Value<'_> {
        self.items.front().map_or(Value::None, |item| item.statement(&self.texts))
    }

    /// Adds something that is answered, but is no query.
    pub(super) fn expect(&mut self, tag: T, statement: Value<'_>) {
        self.push(tag, statement, None);
    }

    /// Adds a query, and reports it.
    pub(super) fn ask(
        &mut self,
        tag: T,
        statement: Value<'_>,
        is_prepared: bool,
        out: &mut Out<'_>,
    ) {
        self.count += 1;
        self.queries += 1;
        self.push(tag, statement, Some((self.count, out.time())));
        let template = template_of(statement, self.dialect, &mut self.template, out);
        out.emit(QUERY, &[statement, template, self.count.into(), is_prepared.into()]);
    }

    /// The client now waits for the server. Reports the newest item, if that prepares a statement. That can wait
    /// for a lock just as a query can, and no later query's duration would include the wait.
    pub(super) fn await_preparation(&mut self, out: &mut Out<'_>) {
        let is_unreported = |item: &&mut Item<T>| {
            item.query.or(item.preparation).is_none() && item.statement != Value::None
        };
        let Some(item) = self.items.back_mut().filter(is_unreported) else { return };
        self.preparation_count += 1;
        self.preparations += 1;
        item.preparation = Some((self.preparation_count, out.time()));
        let statement = item.with_text(self.texts.back(item.kept));
        let template = template_of(statement, self.dialect, &mut self.template, out);
        out.emit(PREPARE, &[statement, template, self.preparation_count.into()]);
    }

    fn push(&mut self, tag: T, statement: Value<'_>, query: Option<(u64, u64)>) {
        let (text, statement): (&[u8], _) = match statement {
            Value::Bytes(text) => (text, Value::Bytes(&[])),
            Value::Cut { seen, len } => (seen, Value::Cut { seen: &[], len }),
            Value::Unknown(cause) => (&[], Value::Unknown(cause)),
            _ => (&[], Value::None),
        };
        self.texts.push(text);
        self.items.push_back(Item { tag, kept: text.len(), statement, query, preparation: None });
    }

    /// Drops the oldest item without a result.
    pub(super) fn pop(&mut self, out: &mut Out<'_>) {
        let Some(item) = self.items.pop_front() else { return };
        self.queries -= usize::from(item.query.is_some());
        self.texts.pop(item.kept);
        if let Some((number, asked)) = item.preparation {
            self.preparations -= 1;
            let in_transaction = self.in_transaction.map_or_else(Value::Unknown, Value::from);
            let is_pipelined = self.awaited() > 0;
            out.emit(
                PREPARED,
                &[number.into(), out.duration(Some(asked)), in_transaction, is_pipelined.into()],
            );
        }
    }

    /// Drops the items that `is_dropped` picks, which must have no statement.
    pub(super) fn remove(&mut self, mut is_dropped: impl FnMut(T) -> bool) {
        self.items.retain(|item| !is_dropped(item.tag));
    }

    /// Reports the result of the oldest item, and drops that.
    pub(super) fn answer(&mut self, outcome: Outcome<'_>, out: &mut Out<'_>) {
        let Some(item) = self.items.front() else {
            return self.report_unasked(Value::None, outcome, out);
        };
        let is_pipelined = self.awaited() > usize::from(item.query.or(item.preparation).is_some());
        let (statement, (number, asked)) = (item.statement(&self.texts), item.query.unzip());
        let template = template_of(statement, self.dialect, &mut self.template, out);
        let duration = if asked.is_some() { out.duration(asked) } else { Value::None };
        let number = number.map_or(Value::None, Value::from);
        self.in_transaction = outcome.leaves_transaction();
        report([statement, template, number, duration], outcome, is_pipelined, out);
        self.pop(out);
    }

    /// Reports a result that belongs to no item. Its `statement` is unknown or absent.
    pub(super) fn report_unasked(
        &mut self,
        statement: Value<'_>,
        outcome: Outcome<'_>,
        out: &mut Out<'_>,
    ) {
        let template = out.detail(Detail::Template, statement);
        self.in_transaction = outcome.leaves_transaction();
        report([statement, template, Value::None, Value::None], outcome, self.awaited() > 0, out);
    }
}

impl<T> Item<T> {
    /// The statement of this item, which is the oldest.
    fn statement<'a>(&self, texts: &'a TextQueue) -> Value<'a> {
        self.with_text(texts.front(self.kept))
    }

    fn with_text<'a>(&self, text: &'a [u8]) -> Value<'a> {
        match self.statement {
            Value::Bytes(_) => text.into(),
            Value::Cut { len, .. } => Value::Cut { seen: text, len },
            other => other,
        }
    }
}

fn report(query: [Value<'_>; 4], outcome: Outcome<'_>, is_pipelined: bool, out: &mut Out<'_>) {
    let [statement, template, number, duration] = query;
    let Outcome { sqlstate, code, error, in_transaction, is_skipped } = outcome;
    let (pipelined, skipped) = (is_pipelined.into(), is_skipped.into());
    out.emit(
        RESULT,
        &[
            statement,
            template,
            number,
            sqlstate,
            code,
            error,
            duration,
            in_transaction,
            pipelined,
            skipped,
        ],
    );
}

fn template_of<'a>(
    statement: Value<'a>,
    dialect: Dialect,
    buffer: &'a mut Vec<u8>,
    out: &Out<'_>,
) -> Value<'a> {
    buffer.clear();
    match statement {
        _ if !out.wants(Detail::Template) => Value::None,
        Value::Bytes(text) => {
            template::write(text, dialect, buffer);
            Value::Bytes(buffer)
        }
        Value::Cut { seen, .. } => {
            template::write(seen, dialect, buffer);
            // The last token may have gone on as something else, such as the quote after an `E`.
            buffer.truncate(buffer.iter().rposition(|&byte| byte == b' ').unwrap_or(0));
            Value::string(buffer, buffer.len() + 1)
        }
        other => other,
    }
}
