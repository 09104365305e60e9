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
mod operations;
mod outcome;
mod presumption;
mod programs;
mod shutdown;
mod socket;
mod survey;
pub(crate) mod timing;
pub(crate) mod tls;
mod transfer;
mod wait;
mod waiting;
