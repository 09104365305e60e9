//! The process tree, with each process's timeline drawn beside it.

use maud::{Markup, html};
use monitor::analysis::Finding;

use super::TimeRange;
use crate::output::report::{ProcessHistory, TreeRow};

pub(super) fn draw(history: &ProcessHistory, clock: TimeRange) -> Markup {
    let (first, last) = clock.0;
    html! {
        table.tree {
            tr {
                th { "Process" } th { "End" } th { "Verdicts" }
                th.lane { div.axis { @for time in [first, first.midpoint(last), last] { span { (clock.since_start(time)) } } } }
            }
            @for place in history.tree(|_| true) { (row(&place, history, clock)) }
        }
        p.dim {
            span.key.record {} " running " span.key.exec {} " exec " span.key.gap {} " missing events "
            span.key.clue {} " earlier evidence " span.key.mark.violated {} " violation"
        }
    }
}

fn row(
    &TreeRow { id, record, ref branches }: &TreeRow<'_>,
    history: &ProcessHistory,
    clock: TimeRange,
) -> Markup {
    let at = |time| format!("left:{}", clock.position(time));
    let (start, end) =
        (record.start.unwrap_or(clock.0.0), record.end.map_or(clock.0.1, |(time, _)| time));
    let own = history.incidents.iter().enumerate().filter(|(_, (owner, _))| *owner == Some(id));
    let own: Vec<(usize, &Finding)> = own.map(|(index, (_, finding))| (index, finding)).collect();
    html! {
        tr {
            td.process title={ (format!("{:.200}", record.process.get("argv"))) } {
                span.dim { (branches) } b { (record.name()) } " " span.dim { (record.pid) }
            }
            td.dim.end { @match record.end { Some((_, Some(ending))) => (ending), Some(_) => "ended", None => "running" } }
            td {
                @for (name, verdicts) in &record.verdicts {
                    @if let Some(verdict) = verdicts.gravest() { span.dot.(verdict.name()) title={ (name) ": " (verdicts) } {} }
                }
            }
            td.lane { div {
                span.record style={ (at(start)) ";right:calc(100% - " (clock.position(end)) ")" } {}
                @for &time in &record.execs { span.exec style=(at(time)) title={ "exec at " (clock.since_start(time)) } {} }
                @for &(time, cause) in &record.gaps { span.gap style=(at(time)) title=(cause.reason()) {} }
                @for (index, finding) in own {
                    @for event in finding.outcome.evidence() { span.clue style=(at(event.time())) title=(event) {} }
                    a.mark.(finding.outcome.verdict().name()) style=(at(finding.time().unwrap_or(end)))
                        href={ "#finding-" (index) } title=(finding.outcome.property()) {}
                }
            } }
        }
    }
}
