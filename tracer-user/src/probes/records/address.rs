//! Socket addresses, each in the one canonical form that events use.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use monitor::internal::Field;
use monitor::{Event, Missing, Value};
use nix::libc::{AF_INET, AF_INET6, AF_UNIX};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Address<'a> {
    /// The socket has no name, or no peer.
    None,
    Unknown,
    Path(&'a [u8]),
    /// The name of a Unix socket that is in no directory.
    Abstract(&'a [u8]),
    Internet(IpAddr, u16),
}

impl<'a> Address<'a> {
    #[inline]
    pub(super) fn parse(sockaddr: &'a [u8]) -> Self {
        if sockaddr.is_empty() {
            Self::None
        } else {
            Self::decode(sockaddr).unwrap_or(Self::Unknown)
        }
    }

    #[inline]
    fn decode(sockaddr: &'a [u8]) -> Option<Self> {
        let (&family, rest) = sockaddr.split_first_chunk()?;
        let ip: IpAddr = match (i32::from(u16::from_ne_bytes(family)), rest) {
            (AF_UNIX, []) => return Some(Self::None),
            (AF_UNIX, [0, name @ ..]) => return Some(Self::Abstract(name)),
            (AF_UNIX, path) => return path.split(|&byte| byte == 0).next().map(Self::Path),
            (AF_INET, _) => Ipv4Addr::from(*rest.get(2..)?.first_chunk::<4>()?).into(),
            // A dual-stack socket shows an IPv4 peer as a mapped address.
            (AF_INET6, _) => Ipv6Addr::from(*rest.get(6..)?.first_chunk::<16>()?).to_canonical(),
            _ => return None,
        };
        let port = u16::from_be_bytes(*rest.first_chunk()?);
        Some(if port == 0 && ip.is_unspecified() { Self::None } else { Self::Internet(ip, port) })
    }

    /// The address that Linux really sends to: `0.0.0.0` and `::` stand for the sender's host.
    #[inline]
    pub(super) fn reached_from(self, local: Self) -> Self {
        let Self::Internet(ip, port) = self else { return self };
        let is_source =
            |ip: Ipv4Addr| !(ip.is_unspecified() || ip.is_multicast() || ip.is_broadcast());
        let reached = match (ip, local) {
            _ if !ip.is_unspecified() => ip,
            (IpAddr::V4(_), Self::Internet(IpAddr::V4(own), _)) if is_source(own) => own.into(),
            (IpAddr::V4(_), _) => Ipv4Addr::LOCALHOST.into(),
            (IpAddr::V6(_), _) => Ipv6Addr::LOCALHOST.into(),
        };
        Self::Internet(reached, port)
    }

    /// The address as a field's value, whose bytes are written to `text`.
    pub(super) fn format(self, text: &mut Vec<u8>) -> Value<'_> {
        text.clear();
        match self {
            Self::None => return Value::None,
            Self::Unknown => return Value::Unknown(Missing::Field),
            Self::Path(path) => text.extend(path),
            Self::Abstract(name) => text.extend(b"@".iter().chain(name)),
            // A server with brief connections does this often, and the formatting machinery is slow.
            Self::Internet(IpAddr::V4(ip), port) => {
                let mut digits = itoa::Buffer::new();
                for (octet, separator) in ip.octets().into_iter().zip(*b"...:") {
                    text.extend_from_slice(digits.format(octet).as_bytes());
                    text.push(separator);
                }
                text.extend_from_slice(digits.format(port).as_bytes());
            }
            Self::Internet(ip, port) => _ = write!(text, "{}", SocketAddr::new(ip, port)),
        }
        Value::Bytes(text)
    }
}

/// What the peer's address in a record is.
#[derive(Clone, Copy)]
pub(super) enum PeerForm {
    /// The address that the kernel has.
    Actual,
    /// The address as the program wrote it.
    Given,
    Unknown,
}

/// The text of the addresses that sockets had lately, so that a busy socket's are formatted once.
#[derive(Default)]
pub(super) struct AddressCache(Vec<Formatted>);

#[derive(Default)]
struct Formatted {
    sockaddrs: Vec<u8>,
    local_len: u8,
    local: Text,
    /// The peer's address as it is in `sockaddrs`, and as [`Address::reached_from`] corrects it.
    peer: Text,
    reached: Text,
}

/// An address as a field's value.
#[derive(Default)]
struct Text {
    is_unknown: bool,
    is_present: bool,
    bytes: Vec<u8>,
}

impl AddressCache {
    /// Sockets are numbered in sequence, so this many that are opened together each get a place.
    const PLACES: u64 = 1024;

    /// Sets `peer` and `local` of `event`. `sockaddrs` has `local_len` bytes of the local address, and
    /// then the peer's.
    #[inline]
    pub(super) fn set(
        &mut self,
        event: &mut Event,
        conn: u64,
        sockaddrs: &[u8],
        local_len: u8,
        form: PeerForm,
    ) {
        let place = (conn % Self::PLACES) as usize;
        if self.0.len() <= place {
            self.0.resize_with(place + 1, Formatted::default);
        }
        let own = &mut self.0[place];
        if own.sockaddrs != sockaddrs || own.local_len != local_len {
            own.fill(sockaddrs, local_len);
        }
        match form {
            PeerForm::Actual => own.peer.set(event, Field::Peer),
            PeerForm::Given => own.reached.set(event, Field::Peer),
            PeerForm::Unknown => event.set_field(Field::Peer, Value::Unknown(Missing::Field)),
        }
        own.local.set(event, Field::Local);
    }
}

impl Formatted {
    #[inline(never)]
    fn fill(&mut self, sockaddrs: &[u8], local_len: u8) {
        sockaddrs.clone_into(&mut self.sockaddrs);
        self.local_len = local_len;
        let (local, peer) = sockaddrs.split_at(local_len.into());
        let (local, peer) = (Address::parse(local), Address::parse(peer));
        self.local.fill(local);
        self.peer.fill(peer);
        self.reached.fill(peer.reached_from(local));
    }
}

impl Text {
    fn fill(&mut self, address: Address<'_>) {
        self.is_unknown = address == Address::Unknown;
        self.is_present = address.format(&mut self.bytes).as_bytes().is_some();
    }

    #[inline(always)]
    #[expect(clippy::inline_always, reason = "a constant field leaves only one arm of a match")]
    fn set(&self, event: &mut Event, field: Field) {
        if self.is_present {
            event.add_field(field, Value::Bytes(&self.bytes));
        } else if self.is_unknown {
            event.set_field(field, Value::Unknown(Missing::Field));
        }
    }
}
