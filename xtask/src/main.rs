//! The project's chores: `cargo xtask --help` lists them.

mod kernels;
#[cfg(test)]
mod layers;
mod package;
mod packages;
mod probes;
mod sarif;
mod toolchain;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::Result;
use clap::Parser;
use xshell::{Shell, cmd};

use toolchain::Toolchain;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Builds Onlooker without NATS, and checks a small faulty server with it
    Demo,
    /// Runs every test, after installing the programs that they need
    Test {
        /// Runs only the tests whose names contain one of these
        filter: Vec<String>,
        /// Runs only the kernel tests, in QEMU on Debian's kernel of this version (repeatable)
        #[arg(long, value_name = "VERSION", value_parser = kernels::VERSIONS)]
        kernel: Vec<String>,
    },
    /// Builds the .deb, in target/debian
    Deb,
    /// Packs the published crates in target/package, and installs and runs them elsewhere
    Crates,
    /// Rebuilds the probe object, after installing the BPF toolchain
    Probes,
    /// Runs rustfmt and clippy on everything, the probes included
    Lint,
    /// Measures Onlooker's overhead beside other tracers, or runs another benchmark
    #[command(disable_help_flag = true)]
    Bench {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Watches nginx and Redis through bursts of loss, and checks memory and verdicts
    Soak {
        /// How long the load lasts
        #[arg(long = "for", value_name = "DURATION", default_value = "1h")]
        duration: String,
    },
}

fn main() -> Result<()> {
    let shell = Shell::new()?;
    shell.change_dir(root());
    match Task::parse() {
        Task::Demo => demo(&shell),
        Task::Test { filter, kernel } if kernel.is_empty() => test(&shell, &filter),
        Task::Test { filter, kernel } => test_in_guests(&shell, &kernel, &filter),
        Task::Deb => package::debian(&shell, &build(&shell)?),
        Task::Crates => package::crates(&shell),
        Task::Probes => probes::build(&shell, &Toolchain::find(&shell)?),
        Task::Bench { arguments } => bench(&shell, &arguments),
        Task::Soak { duration } => soak(&shell, &duration),
        Task::Lint => lint(&shell),
    }
}

fn root() -> &'static Path {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    here.parent().unwrap_or(here)
}

fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

/// What goes before a command that needs root.
fn sudo() -> &'static str {
    if is_root() { "env" } else { "sudo" }
}

/// Builds the release binary, and gives its path.
fn build(shell: &Shell) -> Result<PathBuf> {
    build_with(shell, &[])
}

fn build_with(shell: &Shell, options: &[&str]) -> Result<PathBuf> {
    cmd!(shell, "cargo build --release --locked --package onlooker {options...}").run()?;
    Ok(target_dir().join("release/onlooker"))
}

fn target_dir() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into()))
}

fn cargo_home() -> PathBuf {
    std::env::var_os("CARGO_HOME")
        .map_or_else(|| std::env::home_dir().unwrap_or_default().join(".cargo"), PathBuf::from)
}

fn demo(shell: &Shell) -> Result<()> {
    // Without NATS, the first build is much shorter.
    let (onlooker, sudo) = (build_with(shell, &["--no-default-features"])?, sudo());
    let check =
        cmd!(shell, "{sudo} {onlooker} run -f examples/tokens.hml -- sh examples/tokens.sh");
    eprintln!("$ {check}");
    let status = Command::from(check).status()?;
    anyhow::ensure!(
        status.code() == Some(1),
        "Onlooker should have found the violation, but ended with {status}"
    );
    eprintln!("\nOnlooker caught the server giving its secret away, and exited with 1.");
    Ok(())
}

fn test(shell: &Shell, filter: &[String]) -> Result<()> {
    packages::require(shell, packages::FOR_TESTS)?;
    kernels::VERSIONS.iter().try_for_each(|version| kernels::fetch(shell, version))?;
    sarif::fetch_schema(shell)?;
    // A release build keeps only one core busy for much of its time.
    let units =
        cmd!(shell, "cargo test --quiet --locked --workspace --exclude tests -- {filter...}");
    let mut beside = Command::from(units).spawn()?;
    let onlooker = build(shell);
    let units = beside.wait()?;
    let onlooker = onlooker?;
    anyhow::ensure!(units.success(), "the unit tests have failed");
    package::debian(shell, &onlooker)?;
    // Only the tests themselves run as root, so that no build output comes to belong to it.
    let runner = (!is_root()).then(|| {
        format!(
            "--config=target.'cfg(unix)'.runner=['sudo', 'env', 'ONLOOKER={}']",
            onlooker.display()
        )
    });
    let runner = runner.as_slice();
    // The unit tests that load the probes are marked as ignored, since they need root.
    cmd!(shell, "cargo test --quiet --locked --workspace --exclude tests --tests {runner...} -- --ignored {filter...}")
        .run()?;
    Ok(cmd!(shell, "cargo test --locked --package tests {runner...} -- {filter...}")
        .env("ONLOOKER", onlooker)
        .run()?)
}

/// A guest keeps only one core busy, so they run side by side. Each one's output is shown whole.
fn test_in_guests(shell: &Shell, versions: &[String], filter: &[String]) -> Result<()> {
    packages::require(shell, packages::FOR_TESTS)?;
    versions.iter().try_for_each(|version| kernels::fetch(shell, version))?;
    let onlooker = build(shell)?;
    cmd!(shell, "cargo build --locked --package tests --bin guest --test kernel").run()?;
    let start = |version| {
        let runner = format!(
            "--config=target.'cfg(unix)'.runner=['{}', '{version}']",
            target_dir().join("debug/guest").display()
        );
        let test = cmd!(
            shell,
            "cargo test --quiet --locked --package tests --test kernel {runner} -- {filter...}"
        );
        Command::from(test.env("ONLOOKER", &onlooker)).stdout(Stdio::piped()).spawn()
    };
    let guests = versions.iter().map(start).collect::<Result<Vec<_>, _>>()?;
    let mut failed = Vec::new();
    for (version, mut guest) in versions.iter().zip(guests) {
        if let Some(console) = &mut guest.stdout {
            std::io::copy(console, &mut std::io::stdout())?;
        }
        failed.extend((!guest.wait()?.success()).then_some(version.as_str()));
    }
    anyhow::ensure!(failed.is_empty(), "the tests failed on Linux {}", failed.join(" and "));
    Ok(())
}

/// It takes the binary from `$ONLOOKER`, if that is set.
fn bench(shell: &Shell, arguments: &[String]) -> Result<()> {
    if !arguments.iter().any(|argument| ["-h", "--help", "help"].contains(&argument.as_str())) {
        packages::require(shell, packages::FOR_BENCHMARKS)?;
        if std::env::var_os("ONLOOKER").is_none() {
            build(shell)?;
        }
        // Without a benchmark's name it is the comparison, which needs the baseline probes.
        if arguments.first().is_none_or(|first| first.starts_with('-')) {
            probes::build_baseline(shell, &Toolchain::find(shell)?)?;
        }
    }
    Ok(cmd!(shell, "cargo run --quiet --release --locked --package bench -- {arguments...}")
        .run()?)
}

/// It takes the binary from `$ONLOOKER`, if that is set.
fn soak(shell: &Shell, duration: &str) -> Result<()> {
    packages::require(shell, packages::FOR_THE_SOAK)?;
    let onlooker = match std::env::var_os("ONLOOKER") {
        Some(path) => std::path::absolute(path)?,
        None => build(shell)?,
    };
    cmd!(shell, "cargo build --locked --package bench").run()?;
    let (bench, sudo) = (target_dir().join("debug/bench"), sudo());
    Ok(cmd!(shell, "{sudo} env ONLOOKER={onlooker} {bench} soak --for {duration}").run()?)
}

fn lint(shell: &Shell) -> Result<()> {
    cmd!(shell, "cargo fmt --all --check").run()?;
    cmd!(shell, "cargo clippy --locked --workspace --all-targets -- -D warnings").run()?;
    cmd!(shell, "cargo clippy --locked --package onlooker --no-default-features -- -D warnings")
        .run()?;
    cmd!(shell, "cargo doc --locked --no-deps --package onlooker-monitor")
        .env("RUSTDOCFLAGS", "-D warnings")
        .run()?;
    probes::lint(shell, &Toolchain::find(shell)?)
}
