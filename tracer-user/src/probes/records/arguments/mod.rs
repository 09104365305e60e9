//! The fields of the events that are made of a system call's arguments.

use monitor::internal::row::{Argument, Register, SystemCall};
use monitor::{Event, Missing, Value};
use tracer_ebpf::calls::COMPAT;
use tracer_ebpf::record::{Arguments, StringLengths};

use super::access::{self, Texts};
use super::address::Address;
use super::record::{AccessRecord, join_into};

#[cfg(test)]
mod tests;

const UNKNOWN: Value<'static> = Value::Unknown(Missing::Field);

/// A string that a call was given, and for a path the directory at which it starts.
struct Given<'a> {
    text: &'a [u8],
    directory: &'a [u8],
}

/// Sets the fields that the arguments of `call` give.
pub(super) fn describe(
    call: &SystemCall,
    values: &Arguments,
    record: &AccessRecord<'_>,
    event: &mut Event,
    texts: &mut Texts,
) {
    // A 32-bit call has a 64-bit integer in two registers, which moves all the later arguments.
    let is_compat = u32::from(record.access.call) >= COMPAT;
    let longs = call.arguments.iter().filter_map(|argument| match *argument {
        Argument::Long(_, register) if is_compat => Some(register as usize),
        _ => None,
    });
    let moved = longs.min().unwrap_or(usize::MAX)..Register::Result as usize;
    let value =
        |at: Register| (!moved.contains(&(at as usize))).then(|| values.registers[at as usize]);
    #[expect(clippy::cast_possible_truncation, reason = "an `int` is the low half of its register")]
    let half = |at| value(at).map(|value| value as u32);

    let (mut lengths, mut bytes) = (values.strings.into_iter(), record.data);
    let mut next_string = |at| {
        let given = take_string(lengths.next(), &mut bytes);
        value(at).map_or(Err(UNKNOWN), |_| given)
    };
    for &argument in call.arguments {
        let (field, value) = match argument {
            Argument::Descriptor(_) => {
                access::describe(record, event, texts);
                continue;
            }
            Argument::Int(field, at) => (field, half(at).map(|int| int.cast_signed().into())),
            Argument::Unsigned(field, at) => (field, half(at).map(Value::from)),
            Argument::Long(field, at) => (field, value(at).map(|int| int.cast_signed().into())),
            Argument::Flag(field, at, bits) => {
                (field, half(at).map(|own| (own & bits != 0).into()))
            }
            Argument::Absent(_) => continue,
            Argument::True(field) => (field, Some(true.into())),
            Argument::Text(field, at) => {
                (field, Some(next_string(at).map_or_else(|other| other, |own| own.text.into())))
            }
            Argument::Path(field, at) | Argument::PathAt(field, _, at) => match next_string(at) {
                Ok(given) => (field, Some(absolute(&given, &mut texts.scratch).into())),
                Err(other) => (field, Some(other)),
            },
            Argument::Address(field, at, _) => match next_string(at) {
                Ok(given) => (field, Some(Address::parse(given.text).format(&mut texts.scratch))),
                Err(other) => (field, Some(other)),
            },
        };
        match value.unwrap_or(UNKNOWN) {
            Value::None | Value::Bool(false) => {}
            value => event.set_field(field, value),
        }
    }
}

/// Takes the next string from `bytes`. The error is the value of a string that was not captured.
fn take_string<'a>(
    lengths: Option<StringLengths>,
    bytes: &mut &'a [u8],
) -> Result<Given<'a>, Value<'static>> {
    match lengths {
        Some(StringLengths { text: StringLengths::ABSENT, .. }) => Err(Value::None),
        Some(StringLengths { text: StringLengths::UNKNOWN, .. }) | None => Err(UNKNOWN),
        Some(StringLengths { text, directory }) => {
            let mut take = |len: u16| bytes.split_off(..len.into()).ok_or(UNKNOWN);
            Ok(Given { text: take(text)?, directory: take(directory)? })
        }
    }
}

/// Joins a path to its directory in `path`, without empty components and `.`.
fn absolute<'a>(given: &Given<'_>, path: &'a mut Vec<u8>) -> &'a [u8] {
    join_into(given.directory, path);
    for component in given.text.split(|&byte| byte == b'/') {
        if !matches!(component, b"" | b".") {
            if path != b"/" {
                path.push(b'/');
            }
            path.extend_from_slice(component);
        }
    }
    path
}
