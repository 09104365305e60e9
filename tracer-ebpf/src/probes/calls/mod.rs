//! System calls, and the descriptors that they act on.

mod arguments;
mod blindness;
mod call;
mod close;
mod conditions;
mod connect;
pub(crate) mod descriptor;
mod errno;
mod filtering;
pub(crate) mod kill;
mod message;
mod open;
mod outcome;
mod presumption;
mod programs;
mod sessions;
mod shutdown;
mod socket;
mod survey;
pub(crate) mod timing;
mod transfer;
mod wait;
mod waiting;

pub(crate) use sessions::{BUSY, OpenSslCall, SessionSocket};
