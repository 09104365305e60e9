//! Socket addresses, each in the one canonical form that events use.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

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

    /// Sets `field` of `event` to this address. `text` is a scratch buffer.
    #[inline]
    pub(super) fn set(self, event: &mut Event, field: &str, text: &mut Vec<u8>) {
        text.clear();
        match self {
            Self::None => return,
            Self::Unknown => {
                event.set(field, Value::Unknown(Missing::Field));
                return;
            }
            Self::Path(path) => text.extend(path),
            Self::Abstract(name) => text.extend(b"@".iter().chain(name)),
            // The formatting machinery would take a fifth of a worker's time on a busy server.
            Self::Internet(IpAddr::V4(ip), port) => {
                let mut digits = itoa::Buffer::new();
                for (octet, separator) in ip.octets().into_iter().zip(*b"...:") {
                    text.extend(digits.format(octet).bytes().chain([separator]));
                }
                text.extend(digits.format(port).bytes());
            }
            Self::Internet(ip, port) => _ = write!(text, "{}", SocketAddr::new(ip, port)),
        }
        event.set(field, &text[..]);
    }
}
