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
use std::sync::Arc;

use anyhow::Result;
use clap::Parser;
use nix::unistd::geteuid;

use cli::arguments::{Cli, Command};
use cli::commands;
use os::console;
use os::sudo::{Caller, run_as_caller};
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
    let mut caller = None;
    let code = os::Privileges::shed().and_then(|()| {
        caller = cli.caller.as_deref().map(Caller::join).transpose()?;
        match cli.command {
            Command::Run(arguments) if arguments.sudo && !geteuid().is_root() => {
                run_as_caller(&arguments.command)
            }
            command => execute(command, caller.as_ref()).map(|status| status as u8),
        }
    });
    let code = code.unwrap_or_else(|error| {
        console::print_error(&error);
        Status::Error as u8
    });
    console::drain_stderr();
    if let Some(caller) = caller {
        caller.dismiss(code);
    }
    ExitCode::from(code)
}

fn execute(command: Command, caller: Option<&Arc<Caller>>) -> Result<Status> {
    match command {
        Command::Run(arguments) => commands::run(&arguments, caller),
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
    }
}
