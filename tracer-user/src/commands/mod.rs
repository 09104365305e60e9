//! The subcommands.

mod audience;
mod check;
mod doctor;
mod inputs;
mod live;
mod reaction;

use anyhow::Result;

pub(crate) use check::check;
pub(crate) use doctor::doctor;
pub(crate) use live::{attach, run, trace};

use crate::cli;
use crate::report::{self, Status};

pub(crate) fn lint(arguments: &cli::Lint) -> Result<Status> {
    let spec = inputs::with_properties(inputs::declarations(&arguments.spec)?)?;
    let mut output =
        inputs::Place::new(arguments.report.output.as_deref(), false, &arguments.spec.files)?
            .claim()?;
    report::lints::write(
        &mut output,
        arguments.report.format,
        &live::default_arrangement(&spec).properties,
    );
    output.close().map(|()| Status::Clean)
}
