//! `among`: whether a socket's address lies in one of a list of networks.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use super::undefined;
use crate::event::{Missing, Value};

/// Some hosts, or all, and one port of theirs, or all.
pub(crate) struct Network {
    hosts: Option<IpNet>,
    port: Option<u16>,
}

impl Network {
    /// Takes `HOSTS`, `HOSTS:PORT` or `:PORT`. Before a port, IPv6 stands in brackets.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?;
        let hosts = |text: &str| {
            let text =
                text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
            text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
        };
        if let Some(hosts) = hosts(text) {
            return Some(Self { hosts: Some(hosts), port: None });
        }
        let (host, port) = text.rsplit_once(':')?;
        let hosts = if host.is_empty() { None } else { Some(hosts(host)?) };
        Some(Self { hosts, port: Some(port.parse().ok()?) })
    }

    fn contains(&self, address: SocketAddr) -> bool {
        self.hosts.is_none_or(|hosts| hosts.contains(&address.ip()))
            && self.port.is_none_or(|port| port == address.port())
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

/// The path of a Unix socket is among none.
pub(super) fn among(address: &[u8], list: Value<'_>) -> Value<'static> {
    if !matches!(list, Value::List(_) | Value::Bytes(_)) {
        return list.missing().map_or_else(|| undefined(list, list), Value::Unknown);
    }
    let address = str::from_utf8(address).ok().and_then(|text| text.parse().ok());
    let is_listed = |address| {
        networks(list).filter_map(Network::parse).any(|network| network.contains(address))
    };
    match address.map(is_listed) {
        Some(false) if list.missing().is_some() => Value::Unknown(Missing::Field),
        found => found.unwrap_or(false).into(),
    }
}
