//! The command line, as it is typed.

mod address;
mod fleet;
#[cfg(test)]
mod released;
mod size;

use std::ffi::OsString;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};
use monitor::internal::Redaction;

pub(crate) use self::fleet::{FleetArgs, MembershipArgs, SimulateArgs, host};

use crate::output::report::{Format, ReportFormat};

pub(crate) const DEFAULT_CAPTURE: u64 = 64 << 10;
pub(crate) const DEFAULT_PROCESSES: u32 = 1 << 15;
pub(crate) const MOST_PROCESSES: u32 = 1 << 22;
pub(crate) const DEFAULT_MEMORY_LIMIT: u64 = 1 << 30;

const EXAMPLES: &str = r#"Examples:
  onlooker list --brief
  sudo onlooker attach --name nginx --use http.no_5xx --use 'http.replies_within(200ms)'
  sudo onlooker run -e 'never send(via == "tcp", data contains "password")' -- ./server
  onlooker run --sudo --use 'file.writes_only([".", "/tmp"])' --use net.loopback_only -- make
  sudo onlooker trace --match 'send or recv' -- sh -c 'echo x | cat'
  onlooker check -f web.hml recording.jsonl
  onlooker fleet --nats nats://hub:4222

Exit codes:
  0  every verdict is satisfied or undecided
  1  at least one violation
  2  usage, specification, input or set-up error
  3  no violation, but a verdict is inconclusive or a property selected no process;
     with --strict, also a protocol that was not seen, a cut trace or an interrupted run
  4  with --strict: nothing else is wrong, but the command failed"#;

/// Checks unmodified Linux programs against temporal properties
#[derive(Parser)]
#[command(name = "onlooker", version, after_help = EXAMPLES, max_term_width = 100)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// Shows what Onlooker and its probes are doing, on standard error
    #[arg(short, long, global = true)]
    pub(crate) verbose: bool,
    /// The socket of the process that `run --sudo` has started this one for
    #[arg(long, hide = true)]
    pub(crate) caller: Option<String>,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Runs a command, and checks it and its descendants (needs root, or --sudo)
    Run(RunArgs),
    /// Checks processes that are already running, and leaves them running (needs root)
    Attach(AttachArgs),
    /// Checks a recording, or a trace from elsewhere
    Check(CheckArgs),
    /// Prints the events of a command, or of running processes (needs root)
    ///
    /// Of a specification, it uses only the functions and the named patterns.
    Trace(TraceArgs),
    /// Shows the verdicts of all the hosts that publish to a NATS server, and of their systems
    ///
    /// It needs no specification. With one, it follows only those systems, and all of it has to be checked.
    Fleet(FleetArgs),
    /// Checks systems over the traces of several hosts, and says what a strategy costs
    Simulate(SimulateArgs),
    /// Shows the built-in properties, which --use takes
    List(ListArgs),
    /// Finds mistakes in properties, and says what each can conclude
    Lint(LintArgs),
    /// Says whether tracing can work here, and if not, what to do
    Doctor(DoctorArgs),
    /// Prints a script that completes Onlooker's command line
    Completions {
        /// The shell that is to run it
        shell: clap_complete::Shell,
    },
    /// Writes the man pages, for those who package Onlooker
    #[command(hide = true)]
    Manual { directory: PathBuf },
}

#[derive(Args)]
pub(crate) struct RunArgs {
    #[command(flatten)]
    pub(crate) spec: SpecArgs,
    #[command(flatten)]
    pub(crate) checking: CheckingArgs,
    #[command(flatten)]
    pub(crate) report: ReportArgs<ReportFormat>,
    #[command(flatten)]
    pub(crate) privacy: PrivacyArgs,
    #[command(flatten)]
    pub(crate) exposure: ExposureArgs,
    #[command(flatten)]
    pub(crate) tracing: TracingArgs,
    /// The user, by name or id, as whom the command runs [default: the one who called sudo]
    #[arg(long, help_heading = "Tracing")]
    pub(crate) user: Option<String>,
    /// Asks sudo for what the probes need. The command keeps your environment, PATH and terminal
    #[arg(long, help_heading = "Tracing", conflicts_with = "user")]
    pub(crate) sudo: bool,
    /// Stops after this long, as in 30s or 5m. If the command itself still runs, it is sent SIGTERM
    #[arg(long = "for", value_name = "DURATION", value_parser = humantime::parse_duration, help_heading = "Tracing")]
    pub(crate) duration: Option<Duration>,
    #[command(flatten)]
    pub(crate) membership: MembershipArgs,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, help_heading = "Arguments")]
    pub(crate) command: Vec<OsString>,
}

#[derive(Args)]
#[command(group = ArgGroup::new("target").required(true).args(TARGETS))]
pub(crate) struct AttachArgs {
    #[command(flatten)]
    pub(crate) spec: SpecArgs,
    #[command(flatten)]
    pub(crate) target: TargetArgs,
    #[command(flatten)]
    pub(crate) checking: CheckingArgs,
    #[command(flatten)]
    pub(crate) report: ReportArgs<ReportFormat>,
    #[command(flatten)]
    pub(crate) privacy: PrivacyArgs,
    #[command(flatten)]
    pub(crate) exposure: ExposureArgs,
    #[command(flatten)]
    pub(crate) tracing: TracingArgs,
    /// Shows the process tree, each monitor's state and the violations, on a full screen
    #[arg(long, help_heading = "Report")]
    pub(crate) tui: bool,
    #[command(flatten)]
    pub(crate) membership: MembershipArgs,
}

#[derive(Args)]
pub(crate) struct CheckArgs {
    #[command(flatten)]
    pub(crate) spec: SpecArgs,
    #[command(flatten)]
    pub(crate) checking: CheckingArgs,
    #[command(flatten)]
    pub(crate) report: ReportArgs<ReportFormat>,
    #[command(flatten)]
    pub(crate) privacy: PrivacyArgs,
    /// JSON Lines, or CSV of declared kinds, either of which may be compressed; "-" is standard input
    #[arg(help_heading = "Arguments")]
    pub(crate) trace: PathBuf,
}

#[derive(Args)]
#[command(group = ArgGroup::new("target").required(true).args(TARGETS).arg("command"))]
pub(crate) struct TraceArgs {
    #[command(flatten)]
    pub(crate) spec: SpecArgs,
    #[command(flatten)]
    pub(crate) target: TargetArgs,
    /// Prints only the events that match, as in `send(via == "tcp")` or
    /// `http_request or http_response` (repeatable)
    #[arg(short = 'm', long = "match", help_heading = "Report")]
    pub(crate) pattern: Vec<String>,
    /// How much of each payload the text shows, below 64K
    #[arg(short, long, value_name = "BYTES", default_value = "120", value_parser = size::parse, help_heading = "Report")]
    pub(crate) show: u64,
    #[command(flatten)]
    pub(crate) report: ReportArgs,
    #[command(flatten)]
    pub(crate) privacy: PrivacyArgs,
    #[command(flatten)]
    pub(crate) tracing: TracingArgs,
    /// The user, by name or id, as whom the command runs [default: the one who called sudo]
    #[arg(long, help_heading = "Tracing", requires = "command")]
    pub(crate) user: Option<String>,
    /// The program and its arguments
    #[arg(trailing_var_arg = true, help_heading = "Arguments", conflicts_with = "duration")]
    pub(crate) command: Vec<OsString>,
}

const TARGETS: [&str; 4] = ["pids", "name", "cgroup", "all"];

#[derive(Args)]
#[command(next_help_heading = "Target (with its present and future descendants)")]
pub(crate) struct TargetArgs {
    /// These processes
    #[arg(short = 'p', long = "pid", value_name = "PID", num_args = 1.., value_delimiter = ',')]
    pub(crate) pids: Vec<u32>,
    /// The processes that run a program of this name
    #[arg(long)]
    pub(crate) name: Option<OsString>,
    /// The processes in a cgroup, such as a container's or a systemd unit's
    #[arg(long, value_name = "PATH")]
    pub(crate) cgroup: Option<PathBuf>,
    /// Every process
    #[arg(long)]
    pub(crate) all: bool,
    /// Stops after this long, as in 30s or 5m
    #[arg(long = "for", value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub(crate) duration: Option<Duration>,
}

#[derive(Args)]
pub(crate) struct LintArgs {
    #[command(flatten)]
    pub(crate) spec: SpecArgs,
    #[command(flatten)]
    pub(crate) report: ReportArgs,
    /// Draws each monitor instead, in Graphviz's language
    #[arg(long, conflicts_with = "format")]
    pub(crate) dot: bool,
}

#[derive(Args)]
pub(crate) struct ListArgs {
    /// A module such as http, or one property [default: all]
    pub(crate) name: Option<String>,
    /// Gives one line for each property, without its text
    #[arg(short, long)]
    pub(crate) brief: bool,
    #[command(flatten)]
    pub(crate) report: ReportArgs,
}

#[derive(Args)]
pub(crate) struct DoctorArgs {
    #[command(flatten)]
    pub(crate) report: ReportArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Properties")]
pub(crate) struct SpecArgs {
    /// A property by name, as in `http.no_5xx` or `http.replies_within(200ms)`; `onlooker list`
    /// shows those that are built in (repeatable)
    #[arg(short = 'u', long = "use", value_name = "PROPERTY")]
    pub(crate) uses: Vec<String>,
    /// A formula, or the text of a specification (repeatable)
    #[arg(short = 'e', long = "expr", value_name = "TEXT")]
    pub(crate) texts: Vec<String>,
    /// A specification file (repeatable)
    #[arg(short = 'f', long = "file", value_name = "FILE")]
    pub(crate) files: Vec<PathBuf>,
    /// A value for a `let`, or for the properties' parameters of that name (repeatable)
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = setting)]
    pub(crate) settings: Vec<(String, String)>,
}

fn setting(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE, as in limit=200ms")?;
    Ok((name.trim().trim_start_matches('$').to_owned(), value.to_owned()))
}

#[derive(Args)]
#[command(next_help_heading = "Checking")]
#[expect(clippy::struct_excessive_bools, reason = "each is a flag")]
pub(crate) struct CheckingArgs {
    /// Ends at the first violation; `run` then sends the processes SIGTERM
    #[arg(long, conflicts_with = "keep_going")]
    pub(crate) fail_fast: bool,
    /// Reports each failing instance of a top-level `always` or `never`, not only the first
    #[arg(long)]
    pub(crate) keep_going: bool,
    /// For CI: exits with 3 if a property about a protocol saw no message of it, if the trace was
    /// cut off or if `run` was interrupted; and otherwise with 4 if the command failed
    #[arg(long)]
    pub(crate) strict: bool,
    /// `stop` freezes the offender for a debugger; `kill` kills it; `exec=COMMAND` gives COMMAND the verdict as JSON
    /// on standard input (repeatable)
    #[arg(long, value_name = "ACTION", value_parser = action)]
    pub(crate) on_violation: Vec<Action>,
    /// Judges every formula from the attach on, not only `always` and `never`
    #[arg(long)]
    pub(crate) from_attach: bool,
    /// How much of a verdict's reasons to give
    #[arg(long, value_name = "DEPTH", default_value = "brief")]
    pub(crate) explain: Explain,
    /// A monitor whose state outgrows this ends inconclusive
    #[arg(long, value_name = "BYTES", default_value = "1G", value_parser = size::parse)]
    pub(crate) memory_limit: u64,
    /// When all monitors together outgrow this, the largest end inconclusive [default: half of the
    /// machine's or the cgroup's memory]
    #[arg(long, value_name = "BYTES", value_parser = size::parse)]
    pub(crate) total_memory_limit: Option<u64>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Action {
    Stop,
    Kill,
    Exec(String),
}

fn action(text: &str) -> Result<Action, &'static str> {
    match text.strip_prefix("exec=") {
        Some(command) if !command.trim().is_empty() => Ok(Action::Exec(command.to_owned())),
        None if text == "stop" => Ok(Action::Stop),
        None if text == "kill" => Ok(Action::Kill),
        _ => Err("expected `stop`, `kill` or `exec=COMMAND`"),
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum AnalysisThread {
    /// Inside each tracer
    Internal,
    /// On threads of its own, beside the tracers
    External,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum CheckMode {
    /// Inline for each property that allows it
    Auto,
    /// In the probes; a property that does not allow it is an error
    Inline,
    /// In Onlooker's own process
    Outline,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Explain {
    /// The deciding event, the sub-formula, the variables and the events that bound them
    Brief,
    /// Also the derivation, rule by rule
    Full,
}

#[derive(Args)]
#[command(next_help_heading = "Report")]
pub(crate) struct ReportArgs<F: ValueEnum + Send + Sync + 'static = Format> {
    /// The report's form
    #[arg(long, default_value = "text")]
    pub(crate) format: F,
    /// Where the report goes: by default standard output, or standard error beside a command.
    /// "-" takes standard output, and sends the command's to standard error
    #[arg(short, long, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct PrivacyArgs {
    /// Keeps payload bytes and programs' arguments out of reports and recordings
    #[arg(long, value_name = "LEVEL", num_args = 0..=1, require_equals = true, default_missing_value = "all")]
    redact: Option<RedactionLevel>,
}

#[derive(Clone, Copy, ValueEnum)]
enum RedactionLevel {
    /// Every byte of a payload
    All,
    /// Payloads, but a message keeps its method, its route, its host and its statement without literals
    Values,
}

impl PrivacyArgs {
    pub(crate) fn redaction(&self) -> Option<Redaction> {
        self.redact.map(|level| match level {
            RedactionLevel::All => Redaction::All,
            RedactionLevel::Values => Redaction::Values,
        })
    }
}

#[derive(Args)]
pub(crate) struct ExposureArgs {
    /// Serves counts for Prometheus at this port of loopback, or at HOST:PORT
    #[arg(long, value_name = "ADDR", value_parser = address::parse)]
    pub(crate) metrics: Option<SocketAddr>,
}

#[derive(Args)]
#[command(next_help_heading = "Tracing")]
pub(crate) struct TracingArgs {
    /// Writes every event to FILE, for `onlooker check`
    #[arg(long, value_name = "FILE")]
    pub(crate) record: Option<PathBuf>,
    /// Adds the plaintext of OpenSSL, GnuTLS and Go, as sends and receives with via == "tls"
    #[arg(long)]
    pub(crate) tls: bool,
    /// How much of each payload is copied, if a property reads that far; at most a quarter of a
    /// ring, and 64M. Without it, large HTTP bodies that no property reads are left out, and properties
    /// of SQL or gRPC get 1M [default: 64K]
    #[arg(long, value_name = "BYTES", value_parser = size::parse)]
    pub(crate) capture: Option<u64>,
    /// The size of each ring, rounded up to a power of two [default: 16M, or 4 times --capture]
    #[arg(long, value_name = "BYTES", value_parser = size::ring)]
    pub(crate) ring_size: Option<u32>,
    /// How many processes can be followed at once
    #[arg(long, value_name = "COUNT", default_value_t = DEFAULT_PROCESSES, value_parser = clap::value_parser!(u32).range(1..=i64::from(MOST_PROCESSES)))]
    pub(crate) max_processes: u32,
    /// How many rings there are, each with a thread that hosts tracers; 16 at most [default: one for each CPU, up to 4]
    #[arg(long, value_name = "COUNT")]
    pub(crate) workers: Option<NonZeroUsize>,
    /// Where the monitors run
    #[arg(long, value_name = "PLACE", default_value = "internal")]
    pub(crate) analysis: AnalysisThread,
    /// Whether properties are checked inside the kernel; `lint` says which can be
    #[arg(long, default_value = "auto")]
    pub(crate) mode: CheckMode,
}
