//! Gives each contact of a process the name of its host.
//!
//! A look-up tells the name before the contact. Without one, the connection's own first bytes can tell it, in a
//! hello of TLS or a request to a proxy. So such a contact is reported only after its first few calls.

mod names;
mod proxy;
mod report;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use super::kinds::{MessageKind, MessageSchema};
use super::messages::Messages;
use super::output::Out;
use super::subscription::Subscription;
use super::{dns, http, tls};
use crate::event::{Event, Field, Kind, Missing, Type, Value};
use names::Names;
use proxy::Target;
use report::{Candidates, Source, address_of, report_named, report_proxied, words};

pub(super) const KINDS: &[MessageSchema] = &[MessageSchema::question(
    "host_contact",
    &[
        ("host", Type::Str),
        ("address", Type::Str),
        ("source", Type::Str),
        ("names", Type::List),
        ("nameserver", Type::Bool),
    ],
)];

pub(super) const CONTACT: MessageKind = MessageKind::declared("host_contact");

/// A connection names its host within this many calls, if at all.
const OPENING_CALLS: u8 = 8;
/// The most connections that are followed. With more, the oldest is reported as far as it is known.
const CONNECTION_LIMIT: usize = 16_384;

/// What a process has learnt of names, and the connections that it has opened.
#[derive(Debug, Default)]
pub(super) struct Contacts {
    names: Names,
    connections: BTreeMap<u64, Opened>,
}

#[derive(Debug)]
struct Opened {
    /// The `connect`, and the hosts that its peer may be, until the contact has been reported.
    unreported: Option<Box<(Event, Candidates)>>,
    /// The names of the host that has been reported last, one of which a hello usually repeats.
    name: Option<Vec<u8>>,
    calls: u8,
    route: Route,
}

/// How a connection reaches its host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Route {
    Unknown,
    /// A request or a hello has gone to the peer itself.
    Direct,
    /// The client has greeted a proxy of SOCKS 5.
    Socks,
    /// A proxy has been asked for a tunnel.
    Tunnel,
    /// A proxy gets each request, and each can be for another host.
    Forwarded,
}

/// What a message on a connection says of its host.
enum Clue {
    Hello(Option<Vec<u8>>),
    Proxied(Target, Route),
    /// The `host` of an ordinary request, which only picks among the names that the address is known by.
    Request(Option<Target>),
    Hidden(MessageKind, Missing),
}

impl Contacts {
    pub(super) fn size(&self) -> usize {
        /// About what a connection takes before it is reported.
        const OPENED_SIZE: usize = 768;
        self.names.size() + self.connections.len() * OPENED_SIZE
    }

    /// Takes a `call`, and adds the contacts that it settles to the `messages` that were found in it.
    pub(super) fn take(&mut self, call: &Event, wanted: Subscription, messages: &mut Messages) {
        if call.kind() == Some(Kind::Exit) {
            return self.settle_all(call.time(), wanted, messages);
        }
        if call.is_true(Field::Accepted) {
            return;
        }
        let conn = call.field(Field::Conn).as_int().or(call.field(Field::Fd).as_int()).unwrap_or(0);
        let clues = self.read(messages);
        match (call.kind(), call.bytes(Field::Via)) {
            (Some(Kind::Connect), Some(b"tcp")) => self.open(conn, call, wanted, messages),
            (Some(Kind::Send | Kind::Recv), Some(b"tcp" | b"tls")) => {
                self.follow(conn, call, clues, wanted, messages)
            }
            (Some(Kind::Close), _) if !call.is_true(Field::Duplicate) => {
                if let Some(mut opened) = self.connections.remove(&conn) {
                    opened.settle(call.time(), wanted, messages);
                }
            }
            (Some(Kind::Fail), _) if self.connections.contains_key(&conn) => {}
            _ if is_attempt(call) => {
                let out = &mut Out::new(call, wanted, messages);
                Candidates::of(call, &mut self.names).report(call.field(Field::Peer), out);
            }
            (Some(Kind::Connect | Kind::Send), None)
                if let Some(cause) = call.missing(Field::Via) =>
            {
                Out::new(call, wanted, messages).doubt(CONTACT, cause)
            }
            _ => {}
        }
    }

    /// Reports every contact that still waits for its name.
    pub(super) fn settle_all(&mut self, time: u64, wanted: Subscription, messages: &mut Messages) {
        for mut opened in std::mem::take(&mut self.connections).into_values() {
            opened.settle(time, wanted, messages);
        }
    }

    /// Learns the answers among `messages`, and gives what the others say of their connection's host.
    fn read(&mut self, messages: &Messages) -> Vec<Clue> {
        let mut clues = Vec::new();
        for (kind, message, doubt) in messages.iter() {
            let bytes = |field| message.get(field).as_bytes();
            match (kind, doubt) {
                (dns::ANSWER, None)
                    if !message.is_true(Field::Accepted)
                        && matches!(message.get("duration"), Value::Int(_)) =>
                {
                    let (Some(name), Value::List(addresses)) =
                        (bytes("host"), message.get("addresses"))
                    else {
                        continue;
                    };
                    let addresses = addresses
                        .items()
                        .filter_map(|text| str::from_utf8(text).ok()?.parse().ok());
                    // The program may have asked for the name without a domain of its search list.
                    let base = bytes("base").filter(|&base| base != name);
                    let names = base.map_or_else(|| name.to_vec(), |base| [name, base].join(&b' '));
                    addresses.for_each(|address| self.names.learn(address, &names));
                }
                (tls::HELLO, None) => clues.push(Clue::Hello(
                    match bytes("host").map(|host| Target::of_authority(host, 0)) {
                        Some(Target::Name(name)) => Some(name),
                        _ => None,
                    },
                )),
                (http::REQUEST, None) => {
                    let (method, target) =
                        (bytes("method").unwrap_or_default(), bytes("target").unwrap_or_default());
                    let route = if method == b"CONNECT" { Route::Tunnel } else { Route::Forwarded };
                    let direct =
                        || Clue::Request(bytes("host").map(|host| Target::of_authority(host, 0)));
                    clues.push(
                        Target::of_request(method, target)
                            .map_or_else(direct, |own| Clue::Proxied(own, route)),
                    );
                }
                (tls::HELLO | http::REQUEST, Some(cause)) => clues.push(Clue::Hidden(kind, cause)),
                _ => {}
            }
        }
        clues
    }

    fn open(&mut self, conn: u64, connect: &Event, wanted: Subscription, messages: &mut Messages) {
        let candidates = Candidates::of(connect, &mut self.names);
        let is_named = candidates.source == Source::Dns && candidates.len() == 1
            || connect.is_true(Field::Nameserver);
        let unreported = Some((connect.clone(), candidates).into());
        let mut opened = Opened { unreported, name: None, calls: 0, route: Route::Unknown };
        if is_named {
            opened.name =
                address_of(connect).and_then(|own| Some(self.names.contact(own).first()?.to_vec()));
            opened.settle(connect.time(), wanted, messages);
        }
        let is_full = self.connections.len() >= CONNECTION_LIMIT;
        let oldest = is_full.then(|| self.connections.pop_first()).flatten().map(|(_, own)| own);
        for mut ended in self.connections.insert(conn, opened).into_iter().chain(oldest) {
            ended.settle(connect.time(), wanted, messages);
        }
    }

    fn follow(
        &mut self,
        conn: u64,
        call: &Event,
        mut clues: Vec<Clue>,
        wanted: Subscription,
        messages: &mut Messages,
    ) {
        // A connection from before the attach can still ask a proxy for other hosts.
        let mut old = Opened { unreported: None, name: None, calls: u8::MAX, route: Route::Direct };
        let opened = self.connections.get_mut(&conn).unwrap_or(&mut old);
        if call.kind() == Some(Kind::Send) {
            let request = match (opened.route, opened.calls) {
                (Route::Unknown, 0) if proxy::is_socks_5_greeting(call.seen()) => {
                    opened.route = Route::Socks;
                    None
                }
                (Route::Unknown, 0) => Target::of_socks_4(call.seen()),
                (Route::Socks, _) => Target::of_socks_5(call.seen()),
                _ => None,
            };
            clues.extend(request.map(|target| Clue::Proxied(target, Route::Tunnel)));
        }
        for clue in clues {
            opened.take(clue, &mut self.names, &mut Out::new(call, wanted, messages));
        }
        opened.calls = opened.calls.saturating_add(1);
        if opened.calls == OPENING_CALLS && opened.route == Route::Socks {
            Out::new(call, wanted, messages).doubt(CONTACT, Missing::Protocol);
        }
        if opened.calls == OPENING_CALLS || opened.route == Route::Direct {
            opened.settle(call.time(), wanted, messages);
        }
    }
}

impl Opened {
    fn take(&mut self, clue: Clue, names: &mut Names, out: &mut Out<'_>) {
        let peer = out.carrier().field(Field::Peer);
        match (clue, self.route) {
            (Clue::Proxied(target, route), _) => {
                report_proxied(&target, names, out);
                self.name = if let Target::Name(name) = target { Some(name) } else { None };
                (self.unreported, self.route) = (None, route);
            }
            (Clue::Hello(Some(name)), Route::Tunnel)
                if self.name.as_ref().is_some_and(|own| *own != name) =>
            {
                report_named(&name, Value::None, Source::Hello, out)
            }
            (Clue::Hello(Some(name)), Route::Unknown | Route::Direct) => {
                self.route = Route::Direct;
                if self.name.as_ref().is_some_and(|own| words(own).any(|own| own == name)) {
                    return;
                }
                report_named(&name, peer, Source::Hello, out);
                // A hello does not speak for an address that the process knows as another host's.
                let is_contradicted =
                    address_of(out.carrier()).is_some_and(|own| names.contradicts(&name, own));
                self.unreported.take_if(|own| match &own.1 {
                    looked_up if looked_up.source == Source::Dns && looked_up.len() > 0 => {
                        looked_up.has(&name)
                    }
                    _ => !is_contradicted,
                });
            }
            (Clue::Request(Some(Target::Name(name))), Route::Unknown) => {
                self.route = Route::Direct;
                if let Some(known) = self.unreported.take_if(|own| own.1.has(&name)) {
                    report_named(&name, peer, known.1.source, out);
                }
            }
            (Clue::Hello(None) | Clue::Request(_), Route::Unknown) => self.route = Route::Direct,
            (Clue::Hidden(tls::HELLO, cause), _) => out.doubt(CONTACT, cause),
            (Clue::Hidden(_, cause), Route::Unknown | Route::Forwarded)
                if !matches!(cause, Missing::Encrypted | Missing::Carried)
                    && (self.calls < OPENING_CALLS || self.route == Route::Forwarded) =>
            {
                out.doubt(CONTACT, cause)
            }
            _ => {}
        }
    }

    /// Reports the contact as far as it is known at `time`, unless that has been done.
    fn settle(&mut self, time: u64, wanted: Subscription, messages: &mut Messages) {
        if let Some(unreported) = self.unreported.take() {
            let (connect, candidates) = *unreported;
            let mut connect = connect.at(time);
            let out = &mut Out::new(connect.set_began(None), wanted, messages);
            candidates.report(out.carrier().field(Field::Peer), out);
        }
    }
}

/// Whether `call` is a contact that is over at once: a datagram, a raw packet, or a connect that has failed.
fn is_attempt(call: &Event) -> bool {
    match (call.kind(), call.bytes(Field::Via), call.bytes(Field::Call)) {
        (Some(Kind::Send), Some(b"udp"), _)
        | (Some(Kind::Fail), Some(b"tcp"), Some(b"connect")) => true,
        (Some(Kind::Send), ..) => call.is_true(Field::Raw),
        // With Fast Open, a send is the attempt to connect.
        (Some(Kind::Fail), Some(b"tcp"), Some(b"sendto" | b"sendmsg")) => {
            matches!(
                call.bytes(Field::Errno),
                Some(b"ECONNREFUSED" | b"ENETUNREACH" | b"EHOSTUNREACH")
            )
        }
        _ => false,
    }
}
