//! `--format junit`: a test for each property.

use std::io;

use monitor::Verdict;
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};

use super::text::inert;
use super::{Row, Scoreboard};

type Xml = Writer<Vec<u8>>;

/// `duration` is in nanoseconds, and `trouble` is why the run did not come to its end.
pub(super) fn document(
    scoreboard: &Scoreboard,
    explanations: impl Fn(&Row) -> Vec<String>,
    duration: u64,
    summary: &str,
    trouble: Option<&anyhow::Error>,
) -> String {
    let rows = &scoreboard.rows;
    let count = |element| rows.iter().filter(|row| problem(row) == Some(element)).count();
    let extra = usize::from(trouble.is_some());
    let figures = [
        ("name", "onlooker".to_owned()),
        ("tests", (rows.len() + extra).to_string()),
        ("failures", count("failure").to_string()),
        ("errors", (count("error") + extra).to_string()),
        ("time", format!("{:.3}", std::time::Duration::from_nanos(duration).as_secs_f64())),
    ];
    let figures = || figures.iter().map(|(name, value)| (*name, value.as_str()));
    let suite = |xml: &mut Xml| {
        rows.iter().try_for_each(|row| property(xml, row, &explanations(row)))?;
        if let Some(error) = trouble {
            case(xml, "onlooker", Some(("error", "error", &format!("{error:#}"))), "")?;
        }
        xml.create_element("system-out").write_text_content(BytesText::new(summary)).map(drop)
    };
    let mut xml = Writer::new_with_indent(Vec::new(), b' ', 2);
    // Writing to memory cannot fail.
    _ = xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)));
    _ = xml.create_element("testsuites").with_attributes(figures()).write_inner_content(|xml| {
        xml.create_element("testsuite")
            .with_attributes(figures())
            .write_inner_content(suite)
            .map(drop)
    });
    String::from_utf8_lossy(&xml.into_inner()).into_owned()
}

/// Whatever keeps the exit code from being 0 must not show as a pass, nor as a skipped test.
fn problem(row: &Row) -> Option<&'static str> {
    match row.standing() {
        Some(_) if row.is_block => None,
        Some(Verdict::Violated) => Some("failure"),
        Some(Verdict::Inconclusive) | None => Some("error"),
        Some(Verdict::Satisfied | Verdict::Undecided) => None,
    }
}

fn property(xml: &mut Xml, row: &Row, explanations: &[String]) -> io::Result<()> {
    let detail =
        format!("{}{}", if row.is_block { "a building block: " } else { "" }, row.detail());
    match problem(row) {
        Some(element) => {
            case(xml, &row.name, Some((element, row.word(), &detail)), &explanations.join("\n\n"))
        }
        None => case(xml, &row.name, None, &[&[detail], explanations].concat().join("\n\n")),
    }
}

/// `problem` is an element, with its type and its message.
fn case(
    xml: &mut Xml,
    name: &str,
    problem: Option<(&str, &str, &str)>,
    text: &str,
) -> io::Result<()> {
    let inside = |xml: &mut Xml| {
        let element = match problem {
            Some((element, kind, message)) => xml
                .create_element(element)
                .with_attributes([("type", kind), ("message", &inert(message))]),
            None => xml.create_element("system-out"),
        };
        element.write_text_content(BytesText::new(&inert(text))).map(drop)
    };
    xml.create_element("testcase")
        .with_attributes([("classname", "onlooker"), ("name", name)])
        .write_inner_content(inside)
        .map(drop)
}
