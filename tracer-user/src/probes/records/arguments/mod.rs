//! The fields of the events that are made of a system call's arguments.

use monitor::internal::Field as F;
use monitor::internal::row::{Argument, Register, SystemCall};
use monitor::{Event, Kind, List, Missing, Value};
use tracer_ebpf::calls::COMPAT;
use tracer_ebpf::record::Arguments;

use super::access::{self, Texts};
use super::address::Address;
use super::location::{Located, append_text};
use super::record::{AccessRecord, joined};
use crate::probes::kernel::call_name;

#[cfg(test)]
mod tests;

const UNKNOWN: Value<'static> = Value::Unknown(Missing::Field);

/// The `CLONE_NEW` flags, with the names that /proc/PID/ns has for them.
const NAMESPACES: [(u32, &str); 8] = [
    (0x0200_0000, "cgroup"),
    (0x0800_0000, "ipc"),
    (0x0002_0000, "mnt"),
    (0x4000_0000, "net"),
    (0x2000_0000, "pid"),
    (0x0000_0080, "time"),
    (0x1000_0000, "user"),
    (0x0400_0000, "uts"),
];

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
    if event.kind().is_some_and(|kind| kind.row().fields.contains(&F::Call)) {
        event.set_field(F::Call, call_name(record.access.call.into()).map_or(UNKNOWN, Value::from));
    }
    let mut climbed_from = [None; 2];
    for &argument in call.arguments {
        let (field, value) = match argument {
            Argument::Descriptor(_) => {
                access::describe(record, event, texts);
                continue;
            }
            Argument::Int(field, at) => (field, half(at).map(|int| int.cast_signed().into())),
            Argument::Unsigned(field, at) => (field, half(at).map(Value::from)),
            Argument::Id(field, at) => {
                (field, half(at).map(|id| if id == u32::MAX { Value::None } else { id.into() }))
            }
            Argument::Namespaces(at) => {
                (F::Namespaces, half(at).and_then(|flags| namespaces(flags, &mut texts.scratch)))
            }
            Argument::Long(field, at) => (field, value(at).map(|int| int.cast_signed().into())),
            Argument::Flag(field, at, bits) => {
                (field, half(at).map(|own| (own & bits != 0).into()))
            }
            Argument::Absent(_) => continue,
            Argument::Unknown(field) => (field, None),
            Argument::True(field) => (field, Some(true.into())),
            Argument::Text(field, at) => {
                (field, Some(next_string(at).map_or_else(|other| other, Value::from)))
            }
            Argument::Path(field, at, _) | Argument::PathAt(field, _, at, _) => {
                let Some(file) = next_string(at).ok().and_then(Located::parse) else {
                    event.set_field(field, UNKNOWN);
                    continue;
                };
                texts.files.describe(&file, field, event);
                climbed_from[usize::from(field == F::To)] = file.climbs_from();
                continue;
            }
            Argument::Target(field, at) => (
                field,
                next_string(at).ok().and_then(|text| target(text, event, &mut texts.scratch)),
            ),
            Argument::Address(field, at, _) => match next_string(at) {
                Ok(bytes) => (field, Some(Address::parse(bytes).format(&mut texts.scratch))),
                Err(other) => (field, Some(other)),
            },
        };
        match value.unwrap_or(UNKNOWN) {
            Value::None | Value::Bool(false) => {}
            value => event.set_field(field, value),
        }
    }
    if event.kind() == Some(Kind::Rename) {
        doubt_moved_bases(climbed_from, event);
    }
}

/// Takes the next string from `bytes`. The error is the value of a string that was not captured.
fn take_string<'a>(len: Option<u32>, bytes: &mut &'a [u8]) -> Result<&'a [u8], Value<'static>> {
    match len {
        Some(Arguments::ABSENT) => Err(Value::None),
        Some(Arguments::UNKNOWN) | None => Err(UNKNOWN),
        Some(len) => bytes.split_off(..len as usize).ok_or(UNKNOWN),
    }
}

/// The names of the namespaces in `flags`. Without any flag, `setns` enters a namespace of whichever type.
fn namespaces(flags: u32, list: &mut Vec<u8>) -> Option<Value<'_>> {
    list.clear();
    let names = NAMESPACES.iter().filter(|&(flag, _)| flags & flag != 0);
    list.extend(names.flat_map(|(_, name)| name.bytes().chain([0])));
    (!list.is_empty()).then(|| List::new(list, true).into())
}

/// Where the symbolic link at the event's `to` points, if it holds `text`.
fn target<'a>(text: &[u8], event: &Event, path: &'a mut Vec<u8>) -> Option<Value<'a>> {
    path.clear();
    if !text.starts_with(b"/") {
        path.extend(event.get("to").as_bytes()?);
        append_text(b"..", path);
    }
    append_text(text, path);
    Some(path[..].into())
}

/// Paths are resolved after the call. So a path that goes up from a directory has gone astray if the rename has
/// moved that directory. `bases` are such directories, for `path` and for `to`.
fn doubt_moved_bases(bases: [Option<&[u8]>; 2], event: &mut Event) {
    let has_moved = |base: &[u8]| {
        let (base, moved) = (joined(base), ["to", "path"]);
        moved[..=usize::from(event.get("exchanged") == true.into())].iter().any(|field| {
            let name = event.get(field).as_bytes();
            name.is_none_or(|name| {
                base.strip_prefix(name).is_some_and(|rest| matches!(rest, [] | [b'/', ..]))
            })
        })
    };
    let fields = [[F::Path, F::Given, F::Origin], [F::To, F::ToGiven, F::ToOrigin]];
    for (is_astray, fields) in bases.map(|base| base.is_some_and(has_moved)).into_iter().zip(fields)
    {
        for (field, value) in
            fields.into_iter().zip([UNKNOWN, Value::None, Value::None]).filter(|_| is_astray)
        {
            event.set_field(field, value);
        }
    }
}
