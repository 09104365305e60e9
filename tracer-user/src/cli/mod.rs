//! The command line, and the subcommands that connect the other folders.

pub(crate) mod arguments;
pub(crate) mod commands;
