//! A fleet's verdicts and losses, as text and as JSON.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::time::{Duration, SystemTime};

use fleet::{Cause, Round, SystemVerdict, Value};
use monitor::{Location, Verdict};
use serde_json::json;

use crate::os::console::counted;

/// The most facts that text shows for a round. If a round has more, its false facts are left out.
const SHOWN_FACTS: usize = 8;

/// One verdict or loss, prepared for both text and JSON.
pub(super) struct Item {
    pub(super) row: String,
    pub(super) verdict: Verdict,
    pub(super) is_instance: bool,
    /// Whether the item deserves an explanation in text.
    pub(super) is_notable: bool,
    pub(super) subject: String,
    pub(super) grounds: String,
    pub(super) record: serde_json::Value,
}

/// `location` is where the system's formula is, if the specification was given.
pub(super) fn of_system_verdict(
    location: Option<&Location>,
    has_dates: bool,
    SystemVerdict { system, verdict, cause, rounds, round, by, evidence }: &SystemVerdict,
) -> Item {
    let mut grounds =
        location.map_or_else(String::new, |place| format!("\n  --> {place}: {}", place.text()));
    for Round { number, facts } in evidence {
        _ = write!(
            grounds,
            "\n  {}  {}",
            time(number.saturating_mul(*round), has_dates),
            describe(facts)
        );
    }
    let shown = |Round { number, facts }: &Round| {
        let facts: BTreeMap<_, _> =
            facts.iter().map(|(name, value)| (name, value.known())).collect();
        json!({"round": number, "time": number.saturating_mul(*round), "facts": facts})
    };
    let last = (!rounds.is_empty()).then(|| rounds.end - 1);
    let mut record = json!({
        "type": "verdict", "property": system, "verdict": verdict.name(), "system": true, "pid": null,
        "at": rounds.end - rounds.start, "round": last, "time": last.map(|last| last.saturating_mul(*round)), "by": by,
        "event": null, "bindings": {}, "evidence": evidence.iter().map(shown).collect::<Vec<_>>(),
    });
    if let Some(location) = location {
        record["location"] = json!(location);
    }
    if let Some(cause) = *cause {
        explain(cause, &mut grounds, &mut record);
    }
    let finder = by.as_ref().map(|host| format!(", found by {host}")).unwrap_or_default();
    Item {
        row: system.clone(),
        verdict: *verdict,
        is_instance: false,
        is_notable: *verdict != Verdict::Undecided,
        subject: format!("after {}{finder}", counted(rounds.end - rounds.start, "round")),
        grounds,
        record,
    }
}

pub(super) fn of_finding(host: &str, finding: fleet::HostVerdict) -> Item {
    let (verdict, is_instance, row) =
        (finding.verdict(), finding.is_instance(), finding.property().to_owned());
    let mut record = serde_json::Value::Object(finding.record);
    record["host"] = host.into();
    let is_notable =
        matches!(verdict, Verdict::Violated | Verdict::Inconclusive) && !finding.repeats;
    let subject = format!("on {host}: {}", finding.subject);
    Item { row, verdict, is_instance, is_notable, subject, grounds: finding.grounds, record }
}

pub(super) fn of_loss(host: &str, cause: Cause, detail: &str) -> Item {
    let host = Some(host).filter(|host| !host.is_empty());
    let (mut grounds, mut record) =
        (String::new(), json!({"type": "loss", "host": host, "detail": detail}));
    explain(cause, &mut grounds, &mut record);
    let row = host.map_or_else(|| "the stream".to_owned(), |host| format!("the host {host}"));
    Item {
        row,
        verdict: Verdict::Inconclusive,
        is_instance: false,
        is_notable: true,
        subject: detail.to_owned(),
        grounds,
        record,
    }
}

fn explain(cause: Cause, grounds: &mut String, record: &mut serde_json::Value) {
    _ = write!(grounds, "\n  reason: {}\n  remedy: {}", cause.reason(), cause.remedy());
    for (key, text) in
        [("missing", cause.name()), ("reason", cause.reason()), ("remedy", cause.remedy())]
    {
        record[key] = text.into();
    }
}

fn describe(facts: &[(String, Value)]) -> String {
    let is_few = facts.len() <= SHOWN_FACTS;
    let mut shown = facts.iter().filter_map(|(name, value)| match value.known() {
        Some(true) => Some(name.clone()),
        Some(false) => is_few.then(|| format!("not {name}")),
        None => Some(format!("{name}?")),
    });
    let first: Vec<_> = shown.by_ref().take(SHOWN_FACTS).collect();
    match (first.join(", "), shown.count()) {
        (list, _) if list.is_empty() => "none is true".to_owned(),
        (list, 0) => list,
        (list, more) => format!("{list} and {more} more"),
    }
}

/// Formats a time: with `has_dates` as a date counted from 1970, and otherwise as seconds.
pub(super) fn time(nanoseconds: u64, has_dates: bool) -> String {
    let time = Duration::from_nanos(nanoseconds);
    if has_dates {
        humantime::format_rfc3339_millis(SystemTime::UNIX_EPOCH + time).to_string()
    } else {
        format!("{:.3}s", time.as_secs_f64())
    }
}
