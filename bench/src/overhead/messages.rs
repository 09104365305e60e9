//! Compares the cost of a message in each protocol with that of one in HTTP/1.

use anyhow::Result;

use super::protocols::{Pgbench, Protocol};
use super::sample::{Sample, lost_share, median_of, ratio};
use super::watcher::Watcher;
use super::workload::Workload;
use super::{RECOMMENDED, checking};

const SQL: Watcher = checking("`sql`", "use sql");

const fn postgres(load: Pgbench) -> Workload {
    Workload::Protocol(Protocol::Postgres(load))
}

/// A server, with the library's properties for errors and for deadlines.
type Server = (&'static str, Workload, Watcher);

/// The calls of threads overlap, and putting them in order costs the same in every protocol. So each group
/// starts with its own server of HTTP/1.
const GROUPS: [&[Server]; 2] = [
    &[
        ("nginx, HTTP/1", Workload::Nginx, RECOMMENDED),
        ("nginx, HTTP/2", Workload::NginxHttp2, RECOMMENDED),
        ("PostgreSQL, pgbench", postgres(Pgbench::Synced), SQL),
        ("PostgreSQL, pgbench without fsync", postgres(Pgbench::Unsynced), SQL),
        ("PostgreSQL, pgbench -S", postgres(Pgbench::Selects), SQL),
        ("dnsmasq", Workload::Protocol(Protocol::Dns), checking("`dns`", "use dns")),
    ],
    &[
        ("A threaded server in Go, HTTP/1", Workload::Go, RECOMMENDED),
        ("etcd", Workload::Protocol(Protocol::Grpc), checking("`grpc`", "use grpc")),
        ("MariaDB", Workload::Protocol(Protocol::Mysql), SQL),
    ],
];

/// A server's samples, one of each for every round.
#[derive(Clone, Default)]
struct Samples {
    floor: Vec<Sample>,
    bare: Vec<Sample>,
    watched: Vec<Sample>,
}

pub(super) fn compare(rounds: usize) -> Result<()> {
    println!(
        "\nEach protocol\n\n| Server | Throughput | Under the floor | Onlooker's CPU for a request, ns \
         | Against HTTP/1 | Lost |\n{}|",
        "|---".repeat(6)
    );
    for servers in GROUPS {
        // Each round has every server, so that a slow spell of the machine's falls on all of them.
        let mut samples = vec![Samples::default(); servers.len()];
        for _ in 0..rounds {
            for (&(_, workload, watcher), own) in servers.iter().zip(&mut samples) {
                own.floor.push(Sample::measure(workload, Watcher::Floor)?);
                own.bare.push(Sample::measure(workload, Watcher::Bare)?);
                own.watched.push(Sample::measure(workload, watcher)?);
            }
        }
        for ((name, ..), Samples { floor, bare, watched }) in servers.iter().zip(&samples) {
            println!(
                "| {name} | {:.0}% | {:.0}% | {:.0} | {:.1} | {} |",
                ratio(bare, watched, Sample::elapsed) * 100.0,
                ratio(bare, floor, Sample::elapsed) * 100.0,
                median_of(watched, Sample::watcher_cpu),
                ratio(watched, &samples[0].watched, Sample::watcher_cpu),
                lost_share(watched),
            );
        }
    }
    Ok(())
}
