//! The explanation of one verdict.

use maud::{Markup, html};
use monitor::Event;
use monitor::analysis::Finding;

use super::TimeRange;
use crate::output::report::text::inert;

/// How many bytes of each string are shown.
const SHOWN: usize = 1_024;

pub(super) fn card(
    index: usize,
    Finding { subject, outcome, .. }: &Finding,
    clock: TimeRange,
) -> Markup {
    let verdict = outcome.verdict().name();
    let line = |event: &Event| {
        html! {
            td.dim.end { (clock.since_start(event.time())) } td.dim { (event.pid()) } td.bytes { (format!("{event:.SHOWN$}")) }
        }
    };
    html! {
        article.(verdict) id={ "finding-" (index) } {
            h3 { span.badge.(verdict) { (verdict) } " " code { (outcome.property()) } " " span.dim { (subject) } }
            @if let Some(location) = outcome.location() {
                pre { (inert(location.text())) }
                p {
                    @match outcome.deadline() {
                        Some(time) => { "its deadline passed at " (clock.since_start(time)) }
                        None => (outcome.detail()),
                    }
                    span.dim { " · " (location) }
                }
            }
            table {
                @for event in outcome.evidence() { tr { (line(event)) } }
                @if let Some(event) = outcome.event() { tr.deciding { (line(event)) } }
            }
            @for (name, value) in outcome.bindings() { code.binding { "$" (name) " = " (format!("{value:.SHOWN$}")) } " " }
            @if let Some(missing) = outcome.missing() {
                p { b { "Reason: " } (missing.reason()) br; b { "Remedy: " } (outcome.remedy().unwrap_or_default()) }
            }
            details { summary { "As text" } pre { (inert(&outcome.about(&subject.to_string()).to_string())) } }
        }
    }
}
