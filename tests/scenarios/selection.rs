//! `with` and `per`: which monitors there are, and which events each gets.

use std::fmt::Write;

use tests::{Finished, check};

/// A trace from lines of the form `pid[/tid] kind [name | child | conn]`.
fn trace(lines: &str) -> String {
    let mut trace = String::new();
    for line in lines.split(',') {
        let words: Vec<_> = line.split_whitespace().collect();
        let (pid, tid) = words[0].split_once('/').unwrap_or((words[0], words[0]));
        let (key, detail) = match words[1..] {
            ["thread_start" | "thread_exit"] => ("type", String::new()),
            ["init" | "exec", name] => ("event", format!(r#","name":"{name}""#)),
            ["fork", child] => ("event", format!(r#","child":{child}"#)),
            [_, conn] => ("event", format!(r#","conn":{conn}"#)),
            _ => ("event", String::new()),
        };
        writeln!(trace, r#"{{"{key}":"{}","pid":{pid},"tid":{tid}{detail}}}"#, words[1]).unwrap();
    }
    trace
}

/// Each verdict as `pid[/part] verdict@at`, sorted.
fn verdicts(spec: &str, lines: &str) -> String {
    let checked: Finished = check(&["-e", spec], &trace(lines));
    let describe = |record: &tests::Record| {
        let part = record
            .get("tid")
            .or(record.get("conn"))
            .map_or_else(String::new, |part| format!("/{part}"));
        format!("{}{part} {}@{}", record["pid"], record["verdict"].as_str().unwrap(), record["at"])
    };
    let mut all: Vec<_> = checked.of_type("verdict").iter().map(describe).collect();
    all.sort();
    all.join(", ")
}

#[test]
fn each_process_has_its_own_monitor() {
    let lines = "1 init sh, 1 fork 2, 2 init, 2 send, 2 exit, 1 exit";
    assert_eq!(verdicts("never send", lines), "1 satisfied@3, 2 violated@2");
    assert_eq!(
        verdicts(r#"never send(name == "sh", parent == 1)"#, lines),
        "1 satisfied@3, 2 violated@2"
    );
}

#[test]
fn a_monitor_runs_from_the_exec_that_matches_to_the_one_that_does_not() {
    let lines = "1 init sh, 1 send, 1 exec cat, 1 exec cat, 1 recv, 1 exec sh, 1 send, 1 exec cat";
    assert_eq!(
        verdicts(r#"property p with name == "cat" check never send"#, lines),
        "1 satisfied@4, 1 undecided@1"
    );
    assert_eq!(
        verdicts(r#"property p with name == "cat" check never exec(name == "sh")"#, lines),
        "1 undecided@1, 1 violated@4"
    );
}

#[test]
fn a_tree_lasts_until_its_last_descendant_ends() {
    let lines =
        "1 init sh, 1 fork 2, 1 exit, 2 init, 2 exec cat, 2 send, 2 exit, 3 init sh, 3 exit";
    assert_eq!(
        verdicts("property p per tree check eventually send", lines),
        "1 satisfied@6, 3 violated@2"
    );
}

#[test]
fn a_descendant_that_execs_into_a_match_starts_its_own_tree() {
    let lines = "1 init sh, 1 fork 2, 2 init, 2 exec job, 2 fork 3, 3 init, 3 exec cat, 3 fork 4, 4 init, 4 exec job, 4 send, \
                 4 exit, 3 exit, 2 exit, 1 send";
    assert_eq!(
        verdicts(r#"property p with name == "job" per tree check never send"#, lines),
        "2 satisfied@8, 4 violated@2"
    );
}

#[test]
fn each_thread_has_a_monitor_even_if_it_is_silent() {
    let lines =
        "1 init sh, 1/2 send, 1/2 thread_exit, 1/3 thread_exit, 1/2 recv, 1/4 thread_start, 1 exit";
    let expected =
        "1/1 violated@2, 1/2 satisfied@1, 1/2 violated@1, 1/3 violated@0, 1/4 violated@0";
    assert_eq!(verdicts("property p per thread check eventually send", lines), expected);
}

#[test]
fn a_connection_gets_a_monitor_with_the_first_event_that_passes_on() {
    let lines = "1 init sh, 1 recv 7, 1 recv 8, 1 send 7, 1 send 9, 1 exit";
    assert_eq!(
        verdicts("property p per conn on send check never fork", lines),
        "1/7 satisfied@1, 1/9 satisfied@1"
    );
    assert_eq!(
        verdicts("property p per conn check recv", lines),
        "1/7 satisfied@1, 1/8 satisfied@1, 1/9 violated@1"
    );
}

#[test]
fn a_pid_that_comes_back_is_another_process() {
    assert_eq!(
        verdicts("never send", "1 init a, 1 exit, 1 init b, 1 send"),
        "1 satisfied@2, 1 violated@2"
    );
    assert_eq!(
        verdicts("never send", "1 init a, 1 init b, 1 exit"),
        "1 inconclusive@1, 1 satisfied@2"
    );
}

#[test]
fn a_declared_exit_ends_nothing() {
    assert_eq!(
        verdicts("event exit property p check never (exit and next exit)", "1 exit, 1 exit"),
        "1 violated@2"
    );
}

#[test]
fn a_stream_does_not_start_a_monitor_for_a_hidden_connection() {
    assert_eq!(
        verdicts(
            r#"property p per conn on send check never send(stream contains "a")"#,
            "1 recv 7, 1 send 8, 1 exit"
        ),
        "1/8 satisfied@1"
    );
}

#[test]
fn threads_share_a_connections_stream() {
    let violations = |calls: &[(u32, &str)]| {
        let line = |(tid, data): &(u32, &str)| {
            format!(r#"{{"event":"send","tid":{tid},"conn":1,"data":"{data}"}}"#)
        };
        let lines: Vec<_> = [(2, "."), (3, ".")].iter().chain(calls).map(line).collect();
        check(
            &["-e", r#"property p per thread check never send(stream contains "secret")"#],
            &lines.join("\n"),
        )
        .summary()["verdicts"]["violated"]
            .clone()
    };
    assert_eq!(
        [violations(&[(2, "sec"), (3, "ret")]), violations(&[(2, "sec"), (3, "-"), (2, "ret")])],
        [1, 0]
    );
}
