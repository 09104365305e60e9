//! Arithmetic, indexing, and the functions for text and binary payloads.

use bumpalo::Bump;
use memchr::memmem;

use super::compare::real;
use super::text::Text;
use super::{UNSEEN, address, json, place, undefined};
use crate::event::{List, Missing, Value};
use crate::language::logic::Function;
use crate::language::syntax::ast::Arithmetic;

const UNLISTED: Value<'static> = Value::Unknown(Missing::Field);

pub(super) fn arithmetic<'a>(
    operator: Arithmetic,
    left: Value<'a>,
    right: Value<'a>,
    arena: &'a Bump,
) -> Value<'a> {
    if let (Value::Int(left), Value::Int(right)) = (left, right) {
        let result = match operator {
            Arithmetic::Add => left.checked_add(right),
            Arithmetic::Subtract => left.checked_sub(right),
            Arithmetic::Multiply => left.checked_mul(right),
            Arithmetic::Divide => left.checked_div(right),
            Arithmetic::Remainder => left.checked_rem(right),
        };
        return result.map_or(Value::None, Value::Int);
    }
    if let Some((left, right)) = real(left).zip(real(right)) {
        return match operator {
            Arithmetic::Add => Value::number(left + right),
            Arithmetic::Subtract => Value::number(left - right),
            Arithmetic::Multiply => Value::number(left * right),
            Arithmetic::Divide if right == 0.0 => Value::None,
            Arithmetic::Divide => Value::number(left / right),
            Arithmetic::Remainder => Value::number(left % right),
        };
    }
    match Text::of(left).zip(Text::of(right)) {
        Some((left, right)) if operator == Arithmetic::Add => concatenate(left, right, arena),
        _ => undefined(left, right),
    }
}

fn concatenate<'a>(left: Text<'a>, right: Text<'a>, arena: &'a Bump) -> Value<'a> {
    /// Longer results are cut, since a parameter that is joined to itself doubles at each event.
    const LIMIT: usize = 16 << 20;
    let Some(len) = left.len.checked_add(right.len) else { return UNSEEN };
    if !left.is_whole() || left.len + right.seen.len() > LIMIT {
        return Value::string(left.seen, len);
    }
    let joined = arena.alloc_slice_fill_copy(left.len + right.seen.len(), 0);
    joined[..left.len].copy_from_slice(left.seen);
    joined[left.len..].copy_from_slice(right.seen);
    Value::string(joined, len)
}

/// A negative position counts from the end.
fn position(at: i128, len: usize) -> i128 {
    if at < 0 { at + len as i128 } else { at }
}

pub(super) fn index<'a>(subject: Value<'a>, index: Value<'a>) -> Value<'a> {
    match (subject, Text::of(subject), index) {
        (_, Some(text), Value::Int(at)) => unsigned(text, at, 1, false),
        (Value::List(list), _, Value::Int(at)) if at < 0 && !list.is_whole() => UNLISTED,
        (Value::List(list), _, Value::Int(at)) => {
            let at = usize::try_from(position(at, list.items().count())).ok();
            let beyond = if list.is_whole() { Value::None } else { UNLISTED };
            at.and_then(|at| list.items().nth(at)).map_or(beyond, Value::Bytes)
        }
        _ => undefined(subject, index),
    }
}

/// Bounds that lie outside the subject are moved to its ends.
pub(super) fn slice<'a>(subject: Value<'a>, from: Value<'a>, to: Value<'a>) -> Value<'a> {
    let (Value::Int(from), Value::Int(to)) = (from, to) else {
        return if subject == Value::None { subject } else { undefined(from, to) };
    };
    let bounds = |len: usize| {
        let clamp = |at| usize::try_from(position(at, len).max(0)).map_or(len, |at| at.min(len));
        (clamp(from), clamp(to).max(clamp(from)))
    };
    match (subject, Text::of(subject)) {
        (_, Some(text)) => {
            let (from, to) = bounds(text.len);
            text.slice(from, to).value()
        }
        (Value::List(list), _) if !list.is_whole() && (from < 0 || to < 0) => UNLISTED,
        (Value::List(list), _) => {
            let count = list.items().count();
            let whole = list.is_whole() || to <= count as i128;
            let (from, to) = bounds(count);
            let offset = |items| list.items().take(items).map(|item| item.len() + 1).sum::<usize>();
            if whole || from < count {
                List::new(&list.bytes[offset(from)..offset(to)], whole).into()
            } else {
                UNLISTED
            }
        }
        _ => undefined(subject, subject),
    }
}

pub(super) fn call<'a>(
    function: Function,
    first: Value<'a>,
    second: Value<'a>,
    arena: &'a Bump,
) -> Value<'a> {
    if function == Function::AmongHosts {
        return super::host::among_hosts(first, second);
    }
    let Some(text) = Text::of(first) else {
        return match (function, first) {
            (Function::Header, Value::List(list)) => header(list, second),
            (Function::Int, Value::Int(_)) => first,
            (Function::Int, Value::Real(real)) => Value::number(real.trunc()),
            (Function::Str, Value::Int(_) | Value::Real(_) | Value::Bool(_)) => {
                display(first, arena)
            }
            (Function::Size, Value::List(list)) if list.is_whole() => list.items().count().into(),
            (Function::Join, Value::List(list)) if list.is_whole() => join(list, second, arena),
            (Function::Without, Value::List(list)) => without(list, second, arena),
            (Function::Size | Function::Join, Value::List(_)) => UNLISTED,
            _ => undefined(first, second),
        };
    };
    let recased = |change: fn(&u8) -> u8| {
        Value::string(arena.alloc_slice_fill_iter(text.seen.iter().map(change)), text.len)
    };
    match (function, second) {
        (Function::Int, _) => parse(text, 10),
        (Function::Hex, _) => parse(text, 16),
        (Function::Str, _) => first,
        (Function::Size, _) => text.len.into(),
        (Function::Lower, _) => recased(u8::to_ascii_lowercase),
        (Function::Upper, _) => recased(u8::to_ascii_uppercase),
        (Function::Trim, _) if text.is_whole() => text.seen.trim_ascii().into(),
        (Function::Among, _) if text.is_whole() => address::among(text.seen, second),
        (Function::Under, _) => place::under(text, second),
        (Function::Dirname, _) if text.is_whole() => match memchr::memrchr(b'/', text.seen) {
            Some(slash) => text.seen[..slash.max(1)].into(),
            None => Value::None,
        },
        (Function::Trim | Function::Among | Function::Dirname, _)
        | (
            Function::Find | Function::Before | Function::After | Function::Json,
            Value::Cut { .. },
        ) => UNSEEN,
        (Function::Find, Value::Bytes(needle)) => with_first_match(text, needle, Value::from),
        (Function::Before, Value::Bytes(needle)) => {
            with_first_match(text, needle, |at| text.slice(0, at).value())
        }
        (Function::After, Value::Bytes(needle)) => {
            with_first_match(text, needle, |at| text.slice(at + needle.len(), text.len).value())
        }
        (Function::U8, Value::Int(at)) => unsigned(text, at, 1, false),
        (Function::Be16, Value::Int(at)) => unsigned(text, at, 2, false),
        (Function::Be32, Value::Int(at)) => unsigned(text, at, 4, false),
        (Function::Be64, Value::Int(at)) => unsigned(text, at, 8, false),
        (Function::Le16, Value::Int(at)) => unsigned(text, at, 2, true),
        (Function::Le32, Value::Int(at)) => unsigned(text, at, 4, true),
        (Function::Le64, Value::Int(at)) => unsigned(text, at, 8, true),
        (Function::Json, Value::Bytes(pointer)) => json::lookup(text, pointer, arena),
        _ => undefined(first, second),
    }
}

fn join<'a>(list: List<'_>, separator: Value<'_>, arena: &'a Bump) -> Value<'a> {
    /// A long separator could make a long list enormous.
    const SEPARATOR_LIMIT: usize = 16;
    match separator {
        Value::Bytes(separator) if separator.len() <= SEPARATOR_LIMIT => {
            Value::Bytes(arena.alloc_slice_copy(&list.items().collect::<Vec<_>>().join(separator)))
        }
        Value::Bytes(_) | Value::Cut { .. } => UNSEEN,
        _ => undefined(separator, separator),
    }
}

fn without<'a>(list: List<'_>, removed: Value<'_>, arena: &'a Bump) -> Value<'a> {
    match removed {
        Value::List(removed) if removed.is_whole() => {
            let kept = list.items().filter(|item| removed.items().all(|other| other != *item));
            let bytes: Vec<_> = kept.flat_map(|item| item.iter().copied().chain([0])).collect();
            List::new(arena.alloc_slice_copy(&bytes), list.is_whole()).into()
        }
        Value::List(_) => UNLISTED,
        _ => undefined(removed, removed),
    }
}

fn display<'a>(scalar: Value<'_>, arena: &'a Bump) -> Value<'a> {
    bumpalo::format!(in arena, "{}", scalar).into_bump_str().into()
}

/// The whole string as a number, apart from white space around it.
fn parse(text: Text<'_>, radix: u32) -> Value<'static> {
    let mut digits = text.seen.trim_ascii();
    if radix == 16 {
        digits =
            digits.strip_prefix(b"0x").or_else(|| digits.strip_prefix(b"0X")).unwrap_or(digits);
    }
    let unsigned =
        digits.strip_prefix(b"-").or_else(|| digits.strip_prefix(b"+")).unwrap_or(digits);
    if !unsigned.iter().all(|&digit| char::from(digit).is_digit(radix)) {
        return Value::None;
    }
    if !text.is_whole() {
        return UNSEEN;
    }
    let digits = str::from_utf8(digits).unwrap_or_default();
    match i128::from_str_radix(digits, radix) {
        Ok(int) => Value::Int(int),
        Err(_) if !unsigned.is_empty() => Value::Unknown(Missing::Range),
        Err(_) => Value::None,
    }
}

/// Calls `found` with the position of the first `needle` in `text`.
fn with_first_match<'a>(
    text: Text<'a>,
    needle: &[u8],
    found: impl FnOnce(usize) -> Value<'a>,
) -> Value<'a> {
    match memmem::find(text.seen, needle) {
        Some(at) => found(at),
        None if text.is_whole() => Value::None,
        None => UNSEEN,
    }
}

fn unsigned(text: Text<'_>, at: i128, width: usize, little_endian: bool) -> Value<'static> {
    let start = usize::try_from(position(at, text.len)).ok();
    let Some(start) = start.filter(|&start| text.len.saturating_sub(start) >= width) else {
        return Value::None;
    };
    let Some(bytes) = text.seen.get(start..start + width) else { return UNSEEN };
    let append = |int: i128, &byte: &u8| int << 8 | i128::from(byte);
    Value::Int(if little_endian {
        bytes.iter().rev().fold(0, append)
    } else {
        bytes.iter().fold(0, append)
    })
}

/// The value of the first header in `headers` that has this `name`.
fn header<'a>(headers: List<'a>, name: Value<'a>) -> Value<'a> {
    let Value::Bytes(wanted) = name else { return undefined(name, name) };
    let found = headers.items().find_map(|item| {
        let (own, rest) = item.split_at_checked(wanted.len())?;
        rest.strip_prefix(b": ").filter(|_| own.eq_ignore_ascii_case(wanted))
    });
    found.map_or(if headers.is_whole() { Value::None } else { UNLISTED }, Value::from)
}
