//! Which connections go on after a gap, and how far one connection's doubt reaches.

use monitor::{Gap, Kind, Missing, Monitor, Options, Position, Verdict};

use super::{ERROR, GET, OK, SECOND, accept, call, client};
use crate::{after, outcome};

/// Gives a monitor the calls of one connection with their positions. One that starts with `!` is lost.
fn with_losses(
    spec: &str,
    calls: &[(&str, &str)],
    position: impl Fn(Position) -> Option<Position>,
) -> Monitor {
    let mut monitor = after(spec, Options::default(), &[accept()]);
    let mut next = Position { sent: 1 << 41, received: 1 << 41, is_full: false };
    for &(kind, data) in calls {
        match kind.strip_prefix('!') {
            Some(_) => monitor.gap(&Gap::new(Missing::Events)),
            None => monitor.observe(call(kind, data).set_position(position(next))),
        };
        *(if kind.ends_with("send") { &mut next.sent } else { &mut next.received }) +=
            data.len() as u64;
    }
    monitor
}

#[test]
fn a_connection_goes_on_only_where_its_place_is_certain() {
    use Verdict::{Inconclusive, Violated};
    let head = "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n";
    let long = "HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n";
    let get = "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n";
    for (spec, calls, verdict) in [
        // The loss is of another connection.
        ("http.no_5xx", &[("recv", GET), ("!send", ""), ("send", ERROR)][..], Violated),
        (
            "http.no_5xx",
            &[("recv", GET), ("send", head), ("!send", "body"), ("recv", GET), ("send", ERROR)],
            Violated,
        ),
        (
            "http.no_5xx",
            &[("recv", GET), ("send", long), ("!send", "body"), ("send", ERROR)],
            Inconclusive,
        ),
        ("http.no_5xx", &[("recv", GET), ("!send", long), ("send", ERROR)], Inconclusive),
        ("http.no_5xx", &[("!recv", GET), ("!send", long), ("send", ERROR)], Inconclusive),
        (
            "http.no_5xx",
            &[("recv", GET), ("send", OK), ("!recv", GET), ("send", long), ("send", ERROR)],
            Inconclusive,
        ),
        (
            "redis.no_errors",
            &[
                ("recv", get),
                ("send", "$2\r\n"),
                ("!send", "hi\r\n"),
                ("recv", get),
                ("send", "-ERR\r\n"),
            ],
            Violated,
        ),
        (
            "redis.no_errors",
            &[("recv", get), ("!send", "$9\r\na\r\n"), ("recv", get), ("send", "-ERR x\r\n")],
            Inconclusive,
        ),
    ] {
        let spec = format!("use {spec}");
        assert_eq!(with_losses(&spec, calls, Some).stop().verdict(), verdict, "{calls:?}");
        assert_eq!(with_losses(&spec, calls, |_| None).stop().verdict(), Inconclusive, "{calls:?}");
    }
}

#[test]
fn a_count_that_starts_anew_matters_only_after_a_gap() {
    for sent in [0, 1 << 42] {
        for (has_gap, verdict) in [(false, Verdict::Violated), (true, Verdict::Inconclusive)] {
            let calls = [
                ("recv", GET),
                ("send", "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"),
                ("recv", GET),
            ];
            let mut monitor = with_losses("use http.no_5xx", &calls, Some);
            if has_gap {
                monitor.gap(&Gap::new(Missing::Events));
            }
            monitor.observe(call("send", ERROR).set_position(Some(Position {
                sent,
                received: sent,
                is_full: false,
            })));
            assert_eq!(monitor.stop().verdict(), verdict);
        }
    }
}

#[test]
fn the_counts_do_not_vouch_for_a_probe_that_was_skipped() {
    for (cause, verdict) in
        [(Missing::Events, Verdict::Violated), (Missing::Skipped, Verdict::Inconclusive)]
    {
        let mut monitor = with_losses("use http.no_5xx", &[("recv", GET)], Some);
        monitor.gap(&Gap::new(cause));
        let position =
            Position { sent: 1 << 41, received: (1 << 41) + GET.len() as u64, is_full: false };
        monitor.observe(call("send", ERROR).set_position(Some(position)));
        assert_eq!(monitor.stop().verdict(), verdict);
    }
}

#[test]
fn a_new_connection_and_another_process_are_read_after_a_gap() {
    let mut gap = Gap::new(Missing::Events);
    gap.pid = Some(1);
    for (pid, is_new, verdict) in [
        (1, true, Verdict::Violated),
        (2, false, Verdict::Violated),
        (1, false, Verdict::Inconclusive),
    ] {
        let mut monitor = after("use http.no_5xx", Options::default(), &[]);
        monitor.gap(&gap);
        for event in
            [accept(), call("recv", GET), call("send", ERROR)].into_iter().skip((!is_new).into())
        {
            monitor.observe(&event.with("pid", pid));
        }
        assert_eq!(monitor.stop().verdict(), verdict);
    }
}

#[test]
fn bytes_that_another_process_moved_are_not_overlooked() {
    let at = |sent| Some(Position { sent, received: 0, is_full: false });
    let (mut first, mut second) = (call("send", OK), call("send", ERROR));
    first.set_position(at(0));
    second.set_position(at(500));
    let found =
        outcome("use http.no_5xx", &[accept(), call("recv", &GET.repeat(2)), first, second]);
    assert_eq!(found.missing(), Some(Missing::Shared));
}

#[test]
fn connections_whose_close_may_be_lost_are_not_kept_for_ever() {
    let mut options = Options::default();
    options.memory_limit = 16 << 20;
    let (mut monitor, mut gap) =
        (after("use http.no_5xx", options, &[]), Gap::new(Missing::Events));
    gap.pid = Some(1);
    for conn in 100..40_000_u64 {
        monitor.observe(&accept().at(conn).with("conn", conn));
        monitor.gap(&gap);
    }
    for event in [accept(), call("recv", GET), call("send", ERROR)] {
        monitor.observe(&event.at(SECOND));
    }
    assert_eq!(monitor.stop().verdict(), Verdict::Violated);
}

#[test]
fn an_unreadable_connection_is_named_and_casts_no_doubt_on_the_others() {
    let malformed = call("send", "HTTP/1.1 200 OK\r\nContent-Length: x\r\n\r\n")
        .with("conn", 8)
        .with("peer", "10.0.0.1:99");
    let mut trace = vec![accept(), call("recv", GET), malformed];
    let found = outcome("use http.no_5xx", &trace);
    assert!(
        found.to_string().contains(r#"connection: via="tcp" conn=8 accepted peer="10.0.0.1:99""#),
        "{found}"
    );
    assert_eq!(serde_json::to_value(&found).unwrap()["connection"]["conn"], 8);
    trace.push(client("connect", "").with("conn", 9).at(9 * SECOND));
    assert_eq!(outcome("use http.replies_within", &trace).verdict(), Verdict::Violated);
}

#[test]
fn a_gap_in_one_connection_hides_only_what_that_can_have() {
    use Verdict::{Inconclusive, Undecided, Violated};
    let answered = "always [recv($c = conn)] eventually within 1s send(conn == $c)";
    let halves = || vec![call("send", "sec"), call("send", "ret")];
    for (spec, events, elsewhere, there) in [
        (answered, vec![call("recv", "a"), call("eof", "")], Violated, Inconclusive),
        (
            "use http.replies_within",
            vec![call("recv", GET), call("recv", "")],
            Violated,
            Inconclusive,
        ),
        ("use http.no_5xx", vec![call("recv", GET), call("send", ERROR)], Violated, Inconclusive),
        (r#"never send(stream contains "secret")"#, halves(), Violated, Inconclusive),
        ("never send(conn == 7, len > 9)", halves(), Undecided, Inconclusive),
        (
            "property p on send(conn == 7) check never send(len > 9)",
            halves(),
            Undecided,
            Inconclusive,
        ),
        ("never exec", halves(), Undecided, Undecided),
    ] {
        for (conn, verdict) in [(8, elsewhere), (7, there)] {
            for lasting in [false, true] {
                let mut gap = Gap::new(Missing::Events);
                gap.conn = Some(conn);
                gap.pid = Some(1);
                gap.lasting = lasting;
                gap.kinds = lasting.then(|| vec![Kind::Send, Kind::Recv]);
                let mut monitor = after(spec, Options::default(), &[accept(), events[0].clone()]);
                monitor.gap(&gap);
                monitor.observe(&events[1]);
                monitor.advance(9 * SECOND);
                let found = monitor.stop();
                assert_eq!(found.verdict(), verdict, "{spec} {gap:?}");
                let named = serde_json::to_value(found).unwrap()["connection"]["conn"].as_u64();
                assert_eq!(named, (verdict == Inconclusive).then_some(7), "{spec}");
            }
        }
    }
}

#[test]
fn a_gap_in_a_clients_connection_leaves_a_servers_property_alone() {
    for (accepted, verdict) in [
        (Some(false), Verdict::Undecided),
        (Some(true), Verdict::Inconclusive),
        (None, Verdict::Inconclusive),
    ] {
        let mut gap = Gap::new(Missing::Tls);
        (gap.conn, gap.accepted, gap.lasting) = (Some(8), accepted, true);
        let mut monitor = after("use http.no_5xx", Options::default(), &[accept()]);
        monitor.gap(&gap);
        monitor.observe(&call("recv", GET));
        assert_eq!(monitor.stop().verdict(), verdict, "{accepted:?}");
    }
}

#[test]
fn a_gap_in_files_casts_no_doubt_on_sockets() {
    use Verdict::{Inconclusive, Undecided, Violated};
    for (spec, events, verdict) in [
        ("use http.no_5xx", vec![call("recv", GET)], Undecided),
        ("use http.no_5xx", vec![call("recv", GET), call("send", ERROR)], Violated),
        ("use http.replies_within", vec![call("recv", GET)], Violated),
        (r#"never send(via == "tcp", len > 99)"#, vec![], Undecided),
        (r#"never send(via != "tcp", len > 99)"#, vec![], Inconclusive),
        ("never send(len > 99)", vec![], Inconclusive),
        (
            r#"never send(via == "tcp", stream contains "ab")"#,
            vec![call("send", "a"), call("send", "b")],
            Violated,
        ),
    ] {
        let mut gap = Gap::new(Missing::AsyncIo);
        gap.kinds = Some(vec![Kind::Send, Kind::Recv, Kind::Eof, Kind::Fail]);
        (gap.pid, gap.only_files, gap.lasting) = (Some(1), true, true);
        let mut monitor = after(spec, Options::default(), &[accept()]);
        monitor.gap(&gap);
        for event in &events {
            monitor.observe(event);
        }
        monitor.advance(u64::MAX / 2);
        assert_eq!(monitor.stop().verdict(), verdict, "{spec}");
    }
}
