//! Onlooker from the outside. Most of these need root; `cargo xtask test` sees to that.

mod bad_input;
mod check;
mod command;
mod lifecycle;
mod loss;
mod nginx;
mod recording;
mod selection;
mod strace;
mod transfers;
