//! The process tree, with each process's life drawn beside it.

use maud::{Markup, html};

use super::Clock;
use crate::analysis::Finding;
use crate::report::{Chronicle, Place};

pub(super) fn draw(chronicle: &Chronicle, clock: Clock) -> Markup {
    let (first, last) = clock.0;
    html! {
        table.tree {
            tr {
                th { "Process" } th { "End" } th { "Verdicts" }
                th.lane { div.axis { @for time in [first, first.midpoint(last), last] { span { (clock.since_start(time)) } } } }
            }
            @for place in chronicle.tree(|_| true) { (row(&place, chronicle, clock)) }
        }
        p.dim {
            span.key.life {} " running " span.key.exec {} " exec " span.key.gap {} " missing events "
            span.key.clue {} " earlier evidence " span.key.mark.violated {} " violation"
        }
    }
}

fn row(
    &Place { id, life, ref branches }: &Place<'_>,
    chronicle: &Chronicle,
    clock: Clock,
) -> Markup {
    let at = |time| format!("left:{}", clock.position(time));
    let (start, end) =
        (life.start.unwrap_or(clock.0.0), life.end.map_or(clock.0.1, |(time, _)| time));
    let own = chronicle.incidents.iter().enumerate().filter(|(_, (owner, _))| *owner == Some(id));
    let own: Vec<(usize, &Finding)> = own.map(|(index, (_, finding))| (index, finding)).collect();
    html! {
        tr {
            td.process title={ (format!("{:.200}", life.process.get("argv"))) } {
                span.dim { (branches) } b { (life.name()) } " " span.dim { (life.pid) }
            }
            td.dim.end { @match life.end { Some((_, Some(ending))) => (ending), Some(_) => "ended", None => "running" } }
            td {
                @for (name, verdicts) in &life.verdicts {
                    @if let Some(verdict) = verdicts.gravest() { span.dot.(verdict.name()) title={ (name) ": " (verdicts) } {} }
                }
            }
            td.lane { div {
                span.life style={ (at(start)) ";right:calc(100% - " (clock.position(end)) ")" } {}
                @for &time in &life.execs { span.exec style=(at(time)) title={ "exec at " (clock.since_start(time)) } {} }
                @for &(time, cause) in &life.gaps { span.gap style=(at(time)) title=(cause.reason()) {} }
                @for (index, finding) in own {
                    @for event in finding.outcome.evidence() { span.clue style=(at(event.time())) title=(event) {} }
                    a.mark.(finding.outcome.verdict().name()) style=(at(finding.time().unwrap_or(end)))
                        href={ "#finding-" (index) } title=(finding.outcome.property()) {}
                }
            } }
        }
    }
}
