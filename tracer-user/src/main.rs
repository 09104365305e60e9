//! Onlooker checks unmodified Linux programs against temporal properties.
//!
//! ```text
//! kernel -> capture -> choreography -> analysis -> report
//!                           trace file ---^
//! ```
//!
//! `live` runs the first four on threads, `sieve` gives the probes their share of the checking,
//! `functions` places probes in the processes' own code,
//! `views` shows a run while it goes on, `commands` wires it all together, and `host` has what they need of the operating system.

mod analysis;
mod capture;
mod choreography;
mod cli;
mod commands;
mod functions;
mod host;
mod kernel;
mod live;
mod report;
mod sieve;
mod views;

use std::process::ExitCode;

use clap::Parser;

use cli::{Cli, Command};
use report::Status;

fn main() -> ExitCode {
    let cli = Cli::parse();
    if cli.verbose {
        env_logger::Builder::new()
            .filter_level(log::LevelFilter::Debug)
            .filter_module("aya", log::LevelFilter::Warn)
            .target(env_logger::Target::Pipe(Box::new(report::Log)))
            .init();
    }
    let result = host::Privileges::shed().and_then(|()| match cli.command {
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
        report::print_error(&error);
        Status::Error
    });
    report::drain_stderr();
    ExitCode::from(status as u8)
}
