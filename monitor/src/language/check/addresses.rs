//! Literal addresses, which must match an event however they are spelled.

use super::expr::TypedExpr;
use super::fields::Place;
use super::{Checked, Checker};
use crate::event::{Escaped, Field, Kind};
use crate::language::eval::{canonical, is_host_pattern, networks};
use crate::language::logic::{Expr, Network, Read};
use crate::language::syntax::Fault;
use crate::protocol::MessageKind;

fn is_address(subject: &Expr, place: Place<'_>) -> bool {
    // A field that the user has declared is text like any other.
    let is_own = matches!(place, Place::Declared(kind) if MessageKind::named(&kind.name).is_none());
    matches!(subject, Expr::Read(Read::Field(Field::Peer | Field::Local))) && !is_own
}

impl Checker<'_> {
    /// Warns if an address is compared with what looks like the name of a host. It is no error, since a Unix
    /// socket can have any name.
    pub(super) fn warn_of_host_name(
        &mut self,
        subject: &Expr,
        literal: &TypedExpr,
        place: Place<'_>,
    ) {
        let Some(text) = literal.literal().filter(|_| is_address(subject, place)) else { return };
        let host = text.split(|&byte| byte == b':').next().unwrap_or_default();
        let is_name = host.iter().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(byte))
            && host.iter().any(|byte| byte.is_ascii_alphabetic() && !byte.is_ascii_hexdigit())
            && (host.contains(&b'.') || host != text || host == b"localhost")
            && !host.ends_with(b".sock");
        if is_name {
            let message = format!("an address never has the name \"{}\" in it", Escaped(host));
            let help = r#"give its addresses, as in `among(peer, ["10.0.0.0/8"])`, or test the `host` of a `host_contact`"#;
            self.warn("host_name", Fault::new(literal.span, message, help));
        }
    }
}

/// The other spellings in which `subject` can have the literal `address`.
pub(super) fn other_spellings(subject: &Expr, address: &TypedExpr, place: Place<'_>) -> Vec<Expr> {
    let Some(text) = address.literal().filter(|_| is_address(subject, place)) else {
        return Vec::new();
    };
    let reached = Network::parse(text).filter(|_| is_contacted(subject, place));
    let spellings =
        canonical(text).into_iter().chain(reached.and_then(|network| network.reached()));
    spellings
        .filter(|other| other.as_bytes() != text)
        .map(|other| Expr::constant(&*other))
        .collect()
}

/// The networks of `among(subject, list)`, if the list is a literal. For `0.0.0.0` and `::` it adds the loopback
/// address, at which a connection to them arrives.
///
/// A host name is refused, since it would match no address, and so pass every `never`.
pub(super) fn literal_networks(
    subject: &Expr,
    list: &TypedExpr,
    place: Place<'_>,
) -> Checked<Option<Box<[Network]>>> {
    let Expr::Const(value) = &list.expr else { return Ok(None) };
    let mut all = Vec::new();
    for text in networks(value.get()) {
        let network = Network::parse(text).ok_or_else(|| {
            let help = r#"write it like "10.0.0.1", "10.0.0.0/8", "10.0.0.1:5432", "[::1]:80" or ":53"; net.contacts_only takes names too"#;
            Fault::new(list.span, format!("\"{}\" is no address or network", Escaped(text)), help)
        })?;
        let reached = network.reached().filter(|_| is_contacted(subject, place));
        all.push(network);
        all.extend(reached.and_then(|text| Network::parse(text.as_bytes())));
    }
    Ok(Some(all.into()))
}

/// Checks the list of `among_hosts(subject, list)`. Anything else in it, such as a URL, would match no host.
pub(super) fn require_hosts(list: &TypedExpr) -> Checked<()> {
    let Expr::Const(value) = &list.expr else { return Ok(()) };
    let wrong =
        networks(value.get()).find(|text| Network::parse(text).is_none() && !is_host_pattern(text));
    wrong.map_or(Ok(()), |text| {
        let help = r#"write it like "example.org", "*.example.org", "10.0.0.0/8" or "10.0.0.1:5432"; a name takes no port"#;
        Err(Fault::new(list.span, format!("\"{}\" is no host's name, address or network", Escaped(text)), help))
    })
}

/// Whether `subject` is an address that the process contacts. A datagram can really come from `0.0.0.0`,
/// as in DHCP, so the address of a sender stays as written.
fn is_contacted(subject: &Expr, place: Place<'_>) -> bool {
    *subject == Expr::Read(Read::Field(Field::Peer))
        && matches!(place, Place::Any | Place::BuiltIn(Kind::Connect | Kind::Send | Kind::Fail))
}
