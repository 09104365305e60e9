//! The part of the command line that is about several hosts.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::builder::{OsStringValueParser, PossibleValuesParser, TypedValueParser};
use fleet::Strategy;
use monitor::systems::is_host_name;

use super::{PrivacyArgs, ReportArgs, SpecArgs, size};
use crate::output::report::ReportFormat;

#[derive(Args)]
#[command(mut_arg("nats", |nats| nats.required(true)))]
pub(crate) struct FleetArgs {
    #[command(flatten)]
    pub(crate) server: ServerArgs,
    /// Warns of a host that runs a system in another way
    #[arg(long, value_parser = strategy())]
    pub(crate) strategy: Option<Strategy>,
    /// Stops after this long, as in 30s or 5m
    #[arg(long = "for", value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub(crate) duration: Option<Duration>,
    /// Stops once it has read what has been published so far, and heard from each host
    #[arg(long, conflicts_with = "duration")]
    pub(crate) once: bool,
    /// Ends at the first violation
    #[arg(long)]
    pub(crate) fail_fast: bool,
    /// Notes in FILE which verdicts have been shown, and leaves those out when it is started again
    #[arg(long, value_name = "FILE")]
    pub(crate) seen: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) spec: SpecArgs,
    #[command(flatten)]
    pub(crate) report: ReportArgs<ReportFormat>,
}

#[derive(Args)]
pub(crate) struct SimulateArgs {
    #[command(flatten)]
    pub(crate) spec: SpecArgs,
    /// How the hosts share the work of each system
    #[arg(long, default_value = "orchestration", value_parser = strategy(), help_heading = "Simulation")]
    pub(crate) strategy: Strategy,
    /// Aligns recordings by the wall clocks of their hosts, rather than by the times in them
    #[arg(long, help_heading = "Simulation")]
    pub(crate) wall_clock: bool,
    /// How far each host's clock may be from the true time
    #[arg(long, value_name = "DURATION", default_value = "0s", value_parser = humantime::parse_duration, help_heading = "Simulation")]
    pub(crate) skew: Duration,
    /// Judges every formula from the attach on, and takes a fact that lasts to be false there
    #[arg(long, help_heading = "Simulation")]
    pub(crate) from_attach: bool,
    #[command(flatten)]
    pub(crate) report: ReportArgs<ReportFormat>,
    #[command(flatten)]
    pub(crate) privacy: PrivacyArgs,
    /// The trace of each host, as `check` takes it
    #[arg(required = true, value_name = "HOST=TRACE", value_parser = OsStringValueParser::new().try_map(|text| trace(&text)), help_heading = "Arguments")]
    pub(crate) traces: Vec<(String, PathBuf)>,
}

#[derive(Args)]
#[command(next_help_heading = "Fleet")]
pub(crate) struct ServerArgs {
    /// A NATS server with JetStream, as in `nats://HOST:4222` or `tls://USER:PASSWORD@HOST`
    #[arg(long, value_name = "URL")]
    pub(crate) nats: Option<String>,
    /// Keeps apart the fleets that share a server
    #[arg(long, value_name = "NAME", default_value = "default", value_parser = fleet_name, requires = "nats")]
    pub(crate) fleet: String,
    /// A .creds file, the seed of an nkey, the password of the URL's user, or a token
    #[arg(long, value_name = "FILE", requires = "nats")]
    pub(crate) nats_creds: Option<PathBuf>,
    /// Requires TLS, and trusts these certificates instead of the system's
    #[arg(long, value_name = "FILE", requires = "nats")]
    pub(crate) nats_ca: Option<PathBuf>,
    /// A certificate to show the server
    #[arg(long, value_name = "FILE", requires_all = ["nats", "nats_key"])]
    pub(crate) nats_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "nats_cert")]
    pub(crate) nats_key: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Fleet")]
pub(crate) struct MembershipArgs {
    #[command(flatten)]
    pub(crate) server: ServerArgs,
    /// The name of this host in the fleet, and after `on` [default: the machine's]
    #[arg(long, value_name = "NAME", value_parser = host, requires = "nats")]
    pub(crate) host: Option<String>,
    /// How the hosts share the work of each system; all have to give the same
    #[arg(long, default_value = "orchestration", value_parser = strategy(), requires = "nats")]
    pub(crate) strategy: Strategy,
    /// How far this host's clock may be from the true time. A fact is unknown where that matters
    #[arg(long, value_name = "DURATION", default_value = "2ms", value_parser = humantime::parse_duration, requires = "nats")]
    pub(crate) skew: Duration,
    /// How much of its verdicts waits for a server that is away
    #[arg(long, value_name = "BYTES", default_value = "16M", value_parser = size::parse, requires = "nats")]
    pub(crate) buffer: u64,
    /// Publishes verdicts with their payload bytes and programs' arguments
    #[arg(long, requires = "nats", conflicts_with = "redact")]
    pub(crate) publish_payloads: bool,
}

impl ServerArgs {
    /// Those that are read.
    pub(crate) fn files(&self) -> impl Iterator<Item = PathBuf> {
        [&self.nats_creds, &self.nats_ca, &self.nats_cert, &self.nats_key]
            .into_iter()
            .flatten()
            .cloned()
    }

    pub(crate) fn resolve(&self) -> Option<fleet::nats::Server> {
        Some(fleet::nats::Server {
            url: self.nats.clone()?,
            fleet: self.fleet.clone(),
            credentials: self.nats_creds.clone(),
            authority: self.nats_ca.clone(),
            identity: self.nats_cert.clone().zip(self.nats_key.clone()),
        })
    }
}

fn strategy() -> impl TypedValueParser<Value = Strategy> {
    let named =
        |name: String| Strategy::ALL.into_iter().find(|own| own.name() == name).unwrap_or_default();
    PossibleValuesParser::new(Strategy::ALL.map(Strategy::name)).map(named)
}

pub(crate) fn host(name: &str) -> Result<String, &'static str> {
    is_host_name(name)
        .then(|| name.to_owned())
        .ok_or("a host's name has up to 63 letters, digits, `_`, `-` and `.`")
}

fn fleet_name(name: &str) -> Result<String, &'static str> {
    let name = host(name).ok().filter(|name| !name.contains('.'));
    name.ok_or("a fleet's name has up to 63 letters, digits, `_` and `-`")
}

fn trace(text: &std::ffi::OsStr) -> Result<(String, PathBuf), &'static str> {
    use std::os::unix::ffi::OsStrExt;
    let bytes = text.as_bytes();
    let equals = bytes.iter().position(|&byte| byte == b'=').filter(|&at| at + 1 < bytes.len());
    let equals = equals.ok_or("expected HOST=TRACE, as in web=web.jsonl")?;
    Ok((
        host(&String::from_utf8_lossy(&bytes[..equals]))?,
        std::ffi::OsStr::from_bytes(&bytes[equals + 1..]).into(),
    ))
}
