//! Converts the events of another tool, or of an earlier release, to the form that the probes produce.

use crate::event::{Event, Field, Kind, Missing, Value};
use crate::language::eval::{Network, canonical};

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

/// Makes `truncated` unknown on an `open` from a recording that lacks that field.
///
/// POSIX lets only an open for writing truncate, so other opens are left alone. Otherwise every check of
/// an older recording with `file.never_writes` would be inconclusive.
#[inline]
pub(super) fn doubt_truncation(event: &mut Event) {
    let is = |field| event.field(field) == true.into();
    if event.kind() == Some(Kind::Open)
        && is(Field::Writable)
        && !is(Field::Created)
        && event.field(Field::Via) == "file".into()
        && event.field(Field::Truncated) == Value::None
    {
        event.set_field(Field::Truncated, Value::Unknown(Missing::Kind));
    }
}
