//! The examples of the publications, with text and JSON payloads in place of Erlang's terms.

use monitor::Event;
use monitor::Verdict::{Satisfied, Undecided, Violated};

use crate::{exit, judge, outcome, recv, send};

#[test]
fn the_token_server_keeps_its_first_token() {
    let spec = "on send, recv check [recv($x = data)] max X. [recv] ([send(data == $x)] ff and [send(data != $x)] X)";
    assert_eq!(
        judge(spec, &[recv("1"), recv("0"), send("2"), recv("0"), send("3")]),
        (Undecided, 5)
    );
    assert_eq!(
        judge(spec, &[recv("1"), recv("0"), send("2"), recv("0"), send("1")]),
        (Violated, 5)
    );
}

#[test]
fn error_codes_are_distinct() {
    let spec =
        "max X. [exit($x = code)] (X and max Y. [exit(code == $x)] ff and [exit(code != $x)] Y)";
    let mut trace = vec![exit(1), exit(2), exit(3), exit(2), Event::new("init")];
    assert_eq!(judge(spec, &trace), (Violated, 4));
    trace[3] = exit(4);
    assert_eq!(judge(spec, &trace[..4]), (Satisfied, 4));
}

#[test]
fn workers_get_only_their_own_well_numbered_requests() {
    let never_crashes =
        "[init] max X. [recv] ([send] X and [exit(code != 0)] ff) and [exit(code != 0)] ff";
    let numbers_are_positive = r#"[init] max X. [recv(json(data, "/n") >= 1)] [send] X and [recv(json(data, "/n") < 1)] ff"#;
    let none_beyond_the_task = r#"[init] max X. [recv(json(data, "/n") <= json(data, "/of"))] [send] X
                                     and [recv(json(data, "/n") > json(data, "/of"))] ff"#;
    let only_its_own = r#"[init($id = int(argv[1]))] max X. [recv(json(data, "/id") == $id)] [send] X
                             and [recv(json(data, "/id") != $id)] ff"#;
    let verdicts = |id: u8, number: u8, code| {
        let init = Event::new("init").with("argv", monitor::List::new(b"worker\x007\0", true));
        let request = |id, number| recv(&format!(r#"{{"id":{id},"n":{number},"of":2}}"#));
        let trace =
            [init, request(7, 1), send("ack"), request(id, number), send("ack"), exit(code)];
        [never_crashes, numbers_are_positive, none_beyond_the_task, only_its_own]
            .map(|spec| judge(spec, &trace).0 == Violated)
    };
    assert_eq!(verdicts(7, 2, 0), [false; 4]);
    assert_eq!(verdicts(7, 2, 139), [true, false, false, false]);
    assert_eq!(verdicts(7, 0, 0), [false, true, false, false]);
    assert_eq!(verdicts(7, 3, 0), [false, false, true, false]);
    assert_eq!(verdicts(8, 2, 0), [false, false, false, true]);
}

#[test]
fn the_predecessor_server_answers_or_reports() {
    let spec = "event request(n: int, client: int)  event reply(n: int, client: int)  event error(client: int)  event end
        property predecessor monitor max X. [request($x = n, $y = client)] (
            [end] ff
            and [error($z = client)] (if $x != 0 or $y != $z then ff else X)
            and [reply(client == $y, $z = n)] (if $z == $x - 1 then X else ff))";
    let message =
        |kind, number: i32, client: i32| Event::new(kind).with("n", number).with("client", client);
    let good = [
        message("request", 5, 1),
        message("reply", 4, 1),
        message("request", 0, 2),
        message("error", 0, 2),
    ];
    assert_eq!(judge(spec, &good), (Undecided, 4));
    for bad in [message("reply", 5, 1), message("error", 0, 1), Event::new("end")] {
        assert_eq!(
            judge(spec, &[&good[..], &[message("request", 5, 1), bad]].concat()),
            (Violated, 6)
        );
    }
}

#[test]
fn the_request_handler_neither_fails_nor_crashes() {
    let spec = r#"on send, exit check max X. [send(data starts "HTTP/1.1 200")] X
                    and [send(data starts "HTTP/1.1 500")] ff and [exit(code != 0)] ff"#;
    let ok = send("HTTP/1.1 200 OK");
    assert_eq!(judge(spec, &[ok.clone(), exit(0)]), (Satisfied, 2));
    assert_eq!(judge(spec, &[ok.clone(), exit(134)]), (Violated, 2));
    assert_eq!(judge(spec, &[ok, send("HTTP/1.1 500 Oops")]), (Violated, 2));
    // The classic mistake: a response that it has no case for hides the error after it.
    assert!(
        outcome(spec, &[send("HTTP/1.1 404 Not Found"), send("HTTP/1.1 500 Oops")]).is_vacuous()
    );
}

#[test]
fn a_session_has_as_many_responses_as_requests() {
    let spec = "event con  event req  event res  event end
        max X. [con] max Y($y = 0). [req] Y($y + 1) and [res] Y($y - 1) and [end] (if $y == 0 then X else ff)";
    let trace = |kinds: &str| kinds.split(' ').map(Event::new).collect::<Vec<_>>();
    assert_eq!(judge(spec, &trace("con req req res res end con end")), (Undecided, 8));
    assert_eq!(judge(spec, &trace("con req res end con req end")), (Violated, 7));
}

#[test]
fn branching_time_follows_every_branch_and_is_never_satisfied() {
    let overlapping = "monitor max X. [send] X and [send(len > 1)] [send] ff";
    assert_eq!(judge(overlapping, &[send("a"), send("bb"), send("c")]), (Violated, 3));
    assert_eq!(judge(overlapping, &[send("a"), recv("b")]), (Undecided, 2));
    assert_eq!(judge("monitor never send", &[exit(0)]), (Undecided, 1));
}
