//! The fields of the events that concern a descriptor or a path.

use monitor::internal::Field as F;
use monitor::{Event, Missing, Position, Value};
use syscalls::Errno;
use tracer_ebpf::record::{Access, kind, state, via};

use super::address::{AddressCache, PeerForm};
use super::location::{FileNames, Located};
use super::record::AccessRecord;
use crate::probes::kernel::call_name;
use crate::probes::kinds::kind_of;

const UNKNOWN: Value<'static> = Value::Unknown(Missing::Field);

const FLAGS: [(u16, F); 7] = [
    (Access::SPLICED, F::Spliced),
    (Access::ACCEPTED, F::Accepted),
    (Access::READABLE, F::Readable),
    (Access::WRITABLE, F::Writable),
    (Access::CREATED, F::Created),
    (Access::TRUNCATED, F::Truncated),
    (Access::DUPLICATE, F::Duplicate),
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

/// The memory that is reused for the text of fields.
#[derive(Default)]
pub(super) struct Texts {
    /// A scratch buffer for a path or an address.
    pub(super) scratch: Vec<u8>,
    addresses: AddressCache,
    pub(super) files: FileNames,
    /// The paths of the files that Onlooker's caller has opened for the command to write to.
    pub(super) redirected: Vec<Vec<u8>>,
}

/// Sets the fields of `event` from an access.
#[inline]
pub(super) fn describe(accessed: &AccessRecord<'_>, event: &mut Event, texts: &mut Texts) {
    let AccessRecord { kind, ref access, addresses, path, data } = *accessed;
    let has = |flag| access.flags & flag != 0;
    let is = |state| access.state & state != 0;
    if kind == kind::FAIL {
        event.add_field(F::Call, call_name(access.call.into()).map_or(UNKNOWN, Value::from));
        let mut digits = itoa::Buffer::new();
        let name = Errno::new(access.errno.into()).name();
        event.add_field(F::Errno, name.unwrap_or_else(|| digits.format(access.errno)).into());
    }
    if has(Access::NUMBERED) {
        event.add_field(F::Fd, access.fd.cast_signed().into());
    }
    if access.via != via::NONE {
        event.add_field(F::Via, via_name(access.via));
        event.add_field(F::Conn, if access.conn == 0 { UNKNOWN } else { access.conn.into() });
    }
    if matches!(kind, kind::SEND | kind::RECV) {
        event.add_field(F::Len, access.len.into());
        if !data.is_empty() || access.len == 0 {
            event.add_field(F::Data, data.into());
        }
        let (&Access { sent, received, .. }, is_full) = (access, is(state::FULL));
        if is(state::RAW) {
            event.add_field(F::Raw, true.into());
        }
        event.set_position(has(Access::COUNTED).then_some(Position { sent, received, is_full }));
    }
    if access.waited > 0 {
        event.add_field(F::Waited, access.waited.into());
    }
    if kind == kind::CLOSE && access.len > 0 {
        event.add_field(F::Unread, access.len.into());
        event.add_field(F::Unserved, is(state::UNSERVED).into());
    }
    if is(state::SHUT_BY_PEER | state::SHUT_BY_SELF) {
        event.add_field(F::ShutBy, if is(state::SHUT_BY_PEER) { "peer" } else { "self" }.into());
    }
    for (flag, field) in FLAGS {
        if has(flag) {
            event.add_field(field, true.into());
        }
    }
    if access.via == via::UNKNOWN || access.via == via::TLS && access.conn == 0 {
        return describe_unknown(kind, access, event);
    }
    if !addresses.is_empty() || has(Access::UNKNOWN_PEER) {
        let form = match kind {
            _ if has(Access::UNKNOWN_PEER) => PeerForm::Unknown,
            kind::SEND | kind::FAIL => PeerForm::Given,
            _ => PeerForm::Actual,
        };
        texts.addresses.set(event, access.conn, addresses, access.local, form);
    }
    if has(Access::GIVEN_PATH) {
        event.set_field(F::Path, path.into());
    } else if has(Access::UNKNOWN_PATH) {
        event.set_field(F::Path, UNKNOWN);
    } else if !path.is_empty() {
        describe_file(accessed, event, texts);
    }
    if has(Access::UNKNOWN_DUPLICATE) {
        event.set_field(F::Duplicate, UNKNOWN);
    }
}

fn describe_file(accessed: &AccessRecord<'_>, event: &mut Event, texts: &mut Texts) {
    let Some(file) = Located::parse(accessed.path) else {
        return event.set_field(F::Path, UNKNOWN);
    };
    texts.files.describe(&file, F::Path, event);
    let is_redirected = texts.redirected.iter().any(|own| event.get("path") == own[..].into());
    let flags = [
        (file.is_unlinked(), F::Unlinked),
        (is_redirected, F::Redirected),
        (accessed.access.state & state::SYNCHRONOUS != 0, F::Synchronous),
    ];
    for (is_set, field) in flags {
        if is_set && event.kind().is_some_and(|kind| kind.row().fields.contains(&field)) {
            event.set_field(field, true.into());
        }
    }
}

/// Marks fields as unknown, when the descriptor was gone before the probe looked or a TLS session's
/// socket is not known.
#[cold]
fn describe_unknown(kind: u32, access: &Access, event: &mut Event) {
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
    const NAMES: [Option<&str>; via::UNKNOWN as usize] = {
        let (mut names, mut index) = ([None; _], 0);
        while index < VIAS.len() {
            names[VIAS[index].0 as usize] = Some(VIAS[index].1);
            index += 1;
        }
        names
    };
    NAMES.get(usize::from(via)).copied().flatten().map_or(UNKNOWN, Value::from)
}

pub(crate) fn via_number(name: &str) -> u8 {
    VIAS.iter().find(|&&(_, known)| known == name).map_or(via::NONE, |&(via, _)| via)
}
