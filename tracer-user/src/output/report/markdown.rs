//! `--format markdown`: a summary for a CI job's page or a comment on a change.

use std::fmt::Write;

use super::document::Document;
use super::text::inert;

/// How many findings of one property are shown. A job's page takes only 1 MiB.
const SHOWN: usize = 10;

pub(super) fn page(document: Document<'_>) -> String {
    let rows = &document.scoreboard.rows;
    let failed = rows.iter().filter(|row| document.problem(row).is_some()).count();
    let mut page = match (failed, document.problems_of_run().next()) {
        (0, None) => "## Onlooker: passed\n".to_owned(),
        (0, Some(_)) => "## Onlooker: the run has not passed\n".to_owned(),
        _ => format!("## Onlooker: {failed} of {} properties did not pass\n", rows.len()),
    };
    page.push_str("\n| Property | Verdict | Detail |\n|---|---|---|\n");
    for row in rows {
        let mark = if document.problem(row).is_some() { "**" } else { "" };
        _ = writeln!(
            page,
            "| {} | {mark}{}{mark} | {} |",
            escaped(&row.name),
            row.word(),
            escaped(&row.detail())
        );
    }
    let notes =
        rows.iter().filter_map(super::PropertyRow::vacuity).chain(document.problems_of_run());
    for note in [document.summary.to_owned()].into_iter().chain(notes) {
        _ = writeln!(page, "\n{}", escaped(&note));
    }
    for row in rows {
        let findings: Vec<_> = document.findings(row).collect();
        if !findings.is_empty() {
            _ = writeln!(page, "\n### {}", escaped(&row.name));
        }
        for finding in findings.iter().take(SHOWN) {
            _ = writeln!(page, "\n{}", fenced(&inert(&finding.text)));
        }
        if findings.len() > SHOWN {
            _ = writeln!(page, "\nOnly the first {SHOWN} findings are shown.");
        }
    }
    page.trim_end().to_owned()
}

/// `text` as one line, in which no character has a meaning.
fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '\n' => " ".to_owned(),
        '\\' | '`' | '*' | '[' | ']' | '<' | '>' | '|' | '&' | '~' | '#' | '$' | '_' => {
            format!("\\{c}")
        }
        _ => c.to_string(),
    };
    inert(text).chars().map(escape).collect()
}

/// `text` as a block of code, which nothing in it can end.
fn fenced(text: &str) -> String {
    let longest = text.split(|c| c != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest.max(2) + 1);
    format!("{fence}text\n{text}\n{fence}")
}
