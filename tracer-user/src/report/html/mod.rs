//! `--format html`: one page, which has no script and loads nothing.

mod evidence;
mod timeline;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::text::inert;
use super::{Chronicle, Row, Scoreboard, Status, Totals, counted};

/// Even if a program's bytes became markup, they could neither run nor fetch anything.
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'";

/// `trouble` is why the run did not come to its end.
pub(super) fn page(
    scoreboard: &Scoreboard,
    chronicle: &Chronicle,
    totals: Totals,
    trouble: Option<&anyhow::Error>,
) -> String {
    let (class, headline) = match scoreboard.status() {
        Status::Violated => ("violated", "Violated"),
        _ if trouble.is_some() => ("inconclusive", "Ended by an error"),
        Status::Clean => ("satisfied", "No violation"),
        _ => ("inconclusive", "Inconclusive"),
    };
    let clock = Clock(chronicle.period.unwrap_or_default());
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
                    p.dim { (totals) ". Watched for " (clock.since_start(clock.0.1)) "." }
                    @if let Some(error) = trouble { p.inconclusive { (inert(&format!("{error:#}"))) } }
                }
                section #properties { h2 { "Properties" } table { @for row in &scoreboard.rows { (property(row, chronicle)) } } }
                section #processes {
                    h2 { "Processes and timeline" }
                    (timeline::draw(chronicle, clock))
                    @if chronicle.omitted() > 0 {
                        p.dim { "Left out: " (counted(chronicle.omitted() as u64, "process")) " that ended earlier with nothing to explain." }
                    }
                }
                @if !chronicle.incidents.is_empty() {
                    section #evidence {
                        h2 { "Evidence" }
                        @for (index, (_, finding)) in chronicle.incidents.iter().enumerate() { (evidence::card(index, finding, clock)) }
                    }
                }
            }
        }
    };
    page.into_string()
}

fn property(row: &Row, chronicle: &Chronicle) -> Markup {
    let own: Vec<_> = chronicle
        .incidents
        .iter()
        .enumerate()
        .filter(|(_, (_, finding))| finding.outcome.property() == row.name)
        .collect();
    html! {
        tr {
            td { span.badge.(row.verdicts.gravest().map_or("inconclusive", monitor::Verdict::name)) { (row.word()) } }
            td { code { (row.name) } }
            td { (inert(row.property.description().unwrap_or_default())) }
            td.dim { (row.detail()) }
            td { @if let Some((first, _)) = own.first() { a href={ "#finding-" (first) } { (own.len()) " explained" } } }
        }
    }
}

/// The first and the last time on the page.
#[derive(Clone, Copy)]
struct Clock((u64, u64));

impl Clock {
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
