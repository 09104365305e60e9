//! The records of `--format json`.

use std::collections::BTreeMap;

use monitor::analysis::Finding;
use monitor::{Outcome, Value};
use serde::Serialize;

use super::basis::BasisRecord;
use super::scoreboard::{Scoreboard, Verdicts};
use crate::os::console::write_json;
use crate::pipeline::Totals;

#[derive(Serialize)]
pub(super) struct VerdictRecord<'a> {
    r#type: &'static str,
    pid: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<Value<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tid: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    conn: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<Value<'a>>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    block: bool,
    #[serde(flatten)]
    outcome: &'a Outcome,
}

impl<'a> VerdictRecord<'a> {
    pub(super) fn late_answer(finding: &'a Finding) -> Self {
        Self { r#type: "late_answer", ..finding.into() }
    }
}

impl<'a> From<&'a Finding> for VerdictRecord<'a> {
    fn from(Finding { subject, outcome, is_instance, is_block, .. }: &'a Finding) -> Self {
        let r#type = if *is_instance { "instance" } else { "verdict" };
        Self {
            r#type,
            pid: subject.pid,
            name: subject.name.as_deref().map(Value::from),
            tid: subject.tid(),
            conn: subject.conn(),
            key: subject.key(),
            block: *is_block,
            outcome,
        }
    }
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "summary")]
pub(super) struct Summary<'a> {
    #[serde(flatten)]
    totals: Totals,
    verdicts: Verdicts,
    /// The properties that selected no process.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    unmatched: Vec<&'a str>,
    /// The properties that saw no message of their protocol.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    unexercised: Vec<&'a str>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    properties: BTreeMap<&'a str, BasisRecord>,
}

impl<'a> Summary<'a> {
    pub(super) fn new(totals: Totals, scoreboard: &'a Scoreboard) -> Self {
        let rows = || scoreboard.rows.iter();
        Self {
            totals,
            verdicts: scoreboard.all,
            unmatched: scoreboard.unmatched().collect(),
            unexercised: rows().filter_map(|row| row.vacuity().map(|_| &*row.name)).collect(),
            properties: rows().filter_map(|row| Some((&*row.name, row.basis_record()?))).collect(),
        }
    }
}

/// The finding's record, as a line of JSON.
pub(crate) fn to_json(finding: &Finding) -> Vec<u8> {
    let mut line = Vec::new();
    write_json(&mut line, &VerdictRecord::from(finding)).map_or_else(|_| Vec::new(), |()| line)
}

/// Converts a finding for the fleet. A formula can name a secret, so its text is included only
/// `with_text`.
pub(crate) fn publishable(finding: &Finding, with_text: bool) -> fleet::HostVerdict {
    let mut record: serde_json::Map<_, _> =
        serde_json::from_slice(&to_json(finding)).unwrap_or_default();
    if let Some(location) = record.get_mut("location").and_then(serde_json::Value::as_object_mut) {
        location.retain(|key, _| with_text || key != "text");
    }
    record.retain(|key, _| with_text || key != "description");
    let (subject, grounds) = (finding.subject.to_string(), finding.outcome.grounds().to_string());
    fleet::HostVerdict { record, subject, grounds, repeats: finding.repeats_verdict }
}
