//! Converts the events of another tool, or of an earlier release, to the form that the probes produce.

use memchr::memmem::find;

use crate::event::{Event, Field, Kind, Missing, Value};
use crate::language::eval::canonical;
use crate::language::logic::Network;

/// Spells an event's addresses as the probes do, so that `==` finds them.
#[inline]
pub(super) fn respell(event: &mut Event) {
    for field in [Field::Peer, Field::Local] {
        if let Value::Bytes(address @ [b'[' | b'0', ..]) = event.field(field)
            && event.field(Field::Via) != "unix".into()
        {
            let is_contact = field == Field::Peer
                && matches!(event.kind(), Some(Kind::Connect | Kind::Send | Kind::Fail));
            let reached = || Network::parse(address).filter(|_| is_contact)?.reached();
            if let Some(usual) = canonical(address).map(|usual| reached().unwrap_or(usual)) {
                event.set_field(field, usual.as_str().into());
            }
        }
    }
}

/// Adds to an event of a recording the fields that the recording `lacks`. They are unknown, unless they follow
/// from others.
#[inline]
pub(super) fn complete(event: &mut Event, lacks: &[Field]) {
    const UNKNOWN: Value<'_> = Value::Unknown(Missing::Kind);
    let is = |field| event.is_true(field);
    let is_via = |via: &str| event.field(Field::Via) == via.into();
    let (fields, value): (&[Field], _) = match event.kind() {
        Some(Kind::Init | Kind::Exec) => {
            (&[Field::Euid, Field::Cwd, Field::Fds, Field::Elevated], UNKNOWN)
        }
        // The kernel gives a file from `O_TMPFILE` such a name.
        Some(Kind::Open)
            if event.bytes(Field::Path).is_some_and(|path| find(path, b"/#").is_some()) =>
        {
            (&[Field::Truncated, Field::Unlinked], UNKNOWN)
        }
        // POSIX lets only an open for writing truncate, so other opens are left alone.
        Some(Kind::Open) if is(Field::Writable) && !is(Field::Created) && is_via("file") => {
            (&[Field::Truncated], UNKNOWN)
        }
        Some(Kind::Send | Kind::Recv) if is_via("other") && event.bytes(Field::Local).is_some() => {
            (&[Field::Raw], true.into())
        }
        Some(Kind::Accept | Kind::Recv) if is(Field::Accepted) && is_via("tcp") => {
            (&[Field::Waited], UNKNOWN)
        }
        Some(Kind::Close) if is_via("tcp") => (&[Field::Unserved], UNKNOWN),
        _ => return,
    };
    for &field in fields {
        if lacks.contains(&field) && event.field(field) == Value::None {
            event.set_field(field, value);
        }
    }
}
