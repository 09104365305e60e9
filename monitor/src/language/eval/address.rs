//! `among`: whether a socket's address lies in one of a list of networks.

use std::net::{IpAddr, SocketAddr};

use super::{UNSEEN, undefined};
use crate::event::{Missing, Value};
use crate::language::logic::Network;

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
    match is_among(address, networks(list).filter_map(Network::parse)) {
        Some(false) if list.missing().is_some() => Value::Unknown(Missing::Field),
        found => found.unwrap_or(false).into(),
    }
}

/// As [`among`], for a list that is a literal.
pub(super) fn among_literals(address: Value<'_>, list: &[Network]) -> Value<'static> {
    match address {
        Value::Bytes(text) => is_among(text, list.iter().copied()).unwrap_or(false).into(),
        Value::Cut { .. } => UNSEEN,
        other => undefined(other, other),
    }
}

/// Gives `None` if `address` is no address of the Internet.
fn is_among(address: &[u8], mut list: impl Iterator<Item = Network>) -> Option<bool> {
    let (host, port) = endpoint(address)?;
    Some(list.any(|network| network.contains(host, port)))
}
