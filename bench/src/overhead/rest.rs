//! What it costs to start, and to watch a process that does nothing.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::watcher::{self, Watcher};
use super::workload;
use crate::median;

const IDLE: Duration = Duration::from_secs(5);
/// `BPF_MAP_TYPE_RINGBUF`
const RING: &str = "27";

pub(super) fn start_up(rounds: usize) -> Result<()> {
    let onlooker = |spec| -> Result<_> {
        let mut command = Command::new(crate::onlooker()?);
        command.args(["run", "-e", spec, "--", "/bin/true"]);
        Ok(command)
    };
    let mut bpftrace = watcher::bpftrace();
    bpftrace.args([
        "-e",
        r#"tracepoint:sched:sched_process_fork /pid == cpid/ { printf("fork\n"); }"#,
        "-c",
        "/bin/true",
    ]);
    let mut commands = [
        ("bpftrace", bpftrace, Vec::new()),
        ("Onlooker, `process.no_crash`", onlooker("use process.no_crash")?, Vec::new()),
        ("Onlooker, a test of sends", onlooker(r#"never send(data starts "x")"#)?, Vec::new()),
    ];
    for _ in 0..rounds {
        for (name, command, samples) in &mut commands {
            // Just after one tracer has detached, the kernel makes the next wait for a grace period.
            std::thread::sleep(Duration::from_millis(200));
            let start = Instant::now();
            ensure!(
                command.stdout(Stdio::null()).stderr(Stdio::null()).status()?.success(),
                "{name} has failed"
            );
            samples.push(start.elapsed().as_secs_f64() * 1e3);
        }
    }
    println!("\nRunning `true`\n\n| Watcher | ms | Of bpftrace's |\n|---|---|---|");
    let times = commands.map(|(name, _, samples)| (name, median(samples)));
    for (name, time) in times {
        println!("| {name} | {time:.0} | {:.2} |", time / times[0].1);
    }
    Ok(())
}

pub(super) fn idle(watcher: Watcher) -> Result<()> {
    let shell = workload::shell()?;
    let watching = watcher.attach(shell.0.id())?.context("no watcher")?;
    std::thread::sleep(IDLE);
    let (maps, files) =
        (map_kilobytes(watching.running.0.id())?, watching.running.kilobytes("RssFile")?);
    let rings = mapped_ring_kilobytes(watching.running.0.id())?;
    let usage = watching.finish()?;
    let megabytes =
        [usage.kilobytes, files.saturating_sub(rings), maps].map(|size| f64::from(size) / 1024.0);
    let [own, files, maps] = megabytes;
    println!(
        "\nAttached to an idle process: {:.3}% of a core, and {:.1} MB beside the rings: {own:.1} of its own, {files:.1} of files, {maps:.1} in maps",
        usage.cpu.div_duration_f64(IDLE) * 100.0,
        own + files + maps,
    );
    Ok(())
}

fn field<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next())
}

/// What the kernel holds for a process's maps, other than rings.
fn map_kilobytes(pid: u32) -> Result<u32> {
    let mut sizes = std::collections::HashMap::new();
    for entry in std::fs::read_dir(format!("/proc/{pid}/fdinfo"))? {
        let info = std::fs::read_to_string(entry?.path())?;
        if let (Some(id), Some(size)) = (field(&info, "map_id:"), field(&info, "memlock:"))
            && field(&info, "map_type:") != Some(RING)
        {
            sizes.insert(id.to_owned(), size.parse::<u32>()?);
        }
    }
    Ok(sizes.values().sum::<u32>() / 1024)
}

/// The part of its resident size that is mappings of maps.
fn mapped_ring_kilobytes(pid: u32) -> Result<u32> {
    let mappings = std::fs::read_to_string(format!("/proc/{pid}/smaps"))?;
    Ok(mappings
        .split("bpf-map")
        .skip(1)
        .filter_map(|rest| field(rest, "Rss:")?.parse::<u32>().ok())
        .sum())
}
