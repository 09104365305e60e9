//! The soak: one long attach to nginx and Redis, through bursts of loss and with a slow hook.
//!
//! It fails unless Onlooker's memory stays flat, it reports no violation that was not planted, and
//! it catches those that are planted at the end.

mod client;
mod memory;
mod watch;

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::signal::Signal;
use nix::sys::time::TimeValLike;
use tempfile::TempDir;

use client::{Age, Connection, Protocol, Server};
use memory::Samples;
use watch::Watch;

/// The steady load has one round in each.
const ROUND: Duration = Duration::from_millis(25);
/// There are at least this many bursts of loss, and one in each minute.
const BURSTS: u32 = 4;
/// The exchanges with each server in a burst, which together are several times the ring.
const FLOOD: u32 = 2_000;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// How long the load lasts
    #[arg(long = "for", value_name = "DURATION", default_value = "1h", value_parser = humantime::parse_duration)]
    duration: Duration,
}

/// A server, and the connections to it that last throughout.
struct Target {
    server: Server,
    /// It carries steady load, and is idle during the bursts.
    steady: Connection,
    /// It carries the floods, so its own events are lost.
    flooded: Connection,
}

#[derive(Default)]
struct Tally {
    exchanges: u64,
    /// The violations that keep the hook busy.
    provoked: u64,
    bursts: u32,
    lost_in_bursts: u64,
    /// The bursts in which nothing was lost.
    idle_bursts: u32,
}

pub(crate) fn run(&Options { duration }: &Options) -> Result<()> {
    ensure!(duration >= Duration::from_secs(30), "--for must be at least 30s, to judge memory by");
    let files = TempDir::new()?;
    let servers = [Server::nginx(files.path())?, Server::redis()?];
    let mut watch = Watch::attach(&servers.each_ref().map(Server::pid), files.path())?;
    let connect = |server: Server| {
        Ok(Target { steady: server.connect()?, flooded: server.connect()?, server })
    };
    let mut targets = servers.into_iter().map(connect).collect::<Result<Vec<_>>>()?;
    println!(
        "soaking {} for {}",
        crate::onlooker()?.display(),
        humantime::format_duration(duration)
    );

    let (start, cpu) = (Instant::now(), watch.running.cpu()?);
    let (tally, memory) = load(&mut targets, &mut watch, duration)?;
    let share = |cpu: Duration| 100.0 * cpu.as_secs_f64() / start.elapsed().as_secs_f64();
    let own = getrusage(UsageWho::RUSAGE_SELF)?;
    let own = (own.user_time() + own.system_time()).num_microseconds().unsigned_abs();
    let servers = targets.iter().map(|target| target.server.cpu()).sum::<Result<Duration>>()?;
    println!(
        "{} exchanges; of a core, Onlooker used {:.1}%, and the servers and the load {:.1}%",
        tally.exchanges,
        share(watch.running.cpu()?.saturating_sub(cpu)),
        share(servers + Duration::from_micros(own)),
    );

    let mut checks = vec![(memory.is_flat(), memory.to_string())];
    for target in &mut targets {
        checks.extend(plant(target, &mut watch)?);
    }
    checks.extend(review(&tally, &watch.finish()?));
    for (holds, finding) in &checks {
        println!("{} {finding}", if *holds { "ok    " } else { "FAILED" });
    }
    ensure!(checks.iter().all(|&(holds, _)| holds), "the soak has failed");
    Ok(())
}

fn load(targets: &mut [Target], watch: &mut Watch, duration: Duration) -> Result<(Tally, Samples)> {
    let (mut tally, mut memory, start) = (Tally::default(), Samples::default(), Instant::now());
    let between_bursts = (duration / BURSTS).min(Duration::from_mins(1));
    let (mut next_sample, mut next_note) = (Duration::ZERO, duration / 12);
    while start.elapsed() < duration {
        let round = Instant::now();
        for target in &mut *targets {
            let mut brief = target.server.connect()?;
            brief.exchange()?;
            target.steady.exchange()?;
            tally.exchanges += 2;
            if target.server.protocol == Protocol::Redis {
                brief.provoke()?;
                tally.provoked += 1;
            }
        }
        if start.elapsed() > between_bursts * tally.bursts + between_bursts / 2 {
            burst(targets, watch, &mut tally)?;
        }
        if start.elapsed() >= next_sample {
            memory.push(watch.resident_kilobytes()?);
            next_sample = start.elapsed() + Duration::from_secs(1);
        }
        if start.elapsed() >= next_note {
            let (seconds, kilobytes) = (start.elapsed().as_secs(), watch.resident_kilobytes()?);
            println!("{seconds:>6} s  {kilobytes} KB resident, {} events lost", watch.lost()?);
            next_note = start.elapsed() + duration / 12;
        }
        watch.read_reports();
        sleep(ROUND.saturating_sub(round.elapsed()));
    }
    Ok((tally, memory))
}

/// Floods the servers while Onlooker is stopped, and then lets it catch up.
fn burst(targets: &mut [Target], watch: &mut Watch, tally: &mut Tally) -> Result<()> {
    let before = watch.lost()?;
    watch.running.signal(Signal::SIGSTOP)?;
    for _ in 0..FLOOD {
        for target in &mut *targets {
            target.flooded.exchange()?;
            tally.exchanges += 1;
        }
    }
    watch.running.signal(Signal::SIGCONT)?;
    let lost = watch.lost_once_caught_up(before)? - before;
    tally.bursts += 1;
    tally.lost_in_bursts += lost;
    tally.idle_bursts += u32::from(lost == 0);
    Ok(())
}

/// Plants a fault on a connection of each age, and says whether each was caught.
///
/// A connection that has lost events may rightly be inconclusive, so its fault is only shown.
fn plant(target: &mut Target, watch: &mut Watch) -> Result<Vec<(bool, String)>> {
    let (protocol, mut new) = (target.server.protocol, target.server.connect()?);
    let mut checks = Vec::new();
    for (age, connection) in
        [(Age::Flooded, &mut target.flooded), (Age::New, &mut new), (Age::Old, &mut target.steady)]
    {
        let delay = watch.await_fault(&connection.plant(age)?, age != Age::Flooded);
        let result = delay.map_or("not caught".into(), |delay| format!("caught after {delay:.0?}"));
        let finding = format!("a fault of {protocol} on {age} was {result}");
        if age == Age::Flooded {
            println!("{finding}");
        } else {
            checks.push((delay.is_some(), finding));
        }
    }
    Ok(checks)
}

fn review(tally: &Tally, report: &watch::Report) -> [(bool, String); 4] {
    let &Tally { bursts, lost_in_bursts, idle_bursts, provoked, .. } = tally;
    let &watch::Report { events, lost, reported, hook_runs, ref unplanted } = report;
    let first = unplanted.first().map_or(String::new(), |record| format!("; the first: {record}"));
    [
        (
            bursts > 0 && idle_bursts == 0,
            format!(
                "{} of {bursts} bursts lost events: {lost_in_bursts} in all, beside {} lost at other times and {events} taken",
                bursts - idle_bursts,
                lost.saturating_sub(lost_in_bursts),
            ),
        ),
        // One that is provoked just as a burst begins or ends may be lost with it.
        (
            (provoked - u64::from(2 * bursts).min(provoked)..=provoked).contains(&reported),
            format!("{reported} of {provoked} provoked violations were reported"),
        ),
        (hook_runs > 0, format!("the slow hook ran {hook_runs} times")),
        (unplanted.is_empty(), format!("{} violations were false{first}", unplanted.len())),
    ]
}
