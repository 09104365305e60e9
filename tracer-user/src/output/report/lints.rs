//! The report of `lint`.

use fleet::StrategyComparison;
use monitor::systems::System;
use monitor::{Diagnostic, Location, Monitorability, Property};
use serde::Serialize;

use super::Format;
use crate::os::console::{Output, counted};
use crate::probes::offload::Mode;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Record<'a> {
    Warning {
        property: Option<&'a str>,
        code: Option<&'a str>,
        message: &'a str,
        help: &'a str,
        location: &'a Location,
    },
    Property {
        property: &'a str,
        description: Option<&'a str>,
        per: &'a str,
        violated: &'a str,
        satisfied: &'a str,
        monitorable: Option<bool>,
        states: Option<usize>,
        mode: &'a str,
        mode_reason: &'a str,
    },
    System {
        property: &'a str,
        description: Option<&'a str>,
        hosts: &'a [String],
        monitorable: Option<bool>,
        states: Option<usize>,
        parts: Vec<serde_json::Value>,
    },
    Summary {
        properties: usize,
        warnings: usize,
    },
}

/// Writes the report. The `general` warnings are those that belong to no checked property.
pub(crate) fn write(
    output: &mut Output,
    format: Format,
    general: &[Diagnostic],
    properties: &[(Property, Mode)],
    systems: &[(&System, StrategyComparison)],
) {
    let own = properties.iter().flat_map(|(property, _)| {
        property.warnings().into_iter().map(|warning| (Some(property.name()), warning))
    });
    let own = own.chain(systems.iter().flat_map(|(system, survey)| {
        survey.warnings.iter().map(|warning| (Some(system.name.as_str()), warning.clone()))
    }));
    let mut count = 0;
    for (property, warning) in general.iter().map(|warning| (None, warning.clone())).chain(own) {
        count += 1;
        match format {
            Format::Text => {
                output.styled(&warning);
                output.line("");
            }
            Format::Json => output.json(&warning_record(property, &warning)),
        }
    }
    for (property, mode) in properties {
        let (mode, mode_reason) = match mode {
            Mode::Inline(_) => {
                ("inline", "it is a small automaton over tests that a probe can make")
            }
            Mode::Outline(reason) => ("outline", reason.as_str()),
        };
        let (name, per, conclusions) =
            (property.name(), property.unit().name(), property.conclusions());
        let (violated, satisfied) = (conclusions.violated.name(), conclusions.satisfied.name());
        let monitorability = property.monitorability();
        let (monitorable, states) = match monitorability {
            Monitorability::Monitorable { states } => (Some(true), Some(states)),
            Monitorability::Unmonitorable | Monitorability::UnmonitorablePart => {
                (Some(false), None)
            }
            _ => (None, None),
        };
        match format {
            Format::Text => {
                output.line(format_args!("{name} (per {per}) {conclusions}"));
                if monitorability != Monitorability::Unknown {
                    output.line(format_args!("  is {monitorability}"));
                }
                output.line(format_args!("  runs {mode}, since {mode_reason}"));
            }
            Format::Json => output.json(&Record::Property {
                property: name,
                description: property.description(),
                per,
                violated,
                satisfied,
                monitorable,
                states,
                mode,
                mode_reason,
            }),
        }
    }
    for (system, survey) in systems {
        write_system(output, format, system, survey);
    }
    match format {
        Format::Text if count == 0 => {}
        Format::Text => output.line(counted(count as u64, "warning")),
        Format::Json => output.json(&Record::Summary {
            properties: properties.len() + systems.len(),
            warnings: count,
        }),
    }
}

fn write_system(output: &mut Output, format: Format, system: &System, survey: &StrategyComparison) {
    let (name, StrategyComparison { hosts, monitor, parts, .. }) = (&system.name, survey);
    if format == Format::Json {
        return output.json(&Record::System {
            property: name,
            description: system.description.as_deref(),
            hosts,
            monitorable: monitor.map(|(_, is_monitorable)| is_monitorable),
            states: monitor.map(|(states, _)| states),
            parts: parts
                .iter()
                .map(|(host, formula)| serde_json::json!({"host": host, "formula": formula}))
                .collect(),
        });
    }
    let round = std::time::Duration::from_nanos(system.round);
    output.line(format_args!(
        "{name} (a system of {}, in rounds of {round:?})",
        counted(hosts.len() as u64, "host")
    ));
    if let Some((states, is_monitorable)) = *monitor {
        let not = if is_monitorable { "" } else { "not " };
        output
            .line(format_args!("  is {not}monitorable, with {}", counted(states as u64, "state")));
    }
    for (index, (host, formula)) in parts.iter().enumerate() {
        let label =
            if index == 0 { "as a choreography has".to_owned() } else { format!("  @{index}") };
        output.line(format_args!("  {label} on {host}: {formula}"));
    }
}

fn warning_record<'a>(property: Option<&'a str>, warning: &'a Diagnostic) -> Record<'a> {
    let (code, message, help, location) =
        (warning.code(), warning.message(), warning.help(), warning.location());
    Record::Warning { property, code, message, help, location }
}
