//! What Onlooker needs of the operating system, apart from the probes.

mod files;
mod launch;
mod signals;
mod user;

pub(crate) use files::{Destination, same_file};
pub(crate) use launch::Launch;
pub(crate) use signals::{Signals, signal_if};
pub(crate) use user::Account;
