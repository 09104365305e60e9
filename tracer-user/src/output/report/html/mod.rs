//! `--format html`: one page, which has no script and loads nothing.

mod evidence;
mod timeline;

use fleet::HostReport;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::text::inert;
use super::{ProcessHistory, PropertyRow, Scoreboard};
use crate::os::console::counted;
use crate::pipeline::{Status, Totals};

/// Even if a program's bytes became markup, they could neither run nor fetch anything.
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'";

/// Renders the page. `trouble` is the error that ended the run early, if any.
pub(super) fn page(
    scoreboard: &Scoreboard,
    history: &ProcessHistory,
    totals: Totals,
    trouble: Option<&anyhow::Error>,
) -> String {
    let clock = TimeRange(history.period.unwrap_or_default());
    let summary = format!("{totals}. Watched for {}", clock.since_start(clock.0.1));
    let sections = html! {
        section #processes {
            h2 { "Processes and timeline" }
            (timeline::draw(history, clock))
            @if history.omitted() > 0 {
                p.dim { "Left out: " (counted(history.omitted() as u64, "process")) " that ended earlier with nothing to explain." }
            }
        }
        @if !history.incidents.is_empty() {
            section #evidence {
                h2 { "Evidence" }
                @for (index, (_, finding)) in history.incidents.iter().enumerate() { (evidence::card(index, finding, clock)) }
            }
        }
    };
    let explained = |row: &PropertyRow| {
        let findings = history.incidents.iter().map(|(_, finding)| finding).enumerate();
        let mut own = findings.filter(|(_, finding)| finding.outcome.property() == row.name);
        own.next().map(|(first, _)| (format!("finding-{first}"), 1 + own.count()))
    };
    frame(scoreboard, &[summary], trouble, explained, &sections)
}

pub(super) fn fleet_page(
    scoreboard: &Scoreboard,
    explanations: impl Fn(&PropertyRow) -> Vec<String>,
    hosts: &[HostReport],
    summary: &[String],
    trouble: Option<&anyhow::Error>,
) -> String {
    let all: Vec<_> = scoreboard
        .rows
        .iter()
        .map(|row| (row, explanations(row)))
        .filter(|(_, own)| !own.is_empty())
        .collect();
    let sections = html! {
        section #hosts {
            h2 { "Hosts" }
            table {
                @for HostReport { host, state, events, lost } in hosts {
                    tr { td { code { (host) } } td { (state) } td.dim { (counted(*events, "event")) ", " (lost) " lost" } }
                }
            }
        }
        @if !all.is_empty() {
            section #evidence {
                h2 { "Evidence" }
                @for (index, (_, own)) in all.iter().enumerate() {
                    div id={ "finding-" (index) } { @for explanation in own { pre { (explanation) } } }
                }
            }
        }
    };
    let explained = |row: &PropertyRow| {
        let index = all.iter().position(|(other, _)| other.name == row.name)?;
        Some((format!("finding-{index}"), all[index].1.len()))
    };
    frame(scoreboard, summary, trouble, explained, &sections)
}

/// Wraps `sections` in the page. `explained` returns the anchor and the count of a property's
/// explanations.
fn frame(
    scoreboard: &Scoreboard,
    summary: &[String],
    trouble: Option<&anyhow::Error>,
    explained: impl Fn(&PropertyRow) -> Option<(String, usize)>,
    sections: &Markup,
) -> String {
    let (class, headline) = match scoreboard.status() {
        Status::Violated => ("violated", "Violated"),
        _ if trouble.is_some() => ("inconclusive", "Ended by an error"),
        Status::CommandFailed => ("violated", "The command failed"),
        Status::Clean => ("satisfied", "No violation"),
        _ => ("inconclusive", "Inconclusive"),
    };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "Onlooker: " (headline) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                header {
                    h1 { "Onlooker " span.badge.(class) { (headline) } }
                    @for line in summary { p.dim { (line) "." } }
                    @for vacuity in scoreboard.rows.iter().filter_map(PropertyRow::vacuity) { p.inconclusive { (vacuity) "." } }
                    @if let Some(error) = trouble { p.inconclusive { (inert(&format!("{error:#}"))) } }
                }
                section #properties { h2 { "Properties" } table { @for row in &scoreboard.rows { (property(row, explained(row))) } } }
                (sections)
            }
        }
    };
    page.into_string()
}

fn property(row: &PropertyRow, explained: Option<(String, usize)>) -> Markup {
    let class = row
        .standing()
        .map(|verdict| if row.is_block { monitor::Verdict::Undecided } else { verdict });
    html! {
        tr {
            td { span.badge.(class.map_or("inconclusive", monitor::Verdict::name)) { (row.word()) } }
            td { code { (row.name) } }
            td { (inert(row.description.as_deref().unwrap_or_default())) }
            td.dim { (row.detail()) }
            td { @if let Some((anchor, count)) = explained { a href={ "#" (anchor) } { (count) " explained" } } }
        }
    }
}

/// The first and the last time on the page.
#[derive(Clone, Copy)]
struct TimeRange((u64, u64));

impl TimeRange {
    fn since_start(self, time: u64) -> String {
        format!("{:.3?}", std::time::Duration::from_nanos(time.saturating_sub(self.0.0)))
    }

    /// How far along `time` is, as a percentage.
    fn position(self, time: u64) -> String {
        let (first, last) = self.0;
        let share = u128::from(time.clamp(first, last) - first) * 10_000
            / u128::from((last - first).max(1));
        format!("{}.{:02}%", share / 100, share % 100)
    }
}
