//! Reads the messages of application protocols from the calls that carry them.
//!
//! A call can hold part of a message or several messages, and a body can look like anything, so each
//! connection is followed byte by byte. A parser that loses its place does not search for it again.
//! From there on, it reports that messages may be missing.
//!
//! Each protocol is a folder with a [`Parser`](parser::Parser) and a record in [`PROTOCOLS`]. Protocols
//! can share their kinds of message, which are listed in [`FAMILIES`]. A [`Decoder`] parses the
//! connections of one process once, and each monitor takes the [`Messages`] that its [`Subscription`]
//! asks for.

mod abandoned;
mod chunk;
#[cfg(test)]
mod conformance;
mod connection;
mod decoder;
mod detection;
mod early;
mod framing;
mod ignoring;
mod kinds;
mod lateness;
mod losses;
mod messages;
mod output;
mod parser;
mod queue;
mod registry;
mod subscription;
mod trace_decoder;
mod writes;

mod contact;
mod dns;
#[cfg(test)]
mod example;
mod http;
mod http1;
mod http2;
mod mysql;
mod postgres;
mod redis;
mod sql;
mod tls;

pub(crate) use decoder::{Decoder, DecoderSettings};
pub use ignoring::{Ignorable, IgnoreUntil};
pub(crate) use kinds::{MessageKind, MessageKinds, MessageRole};
pub use kinds::{is_rare_message, longest_message_kind};
pub(crate) use lateness::Lateness;
pub(crate) use messages::Messages;
pub(crate) use subscription::{Detail, Subscription};
pub(crate) use trace_decoder::TraceDecoder;
pub use writes::{BlockedWrite, Writes};

/// Every kind of message, in the groups in which they are declared.
const FAMILIES: &[&[kinds::MessageSchema]] = &[
    #[cfg(test)]
    example::KINDS,
    http::KINDS,
    http2::GRPC_KINDS,
    sql::KINDS,
    dns::KINDS,
    redis::KINDS,
    tls::KINDS,
    contact::KINDS,
];

/// Every protocol, in order of precedence.
///
/// A protocol that recognises a connection rules out the later ones, so the protocols that are
/// easiest to mistake come last. HTTP/1 is first, since it opens tunnels for the others. Redis is last
/// of all, since any line of text can be a command.
const PROTOCOLS: &[&registry::Protocol] = &[
    #[cfg(test)]
    &example::PROTOCOL,
    &http1::PROTOCOL,
    &http2::PROTOCOL,
    &postgres::PROTOCOL,
    &mysql::PROTOCOL,
    &dns::PROTOCOL,
    &redis::PROTOCOL,
];
