//! How fast `check` is.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use crate::{ROUNDS, built, median, root};

const EVENTS: u32 = 3_000_000;

const FILES_SPEC: &str = "event open(file: int, mode: str)  event close(file: int)
    always (close($f = file) -> previously (not close(file == $f) since open(file == $f)))";

/// Seconds for the whole process.
fn time_check(onlooker: &Path, spec: &str, trace: &Path, code: i32) -> Result<f64> {
    let start = Instant::now();
    let status = Command::new(onlooker)
        .args(["check", "-e", spec])
        .arg(trace)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status()?;
    ensure!(status.code() == Some(code), "`check` ended with {status}");
    Ok(start.elapsed().as_secs_f64())
}

pub(crate) fn speed(shell: &Shell, onlooker: &Path) -> Result<()> {
    let directory = shell.create_temp_dir()?;
    let (trace, spec) = (directory.path().join("trace"), r#"never send(data starts "HTTP/1.1 5")"#);
    for count in [EVENTS / 100, EVENTS] {
        let mut file = BufWriter::new(File::create(&trace)?);
        for number in 0..count {
            let (kind, time) =
                (["recv", "send"][number as usize % 2], 1_200_300 + u64::from(number) * 1_000);
            writeln!(
                file,
                r#"{{"event":"{kind}","time":{time},"pid":812,"tid":812,"fd":7,"via":"tcp","conn":41,"len":5,"data":"hello"}}"#
            )?;
        }
        file.flush()?;
        let seconds = median(
            (0..ROUNDS)
                .map(|_| time_check(onlooker, spec, &trace, 0))
                .collect::<Result<Vec<_>>>()?,
        );
        let peak = cmd!(shell, "time -f %M {onlooker} check -e {spec} -o /dev/null {trace}")
            .read_stderr()?;
        println!(
            "{count:8} events: {:.1}M a second, {peak} KB at most",
            f64::from(count) / seconds / 1e6
        );
    }
    properties_on_messages(onlooker, &trace)
}

/// What further properties cost that read the same messages.
fn properties_on_messages(onlooker: &Path, trace: &Path) -> Result<()> {
    const REQUESTS: u32 = 200_000;
    let mut file = BufWriter::new(File::create(trace)?);
    let exchange = [
        ("recv", r"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"),
        ("send", r"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello"),
    ];
    for (time, (kind, data)) in (0..2 * REQUESTS).zip(exchange.into_iter().cycle()) {
        writeln!(
            file,
            r#"{{"event":"{kind}","time":{time},"fd":7,"via":"tcp","conn":41,"data":"{data}","accepted":true}}"#
        )?;
    }
    file.flush()?;
    for (property, unit) in [("http.no_status", ""), ("http.replies_within", "ms")] {
        for count in [1, 8] {
            let uses: Vec<_> = (500..500 + count)
                .map(|number| format!("use {property}({number}{unit})"))
                .collect();
            let spec = uses.join(" ");
            let samples = (0..ROUNDS).map(|_| time_check(onlooker, &spec, trace, 0));
            let seconds = median(samples.collect::<Result<Vec<_>>>()?);
            println!(
                "{count} of `{property}`: {:.0} ns a request",
                seconds * 1e9 / f64::from(REQUESTS)
            );
        }
    }
    Ok(())
}

pub(crate) fn reelay(shell: &Shell, onlooker: &Path, log: &Path) -> Result<()> {
    let environment = built("reelay")?;
    if !environment.exists() {
        cmd!(shell, "python3 -m venv {environment}").run()?;
    }
    cmd!(shell, "{environment}/bin/pip install --quiet reelay==25.0.0").run()?;
    let script = root().join("bench/src/time_reelay.py");
    let (mut ours, mut theirs, mut events) = (Vec::new(), Vec::new(), 0.0);
    for _ in 0..ROUNDS {
        ours.push(time_check(onlooker, FILES_SPEC, log, 1)?);
        let line = cmd!(shell, "{environment}/bin/python {script} {log}").read()?;
        let (failed_at, seconds) = line.split_once(' ').context("Reelay gave no result")?;
        events = failed_at.parse()?;
        theirs.push(seconds.parse()?);
    }
    let [ours, theirs] = [ours, theirs].map(|samples| median(samples) / events * 1e9);
    println!(
        "{events} events: Onlooker {ours:.0} ns each, start-up included; Reelay {theirs:.0} ns, evaluation only; {:.1} times",
        theirs / ours
    );
    Ok(())
}
