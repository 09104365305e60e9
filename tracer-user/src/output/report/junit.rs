//! `--format junit`: a test for each property.

use std::io;

use monitor::Verdict;
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};

use super::PropertyRow;
use super::document::Document;
use super::text::inert;
use crate::pipeline::Status;

type Xml = Writer<Vec<u8>>;

pub(super) fn document(document: Document<'_>) -> String {
    let Document { scoreboard, duration, summary, trouble, .. } = document;
    let rows = &scoreboard.rows;
    // Problems of the whole run become extra tests, each as a name, an XML element and a message.
    let strict_failure =
        scoreboard.strict_failure.map(|strict_failure| match strict_failure.status() {
            Status::CommandFailed => ("the command", "failure", strict_failure.to_string()),
            _ => ("the whole trace", "error", strict_failure.to_string()),
        });
    let trouble = trouble.map(|error| ("onlooker", "error", format!("{error:#}")));
    let extras: Vec<_> = strict_failure.into_iter().chain(trouble).collect();
    let count = |element| {
        let problems = rows.iter().filter_map(|row| problem(document, row));
        problems.chain(extras.iter().map(|extra| extra.1)).filter(|own| *own == element).count()
    };
    let figures = [
        ("name", "onlooker".to_owned()),
        ("tests", (rows.len() + extras.len()).to_string()),
        ("failures", count("failure").to_string()),
        ("errors", count("error").to_string()),
        ("time", format!("{:.3}", std::time::Duration::from_nanos(duration).as_secs_f64())),
    ];
    let figures = || figures.iter().map(|(name, value)| (*name, value.as_str()));
    let suite = |xml: &mut Xml| {
        rows.iter().try_for_each(|row| property(xml, document, row))?;
        for (name, element, message) in &extras {
            case(xml, name, Some((element, element, message)), "")?;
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

/// The XML element for a property that has not passed.
fn problem(document: Document<'_>, row: &PropertyRow) -> Option<&'static str> {
    document
        .problem(row)
        .map(|verdict| if verdict == Verdict::Violated { "failure" } else { "error" })
}

fn property(xml: &mut Xml, document: Document<'_>, row: &PropertyRow) -> io::Result<()> {
    let detail =
        format!("{}{}", if row.is_block { "a building block: " } else { "" }, row.detail());
    let notes: Vec<_> = row
        .vacuity()
        .into_iter()
        .chain(document.findings(row).map(|own| own.text.clone()))
        .collect();
    let kind = if document.scoreboard.rejects(row) { "unexercised" } else { row.word() };
    match problem(document, row) {
        Some(element) => case(xml, &row.name, Some((element, kind, &detail)), &notes.join("\n\n")),
        None => case(xml, &row.name, None, &[vec![detail], notes].concat().join("\n\n")),
    }
}

/// Writes one `testcase`. `problem` holds the name, the type and the message of its failure element.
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
