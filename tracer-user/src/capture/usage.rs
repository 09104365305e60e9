//! The fields of the events that concern a descriptor or a path.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use monitor::{Event, Missing, Value};
use nix::libc::{AF_INET, AF_INET6, AF_UNIX};
use syscalls::Errno;
use tracer_ebpf::record::{Access, kind, via};

use super::record::{Usage, join_into};
use crate::kernel::call_name;

const UNKNOWN: Value<'static> = Value::Unknown(Missing::Field);

const FLAGS: [(u16, &str); 6] = [
    (Access::SPLICED, "spliced"),
    (Access::ACCEPTED, "accepted"),
    (Access::READABLE, "readable"),
    (Access::WRITABLE, "writable"),
    (Access::CREATED, "created"),
    (Access::DUPLICATE, "duplicate"),
];

const VIAS: [(u16, &str); 8] = [
    (via::TCP, "tcp"),
    (via::UDP, "udp"),
    (via::UNIX, "unix"),
    (via::PIPE, "pipe"),
    (via::FILE, "file"),
    (via::TTY, "tty"),
    (via::TLS, "tls"),
    (via::OTHER, "other"),
];

/// `text` is room to work in.
#[inline]
pub(super) fn describe(usage: &Usage<'_>, event: &mut Event, text: &mut Vec<u8>) {
    let Usage { kind, access, local, peer, path, data } = *usage;
    let has = |flag| access.flags & flag != 0;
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
    }
    for (_, name) in FLAGS.iter().filter(|&&(flag, _)| has(flag)) {
        event.set(name, true);
    }
    if access.via == via::UNKNOWN || access.via == via::TLS && access.conn == 0 {
        return describe_unknown(kind, access, event);
    }
    for (name, address) in [("peer", peer), ("local", local)] {
        if name == "peer" && has(Access::UNKNOWN_PEER) {
            event.set(name, UNKNOWN);
        } else if !address.is_empty() {
            set_address(event, name, address, text);
        }
    }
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

/// The descriptor was gone when the probe looked, or a session's socket is not known.
#[cold]
fn describe_unknown(kind: u32, access: Access, event: &mut Event) {
    let fields: &[_] = match kind {
        _ if access.via == via::TLS => &["fd", "accepted", "peer", "local"],
        kind::OPEN => &["path", "readable", "writable", "created"],
        kind::ACCEPT | kind::CONNECT => &["peer", "local"],
        _ => &["accepted", "peer", "local", "path"],
    };
    for field in fields {
        event.set(field, UNKNOWN);
    }
}

#[inline]
fn via_name(via: u16) -> Value<'static> {
    VIAS.iter().find(|&&(known, _)| known == via).map_or(UNKNOWN, |&(_, name)| name.into())
}

pub(crate) fn via_number(name: &str) -> u16 {
    VIAS.iter().find(|&&(_, known)| known == name).map_or(via::NONE, |&(via, _)| via)
}

/// Sets a field to a `sockaddr`, unless that is the one of a socket without a name.
fn set_address(event: &mut Event, field: &str, address: &[u8], text: &mut Vec<u8>) {
    text.clear();
    match write_address(address, text) {
        Some(()) if text.is_empty() => event,
        Some(()) => event.set(field, &text[..]),
        None => event.set(field, UNKNOWN),
    };
}

fn write_address(address: &[u8], text: &mut Vec<u8>) -> Option<()> {
    let (&family, rest) = address.split_first_chunk()?;
    let ip: IpAddr = match i32::from(u16::from_ne_bytes(family)) {
        AF_UNIX => {
            match rest {
                [0, name @ ..] => text.extend([b"@", name].concat()),
                path => text.extend(path.iter().take_while(|&&byte| byte != 0)),
            }
            return Some(());
        }
        AF_INET => Ipv4Addr::from(*rest.get(2..)?.first_chunk::<4>()?).into(),
        // A socket for both versions shows an IPv4 peer in disguise, which no property would expect.
        AF_INET6 => Ipv6Addr::from(*rest.get(6..)?.first_chunk::<16>()?).to_canonical(),
        _ => return None,
    };
    let port = u16::from_be_bytes(*rest.first_chunk()?);
    match ip {
        _ if port == 0 && ip.is_unspecified() => {}
        // The formatting machinery would take a fifth of a worker's time on a busy server.
        IpAddr::V4(ip) => {
            let mut digits = itoa::Buffer::new();
            for (octet, separator) in ip.octets().into_iter().zip(*b"...:") {
                text.extend(digits.format(octet).bytes().chain([separator]));
            }
            text.extend(digits.format(port).bytes());
        }
        IpAddr::V6(_) => write!(text, "{}", SocketAddr::new(ip, port)).ok()?,
    }
    Some(())
}
