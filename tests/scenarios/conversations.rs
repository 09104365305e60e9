//! Conversations with a real nginx and a real Redis, split at random and then damaged.

use std::io::{Read, Write};
use std::net::TcpStream;

use monitor::{
    Event, Gap, Missing, Options, Position, Process, Property, Source, Spec, Value, Verdict,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use tests::{Background, Nginx, PATIENCE, Redis, plain};

/// What the client sent, and what it got for that.
type Exchange = [Vec<u8>; 2];

const MILLISECOND: u64 = 1_000_000;
const DUMP: &str =
    "\r\n0\r\n\r\nHTTP/1.1 500 No\r\nContent-Length: 700\r\n\r\nDELETE / HTTP/1.1\r\n\r\n";
const VALUE: &str = "\r\n-ERR no\r\n*1\r\n$4\r\nKEYS\r\n$700\r\n";

fn start(command: &[String]) -> Background {
    Background::start(plain(&command[0]).args(&command[1..]))
}

/// A request that ends the connection follows `request`, to show where its response ends.
fn ask_nginx(nginx: &Nginx, request: String) -> Exchange {
    let mut connection = TcpStream::connect(nginx.plain).unwrap();
    connection.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(connection, "{request}HEAD /pid HTTP/1.0\r\n\r\n").unwrap();
    if request.starts_with("GET /upstream") {
        let mut proxy = nginx.upstream.accept().unwrap().0;
        assert!(proxy.read(&mut [0; 1024]).unwrap() > 0);
        write!(proxy, "HTTP/1.0 200 OK\r\n\r\n{DUMP}{DUMP}").unwrap();
    }
    let mut response = String::new();
    connection.read_to_string(&mut response).unwrap();
    response.truncate(response.rfind("HTTP/1.1 200").unwrap());
    [request.into(), response.into()]
}

/// A `PING` follows `commands`, to show where their replies end.
fn ask_redis(mut connection: &TcpStream, commands: &str) -> Exchange {
    let mut request = String::new();
    for command in commands.split('|').chain(["PING mark"]) {
        let words: Vec<_> = command.split(' ').collect();
        let strings = words.iter().map(|word| format!("${}\r\n{word}\r\n", word.len()));
        request.extend(std::iter::once(format!("*{}\r\n", words.len())).chain(strings));
    }
    connection.write_all(request.as_bytes()).unwrap();
    let mut replies = Vec::new();
    while !replies.ends_with(b"$4\r\nmark\r\n") {
        let mut byte = [0];
        connection.read_exact(&mut byte).unwrap();
        replies.extend(byte);
    }
    [request.into(), replies]
}

#[test]
fn damage_to_a_conversation_with_nginx_never_reverses_a_verdict() {
    let nginx = Nginx::default();
    nginx.sandbox.write("dump", DUMP.repeat(3));
    let _server = start(&nginx.command);
    nginx.ready();
    let request = |line: &str, rest: &str| format!("{line} HTTP/1.1\r\nHost: x\r\n{rest}");
    let exchanges = [
        request("GET /dump", "\r\n"),
        request("HEAD /dump", "\r\n"),
        request("POST /pid", &format!("Content-Length: {}\r\n\r\n{DUMP}", DUMP.len())),
        request("GET /upstream", "\r\n"),
        request(
            "PUT /pid",
            &format!("Transfer-Encoding: chunked\r\n\r\n{:x}\r\n{DUMP}\r\n0\r\n\r\n", DUMP.len()),
        ),
        request("GET /dump", "Range: bytes=7-49,0-6\r\n\r\n"),
        request("GET /dump", "If-None-Match: *\r\n\r\n"),
        request("DELETE /busy", "\r\n"),
    ];
    let spec = r#"use http.no_5xx  use http.no_upstream_5xx  use http.replies_within(5s)
        use http.upstream_within(5s)  property p check never http_request(method == "DELETE")"#;
    let exchanges = exchanges.map(|request| ask_nginx(&nginx, request));
    nginx.quit();
    examine(spec, "http_request or http_response", &exchanges);
}

#[test]
fn damage_to_a_conversation_with_redis_never_reverses_a_verdict() {
    let redis = Redis::default();
    let _server = start(&redis.command);
    let connection = redis.connect();
    connection.set_read_timeout(Some(PATIENCE)).unwrap();
    let value = VALUE.replace(' ', "_").repeat(3);
    let exchanges = [
        &format!("SET k {value}|RPUSH l message {value}"),
        "GET k|LRANGE l 0 -1|BLPOP none 0.01",
        "CLIENT REPLY OFF|INCR k|CLIENT REPLY ON|CLIENT REPLY SKIP|GET k",
        "SUBSCRIBE a b|PSUBSCRIBE p",
        "UNSUBSCRIBE|RESET|LRANGE l 0 -1",
        &format!("HELLO 3|SUBSCRIBE a|PUBLISH a {value}|CLIENT TRACKING ON|GET k|APPEND k x"),
        "MULTI|GET k|DEBUG PROTOCOL attrib|EXEC|RESET",
        "KEYS *|MULTI|INCR k|EXEC",
    ];
    let exchanges = exchanges.map(|commands| ask_redis(&connection, commands));
    let spec =
        r#"use redis.no_errors  use redis.no_commands(["KEYS"])  use redis.replies_within(5s)"#;
    examine(spec, "redis_command or redis_reply", &exchanges);
}

/// How one call is made, and what becomes of it.
#[derive(Clone, Copy, Debug)]
struct Cut {
    len: usize,
    /// Whether it ends sooner, before something that looks like the start of a message.
    is_awkward: bool,
    /// Whether the client goes on, if both ends can.
    pipelines: bool,
    damage: Damage,
}

#[derive(Clone, Copy, Debug)]
enum Damage {
    None,
    Lost,
    Captured(usize),
}

#[derive(Clone, Debug)]
#[expect(clippy::struct_excessive_bools, reason = "every combination is a case")]
struct Case {
    cuts: Vec<Cut>,
    /// Whether the last exchange takes place. It alone has an error and a forbidden request.
    is_faulty: bool,
    /// Whether the answer in the first exchange is late.
    is_slow: bool,
    is_server: bool,
    has_positions: bool,
}

fn cases() -> impl Strategy<Value = Case> {
    let damage = prop_oneof![40 => Just(Damage::None), 1 => Just(Damage::Lost), 1 => (0..60_usize).prop_map(Damage::Captured)];
    let cut = (prop_oneof![1..20_usize, 1..400_usize], any::<[bool; 2]>(), damage).prop_map(
        |(len, [is_awkward, pipelines], damage)| Cut { len, is_awkward, pipelines, damage },
    );
    (prop::collection::vec(cut, 120), any::<[bool; 4]>()).prop_map(
        |(cuts, [is_faulty, is_slow, is_server, has_positions])| Case {
            cuts,
            is_faulty,
            is_slow,
            is_server,
            has_positions,
        },
    )
}

/// The calls that carry `exchanges`. An answer begins only once its question has ended.
fn calls(exchanges: &[Exchange], case: &Case) -> Vec<(Event, Damage)> {
    let exchanges = &exchanges[..exchanges.len() - usize::from(!case.is_faulty)];
    let streams =
        [0, 1].map(|side| exchanges.iter().flat_map(|own| own[side].clone()).collect::<Vec<_>>());
    let event = |kind: &str| {
        Event::new(kind).with("via", "tcp").with("conn", 7).with("accepted", case.is_server)
    };
    let mut calls = vec![(event(if case.is_server { "accept" } else { "connect" }), Damage::None)];
    let (mut done, mut time) = ([0, 0], 0);
    for cut in case.cuts.iter().cycle() {
        let ends = exchanges.iter().scan([0, 0], |end, own| {
            *end = [end[0] + own[0].len(), end[1] + own[1].len()];
            Some(*end)
        });
        let due = ends.take_while(|end| end[0] <= done[0]).last().map_or(0, |end| end[1]);
        let side = usize::from(done[0] == streams[0].len() || !cut.pipelines && done[1] < due);
        let rest = &streams[side][done[side]..[streams[0].len(), due][side]];
        if rest.is_empty() {
            break;
        }
        let is_start = |&at: &usize| {
            ["HTTP/", "DELETE", "-ERR", "*1\r"]
                .iter()
                .any(|own| rest[at..].starts_with(own.as_bytes()))
        };
        let most = cut.len.min(rest.len());
        let len = (1..most).find(is_start).filter(|_| cut.is_awkward).unwrap_or(most);
        time += if case.is_slow && side == 1 && done[1] == 0 {
            9_000 * MILLISECOND
        } else {
            MILLISECOND
        };
        let [sent, received] =
            if case.is_server { [done[1], done[0]] } else { done }.map(|count| count as u64);
        let kind = if case.is_server == (side == 1) { "send" } else { "recv" };
        let mut call = event(kind).at(time).with("len", len).with("data", &rest[..len]);
        call.set_position(case.has_positions.then_some(Position {
            sent,
            received,
            is_full: false,
        }));
        calls.push((call, cut.damage));
        done[side] += len;
    }
    calls
}

/// The calls after their damage, with `None` for one that is lost.
fn damaged(calls: &[(Event, Damage)]) -> Vec<Option<Event>> {
    let apply = |(call, damage): &(Event, Damage)| match (*damage, call.get("data")) {
        (Damage::Lost, _) => None,
        (Damage::Captured(len), Value::Bytes(data)) => {
            Some(call.clone().with("data", &data[..len.min(data.len())]))
        }
        _ => Some(call.clone()),
    };
    calls.iter().map(apply).collect()
}

fn verdict(property: &Property, calls: &[Option<Event>]) -> Verdict {
    let mut monitor = property.monitor_with(Options::default());
    for call in calls {
        match call {
            Some(call) => monitor.observe(call),
            None => monitor.gap(&Gap::new(Missing::Events)),
        };
    }
    monitor.finish(None).verdict()
}

/// Checks that the whole conversation gets the right verdicts, and the damaged one no others.
fn examine(spec: &str, kinds: &str, exchanges: &[Exchange]) {
    let spec = Spec::parse(spec).unwrap();
    let messages = |calls: &[Option<Event>]| {
        let mut filter = Spec::builder().filter(&Source::new("kinds", kinds), false).unwrap();
        let mut found = Vec::new();
        for call in calls {
            match call {
                Some(call) => {
                    filter.pick(&Process::new(), call, |message| found.push(message.clone()))
                }
                None => filter.gap(&Gap::new(Missing::Events)),
            }
        }
        found
    };
    let config = Config {
        cases: 400,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let survivors = std::cell::Cell::new(0);
    let result = TestRunner::new(config).run(&cases(), |case| {
        let calls = calls(exchanges, &case);
        let whole: Vec<_> = calls.iter().map(|(call, _)| Some(call.clone())).collect();
        let damaged = damaged(&calls);
        for property in spec.properties() {
            let name = property.name();
            let applies = !name.starts_with("http") || name.contains("upstream") != case.is_server;
            let fails =
                applies && if name.ends_with("within") { case.is_slow } else { case.is_faulty };
            let truth = if fails { Verdict::Violated } else { Verdict::Satisfied };
            prop_assert_eq!(verdict(property, &whole), truth, "{}", name);
            let found = verdict(property, &damaged);
            prop_assert!(found == truth || found == Verdict::Inconclusive, "{name} is {found}");
            let has_loss = damaged.iter().any(Option::is_none);
            survivors.set(
                survivors.get()
                    + u32::from(
                        has_loss && case.is_faulty && !case.is_slow && found == Verdict::Violated,
                    ),
            );
        }
        let real = messages(&whole);
        for message in messages(&damaged) {
            let agrees = |other: &Event| {
                ["status", "method", "target", "error", "command", "number"].iter().all(|field| {
                    matches!(message.get(field), Value::Unknown(_))
                        || message.get(field) == other.get(field)
                })
            };
            let is_real =
                real.iter().any(|other| other.kind_name() == message.kind_name() && agrees(other));
            prop_assert!(is_real, "{message} was made up");
        }
        Ok(())
    });
    if let Err(error) = result {
        panic!("{error}");
    }
    assert!(survivors.get() > 10, "few violations were found in spite of a loss");
}
