//! What one frame shows. It is taken in one go, so that the run is not held up while it is drawn.

use monitor::analysis::Finding;
use monitor::{Property, Unit, Verdict};

use crate::output::report::{ProcessHistory, ProcessRecord, PropertyRow, TreeRow};
use crate::output::views::Snapshot;

pub(super) struct Picture {
    pub(super) status: String,
    /// A line for each monitor, or for a process that has none.
    pub(super) tree: Vec<Branch>,
    pub(super) findings: Vec<(Verdict, String)>,
    /// The explanation of the selected finding.
    pub(super) explanation: String,
}

/// One line of the process pane.
pub(super) struct Branch {
    /// The process's pid and name on its first line, and only the tree's lines on the others.
    pub(super) process: String,
    pub(super) property: String,
    pub(super) state: String,
    pub(super) verdict: Option<Verdict>,
    /// The index of the monitor's first finding.
    pub(super) finding: Option<usize>,
}

impl Picture {
    pub(super) fn new(history: &ProcessHistory, snapshot: &Snapshot, chosen: usize) -> Self {
        let findings = || history.incidents.iter().map(|(_, finding)| finding);
        // Of the processes that have ended, only those with something to explain stay.
        let tree = history.tree(|record| record.end.is_none() || record.is_explained).into_iter();
        Self {
            status: snapshot.to_string(),
            tree: tree
                .flat_map(|place| branches(&place, history, &snapshot.scoreboard.rows))
                .collect(),
            findings: findings()
                .map(|finding| {
                    (
                        finding.outcome.verdict(),
                        format!("{} ({})", finding.outcome.property(), finding.subject),
                    )
                })
                .collect(),
            explanation: findings().nth(chosen).map_or_else(
                || "Nothing to explain so far.".to_owned(),
                |finding| finding.outcome.about(&finding.subject.to_string()).to_string(),
            ),
        }
    }
}

fn branches(
    &TreeRow { id, record, ref branches }: &TreeRow<'_>,
    history: &ProcessHistory,
    rows: &[PropertyRow],
) -> Vec<Branch> {
    let branch = |row: &PropertyRow| {
        let verdicts = record.verdicts.get(&row.name);
        let is_watching = record.end.is_none() && has_monitor(record, row, history);
        let state = match (verdicts, row.property.as_ref().map_or(Unit::Run, Property::unit)) {
            (Some(verdicts), Unit::Process | Unit::Tree) => verdicts.gravest()?.to_string(),
            (Some(verdicts), _) => {
                format!("{verdicts}{}", if is_watching { ", watching" } else { "" })
            }
            (None, _) => is_watching.then_some("watching")?.to_owned(),
        };
        let is_own = |(owner, finding): &(_, Finding)| {
            *owner == Some(id) && finding.outcome.property() == row.name
        };
        Some(Branch {
            process: branches.replace("├─", "│ ").replace("└─", "  "),
            property: row.name.clone(),
            state,
            verdict: verdicts.and_then(|verdicts| verdicts.gravest()),
            finding: record
                .is_explained
                .then(|| history.incidents.iter().position(is_own))
                .flatten(),
        })
    };
    let mut all: Vec<_> = rows.iter().filter_map(branch).collect();
    if all.is_empty() {
        all.push(Branch {
            process: String::new(),
            property: String::new(),
            state: String::new(),
            verdict: None,
            finding: None,
        });
    }
    let ended = if record.end.is_some() { " (ended)" } else { "" };
    all[0].process = format!("{branches}{} {}{ended}", record.pid, record.name());
    all
}

/// Whether to show a monitor of the property at this process. A tree's monitor is shown at its root.
fn has_monitor(record: &ProcessRecord, row: &PropertyRow, history: &ProcessHistory) -> bool {
    let Some(property) = &row.property else { return false };
    let selects = |record: &ProcessRecord| property.selects(&record.process) == Ok(true);
    let parent = record.parent.and_then(|parent| history.record(parent));
    !row.is_withdrawn
        && selects(record)
        && !(property.unit() == Unit::Tree && parent.is_some_and(selects))
}
