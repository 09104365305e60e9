//! Onlooker from the outside. Most of these need root; `cargo xtask test` sees to that.

mod across;
mod attach;
mod backlog;
mod bad_input;
mod cgroup;
mod check;
mod choreography;
mod command;
mod doubts;
mod files;
mod fleet;
mod hierarchy;
mod library;
mod machine;
mod manual;
mod nginx;
mod preemption;
mod reaction;
mod recording;
mod reports;
mod selection;
mod simulate;
mod strace;
mod terminal;
mod totals;
mod warnings;
