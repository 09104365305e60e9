//! Counts the allocations on the way from a busy server's records to its monitors.

use std::sync::Arc;

use bytemuck::{Zeroable, bytes_of};
use monitor::analysis::TraceChecker;
use monitor::trace::{Entry, Header as TraceHeader};
use monitor::{Kind, Options, Spec, Verdict};
use tests::{CountingAllocator, allocations};
use tracer_ebpf::record::{Access, Exec, Header, kind, missed, via};

use crate::probes::kernel::ArgumentTable;
use crate::probes::records::{DecodeContext, ProcessDecoder, Record};

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

const CONNECTIONS: u8 = 20;
/// In each round, every connection gets its questions, and then every connection gets its answers.
const ROUNDS: u64 = 100;

const HTTP: &str = "use http.no_5xx use http.replies_within(200ms)";
const REQUEST: &str = "POST /a HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n\r\nhi";
const RESPONSE: &str = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n";

/// The records of a server's calls, in which it reads `question` and writes `answer`.
fn records(question: &str, answer: &str, has_threads: bool) -> Vec<Vec<u8>> {
    let (mut records, mut time) = (Vec::new(), 1_000);
    for round in 0..2 * ROUNDS {
        for (kind, data) in [(kind::RECV, question), (kind::SEND, answer)] {
            for conn in 1..=CONNECTIONS {
                time += 1_000;
                let missed = if has_threads { missed::CONCURRENT } else { 0 };
                let tid = if has_threads { conn.into() } else { 1 };
                // Each call of a thread overlaps the one before it.
                let began = time - if has_threads { 1_500 } else { 1 };
                let header = Header { kind, time, began, pid: 1, tid, missed, ..Header::zeroed() };
                let len = data.len().try_into().unwrap();
                let access = Access {
                    conn: conn.into(),
                    sent: round * answer.len() as u64,
                    received: (round + u64::from(kind == kind::SEND)) * question.len() as u64,
                    via: via::TCP,
                    flags: Access::NUMBERED | Access::ACCEPTED | Access::COUNTED,
                    local: 8,
                    peer: 8,
                    len,
                    captured: len,
                    ..Access::zeroed()
                };
                let addresses = [2, 0, 0, 80, 127, 0, 0, 1, 2, 0, 200, conn, 127, 0, 0, 1];
                let parts = [bytes_of(&header), bytes_of(&access), &addresses, data.as_bytes()];
                records.push(parts.concat());
            }
        }
    }
    records
}

/// How many allocations the second half of `records` takes under `spec`.
fn steady_allocations(spec: &str, records: &[Vec<u8>]) -> u64 {
    let mut checker = TraceChecker::new(&Spec::parse(spec).unwrap(), Options::default());
    let mut header = TraceHeader::new(Kind::ALL.iter().copied(), u32::MAX.into());
    header.timed = true;
    checker.take(Entry::Header(&header));
    let calls = Arc::new(ArgumentTable::of_kinds().unwrap());
    let mut context = DecodeContext::new(Arc::default(), &[], calls);
    let launch = Header { kind: kind::LAUNCH, pid: 1, tid: 1, ..Header::zeroed() };
    let launch = [bytes_of(&launch), bytes_of(&Exec::zeroed())].concat();
    let mut decoder =
        ProcessDecoder::discover(&Record::parse(&launch).unwrap(), &context, || None).unwrap();
    decoder.begin(&mut context, &mut |entry| checker.take(entry));
    let mut take = |records: &[Vec<u8>]| {
        for pass in records.chunks(2 * usize::from(CONNECTIONS)) {
            let mut time = 0;
            for record in pass.iter().map(|bytes| Record::parse(bytes).unwrap()) {
                decoder.decode(&record, &mut context, || 0, &mut |entry| checker.take(entry));
                time = record.header.began;
            }
            checker.take(Entry::Settled { time });
        }
    };
    let (warm_up, steady) = records.split_at(records.len() / 2);
    take(warm_up);
    let count = allocations(|| take(steady));
    checker.stop();
    assert_eq!(checker.verdict(), Verdict::Undecided);
    let judged = checker.analyser().take_evidence();
    assert!(
        !judged.is_empty() && judged.values().all(|own| own.judged.events() >= steady.len() as u64)
    );
    count
}

/// A hash table can grow once more at any time, depending on its random seed.
const SLACK: u64 = 4;

#[test]
fn a_server_of_http_costs_no_allocation() {
    let count = steady_allocations(HTTP, &records(REQUEST, RESPONSE, false));
    assert!(count <= SLACK, "{count} allocations");
}

#[test]
fn nor_does_a_pipeline_of_redis_commands() {
    let commands =
        "*3\r\n$3\r\nset\r\n$1\r\nk\r\n$1\r\nv\r\n*2\r\n$3\r\nGET\r\n$1\r\nk\r\n".repeat(50);
    let replies = "+OK\r\n$1\r\nv\r\n".repeat(50);
    let count = steady_allocations("use redis", &records(&commands, &replies, false));
    assert!(count <= SLACK, "{count} allocations");
}

#[test]
fn nor_do_the_overlapping_calls_of_threads() {
    let count = steady_allocations(HTTP, &records(REQUEST, RESPONSE, true));
    // Each pass lists the monitors that are due.
    assert!(count <= ROUNDS + SLACK, "{count} allocations");
}
