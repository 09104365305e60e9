//! Onlooker from the outside. Most of these need root; `cargo xtask test` sees to that.

mod attach;
mod bad_input;
mod cgroup;
mod check;
mod choreography;
mod command;
mod machine;
mod nginx;
mod reaction;
mod recording;
mod selection;
mod strace;
mod totals;
