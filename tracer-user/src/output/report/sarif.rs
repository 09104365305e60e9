//! `--format sarif`: a log in SARIF 2.1.0, which code-scanning services show as alerts.

use monitor::{Location, Verdict};
use serde_json::{Value, json};

use super::PropertyRow;
use super::document::{Document, Explained};
use super::text::inert;

const SCHEMA: &str = "https://json.schemastore.org/sarif-2.1.0.json";

pub(super) fn log(document: Document<'_>) -> Value {
    let rows = &document.scoreboard.rows;
    let rule = |row: &PropertyRow| {
        let description =
            row.property.as_ref().and_then(monitor::Property::claim).unwrap_or(&row.name);
        json!({ "id": row.name, "shortDescription": message(description) })
    };
    let results = rows.iter().enumerate().flat_map(|(index, row)| results(document, index, row));
    let notification = |text: String| json!({ "level": "error", "message": message(&text) });
    json!({
        "$schema": SCHEMA,
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": {
                "name": "Onlooker",
                "version": env!("CARGO_PKG_VERSION"),
                "rules": rows.iter().map(rule).collect::<Vec<_>>(),
            } },
            "invocations": [{
                "executionSuccessful": document.trouble.is_none(),
                "toolExecutionNotifications": document.problems_of_run().map(notification).collect::<Vec<_>>(),
            }],
            "results": results.collect::<Vec<_>>(),
        }],
    })
}

/// The results of one property. A property that has not passed has at least one.
fn results(document: Document<'_>, index: usize, row: &PropertyRow) -> Vec<Value> {
    let Some(problem) = document.problem(row) else { return Vec::new() };
    let whole = row.property.as_ref().map(monitor::Property::location);
    // A service can show only the files of the repository, and the library's are not among them.
    let is_own = |part: &&Location| whole.as_ref().is_none_or(|whole| whole.file() == part.file());
    let result = |verdict, text: &str, location: Option<&Location>| {
        json!({
            "ruleId": row.name,
            "ruleIndex": index,
            "level": if verdict == Verdict::Violated { "error" } else { "warning" },
            "message": message(text),
            "locations": Vec::from_iter(location.filter(is_own).or(whole.as_ref()).map(place)),
        })
    };
    let explained = |own: &Explained| {
        let mut result = result(own.verdict, &own.text, own.location.as_ref());
        result["occurrenceCount"] = own.count.into();
        if let Some(fingerprint) = own.fingerprint {
            result["partialFingerprints"] = json!({ "finding/v1": format!("{fingerprint:016x}") });
        }
        result
    };
    let is_problem =
        |own: &&Explained| matches!(own.verdict, Verdict::Violated | Verdict::Inconclusive);
    let mut all: Vec<_> = document.findings(row).filter(is_problem).map(explained).collect();
    if all.is_empty() {
        let text = row.vacuity().unwrap_or_else(|| format!("{}: {}", row.word(), row.detail()));
        all.push(result(problem, &text, None));
    }
    all
}

/// SARIF reads `[text](target)` in a message as a link, and braces as placeholders.
fn message(text: &str) -> Value {
    json!({ "text": inert(text).replace("](", "] (").replace('{', "{{").replace('}', "}}") })
}

/// A place in a specification.
fn place(location: &Location) -> Value {
    let escape = |byte: u8| match byte {
        b'/' | b'.' | b'-' | b'_' | b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => {
            char::from(byte).to_string()
        }
        _ => format!("%{byte:02X}"),
    };
    let path: String = location.file().trim_start_matches("./").bytes().map(escape).collect();
    json!({ "physicalLocation": {
        "artifactLocation": { "uri": if path.starts_with('/') { format!("file://{path}") } else { path } },
        "region": { "startLine": location.line(), "startColumn": location.column() },
    } })
}
