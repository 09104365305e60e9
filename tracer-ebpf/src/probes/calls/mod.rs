//! System calls, and the descriptors that they act on.

mod blindness;
mod call;
mod close;
pub(crate) mod descriptor;
mod message;
mod outcome;
mod sessions;
mod socket;
mod transfer;

pub(crate) use sessions::{BUSY, Busy, SOCKETS, Transport};
