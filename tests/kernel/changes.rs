//! Changes to files, listeners and privileges, and the paths that those events have.

use serde_json::json;
use tests::{Sandbox, trace};

use crate::{assert_events, events_of};

const KINDS: &str = "rename unlink mkdir mknod link chmod chown truncate setattr modify mmap fsync \
    listen setuid ptrace mount namespace";

#[test]
fn every_call_that_changes_something_gives_its_event() {
    let sandbox = Sandbox::default();
    let mut traced = trace(&[], &[&sandbox.program("changes"), &sandbox.path("")]);
    traced.stdout = traced.stdout.replace(&sandbox.path(""), "/");
    let fields = "path to directory symbolic exchanged synchronous mode owner group size call namespaces euid egid";
    assert_events(&events_of(&traced), KINDS, fields, traced.stderr.trim_end());
}

/// The kernel has no text at hand for such links, whatever the file system.
#[test]
fn a_long_link_is_followed_whether_it_is_new_or_old() {
    let (sandbox, long) = (Sandbox::default(), "x".repeat(200));
    std::fs::create_dir(sandbox.path(&long)).unwrap();
    std::os::unix::fs::symlink(&long, sandbox.path("old")).unwrap();
    let script = format!("cd $0; mkdir old/a; ln -s {long}/a new; mkdir new/b; rm new");
    let mut traced = trace(&[], &["busybox", "sh", "-ec", &script, &sandbox.path("")]);
    traced.stdout = traced.stdout.replace(&sandbox.path(""), "/").replace(&long, "long");
    assert_events(
        &events_of(&traced),
        "mkdir",
        "path given",
        "mkdir /long/a /old/a|mkdir /long/a/b /new/b",
    );
}

/// Resolved after the call, `../a` would be `there/a`.
#[test]
fn a_path_from_a_directory_that_the_call_moves_is_unknown() {
    let sandbox = Sandbox::default();
    let script = "cd $0; mkdir a there; cd a; mv ../a $0/there/b";
    let events = events_of(&trace(&[], &["busybox", "sh", "-ec", script, &sandbox.path("")]));
    let rename = events.iter().find(|event| event["event"] == "rename").unwrap();
    assert_eq!(
        (&rename["incomplete"], &rename["to"]),
        (&json!(["path"]), &json!(sandbox.path("there/b")))
    );
}

#[test]
fn an_exec_says_where_it_starts_and_what_it_inherits() {
    let sandbox = Sandbox::default();
    let script = "cd $0; exec 7</dev/null; exec /bin/busybox true";
    let events = events_of(&trace(&[], &["busybox", "sh", "-ec", script, &sandbox.path("")]));
    let [init, exec] =
        ["init", "exec"].map(|kind| events.iter().find(|event| event["event"] == kind).unwrap());
    let new = exec["fds"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|fd| !init["fds"].as_array().unwrap().contains(fd));
    assert!(new.eq([&json!("7")]), "{exec}");
    assert_eq!(exec["cwd"], sandbox.path("").trim_end_matches('/'));
}
