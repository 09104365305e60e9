//! The host that a client asks a proxy for.

use std::net::IpAddr;

/// A host in a proxy's request.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Target {
    /// In lower case.
    Name(Vec<u8>),
    /// As a `peer` is spelled.
    Address(String),
}

impl Target {
    fn address(address: impl Into<IpAddr>, port: u16) -> Self {
        Self::Address(std::net::SocketAddr::new(address.into().to_canonical(), port).to_string())
    }

    fn named(name: &[u8], port: u16) -> Self {
        let literal = str::from_utf8(name)
            .ok()
            .and_then(|text| text.trim_matches(['[', ']']).parse::<IpAddr>().ok());
        let name = name.strip_suffix(b".").unwrap_or(name);
        literal.map_or_else(
            || Self::Name(name.to_ascii_lowercase()),
            |address| Self::address(address, port),
        )
    }

    /// The host in `user@host:port`, of which only the host has to be there.
    pub(super) fn of_authority(authority: &[u8], usual_port: u16) -> Self {
        let place = authority.rsplit(|&byte| byte == b'@').next().unwrap_or_default();
        let colon = place.iter().rposition(|&byte| byte == b':').filter(|_| !place.ends_with(b"]"));
        let (name, port) = place.split_at(colon.unwrap_or(place.len()));
        let port = str::from_utf8(port).ok().and_then(|text| text.get(1..)?.parse().ok());
        Self::named(name, port.unwrap_or(usual_port))
    }

    /// The host that a request of HTTP asks for, if it is one for a proxy.
    pub(super) fn of_request(method: &[u8], target: &[u8]) -> Option<Self> {
        if method == b"CONNECT" {
            return Some(Self::of_authority(target, 443));
        }
        let scheme = target.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
        let authority =
            target[scheme..].strip_prefix(b"://")?.split(|byte| b"/?#".contains(byte)).next()?;
        Some(Self::of_authority(authority, if target.starts_with(b"https") { 443 } else { 80 }))
    }

    /// The host that `request` asks for, if it is a whole request of SOCKS 4 to connect.
    pub(super) fn of_socks_4(request: &[u8]) -> Option<Self> {
        let [4, 1, high, low, a, b, c, d, strings @ .., 0] = request else { return None };
        let port = u16::from_be_bytes([*high, *low]);
        Some(match strings.iter().position(|&byte| byte == 0) {
            Some(end) => Self::named(&strings[end + 1..], port),
            None => Self::address([*a, *b, *c, *d], port),
        })
    }

    /// The host that `request` asks for, if it is a whole request of SOCKS 5 to connect.
    pub(super) fn of_socks_5(request: &[u8]) -> Option<Self> {
        let (request, &port) = request.strip_prefix(&[5, 1, 0])?.split_last_chunk()?;
        let port = u16::from_be_bytes(port);
        match request {
            [1, address @ ..] => Some(Self::address(<[u8; 4]>::try_from(address).ok()?, port)),
            [3, len, name @ ..] if usize::from(*len) == name.len() => Some(Self::named(name, port)),
            [4, address @ ..] => Some(Self::address(<[u8; 16]>::try_from(address).ok()?, port)),
            _ => None,
        }
    }
}

/// Whether `bytes` are the first message of a client of SOCKS 5.
pub(super) fn is_socks_5_greeting(bytes: &[u8]) -> bool {
    matches!(bytes, [5, count, methods @ ..] if usize::from(*count) == methods.len())
}
