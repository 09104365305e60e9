//! `among`: whether a socket's address lies in one of a list of networks.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::{IpNet, Ipv4Net};

use super::undefined;
use crate::event::{Missing, Value};

/// A set of addresses. `None` means any host, or any port.
pub(crate) struct Network {
    hosts: Option<IpNet>,
    port: Option<u16>,
}

impl Network {
    /// Parses `HOSTS`, `HOSTS:PORT` or `:PORT`. Before a port, an IPv6 address needs brackets.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?;
        let hosts = |text: &str| {
            let text =
                text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
            text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok().map(unmapped)
        };
        if let Some(hosts) = hosts(text) {
            return Some(Self { hosts: Some(hosts), port: None });
        }
        let (host, port) = text.rsplit_once(':')?;
        let hosts = if host.is_empty() { None } else { Some(hosts(host)?) };
        Some(Self { hosts, port: Some(port.parse().ok()?) })
    }

    /// If the host is `0.0.0.0` or `::`, the loopback address at which traffic to it arrives.
    pub(crate) fn reached(&self) -> Option<String> {
        let hosts = self.hosts.filter(|hosts| hosts.prefix_len() == hosts.max_prefix_len())?;
        let loopback: IpAddr = match hosts.addr() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            _ => return None,
        };
        let with_port = |port| SocketAddr::new(loopback, port).to_string();
        Some(self.port.map_or_else(|| loopback.to_string(), with_port))
    }

    fn contains(&self, host: IpAddr, port: Option<u16>) -> bool {
        self.hosts.is_none_or(|hosts| hosts.contains(&host.to_canonical()))
            && (self.port.is_none() || self.port == port)
    }
}

/// Converts IPv4-mapped hosts, such as `::ffff:10.0.0.0/104`, to plain IPv4.
fn unmapped(hosts: IpNet) -> IpNet {
    let IpNet::V6(net) = hosts else { return hosts };
    let mapped = net.addr().to_ipv4_mapped().zip(net.prefix_len().checked_sub(96));
    mapped.and_then(|(ip, len)| Ipv4Net::new(ip, len).ok()).map_or(hosts, IpNet::V4)
}

/// An address with a port, as the probes spell it.
pub(crate) fn canonical(address: &[u8]) -> Option<String> {
    let (host, port) = endpoint(address)?;
    Some(SocketAddr::new(host.to_canonical(), port?).to_string())
}

fn endpoint(address: &[u8]) -> Option<(IpAddr, Option<u16>)> {
    let text = str::from_utf8(address).ok()?;
    match text.parse::<SocketAddr>() {
        Ok(address) => Some((address.ip(), Some(address.port()))),
        Err(_) => Some((text.parse().ok()?, None)),
    }
}

/// The items of a list, or of a string that has commas between them.
pub(crate) fn networks(list: Value<'_>) -> impl Iterator<Item = &[u8]> {
    let bytes = match list {
        Value::List(list) => list.bytes,
        other => other.as_bytes().unwrap_or_default(),
    };
    let items = bytes.split(|byte| matches!(byte, b'\0' | b',')).map(<[u8]>::trim_ascii);
    items.filter(|item| !item.is_empty())
}

/// Whether `address` lies in a network of `list`. The path of a Unix socket lies in none.
pub(super) fn among(address: &[u8], list: Value<'_>) -> Value<'static> {
    if !matches!(list, Value::List(_) | Value::Bytes(_)) {
        return list.missing().map_or_else(|| undefined(list, list), Value::Unknown);
    }
    let is_listed = |(host, port)| {
        networks(list).filter_map(Network::parse).any(|network| network.contains(host, port))
    };
    match endpoint(address).map(is_listed) {
        Some(false) if list.missing().is_some() => Value::Unknown(Missing::Field),
        found => found.unwrap_or(false).into(),
    }
}
