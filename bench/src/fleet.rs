//! What each strategy costs, as `simulate` counts it. The traces are seeded, so only the seconds vary.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

const STRATEGIES: [&str; 4] = ["orchestration", "migration", "round-robin", "choreography"];
/// As in the thesis, where each host has two facts too.
const ROUNDS: u64 = 60;
const FORMULAE: u64 = 200;

/// Formulae over all of a host's `p` and `q`, which its trace does not decide.
const SHAPES: [(&str, Shape); 2] = [
    ("never all at once", |hosts| {
        format!("never ({})", each(hosts, |host| format!("p{host} and q{host}")))
    }),
    ("all answer h0", |hosts| {
        format!("always (p0 -> next ({}))", each(hosts, |host| format!("(p{host} or not q{host})")))
    }),
];

type Shape = fn(usize) -> String;

/// The delay, the messages and bytes of a round, the imbalance, and the seconds.
type Figures = [f64; 5];

pub(crate) fn run(onlooker: &Path) -> Result<()> {
    let directory = tempfile::tempdir()?;
    let simulator = Simulator { onlooker, directory: directory.path() };
    println!(
        "| Formulae | Hosts | Strategy | Delay | Messages | Bytes | Imbalance | Seconds |\n|---|---|---|---|---|---|---|---|"
    );
    for hosts in [3, 6] {
        let (mut sums, mut count, mut seeds) = ([Figures::default(); 4], 0, 0..);
        while count < FORMULAE
            && let Some(seed) = seeds.next()
        {
            let mut rng = SmallRng::seed_from_u64(seed);
            simulator.write_traces(hosts, || [rng.random(), rng.random()])?;
            // The thesis too leaves out those that cannot be synthesised.
            let Some(all) = simulator.compare(hosts, &random(&mut rng, 0..hosts))? else {
                continue;
            };
            let both = sums.as_flattened_mut().iter_mut().zip(all.as_flattened());
            both.for_each(|(sum, own)| *sum += own / FORMULAE as f64);
            count += 1;
        }
        print(&format!("random, of {}", seeds.start), hosts, sums);
    }
    for (name, shape) in SHAPES {
        for hosts in [3, 10, 100, 1_000] {
            let mut rng = SmallRng::seed_from_u64(0);
            let mut host = (0..hosts).flat_map(|host| (0..ROUNDS).map(move |_| host));
            simulator.write_traces(hosts, || {
                let (p, is_last) = (rng.random(), host.next() == Some(hosts - 1));
                [p, p && !is_last && rng.random()]
            })?;
            print(
                name,
                hosts,
                simulator.compare(hosts, &shape(hosts))?.context("synthesis has failed")?,
            );
        }
    }
    Ok(())
}

fn each(hosts: usize, part: fn(usize) -> String) -> String {
    (0..hosts).map(part).collect::<Vec<_>>().join(" and ")
}

/// It has both facts of each of `hosts` once.
fn random(rng: &mut SmallRng, hosts: std::ops::Range<usize>) -> String {
    let prefix = |rng: &mut SmallRng| {
        ["", "", "not ", "next ", "always ", "eventually "][rng.random_range(0..6)]
    };
    let [left, right] = if hosts.len() == 1 {
        ["p", "q"].map(|fact| format!("{}{fact}{}", prefix(rng), hosts.start))
    } else {
        let middle = rng.random_range(hosts.start + 1..hosts.end);
        [hosts.start..middle, middle..hosts.end].map(|half| random(rng, half))
    };
    format!(
        "{}(({left}) {} ({right}))",
        prefix(rng),
        ["and", "or", "and", "or", "until"][rng.random_range(0..5)]
    )
}

fn print(name: &str, hosts: usize, all: [Figures; 4]) {
    for (strategy, [delay, messages, bytes, imbalance, seconds]) in STRATEGIES.into_iter().zip(all)
    {
        println!(
            "| {name} | {hosts} | {strategy} | {delay:.2} | {messages:.2} | {bytes:.0} | {imbalance:.2} | {seconds:.2} |"
        );
    }
}

struct Simulator<'a> {
    onlooker: &'a Path,
    directory: &'a Path,
}

impl Simulator<'_> {
    /// `facts` gives those of each round of each host in turn.
    fn write_traces(&self, hosts: usize, mut facts: impl FnMut() -> [bool; 2]) -> Result<()> {
        for host in 0..hosts {
            let mut trace = String::new();
            let mut add = |kind, round| {
                writeln!(trace, r#"{{"event":"{kind}","time":{}}}"#, round * 1_000_000_000)
            };
            for round in 0..ROUNDS {
                let mut kinds =
                    ["send", "recv"].into_iter().zip(facts()).filter(|&(_, holds)| holds);
                kinds.try_for_each(|(kind, _)| add(kind, round))?;
            }
            add("exit", ROUNDS)?;
            std::fs::write(self.directory.join(host.to_string()), trace)?;
        }
        Ok(())
    }

    /// `None` if synthesis runs out of its budget.
    fn compare(&self, hosts: usize, formula: &str) -> Result<Option<[Figures; 4]>> {
        let mut spec = format!("system s round 1s check {formula}\n");
        (0..hosts).try_for_each(|host| {
            writeln!(spec, "fact p{host} on h{host} = send  fact q{host} on h{host} = recv")
        })?;
        std::fs::write(self.directory.join("spec"), spec)?;
        let mut all = [Figures::default(); 4];
        for (figures, strategy) in all.iter_mut().zip(STRATEGIES) {
            let start = Instant::now();
            let output = Command::new(self.onlooker)
                .args(["simulate", "--format=json", "-f", "spec", "--strategy", strategy])
                .args((0..hosts).map(|host| format!("h{host}={host}")))
                .current_dir(self.directory)
                .output()?;
            let errors = String::from_utf8_lossy(&output.stderr).into_owned();
            if errors.contains("out of its budget") {
                return Ok(None);
            }
            let summary =
                String::from_utf8_lossy(&output.stdout).lines().last().map(serde_json::from_str);
            let summary: serde_json::Value = summary.context(errors)??;
            let cost = |key| summary["costs"][0][key].as_f64().unwrap_or(f64::NAN);
            let rounds = cost("rounds").max(1.0);
            *figures = [
                cost("delay"),
                cost("messages") / rounds,
                cost("bytes") / rounds,
                cost("imbalance"),
                start.elapsed().as_secs_f64(),
            ];
        }
        Ok(Some(all))
    }
}
