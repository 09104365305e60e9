//! From a ring to the entries of a trace.

mod address;
mod decoder;
mod demand;
mod identity;
mod invocation;
mod mailbox;
mod record;
mod skips;
mod subject;
mod usage;

pub(crate) use decoder::Decoder;
pub(crate) use demand::Demand;
pub(crate) use mailbox::Mailbox;
pub(crate) use record::{Body, Record, Usage, joined, notice};
pub(crate) use skips::SkipLog;
pub(crate) use subject::Subject;
pub(crate) use usage::via_number;
