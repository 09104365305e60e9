//! From a ring to the entries of a trace.

mod access;
mod address;
mod arguments;
mod capture_plan;
mod context;
mod held;
mod identity;
mod invocation;
mod location;
mod lookahead;
mod mailbox;
mod name_files;
mod process;
mod record;
mod skips;
mod sockets;

pub(crate) use access::via_number;
pub(crate) use capture_plan::{CapturePlan, Inquiries};
pub(crate) use context::DecodeContext;
pub(crate) use held::HeldWrites;
pub(crate) use location::Located;
pub(crate) use lookahead::{Earliest, Lookahead};
pub(crate) use mailbox::{Delivery, Mailbox};
pub(crate) use process::{ProcessDecoder, read_new_process};
pub(crate) use record::{AccessRecord, Body, Record, joined, notice};
pub(crate) use skips::SkipLog;
pub(crate) use sockets::SocketHistory;
