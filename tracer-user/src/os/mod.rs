//! What Onlooker needs of the operating system, apart from the probes.

mod cgroup;
pub(crate) mod console;
mod echo;
mod files;
mod hook;
mod launch;
mod lock;
mod mappings;
mod memory;
mod parallel;
mod pidfd;
mod privileges;
mod procfs;
mod queue;
mod resolve;
mod shutdown;
mod signals;
mod streams;
pub(crate) mod sudo;
mod user;

pub(crate) use cgroup::Cgroup;
pub(crate) use echo::echoes;
pub(crate) use files::{Destination, same_file};
pub(crate) use hook::Hook;
pub(crate) use launch::{Launch, Launched};
pub(crate) use lock::locked;
pub(crate) use mappings::{Mapping, root_of};
pub(crate) use memory::{available_memory, memory_limit, return_free_memory};
pub(crate) use parallel::in_parallel;
pub(crate) use pidfd::has_ended;
pub(crate) use privileges::Privileges;
pub(crate) use procfs::{
    Identity, Running, all_pids, base_name, children, process_of, require_own_procfs,
};
pub(crate) use queue::WorkQueue;
pub(crate) use resolve::resolve_as_of;
pub(crate) use shutdown::{Shutdown, poll_until};
pub(crate) use signals::{Inherited, Received, Signals, signal_if};
pub(crate) use streams::redirected_files;
pub(crate) use user::Account;
