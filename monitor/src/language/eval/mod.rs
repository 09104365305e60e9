//! The meaning of expressions, over values that may be absent, cut or unknown.
//!
//! An operation on incomplete operands has a value only if every way of completing them agrees.

mod address;
mod compare;
mod functions;
mod host;
mod json;
mod place;
mod stream;
mod text;
mod truth;

use bumpalo::Bump;

pub(crate) use address::{canonical, networks};
pub(crate) use compare::{equal, relate, relate_plain};
pub(crate) use host::is_host_pattern;
pub(crate) use stream::Streams;
pub(crate) use truth::{Truth, combine};

use crate::event::{Event, Field, Missing, Process, Value};
use crate::language::logic::{Expr, Read, Regex, Search, Var};
use crate::language::syntax::ast::Connective;

/// What an expression can read, other than variables.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) event: &'a Event,
    pub(crate) process: &'a Process,
    /// The last bytes of each stream, before this event.
    pub(crate) streams: Option<&'a Streams>,
    /// Holds the strings that are computed, until the next event.
    pub(crate) arena: &'a Bump,
}

impl<'a> Context<'a> {
    #[inline]
    pub(crate) fn read(&self, read: &Read) -> Value<'a> {
        let flag = |value| if matches!(value, Value::None) { Value::Bool(false) } else { value };
        match read {
            Read::Field(field) => self.event.field(*field),
            Read::Data => self.event.data(),
            Read::Len => self.event.len(),
            Read::Flag(field) => flag(self.event.field(*field)),
            Read::Own(name) => self.event.own_field(name),
            Read::OwnFlag(name) => flag(self.event.own_field(name)),
            Read::Identity(field) => self.identity(*field),
            Read::Seen => match self.event.data() {
                Value::Cut { seen, .. } => Value::Bytes(seen),
                Value::Unknown(missing) if missing != Missing::Redacted => Value::Bytes(&[]),
                whole => whole,
            },
        }
    }

    fn identity(&self, field: Field) -> Value<'a> {
        match self.event.field(field) {
            Value::None => self.process.field(field),
            own => own,
        }
    }

    /// The value of `expr`, given the value of each variable.
    pub(crate) fn eval(&self, expr: &'a Expr, var: &dyn Fn(Var) -> Value<'a>) -> Value<'a> {
        let eval = |expr: &'a Expr| self.eval(expr, var);
        match expr {
            Expr::Const(value) => value.get(),
            Expr::Read(read) => self.read(read),
            Expr::Var(name) => var(*name),
            Expr::Not(operand) => truth::negate(eval(operand)),
            Expr::Junction(connective, operands) => combine(*connective, operands.iter().map(eval)),
            Expr::Arithmetic(operator, left, right) => {
                functions::arithmetic(*operator, eval(left), eval(right), self.arena)
            }
            Expr::Relation(relation, left, right) => relate(*relation, eval(left), eval(right)),
            Expr::In(subject, options) => {
                let subject = eval(subject);
                if matches!(subject, Value::None) {
                    return subject;
                }
                if let Some(is_listed) = options.look_up(subject) {
                    return is_listed.into();
                }
                combine(Connective::Or, options.iter().map(|option| equal(subject, eval(option))))
            }
            Expr::Among(subject, list) => address::among_literals(eval(subject), list),
            Expr::Matches(subject, regex) => matches(regex, eval(subject)),
            Expr::StreamContains(layer, needle) => self
                .streams
                .map_or(Value::None, |streams| streams.contains(*layer, self.event, eval(needle))),
            Expr::Under(under) => place::under_literals(under, eval(&under.subject), self),
            Expr::Index(subject, index) => functions::index(eval(subject), eval(index)),
            Expr::Slice(subject, from, to) => functions::slice(
                eval(subject),
                eval(from),
                to.as_deref().map_or(Value::Int(i128::MAX), eval),
            ),
            Expr::Call(function, arguments) => {
                let second = arguments.get(1).map_or(Value::Int(0), eval);
                functions::call(*function, eval(&arguments[0]), second, self.arena)
            }
        }
    }
}

/// Runs `evaluate` with only `process` to read from.
pub(crate) fn without_event<T>(process: &Process, evaluate: impl FnOnce(Context<'_>) -> T) -> T {
    evaluate(Context { event: &Event::new("init"), process, streams: None, arena: &Bump::new() })
}

/// The result of an operation whose operands are absent, unknown or of the wrong type.
#[inline]
fn undefined(left: Value<'_>, right: Value<'_>) -> Value<'static> {
    match (left, right) {
        (Value::None, _) | (_, Value::None) => Value::None,
        (Value::Unknown(missing), _) | (_, Value::Unknown(missing)) => Value::Unknown(missing),
        _ => Value::None,
    }
}

/// The result of a test that depends on bytes that were not captured.
const UNSEEN: Value<'static> = Value::Unknown(Missing::Payload);

fn matches(regex: &Regex, subject: Value<'_>) -> Value<'static> {
    match subject {
        Value::Bytes(text) => regex.is_match(text).into(),
        Value::Cut { seen, .. } => match regex.search_start(seen) {
            Search::Absent => false.into(),
            Search::Settled | Search::Present => true.into(),
            Search::Open => UNSEEN,
        },
        Value::List(list) if list.items().any(|item| regex.is_match(item)) => true.into(),
        Value::List(list) if list.is_whole() => false.into(),
        Value::List(_) => Value::Unknown(Missing::Field),
        other => undefined(other, other),
    }
}

/// Matches `subject` against `regex`, and calls `bind` with each group's variable and value.
pub(crate) fn capture<'a>(
    regex: &Regex,
    subject: Value<'a>,
    groups: &[(usize, u32)],
    mut bind: impl FnMut(u32, Value<'a>),
) -> Truth {
    let text = match subject {
        Value::Bytes(text) => text,
        Value::Cut { seen, .. } if regex.search_start(seen) == Search::Settled => seen,
        Value::List(list) if let Some(item) = list.items().find(|item| regex.is_match(item)) => {
            item
        }
        _ => {
            let unknown = Value::Unknown(subject.missing().unwrap_or(Missing::Payload));
            for &(_, variable) in groups {
                bind(variable, unknown);
            }
            return Truth::of(matches(regex, subject));
        }
    };
    let Some(extent) = regex.captures(text) else { return Truth::False };
    for &(group, variable) in groups {
        bind(variable, extent(group).map_or(Value::None, |range| Value::Bytes(&text[range])));
    }
    Truth::True
}
