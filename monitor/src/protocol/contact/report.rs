//! Makes the events of a contact.

use std::net::{IpAddr, SocketAddr};

use super::CONTACT;
use super::names::Names;
use super::proxy::Target;
use crate::event::{Event, Field, List, Missing, Value, named};
use crate::protocol::output::Out;

named! {
    /// What has told a host's name.
    pub(super) enum Source {
        Dns = "dns",
        Hosts = "hosts",
        Hello = "hello",
        Proxy = "proxy",
    }
}

/// The hosts that an address may stand for. Each has its names, with spaces between them.
#[derive(Debug)]
pub(super) struct Candidates {
    pub(super) source: Source,
    hosts: Vec<Box<[u8]>>,
}

impl Candidates {
    /// The hosts that the peer of `call` may be. The process's own look-ups go before its hosts file.
    pub(super) fn of(call: &Event, names: &mut Names) -> Self {
        match (
            address_of(call).map(|address| names.contact(address)),
            call.field(Field::HostsLines),
        ) {
            (None | Some([]), Value::List(lines)) => {
                Self { source: Source::Hosts, hosts: lines.items().map(Box::from).collect() }
            }
            (looked_up, _) => {
                Self { source: Source::Dns, hosts: looked_up.unwrap_or_default().to_vec() }
            }
        }
    }

    pub(super) fn len(&self) -> usize {
        self.hosts.len()
    }

    pub(super) fn has(&self, name: &[u8]) -> bool {
        self.hosts.iter().any(|host| words(host).any(|own| own == name))
    }

    /// Reports a contact with one of these hosts, at `address`.
    pub(super) fn report(&self, address: Value<'_>, out: &mut Out<'_>) {
        let source = self.source.name().into();
        match &self.hosts[..] {
            [] => report(Value::Unknown(Missing::Unnamed), None, address, Value::None, None, out),
            [only] => report(first_word(only), Some(only), address, source, None, out),
            // The file's owner has said that the address is each of these.
            lines @ [first, ..] if self.source == Source::Hosts => {
                report(first_word(first), Some(&lines.join(&b' ')), address, source, None, out)
            }
            several => {
                report(
                    Value::Unknown(Missing::Unnamed),
                    Some(&several.join(&b' ')),
                    address,
                    source,
                    None,
                    out,
                );
                for host in several {
                    report(
                        first_word(host),
                        Some(host),
                        address,
                        source,
                        Some(Missing::Unnamed),
                        out,
                    );
                }
            }
        }
    }
}

/// Reports a contact with the host of this `name`, at `address`.
pub(super) fn report_named(name: &[u8], address: Value<'_>, source: Source, out: &mut Out<'_>) {
    // A name with a space would count as several.
    let word: Vec<_> = name.iter().map(|&byte| if byte <= b' ' { b'?' } else { byte }).collect();
    report(name.into(), Some(&word), address, source.name().into(), None, out);
}

/// Reports a contact that a proxy is asked to make.
pub(super) fn report_proxied(target: &Target, names: &mut Names, out: &mut Out<'_>) {
    match target {
        Target::Name(name) => report_named(name, Value::None, Source::Proxy, out),
        Target::Address(address) => {
            let call = Event::new("connect").with("peer", address.as_str());
            Candidates::of(&call, names).report(address.as_str().into(), out);
        }
    }
}

/// `names` has spaces between the names, and is `None` if they are unknown.
fn report(
    host: Value<'_>,
    names: Option<&[u8]>,
    address: Value<'_>,
    source: Value<'_>,
    doubt: Option<Missing>,
    out: &mut Out<'_>,
) {
    // A name that is spelled as an address must not pass for that address.
    let is_name = |word: &&[u8]| endpoint(word).is_none();
    let all = words(names.unwrap_or_default()).filter(is_name).chain(address.as_bytes());
    let list: Vec<_> = all.flat_map(|item| item.iter().chain(&[0])).copied().collect();
    let names = address.missing().map_or(List::new(&list, names.is_some()).into(), Value::Unknown);
    let values = [host, address, source, names, out.carrier().is_true(Field::Nameserver).into()];
    match doubt {
        Some(cause) => out.emit_possible(CONTACT, &values, cause),
        None => out.emit(CONTACT, &values),
    }
}

pub(super) fn words(names: &[u8]) -> impl Iterator<Item = &[u8]> {
    names.split(|&byte| byte == b' ').filter(|word| !word.is_empty())
}

fn first_word(names: &[u8]) -> Value<'_> {
    words(names).next().unwrap_or_default().into()
}

fn endpoint(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text).ok()?;
    text.parse::<SocketAddr>().map(|own| own.ip()).or_else(|_| text.parse()).ok()
}

/// The IP address of the peer of `call`.
pub(super) fn address_of(call: &Event) -> Option<IpAddr> {
    endpoint(call.bytes(Field::Peer)?)
}
