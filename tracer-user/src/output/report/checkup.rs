//! What `doctor` has found.

use serde::Serialize;

use super::Format;
use crate::os::console::Output;
use crate::os::console::style::{GREEN, RED, YELLOW, painted};

#[derive(Serialize)]
#[serde(tag = "type", rename = "check")]
pub(crate) struct Check {
    name: &'static str,
    #[serde(rename = "status")]
    pub(crate) health: Health,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    remedy: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Health {
    Ok,
    /// Tracing can work, but some features cannot.
    Warning,
    Failed,
    Skipped,
}

impl Check {
    /// An `Err` gets the health `otherwise`, and the text after its `help:` becomes the remedy.
    pub(crate) fn new(
        name: &'static str,
        result: anyhow::Result<String>,
        otherwise: Health,
    ) -> Self {
        match result.map_err(|error| format!("{error:#}")) {
            Ok(detail) => Self { name, health: Health::Ok, detail, remedy: None },
            Err(message) => {
                let (detail, remedy) = message.split_once("\nhelp: ").unzip();
                let (detail, remedy) =
                    (detail.unwrap_or(&message).to_owned(), remedy.map(str::to_owned));
                Self { name, health: otherwise, detail, remedy }
            }
        }
    }

    pub(crate) fn skipped(name: &'static str, why: &str) -> Self {
        Self { name, health: Health::Skipped, detail: why.to_owned(), remedy: None }
    }
}

pub(crate) fn write(output: &mut Output, format: Format, checks: &[Check]) {
    for check in checks {
        if format == Format::Json {
            output.json(check);
            continue;
        }
        let (colour, word) = match check.health {
            Health::Ok => (GREEN, "ok     "),
            Health::Warning => (YELLOW, "warning"),
            Health::Failed => (RED, "failed "),
            Health::Skipped => (YELLOW, "skipped"),
        };
        output.line(format_args!(
            "{}  {:12}  {}",
            painted(output, colour, word),
            check.name,
            check.detail
        ));
        if let Some(remedy) = &check.remedy {
            output.line(format_args!("{:23}help: {remedy}", ""));
        }
    }
}
