//! HTTP and Redis messages, read from calls that are cut in any way.

mod gaps;
mod http;
mod redis;

use monitor::{Event, Gap, Missing, Options, Process, Source, Spec, Value, Verdict};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::{after, outcome};

const REQUESTS: &str = "POST /a HTTP/1.1\r\nContent-Length: 21\r\n\r\nGET /not HTTP/1.1\r\n\r\n\
    \r\nHEAD /b HTTP/1.1\r\n\r\n\
    PUT /c HTTP/1.1\r\nExpect: 100-continue\r\ntransfer-encoding: Chunked\r\n\r\n3;x=y\r\nGET\r\n0\r\nTrailer: 1\r\n\r\n\
    GET /d HTTP/1.0\n\nGET /e HTTP/1.1\r\n\r\n";
const RESPONSES: &str = "HTTP/1.1 200 OK\r\nContent-Length: 18\r\n\r\nHTTP/1.1 500 x\r\n\r\n\
    HTTP/1.1 200 OK\r\nContent-Length: 900\r\n\r\n\
    HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 201\r\nTransfer-Encoding: chunked\r\n\r\n10\r\nHTTP/1.1 500 x\r\n\r\n0\r\n\r\n\
    HTTP/1.1 304 Same\r\nContent-Length: 5\r\n\r\n\
    HTTP/1.0 503 Busy\r\n\r\nHTTP/1.1 500 until the close\r\n\r\n";

const COMMANDS: &str = "*3\r\n$3\r\nset\r\n$1\r\nk\r\n$14\r\n*1\r\n$4\r\nKEYS\r\n\r\nGET k\r\n\r\n*0\r\n\
    *3\r\n$5\r\nBLPOP\r\n$0\r\n\r\n$1\r\n1\r\n*1\r\n$4\r\nEXEC\r\n*1\r\n$1\r\nX\r\n*2\r\n$9\r\nSUBSCRIBE\r\n$1\r\nc\r\n";
const REPLIES: &str = "+OK\r\n$8\r\n\r\n-ERR x\r\n>2\r\n+a\r\n+b\r\n*-1\r\n\
    *2\r\n%1\r\n+k\r\n|1\r\n+a\r\n+b\r\n_\r\n-WRONGTYPE y\r\n-ERR z\r\n\
    *3\r\n$9\r\nsubscribe\r\n$1\r\nc\r\n:1\r\n*3\r\n$7\r\nmessage\r\n$1\r\nc\r\n$0\r\n\r\n";

fn call(kind: &str, data: &str) -> Event {
    Event::new(kind).with("via", "tcp").with("conn", 7).with("accepted", true).with("data", data)
}

fn raw(kind: &str, data: &[u8]) -> Event {
    call(kind, "").with("data", data)
}

fn attached() -> Event {
    Event::new("init").with("attached", true)
}

fn ending(spec: &str, trace: &[Event]) -> (Verdict, Option<Missing>) {
    let found = outcome(spec, trace);
    (found.verdict(), found.missing())
}

fn listed(trace: &[Event]) -> Vec<String> {
    trace.iter().map(Event::to_string).collect()
}

/// The messages in `trace` that match `pattern`, of which there must be no doubt.
fn picked(pattern: &str, trace: &[Event]) -> Vec<Event> {
    let mut filter = Spec::builder().filter(&Source::new("pattern", pattern), false).unwrap();
    let mut found = Vec::new();
    for event in trace {
        filter.pick(&Process::new(), event, |message| found.push(message.clone()));
    }
    assert_eq!(filter.doubts(), None, "{:?}", listed(trace));
    found
}

fn accept() -> Event {
    Event::new("accept").with("via", "tcp").with("conn", 7).with("accepted", true)
}

/// The messages of a new connection, whose two streams are cut at these places.
fn messages(pattern: &str, streams: [&str; 2], cuts: &[usize]) -> Vec<String> {
    let mut calls = vec![accept()];
    for (kind, stream) in ["recv", "send"].into_iter().zip(streams) {
        let mut ends: Vec<_> =
            cuts.iter().map(|cut| cut % stream.len()).chain([0, stream.len()]).collect();
        ends.sort_unstable();
        calls.extend(ends.windows(2).map(|piece| call(kind, &stream[piece[0]..piece[1]])));
    }
    let own_fields = |line: &String| {
        line.replace('"', "")
            .split(" via=")
            .flat_map(|own| own.split(" duration="))
            .next()
            .unwrap()
            .to_owned()
    };
    listed(&picked(pattern, &calls)).iter().map(own_fields).collect()
}

#[test]
fn the_uncaptured_end_of_a_message_that_began_before_the_attach_can_hide_another() {
    for (property, kind) in [
        ("http.no_5xx", "send"),
        ("http.replies_within", "recv"),
        ("redis.no_errors", "send"),
        ("redis.no_commands", "recv"),
    ] {
        let ending = |len| {
            let rest = call(kind, "the rest").with("len", len);
            ending(&format!("use {property}"), &[attached(), rest, Event::new("exit")])
        };
        assert_eq!(ending(8), (Verdict::Satisfied, None), "{property}");
        assert_eq!(ending(9000), (Verdict::Inconclusive, Some(Missing::Payload)), "{property}");
    }
}

proptest! {
    #![proptest_config(Config { cases: 500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn http_is_read_alike_however_it_is_split(cuts in prop::collection::vec(0..1000_usize, 0..300)) {
        prop_assert_eq!(messages("http_request or http_response", [REQUESTS, RESPONSES], &cuts), [
            "http_request method=POST target=/a number=1",
            "http_request method=HEAD target=/b number=2",
            "http_request method=PUT target=/c number=3",
            "http_request method=GET target=/d number=4",
            "http_request method=GET target=/e number=5",
            "http_response status=200 method=POST target=/a number=1",
            "http_response status=200 method=HEAD target=/b number=2",
            "http_response status=201 method=PUT target=/c number=3",
            "http_response status=304 method=GET target=/d number=4",
            "http_response status=503 method=GET target=/e number=5",
        ]);
    }

    #[test]
    fn so_is_redis(cuts in prop::collection::vec(0..1000_usize, 0..200)) {
        prop_assert_eq!(messages("redis_command or redis_reply", [COMMANDS, REPLIES], &cuts), [
            "redis_command command=SET key=k number=1",
            "redis_command command=GET key=k number=2",
            "redis_command command=BLPOP key= blocking number=3",
            "redis_command command=EXEC number=4 held",
            "redis_command command=X number=5 held",
            "redis_command command=SUBSCRIBE key=c number=6 held",
            "redis_reply command=SET number=1",
            "redis_reply command=GET number=2",
            "redis_reply command=BLPOP number=3",
            "redis_reply command=EXEC number=4",
            "redis_reply error=WRONGTYPE y command=EXEC number=4",
            "redis_reply error=ERR z command=X number=5",
            "redis_reply command=SUBSCRIBE number=6",
            "redis_reply",
        ]);
    }

    /// Bytes are hidden, but the last response is an error, so the property must never seem to hold.
    #[test]
    fn hidden_bytes_never_give_a_pass(calls in prop::collection::vec((1..120_usize, 0..120_usize), 1..30)) {
        let (mut trace, mut rest) = (vec![accept(), call("recv", REQUESTS)], RESPONSES);
        for &(len, seen) in calls.iter().cycle() {
            let (piece, later) = rest.split_at(len.min(rest.len()));
            trace.push(call("send", &piece[..seen.min(piece.len())]).with("len", piece.len()));
            rest = later;
            if rest.is_empty() {
                break;
            }
        }
        let found = outcome("use http.no_5xx", &trace);
        prop_assert!(found.verdict() == Verdict::Inconclusive || found.event().is_some_and(|event| event.get("status") == Value::Int(503)), "{found}");
    }
}

const SECOND: u64 = 1_000_000_000;
const GET: &str = "GET / HTTP/1.1\r\n\r\n";
const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
const ERROR: &str = "HTTP/1.1 500 x\r\nContent-Length: 0\r\n\r\n";

fn spliced(len: u32) -> Event {
    call("send", "").with("data", Value::None).with("len", len).with("spliced", true)
}

#[test]
fn what_cannot_be_read_is_inconclusive_only_where_it_could_hide_a_message() {
    use Verdict::{Inconclusive, Undecided, Violated};
    let (get, error) = (|| call("recv", GET), || call("send", ERROR));
    let sized = || call("send", "HTTP/1.1 200 OK\r\nContent-Length: 900\r\n\r\n");
    let chunked = || {
        call("send", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nfff\r\nabc")
            .with("len", 5000)
    };
    let hello = || call("recv", "\x16\x03\x01\x00\x05hello");
    let upgrade = |to| call("send", &format!("HTTP/1.1 101 Go\r\nUpgrade: {to}\r\n\r\n"));
    for (trace, verdict, missing) in [
        (vec![accept(), get(), sized(), spliced(900)], Undecided, None),
        (vec![accept(), get(), get(), sized(), spliced(900), error()], Violated, None),
        (vec![accept(), get(), spliced(900)], Inconclusive, Some(Missing::Payload)),
        (vec![accept(), get(), chunked(), error()], Undecided, None),
        (vec![accept(), get(), chunked(), get(), error()], Inconclusive, Some(Missing::Payload)),
        (vec![accept(), get(), get(), chunked()], Inconclusive, Some(Missing::Payload)),
        (vec![accept(), get(), call("send", "nonsense\n")], Inconclusive, Some(Missing::Protocol)),
        (
            vec![accept(), call("recv", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), error()],
            Inconclusive,
            Some(Missing::Protocol),
        ),
        (vec![accept(), get(), upgrade("h2c"), error()], Inconclusive, Some(Missing::Protocol)),
        (vec![accept(), get(), upgrade("websocket"), error()], Undecided, None),
        (vec![accept(), hello()], Inconclusive, Some(Missing::Encrypted)),
        (vec![hello().with("accepted", false)], Undecided, None),
        (vec![accept(), call("recv", "PING"), call("send", "HI"), get(), error()], Violated, None),
        (vec![error().with("via", "file"), error().with("accepted", false)], Undecided, None),
        (
            vec![error().with("conn", Value::Unknown(Missing::Field))],
            Inconclusive,
            Some(Missing::Field),
        ),
        (
            vec![accept(), get().redacted(), sized().redacted()],
            Inconclusive,
            Some(Missing::Redacted),
        ),
        // The process has inherited the connection.
        (vec![spliced(900), call("send", "the rest"), get(), sized()], Undecided, None),
        (
            vec![call("send", &format!("HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\nx{ERROR}"))],
            Violated,
            None,
        ),
        (vec![sized(), error()], Inconclusive, Some(Missing::Beginning)),
    ] {
        let found = outcome("use http.no_5xx", &trace);
        assert_eq!((found.verdict(), found.missing()), (verdict, missing), "{:#?}", listed(&trace));
    }
}

#[test]
fn ciphertext_is_passed_over_where_there_is_plaintext() {
    let mut options = Options::default();
    options.has_plaintext = true;
    let record = || call("send", "\x17\x03\x03\x00\x05hello");
    let mut monitor = after(
        "use http.no_5xx",
        options,
        &[accept(), record(), call("recv", GET).with("via", "tls"), record()],
    );
    assert!(monitor.outcome().is_none());
    let found = monitor.observe(&call("send", ERROR).with("via", "tls")).unwrap();
    assert_eq!(found.event().unwrap().get("number"), Value::Int(1));
}

#[test]
fn each_pipelined_request_has_a_deadline_from_its_end() {
    let late = |trace: &[Event]| {
        let mut monitor = after("use http.replies_within(1s)", Options::default(), trace);
        let found = monitor.advance(9 * SECOND)?;
        Some(found.evidence().next()?.get("target").to_string())
    };
    let (ok, upload) = (
        || call("send", "HTTP/1.1 204\r\n\r\n"),
        || call("recv", "PUT /up HTTP/1.1\r\nContent-Length: 2\r\n\r\n"),
    );
    let two = || call("recv", "GET /1 HTTP/1.1\r\n\r\nGET /2 HTTP/1.1\r\n\r\n");
    assert_eq!(late(&[two(), ok()]).unwrap(), r#""/2""#);
    assert_eq!(late(&[two(), ok(), ok()]), None);
    assert_eq!(late(&[upload(), call("recv", "ab").at(5 * SECOND), ok().at(5 * SECOND)]), None);
    assert_eq!(late(&[upload(), ok(), call("recv", "ab")]), None);
}

#[test]
fn lost_calls_may_have_held_any_message() {
    let mut monitor =
        after("use http.replies_within(1s)", Options::default(), &[accept(), call("recv", GET)]);
    let mut gap = Gap::new(Missing::Events);
    gap.kinds = Some(vec![monitor::Kind::Send]);
    monitor.gap(&gap);
    assert_eq!(monitor.finish(None).missing(), Some(Missing::Events));
}

#[test]
fn a_connection_costs_memory_only_while_it_is_open() {
    let run = |closes: bool| {
        let mut options = Options::default();
        options.memory_limit = 256 << 10;
        let conversation = |conn: u32| {
            let close = Event::new("close").with("duplicate", !closes);
            [accept(), call("recv", GET), close].map(|event| event.with("conn", conn))
        };
        after("use http.no_5xx", options, &(0..5_000).flat_map(conversation).collect::<Vec<_>>())
            .stop()
            .missing()
    };
    assert_eq!((run(true), run(false)), (None, Some(Missing::Memory)));
}

/// A client's call, or its `connect` or `close`.
fn client(kind: &str, data: &str) -> Event {
    call(kind, data).with("accepted", false)
}

#[test]
fn an_answer_that_is_stamped_before_its_request_still_answers_it() {
    let ping = "*1\r\n$4\r\nPING\r\n";
    for (property, request, answer) in
        [("http.upstream_within", GET, ERROR), ("redis.replies_within", ping, "+PONG\r\n")]
    {
        let (ask, hear) = (|| client("send", request), || client("recv", answer));
        let twice = client("recv", &answer.repeat(2));
        let mut trace = vec![client("connect", ""), hear(), ask(), ask(), twice, ask(), ask()];
        let verdict = |trace: &[Event]| {
            after(&format!("use {property}"), Options::default(), trace).finish(None).verdict()
        };
        assert_eq!(verdict(&trace), Verdict::Violated);
        trace.push(hear());
        assert_eq!(verdict(&trace), Verdict::Satisfied);
    }
    let unasked = [client("connect", ""), client("recv", ERROR), client("close", "")];
    assert_eq!(outcome("use http.no_upstream_5xx", &unasked).verdict(), Verdict::Violated);
}

#[test]
fn a_request_behind_a_proxy_header_is_read() {
    for header in ["PROXY TCP4 10.0.0.1 10.0.0.2 1 2\r\n", "\r\n\r\n\0\r\nQUIT\n!\x11\0\x03abc"] {
        let trace = [accept(), call("recv", &format!("{header}{GET}"))];
        assert_eq!(outcome("never http_request", &trace).verdict(), Verdict::Violated);
    }
    let trace = [accept(), call("recv", "PROXY / HTTP/1.1\r\n\r\n")];
    assert_eq!(outcome("never http_request", &trace).verdict(), Verdict::Violated);
}

#[test]
fn an_inline_command_is_read_however_it_is_typed() {
    for typed in [
        "\r\nFLUSHALL\r\n",
        "  flushall\r\n",
        "\"FLUSH\\x41LL\"\r\n",
        "PING\r\nFLUSH'ALL'\r\n",
        "SET line \"GET / HTTP/1.1\"\r\nFLUSHALL\r\n",
    ] {
        let found = outcome("use redis.no_commands", &[accept(), call("recv", typed)]);
        assert_eq!(found.verdict(), Verdict::Violated, "{typed:?}");
    }
    let trace = [client("connect", ""), client("send", "FLUSHALL\r\n"), client("recv", "+OK\r\n")];
    assert_eq!(outcome("use redis.no_commands", &trace).verdict(), Verdict::Violated);
}

#[test]
fn a_line_of_text_is_a_command_once_the_server_replies_as_redis_does() {
    use Verdict::{Inconclusive, Undecided, Violated};
    let (long, refusal) = (format!("?{}\n", "a".repeat(5000)), "-ERR unknown\r\n");
    for (calls, verdict) in [
        (&["debug cache warmed\n"][..], Undecided),
        (&["debug cache warmed\n", "thanks\n"], Undecided),
        (&["flushall\n", "+OK\r\n"], Violated),
        (&["?\r\n", refusal, "FLUSHALL\r\n"], Violated),
        (&[&long, refusal], Inconclusive),
        (&["GET / HTTP/1.1\r\nFLUSHALL\r\n\r\n", refusal], Violated),
        (&["GET / HTTP/1.1\r\n", refusal, "FLUSHALL\r\n"], Violated),
        (&["GET / HTTP/1.1\r\nFLUSHALL\r\n\r\n", OK, GET, refusal], Undecided),
    ] {
        let calls = ["recv", "send"].into_iter().cycle().zip(calls);
        let calls = calls.map(|(kind, data)| call(kind, data));
        let trace: Vec<_> = std::iter::once(accept()).chain(calls).collect();
        assert_eq!(ending("use redis.no_commands", &trace).0, verdict, "{:?}", listed(&trace));
    }
    for (time, verdict) in [(1, Undecided), (SECOND, Violated)] {
        let trace = [accept(), call("recv", "PING\n"), call("send", "+PONG\r\n").at(time)];
        assert_eq!(ending("use redis.replies_within", &trace).0, verdict);
    }
    let slow = [call("recv", "NG\n"), call("send", "+PONG\r\n")].map(|own| own.at(SECOND));
    let trace = [&[accept(), call("recv", "PI")][..], &slow].concat();
    assert_eq!(ending("use redis.replies_within", &trace).0, Undecided);
    let other = [accept(), call("recv", "PING\r\n"), call("send", "+PONG\r\n")];
    let own = [accept(), call("recv", "debug segfault\n")];
    let trace = [&other.map(|event| event.with("conn", 8))[..], &own].concat();
    assert_eq!(ending("use redis.no_commands", &trace).0, Violated);
}

#[test]
fn plaintext_without_a_connection_casts_no_doubt_on_a_plain_one() {
    use Verdict::{Inconclusive, Undecided, Violated};
    let mut options = Options::default();
    options.has_plaintext = true;
    let unknown = Value::Unknown(Missing::Field);
    let record = client("send", "\x17\x03\x03\x00\x05hello").with("conn", 8);
    let loose = call("recv", OK).with("via", "tls").with("conn", unknown).with("accepted", unknown);
    let trace = [accept(), call("recv", GET), call("send", "HTT"), record, loose];
    // Without its ciphertext, the plaintext can be of anything.
    let alone = [&trace[..3], &trace[4..]].concat();
    assert_eq!(after("use http.no_upstream_5xx", options, &alone).stop().verdict(), Inconclusive);
    let rest = call("send", &OK[3..]).at(5 * SECOND);
    for (spec, verdict) in [
        ("use http.replies_within", Violated),
        (r#"use secret.off_network("HTTP/1.1 200")"#, Violated),
        ("use http.no_5xx", Undecided),
        ("use http.no_upstream_5xx", Inconclusive),
        (r#"never http_response(via == "tls")"#, Inconclusive),
    ] {
        let mut monitor = after(spec, options, &trace);
        monitor.observe(&rest);
        assert_eq!(monitor.stop().verdict(), verdict, "{spec}");
    }
}
