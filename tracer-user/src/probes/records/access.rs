//! The fields of the events that concern a descriptor or a path.

use monitor::internal::Field as F;
use monitor::{Event, Missing, Position, Value};
use syscalls::Errno;
use tracer_ebpf::record::{Access, kind, state, via};

use super::address::Address;
use super::record::{AccessRecord, join_into};
use crate::probes::kernel::call_name;
use crate::probes::kinds::kind_of;

const UNKNOWN: Value<'static> = Value::Unknown(Missing::Field);

const FLAGS: [(u16, &str); 7] = [
    (Access::SPLICED, "spliced"),
    (Access::ACCEPTED, "accepted"),
    (Access::READABLE, "readable"),
    (Access::WRITABLE, "writable"),
    (Access::CREATED, "created"),
    (Access::TRUNCATED, "truncated"),
    (Access::DUPLICATE, "duplicate"),
];

const VIAS: [(u8, &str); 8] = [
    (via::TCP, "tcp"),
    (via::UDP, "udp"),
    (via::UNIX, "unix"),
    (via::PIPE, "pipe"),
    (via::FILE, "file"),
    (via::TTY, "tty"),
    (via::TLS, "tls"),
    (via::OTHER, "other"),
];

/// Sets the fields of `event` from an access. `text` is a scratch buffer.
#[inline]
pub(super) fn describe(accessed: &AccessRecord<'_>, event: &mut Event, text: &mut Vec<u8>) {
    let AccessRecord { kind, access, local, peer, path, data } = *accessed;
    let has = |flag| access.flags & flag != 0;
    let is = |state| access.state & state != 0;
    if kind == kind::FAIL {
        event.set("call", call_name(access.call.into()).map_or(UNKNOWN, Value::from));
        match Errno::new(access.errno.into()).name() {
            Some(name) => event.set("errno", name),
            None => event.set("errno", access.errno.to_string().as_str()),
        };
    }
    if has(Access::NUMBERED) {
        event.set("fd", access.fd.cast_signed());
    }
    if access.via != via::NONE {
        let conn = if access.conn == 0 { UNKNOWN } else { access.conn.into() };
        event.set("via", via_name(access.via)).set("conn", conn);
    }
    if matches!(kind, kind::SEND | kind::RECV) {
        event.set("len", access.len);
        if !data.is_empty() || access.len == 0 {
            event.set("data", data);
        }
        let (Access { sent, received, .. }, is_full) = (access, is(state::FULL));
        event.set_position(has(Access::COUNTED).then_some(Position { sent, received, is_full }));
    }
    if is(state::SHUT_BY_PEER | state::SHUT_BY_SELF) {
        event.set("shut_by", if is(state::SHUT_BY_PEER) { "peer" } else { "self" });
    }
    for (_, name) in FLAGS.iter().filter(|&&(flag, _)| has(flag)) {
        event.set(name, true);
    }
    if access.via == via::UNKNOWN || access.via == via::TLS && access.conn == 0 {
        return describe_unknown(kind, access, event);
    }
    let local = Address::parse(local);
    let peer = match Address::parse(peer) {
        _ if has(Access::UNKNOWN_PEER) => Address::Unknown,
        // These kinds have the address as the program wrote it.
        peer if matches!(kind, kind::SEND | kind::FAIL) => peer.reached_from(local),
        peer => peer,
    };
    peer.set(event, "peer", text);
    local.set(event, "local", text);
    if has(Access::GIVEN_PATH) {
        event.set("path", path);
    } else if has(Access::UNKNOWN_PATH) {
        event.set("path", UNKNOWN);
    } else if !path.is_empty() {
        join_into(path, text);
        event.set("path", &text[..]);
    }
    if has(Access::UNKNOWN_DUPLICATE) {
        event.set("duplicate", UNKNOWN);
    }
}

/// Marks fields as unknown, when the descriptor was gone before the probe looked or a TLS session's
/// socket is not known.
#[cold]
fn describe_unknown(kind: u32, access: Access, event: &mut Event) {
    let own = kind_of(kind).map_or(&[][..], |kind| kind.row().fields);
    let fields: &[_] = match kind {
        _ if access.via == via::TLS => &[F::Fd, F::Accepted, F::Peer, F::Local],
        kind::OPEN => &[F::Path, F::Readable, F::Writable, F::Created, F::Truncated],
        kind::CONNECT => &[F::Peer, F::Local],
        _ => &[F::Accepted, F::Peer, F::Local, F::Path],
    };
    for field in fields.iter().filter(|field| own.contains(field)) {
        event.set(field.name(), UNKNOWN);
    }
}

#[inline]
fn via_name(via: u8) -> Value<'static> {
    VIAS.iter().find(|&&(known, _)| known == via).map_or(UNKNOWN, |&(_, name)| name.into())
}

pub(crate) fn via_number(name: &str) -> u8 {
    VIAS.iter().find(|&&(_, known)| known == name).map_or(via::NONE, |&(via, _)| via)
}
