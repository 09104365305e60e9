//! Onlooker checks unmodified Linux programs against temporal properties.
//!
//! ```text
//! probes -> pipeline -> the library's analysis -> output
//!                    trace file ---^
//! ```

// Each folder imports only from those above it.
mod os;

mod probes;

mod pipeline;

mod output;

mod cli;

use std::process::ExitCode;

use clap::Parser;

use cli::arguments::{Cli, Command};
use cli::commands;
use os::console;
use pipeline::Status;

fn main() -> ExitCode {
    let cli = Cli::parse();
    if cli.verbose {
        env_logger::Builder::new()
            .filter_level(log::LevelFilter::Debug)
            .filter_module("aya", log::LevelFilter::Warn)
            .target(env_logger::Target::Pipe(Box::new(console::VerboseLog)))
            .init();
    }
    let result = os::Privileges::shed().and_then(|()| match cli.command {
        Command::Run(arguments) => commands::run(&arguments),
        Command::Attach(arguments) => commands::attach(&arguments),
        Command::Check(arguments) => commands::check(&arguments),
        Command::Trace(arguments) => commands::trace(&arguments),
        Command::Fleet(arguments) => commands::fleet(&arguments),
        Command::Simulate(arguments) => commands::simulate(&arguments),
        Command::Lint(arguments) => commands::lint(&arguments),
        Command::List(arguments) => commands::list(&arguments),
        Command::Completions { shell } => commands::completions(shell),
        Command::Manual { directory } => commands::manual(&directory),
        Command::Doctor(arguments) => commands::doctor(&arguments),
    });
    let status = result.unwrap_or_else(|error| {
        console::print_error(&error);
        Status::Error
    });
    console::drain_stderr();
    ExitCode::from(status as u8)
}
