//! Which processes there are, what they run, and the signals that they get.

mod control;
mod exec;
mod lifecycle;
mod signal;
