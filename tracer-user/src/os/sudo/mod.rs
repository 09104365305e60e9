//! `--sudo`: Onlooker as two processes, of which only one is root.
//!
//! The *caller* is the process that the user has started. It starts the command, which so has all that is the
//! user's: the environment, the groups, the limits and the terminal. The *tracer* is started through sudo, and does
//! everything else. It leaves sudo at once, since sudo would otherwise stand between the command and its terminal.

mod caller;
mod link;
mod tracer;

pub(crate) use caller::run_as_caller;
pub(crate) use tracer::Caller;
