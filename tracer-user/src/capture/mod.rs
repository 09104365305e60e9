//! From a ring to the entries of a trace.

mod identity;
mod mailbox;
mod record;
mod subject;

pub(crate) use mailbox::Mailbox;
pub(crate) use record::{Body, Record, notice};
pub(crate) use subject::{Decoder, Subject};
