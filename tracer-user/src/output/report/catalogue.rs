//! The report of `list`.

use monitor::library::Entry;
use serde::Serialize;

use super::Format;
use crate::os::console::Output;
use crate::os::console::style::{CYAN, DIM, painted};

#[derive(Serialize)]
struct Record<'a> {
    r#type: &'static str,
    name: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<&'a str>,
    parameters: Vec<Parameter<'a>>,
    text: &'a str,
}

#[derive(Serialize)]
struct Parameter<'a> {
    name: &'a str,
    default: Option<&'a str>,
}

/// A `brief` list has a line for each property.
pub(crate) fn write(output: &mut Output, format: Format, entries: &[Entry], brief: bool) {
    let width =
        entries.iter().map(|entry| usage(entry).len()).filter(|&len| len < 40).max().unwrap_or(0);
    for entry in entries.iter().filter(|entry| !brief || entry.description().is_some()) {
        let (name, description, text) = (entry.name(), entry.description(), entry.text());
        if format == Format::Json {
            let r#type = if description.is_some() { "property" } else { "definition" };
            let parameters =
                entry.parameters().map(|(name, default)| Parameter { name, default }).collect();
            output.json(&Record { r#type, name, description, parameters, text });
            continue;
        }
        let title =
            painted(output, CYAN, &format!("{:1$}", usage(entry), if brief { width } else { 0 }));
        output.line(format_args!(
            "{title}  {}",
            description.unwrap_or("(a pattern, for use in formulae)")
        ));
        if !brief {
            for line in text.lines() {
                output.line(format_args!(
                    "    {}",
                    if line.starts_with('#') {
                        painted(output, DIM, line)
                    } else {
                        line.to_owned()
                    }
                ));
            }
            output.line("");
        }
    }
}

fn usage(entry: &Entry) -> String {
    let parameter = |(name, default): (&str, Option<&str>)| {
        default.map_or_else(|| format!("${name}"), |default| format!("${name} = {default}"))
    };
    match entry.parameters().map(parameter).collect::<Vec<_>>().join(", ") {
        none if none.is_empty() => entry.name().to_owned(),
        parameters => format!("{}({parameters})", entry.name()),
    }
}
