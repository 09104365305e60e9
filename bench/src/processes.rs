//! What processes cost Onlooker in memory, and how soon it reports.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use crate::running::{self, Running};
use crate::{ROUNDS, median, root};

pub(crate) fn memory(shell: &Shell, onlooker: &Path) -> Result<()> {
    const IDLE: u32 = 10_000;
    let directory = shell.create_temp_dir()?;
    let (source, churn) = (root().join("tests/programs/churn.c"), directory.path().join("churn"));
    cmd!(shell, "cc -O1 -static -o {churn} {source}").quiet().run()?;
    let mut running = Running::start(
        Command::new(onlooker).args(["run", "-e", r#"never send(data starts "x")"#]).arg(&churn),
    )?;
    let mut input = running.0.stdin.take().context("no input")?;
    let mut output = BufReader::new(running.0.stdout.take().context("no output")?).lines();
    let mut heap_after = |order: &str| -> Result<u32> {
        writeln!(input, "{order}")?;
        output.next().context("Onlooker has ended")??;
        std::thread::sleep(Duration::from_millis(500));
        running.kilobytes("RssAnon")
    };
    let (warm, later) = (heap_after("brief 10000")?, heap_after("brief 100000")?);
    println!("after 10,000 brief processes {warm} KB, after 100,000 more {later} KB");
    let idle = heap_after(&format!("idle {IDLE}"))?;
    println!(
        "with {IDLE} idle ones {idle} KB: {} bytes each",
        idle.saturating_sub(later) * 1024 / IDLE
    );
    drop(input);
    // The map holds fewer processes than have run, so one entry leaked by each would show here.
    ensure!(running.0.wait()?.success(), "a verdict was not satisfied");
    Ok(())
}

pub(crate) fn latency(onlooker: &Path) -> Result<()> {
    let address = running::free_address()?;
    let (redis, mut connection) = (running::redis(address)?, running::connect(address)?);
    let in_time =
        r#"always [recv(via == "tcp", $c = conn)] eventually within 200ms send(conn == $c)"#;
    for (name, spec, request, allowance) in [
        ("an error reply", r#"never send(data starts "-")"#, "NONSENSE", 0.0),
        ("a missed deadline", in_time, "BLPOP empty 0.25", 200.0),
    ] {
        let sample = |_| -> Result<f64> {
            let mut watcher = Running::start(Command::new(onlooker).args([
                "attach",
                "-e",
                spec,
                "-p",
                &redis.0.id().to_string(),
            ]))?;
            watcher.expect("attached")?;
            let start = Instant::now();
            connection.write_all(format!("{request}\r\n").as_bytes())?;
            BufReader::new(watcher.0.stdout.as_mut().context("no output")?)
                .read_line(&mut String::new())?;
            let delay = start.elapsed().as_secs_f64() * 1e3 - allowance;
            BufReader::new(&connection).read_line(&mut String::new())?;
            Ok(delay)
        };
        let samples: Vec<_> = (0..ROUNDS).map(sample).collect::<Result<_>>()?;
        let worst = samples.iter().copied().fold(0.0, f64::max);
        println!("{name} is reported after {:.1} ms, at worst {worst:.1}", median(samples));
    }
    Ok(())
}
