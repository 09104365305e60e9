//! `among_hosts`: whether a host is in a list of names and networks.

use super::address::{among, networks};
use super::undefined;
use crate::event::{Missing, Value};
use crate::language::logic::Network;

/// Whether `text` is a host's name, with or without `*.` before it.
pub(crate) fn is_host_pattern(text: &[u8]) -> bool {
    let name = without_root(text.strip_prefix(b"*.").unwrap_or(text));
    let is_label = |label: &[u8]| {
        !label.is_empty()
            && label.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte))
    };
    let mut labels = name.rsplit(|&byte| byte == b'.').peekable();
    // Only digits in the last label would make it a mistyped address.
    labels.peek().is_some_and(|last| !last.iter().all(u8::is_ascii_digit)) && labels.all(is_label)
}

fn without_root(name: &[u8]) -> &[u8] {
    name.strip_suffix(b".").unwrap_or(name)
}

fn matches(name: &[u8], pattern: &[u8]) -> bool {
    let (name, pattern) = (without_root(name), without_root(pattern));
    match pattern.strip_prefix(b"*") {
        Some(domain) => {
            name.len() > domain.len()
                && name[name.len() - domain.len()..].eq_ignore_ascii_case(domain)
        }
        None => name.eq_ignore_ascii_case(pattern),
    }
}

/// Whether `host` is in `list`. It is a name or an address, or a list of several that one host has.
pub(super) fn among_hosts<'a>(host: Value<'a>, list: Value<'a>) -> Value<'a> {
    let patterns = || networks(list).filter(|text| Network::parse(text).is_none());
    let is_listed = |own: &[u8]| {
        among(own, list) == true.into() || patterns().any(|pattern| matches(own, pattern))
    };
    match (host, list.missing()) {
        (Value::Bytes(own), _) if is_listed(own) => true.into(),
        (Value::List(all), _) if all.items().any(is_listed) => true.into(),
        (Value::Bytes(_) | Value::List(_), Some(cause)) => Value::Unknown(cause),
        // The items that such a list lacks are names.
        (Value::List(all), None) if !all.is_whole() && patterns().next().is_some() => {
            Value::Unknown(Missing::Unnamed)
        }
        (Value::Bytes(_) | Value::List(_), None) => false.into(),
        (Value::Cut { .. }, _) => Value::Unknown(Missing::Payload),
        _ => undefined(host, list),
    }
}
