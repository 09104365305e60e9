//! What servers accept of HTTP, tunnels, and connections that are older than an attach.

use monitor::analysis::TraceChecker;
use monitor::internal::{BlockedWrite, Writes};
use monitor::trace::Entry;
use monitor::{Event, Gap, Kind, Missing, Options, Outcome, Position, Spec, Value, Verdict};

use super::{ERROR, GET, OK, SECOND, accept, attached, call, client, ending, listed, raw};
use crate::{after, outcome};

const PASS: (Verdict, Option<Missing>) = (Verdict::Undecided, None);
const FAIL: (Verdict, Option<Missing>) = (Verdict::Violated, None);

#[test]
fn a_request_line_is_read_as_leniently_as_servers_read_it() {
    let long = "M".repeat(100);
    for (line, method, target) in [
        (&b"GET /caf\xe9 HTTP/1.1\r\n\r\n"[..], "GET", &b"/caf\xe9"[..]),
        (b"GET / HTTP/1.2\r\n\r\n", "GET", b"/"),
        (b"\r\r\n\rGET   /a\"<b>   HTTP/1.001  \n\n", "GET", b"/a\"<b>"),
        (b"GET /a b HTTP/1.0\r\n\r\n", "GET", b"/a b"),
        (b"_A-B http://[::1]:80 HTTP/1.1\r\n\r\n", "_A-B", b"http://[::1]:80"),
        (b"get * HTTP/1.1\r\n\r\n", "get", b"*"),
        (format!("{long} / HTTP/1.1\r\n\r\n").as_bytes(), &long, b"/"),
        (b"GET /old \r\n", "GET", b"/old"),
    ] {
        let found = outcome("use http.replies_within", &[accept(), raw("recv", line), late()]);
        assert_eq!(found.verdict(), Verdict::Violated, "{}", line.escape_ascii());
        let request = found.evidence().next().unwrap();
        assert_eq!((request.get("method"), request.get("target")), (method.into(), target.into()));
    }
}

fn late() -> Event {
    Event::new("fork").at(9 * SECOND)
}

#[test]
fn a_response_of_http_0_9_is_in_time_and_has_no_status() {
    let trace = [accept(), call("recv", "GET /errors\r\n"), call("send", ERROR), late()];
    assert_eq!(ending("use http.replies_within", &trace), PASS);
    assert_eq!(ending("use http.no_5xx", &trace).1, Some(Missing::Protocol));
}

#[test]
fn unusual_headers_and_chunks_do_not_hide_the_next_response() {
    for first in [
        "HTTP/1.1 200 OK\r\nTransfer-Encoding:\r\n chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n",
        "HTTP/1.1 200 OK\r\nX: a\r\n Content-Length: 99\r\n \r\nContent-Length: 2, 2\r\n\r\nhi",
        "HTTP/1.2  200\nTransfer-Encoding: gzip, Chunked\nContent-Length: 1\n\n2\nhi\n0\n\n",
    ] {
        let trace = [
            accept(),
            call("recv", GET),
            call("send", first),
            call("recv", GET),
            call("send", ERROR),
        ];
        assert_eq!(
            outcome("use http.no_5xx", &trace).event().unwrap().get("number"),
            Value::Int(2)
        );
    }
}

#[test]
fn a_request_in_place_of_a_refused_body_is_not_overlooked() {
    let upload = "PUT / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 900\r\n\r\n";
    let refusal = "HTTP/1.1 417 No\r\nContent-Length: 0\r\n\r\n";
    let trace = [
        accept(),
        call("recv", upload),
        call("send", refusal),
        call("recv", GET),
        call("send", OK),
    ];
    assert_eq!(ending(r#"never http_request(method == "GET")"#, &trace).1, Some(Missing::Protocol));
}

#[test]
fn what_follows_a_connect_or_an_upgrade_is_a_new_conversation() {
    let hello = "\x16\x03\x01\x00\x05hello";
    for (ask, grant) in [
        ("CONNECT a:80 HTTP/1.1\r\n\r\n", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n"),
        ("GET / HTTP/1.1\r\nUpgrade: tcp\r\n\r\n", "HTTP/1.1 101 Go\r\nUpgrade: tcp\r\n\r\n"),
    ] {
        let tunnel = |ask_inside: &str, answer: &str| {
            let calls = [
                ("connect", ""),
                ("send", ask),
                ("recv", grant),
                ("send", ask_inside),
                ("recv", answer),
            ];
            calls.map(|(kind, data)| client(kind, data))
        };
        let errors = "use http.no_upstream_5xx";
        assert_eq!(ending(errors, &tunnel(GET, OK)), PASS);
        assert_eq!(
            outcome(errors, &tunnel(GET, ERROR)).event().unwrap().get("number"),
            Value::Int(2)
        );
        assert_eq!(ending(errors, &tunnel(hello, hello)).1, Some(Missing::Encrypted));
        let unavailable = "\0\0\0\x04\0\0\0\0\0\0\0\x05\x01\x05\0\0\0\x01\x08\x03503";
        let request = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\x03\x01\x05\0\0\0\x01\x04\x01/";
        assert_eq!(ending(errors, &tunnel(request, unavailable)), FAIL);
        assert_eq!(ending(errors, &tunnel("SSH-2.0-a\r\n", "SSH-2.0-b\r\n")), PASS);
        assert_eq!(ending("use redis.no_errors", &tunnel("*1\r\n$1\r\nX\r\n", "-ERR x\r\n")), FAIL);
    }
}

/// A frame that ends stream 5 with a status of 500.
const HEADERS: &[u8] = b"\0\0\x01\x01\x05\0\0\0\x05\x8e";

#[test]
fn http_2_is_read_without_its_preface() {
    let update = b"\0\0\x04\x08\0\0\0\0\0\0\0\x10\0";
    for frames in [HEADERS, &[update, HEADERS].concat()] {
        let found = ending("use http.no_5xx", &[attached(), raw("send", frames)]);
        assert_eq!(found, FAIL);
    }
    // Messages of Kafka, MySQL and PostgreSQL.
    for other in [
        &b"\0\0\x01\x01\0\x01\0\x0b\0\0\0\x07"[..],
        b"\x09\0\0\0\x03select 1",
        b"Q\0\0\0\x0dselect 1\0",
    ] {
        assert_eq!(
            ending("use http.no_5xx", &[attached(), raw("recv", other), raw("send", other)]),
            PASS
        );
    }
}

#[test]
fn an_older_connection_is_taken_up_where_its_ends_take_turns() {
    let doubt = (Verdict::Inconclusive, Some(Missing::Beginning));
    let dump = format!("of a dump\n{ERROR}");
    for (calls, expected) in [
        (&[("recv", GET), ("send", OK)][..], PASS),
        (&[("recv", GET), ("send", ERROR)], FAIL),
        (&[("send", OK), ("recv", GET), ("send", OK)], PASS),
        (&[("send", "the rest"), ("recv", GET), ("send", ERROR)], FAIL),
        (&[("recv", "of an upload"), ("send", ERROR)], FAIL),
        // These may be a response, or part of a body.
        (&[("send", ERROR)], doubt),
        (&[("send", "the rest"), ("send", &dump)], doubt),
    ] {
        let calls = calls.iter().map(|&(kind, data)| call(kind, data));
        let trace: Vec<_> = std::iter::once(attached()).chain(calls).collect();
        assert_eq!(ending("use http.no_5xx", &trace), expected, "{:?}", listed(&trace));
    }
    let upload = [attached(), call("recv", "of an upload"), call("recv", GET), late()];
    assert_eq!(ending("use http.replies_within", &upload), doubt);
}

#[test]
fn a_write_that_began_in_time_and_blocked_is_not_late() {
    let ping = "*1\r\n$4\r\nPING\r\n";
    for (module, request, answer) in [("http", GET, OK), ("redis", ping, "+PONG\r\n")] {
        for is_alone in [true, false] {
            let verdict = |began: u64, returns: bool| {
                let mut monitor =
                    after(&format!("use {module}.replies_within(1s)"), Options::default(), &[]);
                if is_alone {
                    monitor.expect_one_thread()
                } else {
                    monitor.expect_overlaps()
                }
                monitor.observe(&accept());
                monitor.observe(&call("recv", request));
                monitor.advance_past(4 * SECOND, began);
                if !returns {
                    return monitor.stop_during(Some(began)).verdict();
                }
                monitor.observe(call("send", answer).at(5 * SECOND).set_began(Some(began)));
                monitor.finish(None).verdict()
            };
            assert_eq!(verdict(SECOND / 2, true), Verdict::Satisfied);
            assert_eq!(verdict(SECOND / 2, false), Verdict::Inconclusive);
            assert_eq!(verdict(2 * SECOND, true), Verdict::Violated);
            assert_eq!(verdict(2 * SECOND, false), Verdict::Violated);
        }
    }
}

#[test]
fn a_write_that_blocks_for_long_beside_other_threads_is_not_late_either() {
    let mut monitor = after("use http.replies_within(1s)", Options::default(), &[]);
    monitor.expect_overlaps();
    monitor.observe(&accept());
    monitor.observe(&call("recv", GET));
    for second in 2..20 {
        for event in [accept(), call("recv", GET), call("send", OK)] {
            monitor.observe(&event.at(second * SECOND).with("conn", 8).with("tid", 2));
        }
        monitor.advance_past(second * SECOND + 1, SECOND / 2);
    }
    monitor.observe(call("send", OK).at(20 * SECOND).set_began(Some(SECOND / 2)));
    assert_ne!(monitor.finish(None).verdict(), Verdict::Violated);
}

#[test]
fn only_a_write_that_can_start_an_answer_holds_a_deadline_up() {
    let head = "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n";
    let download = [accept(), call("recv", GET), call("send", head)].map(|own| own.with("conn", 8));
    let trace = [&download[..], &[accept(), call("recv", GET)]].concat();
    for (conn, verdict) in
        [(7, Verdict::Inconclusive), (8, Verdict::Violated), (9, Verdict::Violated)]
    {
        let spec = Spec::parse("use http.replies_within(1s)").unwrap();
        let mut checker = TraceChecker::new(&spec, Options::default());
        for event in &trace {
            checker.take(Entry::Event(event));
        }
        let blocked = vec![BlockedWrite { conn, began: 1 }];
        checker.take(Entry::Writes(&Writes { time: 4 * SECOND, blocked }));
        checker.take(Entry::End { time: 4 * SECOND, unsettled: Some(1) });
        checker.stop();
        assert_eq!(checker.verdict(), verdict, "{conn}");
    }
}

#[test]
fn a_signal_during_the_write_of_an_answer_does_not_make_it_late() {
    let mut monitor = after("use http.replies_within(1s)", Options::default(), &[]);
    monitor.expect_one_thread();
    for event in [accept(), call("recv", GET), Event::new("signal").at(2 * SECOND)] {
        monitor.observe(&event);
    }
    monitor.observe(call("send", OK).at(3 * SECOND).set_began(Some(1)));
    assert_eq!(monitor.finish(None).verdict(), Verdict::Satisfied);
}

#[test]
fn the_ciphertext_of_an_answer_does_not_make_it_late() {
    let mut options = Options::default();
    options.has_plaintext = true;
    let mut monitor = after("use http.replies_within(1s)", options, &[]);
    monitor.expect_one_thread();
    monitor.observe(&accept());
    monitor.observe(&call("recv", GET).with("via", "tls"));
    monitor.observe(call("send", "\x17\x03\x03\0\x01?").at(2 * SECOND).set_began(Some(1)));
    monitor.observe(call("send", OK).with("via", "tls").at(3 * SECOND).set_began(Some(1)));
    assert_eq!(monitor.finish(None).verdict(), Verdict::Satisfied);
}

#[test]
fn a_loss_during_the_write_of_an_answer_does_not_make_it_late() {
    for (has_threads, lost) in [(false, Kind::Send), (false, Kind::Open), (true, Kind::Send)] {
        let mut monitor = after("use http.replies_within(1s)", Options::default(), &[]);
        if has_threads {
            monitor.expect_overlaps()
        } else {
            monitor.expect_one_thread()
        }
        monitor.observe(&accept());
        monitor.advance_past(1, 1);
        monitor.observe(&call("recv", GET).at(2));
        if has_threads {
            monitor.observe(&call("close", "").at(2 * SECOND).with("conn", 8).with("tid", 2));
        }
        let mut gap = Gap::new(Missing::Events);
        (gap.time, gap.kinds) = (3 * SECOND, Some(vec![lost]));
        monitor.gap(&gap);
        if lost != Kind::Send {
            monitor.observe(call("send", OK).at(4 * SECOND).set_began(Some(3)));
        }
        let verdict = if lost == Kind::Send { Verdict::Inconclusive } else { Verdict::Satisfied };
        assert_eq!(monitor.finish(None).verdict(), verdict, "{has_threads} {lost:?}");
    }
    // Where calls do not say when they began, an answer counts from its return.
    let mut monitor = after("use http.replies_within", Options::default(), &[call("recv", GET)]);
    let mut gap = Gap::new(Missing::Events);
    gap.time = 3 * SECOND;
    assert_eq!(monitor.gap(&gap).map(Outcome::verdict), Some(Verdict::Violated));
}

#[test]
fn a_deadline_that_is_missed_beside_a_blocked_call_is_no_pass() {
    for spec in ["use http.replies_within(1s)", "always [recv] eventually within 1s send"] {
        let mut monitor = after(spec, Options::default(), &[]);
        monitor.expect_overlaps();
        monitor.observe(&call("recv", GET).at(2 * SECOND));
        monitor.advance_past(5 * SECOND, SECOND);
        assert_eq!(monitor.stop_during(Some(SECOND)).verdict(), Verdict::Inconclusive, "{spec}");
    }
    // This answer is in time, and only waits to be judged.
    let mut monitor = after("use http.replies_within(1s)", Options::default(), &[]);
    monitor.expect_overlaps();
    monitor.observe(&call("recv", GET).at(1));
    monitor.advance_past(2, 2);
    monitor.observe(&call("send", OK).at(SECOND / 2));
    monitor.advance_past(3 * SECOND, 3);
    assert_eq!(monitor.stop_during(Some(3)).verdict(), Verdict::Undecided);
}

#[test]
fn an_answer_that_has_no_room_is_in_time_or_in_doubt() {
    let doubt = (Verdict::Inconclusive, Some(Missing::SlowClient));
    for (is_full, time, expected) in [(true, 1, PASS), (true, 5, doubt), (false, 5, FAIL)] {
        let mut first = call("send", OK);
        first.set_position(Some(Position { is_full, ..Position::default() }));
        let second = call("send", OK).at(time * SECOND);
        let trace = [accept(), call("recv", &GET.repeat(2)), first, second, late()];
        assert_eq!(ending("use http.replies_within(2s)", &trace), expected);
        assert_eq!(ending("use http.no_5xx", &trace), PASS);
    }
    // The client has emptied the socket by the time that a write which blocked returns.
    for (returned, missing) in [(5 * SECOND, Some(Missing::SlowClient)), (SECOND / 100, None)] {
        let mut monitor = after("use http.replies_within(2s)", Options::default(), &[]);
        monitor.expect_one_thread();
        monitor.observe(&call("recv", &GET.repeat(2)));
        monitor.observe(call("send", OK).at(returned).set_began(Some(1)));
        monitor.observe(&call("send", OK).at(5 * SECOND));
        let found = monitor.finish(None);
        assert_eq!(
            (found.verdict() == Verdict::Violated, found.missing()),
            (missing.is_none(), missing)
        );
    }
}

#[test]
fn a_client_that_leaves_in_time_is_not_the_servers_fault() {
    let ping = "*1\r\n$4\r\nPING\r\n";
    for (module, request, answer) in [("http", GET, OK), ("redis", ping, "+PONG\r\n")] {
        let at = |kind: &str, tenths: u64| call(kind, "").at(tenths * SECOND / 10);
        for (events, verdict) in [
            (vec![at("eof", 1), at("close", 1)], Verdict::Satisfied),
            (vec![at("eof", 1), at("close", 30)], Verdict::Satisfied),
            (vec![at("close", 1).with("shut_by", "peer")], Verdict::Satisfied),
            (vec![at("fail", 1).with("errno", "ECONNRESET")], Verdict::Satisfied),
            // The server drops the request, or the client has run out of patience.
            (vec![at("close", 1)], Verdict::Violated),
            (vec![at("eof", 20), at("close", 20).with("shut_by", "peer")], Verdict::Violated),
            (vec![at("eof", 1), at("close", 1).with("shut_by", "self")], Verdict::Violated),
            (vec![at("eof", 1).with("conn", 8), at("close", 30)], Verdict::Violated),
            // The client has only said that it has no more to ask.
            (vec![at("eof", 1), call("send", answer).at(2 * SECOND)], Verdict::Violated),
        ] {
            let trace = [vec![accept(), call("recv", request)], events].concat();
            let mut monitor =
                after(&format!("use {module}.replies_within(1s)"), Options::default(), &trace);
            assert_eq!(monitor.finish(None).verdict(), verdict, "{:?}", listed(&trace));
        }
    }
}
