//! A real server and its load for each protocol beyond HTTP/1 and Redis.

use std::net::UdpSocket;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sched::{CloneFlags, setns};
use nix::sys::signal::Signal;
use tests::{Dnsmasq, Etcd, Mariadb, Postgres, Service};

use crate::running::Running;

const SPAN: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Grpc,
    Postgres(Pgbench),
    Mysql,
    Dns,
}

/// What pgbench has PostgreSQL do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pgbench {
    /// The usual transaction, on a server that syncs each commit, as it does by default.
    Synced,
    /// pgbench's usual transaction with `fsync` off, so that only the processors limit the throughput.
    Unsynced,
    Selects,
}

/// A server that is ready for its load.
pub(super) enum Server {
    Etcd(Etcd),
    Postgres(Postgres, Pgbench),
    Mariadb(Mariadb),
    Dnsmasq { _namespace: Dnsmasq },
}

fn start(service: &impl Service, options: &[&str]) -> Result<Running> {
    let command = service.command();
    let running = Running::start(Command::new(&command[0]).args(&command[1..]).args(options))?;
    service.await_ready();
    Ok(running)
}

/// Runs a client, and gives the number that follows `label` in its output.
pub(super) fn count_of(start: &[String], more: &str, label: &str) -> Result<u64> {
    let output =
        Command::new(&start[0]).args(&start[1..]).args(more.split_whitespace()).output()?;
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    ensure!(output.status.success(), "{} has failed:\n{text}", start[0]);
    let count =
        text.split_once(label).and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
    count.with_context(|| format!("{} gave no count:\n{text}", start[0]))
}

fn sysbench(mariadb: &Mariadb) -> Vec<String> {
    let line = format!(
        "sysbench oltp_point_select --mysql-host=127.0.0.1 --mysql-port={} --mysql-db=test",
        mariadb.address.port()
    );
    line.split(' ').map(str::to_owned).collect()
}

impl Protocol {
    pub(super) fn prepare(self) -> Result<(Running, Server)> {
        Ok(match self {
            Self::Grpc => {
                let etcd = Etcd::default();
                (start(&etcd, &[])?, Server::Etcd(etcd))
            }
            Self::Postgres(load) => {
                let postgres = Postgres::default();
                let running = start(
                    &postgres,
                    if load == Pgbench::Synced { &["-c", "fsync=on"] } else { &[] },
                )?;
                count_of(&postgres.client("pgbench"), "-i -s4", " of ")?;
                (running, Server::Postgres(postgres, load))
            }
            Self::Mysql => {
                let mariadb = Mariadb::default();
                let running = start(&mariadb, &[])?;
                count_of(&sysbench(&mariadb), "prepare", "Inserting")?;
                (running, Server::Mariadb(mariadb))
            }
            Self::Dns => {
                let dnsmasq = Dnsmasq::default();
                (start(&dnsmasq, &[])?, Server::Dnsmasq { _namespace: dnsmasq })
            }
        })
    }
}

impl Server {
    /// Loads the server, which is `running`. Gives how many calls, queries or look-ups that made, and in what
    /// time.
    pub(super) fn load(&self, running: &Running) -> Result<(u64, Duration)> {
        let seconds = SPAN.as_secs();
        let count = match self {
            Self::Etcd(etcd) => {
                let body = etcd.files.write("body", b"\0\0\0\0\x05\x0a\x03key");
                let h2load = ["h2load", "-Hcontent-type: application/grpc", "-Hte: trailers"]
                    .map(str::to_owned);
                let more = format!(
                    "-c32 -D{seconds} -d{body} http://{}/etcdserverpb.KV/Range",
                    etcd.address
                );
                count_of(&h2load, &more, "status codes:")?
            }
            Self::Postgres(postgres, load) => {
                let (option, queries) = if *load == Pgbench::Selects { ("-S", 1) } else { ("", 7) };
                let children = || {
                    std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", running.0.id()))
                };
                let (before, options) = (children()?, format!("-n -c4 -T{seconds} {option}"));
                let count = count_of(&postgres.client("pgbench"), &options, "actually processed:")?;
                // A backend's CPU time counts only once it has been reaped.
                let is_old = |child: &str| before.split_whitespace().any(|own| own == child);
                tests::wait_for("the backends to end", || {
                    children().ok()?.split_whitespace().all(is_old).then_some(())
                });
                queries * count
            }
            Self::Mariadb(mariadb) => count_of(
                &sysbench(mariadb),
                &format!("--threads=4 --time={seconds} run"),
                "total:",
            )?,
            Self::Dnsmasq { .. } => {
                std::thread::scope(|scope| scope.spawn(|| look_up(running)).join())
                    .ok()
                    .context("the client has failed")??
            }
        };
        Ok((count, SPAN))
    }
}

/// Asks dnsmasq for a name, with several queries under way. This moves the thread to that server's network.
fn look_up(dnsmasq: &Running) -> Result<u64> {
    const UNDER_WAY: u16 = 16;
    setns(
        std::fs::File::open(format!("/proc/{}/ns/net", dnsmasq.0.id()))?,
        CloneFlags::CLONE_NEWNET,
    )?;
    let (socket, start, mut count) = (UdpSocket::bind("127.0.0.1:0")?, Instant::now(), 0);
    socket.connect("127.0.0.1:53")?;
    socket.set_read_timeout(Some(SPAN))?;
    let ask = |id: u16| {
        socket.send(
            &[&id.to_be_bytes()[..], b"\x01\0\0\x01\0\0\0\0\0\0\x04good\x04test\0\0\x01\0\x01"]
                .concat(),
        )
    };
    while start.elapsed() < SPAN {
        (0..UNDER_WAY).try_for_each(|id| ask(id).map(drop))?;
        (0..UNDER_WAY).try_for_each(|_| socket.recv(&mut [0; 512]).map(drop))?;
        count += u64::from(UNDER_WAY);
    }
    Ok(count)
}

/// Ends a server together with its children, which a kill would leave behind.
pub(super) fn stop(running: &mut Running) {
    _ = (running.signal(Signal::SIGTERM), running.finish());
}
