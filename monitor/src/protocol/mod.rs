//! Reads the messages of application protocols from the calls that carry them.
//!
//! A call can hold part of a message or several messages, and a body can look like anything, so each
//! connection is followed byte by byte. A parser that loses its place does not search for it again.
//! From there on, it reports that messages may be missing.
//!
//! Each protocol is a folder with a [`Parser`](parser::Parser) and a record in [`PROTOCOLS`]. A
//! [`Decoder`] parses the connections of one process once, and each monitor takes the [`Messages`]
//! that its [`Subscription`] asks for.

mod abandoned;
mod chunk;
#[cfg(test)]
mod conformance;
mod connection;
mod decoder;
mod detection;
mod early;
mod lateness;
mod losses;
mod messages;
mod output;
mod parser;
mod registry;
mod trace_decoder;
mod writes;

#[cfg(test)]
mod example;
mod http1;
mod queue;
mod redis;

pub(crate) use decoder::{CARRIERS, Decoder, DecoderSettings};
pub(crate) use lateness::Lateness;
pub(crate) use messages::{Messages, Subscription};
pub use registry::longest_message_kind;
pub(crate) use registry::{MessageKind, MessageKinds, MessageRole};
pub(crate) use trace_decoder::TraceDecoder;
pub use writes::{BlockedWrite, Writes};

/// Every protocol, in order of precedence.
///
/// A protocol that recognises a connection rules out the later ones, so the protocols that are
/// easiest to mistake come last. Redis is last of all, since any line of text can be a command.
const PROTOCOLS: &[&registry::Protocol] = &[
    #[cfg(test)]
    &example::PROTOCOL,
    &http1::PROTOCOL,
    &redis::PROTOCOL,
];
