//! The cost of an event in the library. `cargo bench --package onlooker-monitor --bench engine [NAME]` prints the medians.
//!
//! Each figure is a steady state at a given size, which is why this times its own loops.

use std::fmt::Write;
use std::hint::black_box;
use std::time::Instant;

use monitor::{Event, Monitor, Spec};

const ROUNDS: usize = 9;

fn monitor(text: &str) -> Monitor {
    Spec::parse(text).unwrap().properties()[0].monitor()
}

/// Nanoseconds an event over `count` calls of `feed`, which are numbered from `start`.
fn time(
    monitor: &mut Monitor,
    start: u32,
    count: u32,
    feed: &mut impl FnMut(&mut Monitor, u32),
) -> f64 {
    let began = Instant::now();
    for number in start..start + count {
        feed(monitor, number);
    }
    assert!(monitor.outcome().is_none());
    began.elapsed().as_secs_f64() * 1e9 / f64::from(count)
}

fn median(sample: impl FnMut(usize) -> f64) -> f64 {
    let mut samples: Vec<_> = (0..ROUNDS).map(sample).collect();
    samples.sort_by(f64::total_cmp);
    samples[ROUNDS / 2]
}

/// A property whose state stays small, on alternating receives and sends.
fn small(text: &str) -> f64 {
    let events = [
        Event::new("recv").with("conn", 1).with("data", "0"),
        Event::new("send").with("conn", 1).with("data", "2"),
    ];
    let mut monitor = monitor(text);
    monitor.observe(&Event::new("recv").with("conn", 1).with("data", "1"));
    median(|_| {
        time(&mut monitor, 0, 2_000_000, &mut |monitor, number| {
            _ = monitor.observe(black_box(&events[number as usize % 2]))
        })
    })
}

/// Every event adds an obligation. This times the half that brings them up to `live`.
fn distinct_values(live: u32) -> f64 {
    let (mut event, mut text) = (Event::new("send"), String::new());
    let mut feed = |monitor: &mut Monitor, number: u32| {
        text.clear();
        write!(text, "token {number}").unwrap();
        monitor.observe(event.reset("send").set("data", text.as_str()));
    };
    median(|_| {
        let mut monitor = monitor("always [send($x = data)] never send(data == $x)");
        time(&mut monitor, 0, live / 2, &mut feed);
        time(&mut monitor, live / 2, live / 2, &mut feed)
    })
}

/// `live` requests are outstanding. Each reply is followed by a new request on its connection.
fn deadlines(live: u32, in_order: bool) -> f64 {
    let mut monitor = monitor("always [recv($c = conn)] eventually within 1h send(conn == $c)");
    let mut event = Event::new("recv");
    let mut feed = |monitor: &mut Monitor, number: u32| {
        let pair = u64::from(number.saturating_sub(live) / 2);
        let scattered = pair.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        let conn = if number < live {
            number.into()
        } else {
            (if in_order { pair } else { scattered }) % u64::from(live)
        };
        let kind = if number >= live && number.is_multiple_of(2) { "send" } else { "recv" };
        monitor.observe(event.reset(kind).set("time", number).set("conn", conn));
    };
    let mut next = 3 * live;
    time(&mut monitor, 0, next, &mut feed);
    median(|_| {
        next += 1_000_000;
        time(&mut monitor, next - 1_000_000, 1_000_000, &mut feed)
    })
}

fn main() {
    let filter =
        std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    for (name, text) in [
        (
            "token",
            "on send, recv check [recv($t = data)] max X. [recv] ([send(data == $t)] ff and [send(data != $t)] X)",
        ),
        ("status prefix", r#"never send(data starts "HTTP/1.1 5")"#),
        ("doubling", "max X. [any] X and [any] X"),
        ("one deadline", "always [recv($c = conn)] eventually within 1s send(conn == $c)"),
        (
            "since",
            "always (send($c = conn) -> previously (not send(conn == $c) since recv(conn == $c)))",
        ),
    ] {
        if name.contains(&filter) {
            println!("{name:24}{:6.1} ns", small(text));
        }
    }
    let large: [(&str, &dyn Fn(u32) -> f64); 3] = [
        ("distinct values", &distinct_values),
        ("deadlines, in order", &|live| deadlines(live, true)),
        ("deadlines, scattered", &|live| deadlines(live, false)),
    ];
    for (name, cost) in large.into_iter().filter(|(name, _)| name.contains(&filter)) {
        let (fewer, more) = (cost(100_000), cost(1_000_000));
        println!(
            "{name:24}{fewer:6.1} ns with 100k obligations, {more:6.1} ns with 1M: {:.2} times",
            more / fewer
        );
    }
}
