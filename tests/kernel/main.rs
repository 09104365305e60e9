//! The probes, against small programs. These run on this kernel, and in guests on Debian's.

mod attach;
mod changes;
mod connections;
mod descriptors;
mod events;
mod functions;
mod inline;
mod lifecycle;
mod loss;
mod namespaces;
mod overlap;
mod paths;
mod privileges;
mod submissions;
mod tls;
mod transfers;
mod waiting;

use tests::{Finished, Record};

/// The events of a command that has succeeded.
fn events_of(traced: &Finished) -> Vec<Record> {
    assert_eq!(traced.summary()["command"]["code"], 0, "{}", traced.stderr);
    // The C library's call of getrandom fails on a kernel that has only just started.
    let is_the_programs =
        |record: &Record| record["event"].is_string() && record["call"] != "getrandom";
    traced.records().into_iter().filter(is_the_programs).collect()
}

/// An event's kind and the values of those of `fields` that it has. A flag shows as its name.
fn describe(event: &Record, fields: &str) -> String {
    let value = |field: &str| match &event[field] {
        Record::Null => None,
        Record::Bool(true) => Some(field.to_owned()),
        Record::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    };
    ["event"].into_iter().chain(fields.split(' ')).filter_map(value).collect::<Vec<_>>().join(" ")
}

/// Compares the events of the `kinds` with `expected`, which has `|` or a new line between them.
#[track_caller]
fn assert_events(events: &[Record], kinds: &str, fields: &str, expected: &str) {
    let chosen = events.iter().filter(|event| kinds.split(' ').any(|kind| event["event"] == kind));
    let found: Vec<_> = chosen.map(|event| describe(event, fields).trim().to_owned()).collect();
    assert_eq!(found, expected.split(['|', '\n']).map(str::trim).collect::<Vec<_>>());
}
