//! Where a file is, and what opening it did.

use serde_json::json;
use tests::{Finished, Record, Sandbox, run, trace};

use crate::{assert_events, events_of};

/// The events of a program that works in a directory, whose path is written as `/`.
fn events_in_directory(program: &str) -> Vec<Record> {
    let sandbox = Sandbox::default();
    let mut traced = trace(&[], &[&sandbox.program(program), &sandbox.path("")]);
    traced.stdout = traced.stdout.replace(&sandbox.path(""), "/");
    events_of(&traced)
}

#[test]
fn an_open_says_what_it_did_whatever_its_access_mode() {
    let mut events = events_in_directory("opens");
    let nameless = events.iter_mut().rfind(|event| event["event"] == "open").unwrap();
    assert!(nameless["path"].take().as_str().unwrap().starts_with("/#"));
    let expected = "open /a readable created|open /a readable|open /a readable truncated|open /a
        open /a writable truncated|open /a readable truncated|open /a truncated
        open /dev/null writable|open writable created";
    assert_events(&events, "open", "path readable writable created truncated", expected);
}

#[test]
fn no_path_is_made_up_for_a_file_to_which_none_leads() {
    let events = events_in_directory("mounts");
    let paths = |kind: &str| {
        let chosen = events.iter().filter(|event| event["event"] == kind);
        let path = |event: &Record| match &event["incomplete"] {
            Record::Null => event["path"].clone(),
            unknown => unknown.clone(),
        };
        chosen.map(path).collect::<Record>()
    };
    let unknown = ["path"];
    assert_eq!(
        paths("open"),
        json!(["/m/etc", "/m/etc/motd", unknown, "/bound/etc", unknown, unknown, null])
    );
    assert_eq!(paths("send"), json!(["/memfd:memory"]));
}

#[test]
fn a_file_without_a_path_neither_breaks_a_guard_nor_passes_it() {
    let sandbox = Sandbox::default();
    let command = [&*sandbox.program("mounts"), &sandbox.path("")];
    let finished = Finished::of(&mut run(&["--use", r#"file.never_writes("/etc")"#], &command));
    assert_eq!(finished.assert_code(3).of_type("verdict")[0]["missing"], "field");
}
