//! The messages, which are JSON.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow, ensure};
use monitor::Verdict;
use monitor::systems::is_host_name;
use serde::{Deserialize, Serialize};

use crate::node::Mail;
use crate::plan::SystemPlan;
use crate::rounds::{Cause, RoundLog};

/// The version of the format that is written. Every earlier one can be read.
const VERSION: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Message {
    version: u32,
    pub(crate) host: String,
    /// Tells one Onlooker on that host from another. It is the time at which it joined.
    pub(crate) run: u64,
    /// It grows with each message of the run, so that one which comes again is known.
    pub(crate) number: u64,
    #[serde(flatten)]
    pub(crate) body: Body,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum Body {
    Hello {
        /// The time from which it has seen every event.
        since: u64,
        /// Its earlier run, if the server has lost the stream which that was in.
        follows: Option<u64>,
        properties: Vec<PropertyInfo>,
        systems: Vec<SystemPlan>,
    },
    Heartbeat {
        #[serde(flatten)]
        status: HostStatus,
        /// By system, the rounds that have closed since the last.
        facts: BTreeMap<String, RoundLog>,
    },
    Verdicts {
        findings: Vec<HostVerdict>,
    },
    Mail {
        system: String,
        term: u64,
        /// How many came before it in this term, between the same two hosts. The first release lacks it.
        serial: Option<u64>,
        mail: Vec<Mail>,
    },
    /// A host's monitor has the verdict of a system.
    Decided {
        system: String,
        term: u64,
        holds: bool,
        /// It rests on the rounds before this one.
        until: u64,
    },
    Goodbye {
        /// The properties that selected no process.
        unmatched: Vec<String>,
    },
    #[serde(other)]
    Other,
}

/// Since the run began.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct HostStatus {
    pub(crate) events: u64,
    pub(crate) lost: u64,
    /// Those that have been published.
    pub(crate) verdicts: u64,
    /// The verdicts that there was no room for.
    pub(crate) dropped: u64,
    /// The properties with a monitor that may have concluded without knowing.
    pub(crate) doubts: BTreeMap<String, Cause>,
    /// Whether it has had facts while its clock was known to be off.
    pub(crate) was_clock_off: bool,
}

/// A property that a host checks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PropertyInfo {
    /// Its name.
    pub name: String,
    /// The text after the name.
    pub description: Option<String>,
    /// Whether its verdicts set no exit code.
    pub block: bool,
}

/// The verdict of one of a host's monitors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HostVerdict {
    /// As `--format json` has it.
    pub record: serde_json::Map<String, serde_json::Value>,
    /// What the monitor watched, in words.
    pub subject: String,
    /// The lines that explain it.
    pub grounds: String,
    /// Whether it is the first failing instance, which the verdict has told of.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub repeats: bool,
}

impl HostVerdict {
    /// The name of its property.
    pub fn property(&self) -> &str {
        self.text("property")
    }

    /// One that cannot be read is inconclusive.
    pub fn verdict(&self) -> Verdict {
        Verdict::named(self.text("verdict")).unwrap_or(Verdict::Inconclusive)
    }

    /// Whether it is one failure of an invariant that goes on.
    pub fn is_instance(&self) -> bool {
        self.text("type") == "instance"
    }

    /// Whether its property is a building block.
    pub fn is_block(&self) -> bool {
        self.record.get("block").is_some_and(|block| block == true)
    }

    fn text(&self, key: &str) -> &str {
        self.record.get(key).and_then(serde_json::Value::as_str).unwrap_or_default()
    }
}

/// Who reads a message. The server keeps a bounded number of each topic for each host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    /// Every host, and those who watch.
    Roster,
    /// Those who watch.
    Facts,
    /// Likewise.
    Verdicts,
    /// This host.
    To(String),
}

impl Message {
    pub(super) fn new(host: &str, run: u64, number: u64, body: Body) -> Self {
        Self { version: VERSION, host: host.to_owned(), run, number, body }
    }

    pub(crate) fn is_hello(&self) -> bool {
        matches!(self.body, Body::Hello { .. })
    }

    pub(crate) fn id(&self) -> String {
        format!("{}/{}/{}", self.host, self.run, self.number)
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        // All its keys are strings, so this cannot fail.
        serde_json::to_vec(self).unwrap_or_default()
    }

    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let malformed = |error: serde_json::Error| {
            anyhow!("it is malformed: {}", error.to_string().escape_debug())
        };
        let Versioned { version } = serde_json::from_slice(bytes).map_err(malformed)?;
        ensure!(
            version <= VERSION,
            "it has format version {version}, and this Onlooker reads up to {VERSION}; upgrade it"
        );
        let message: Self = serde_json::from_slice(bytes).map_err(malformed)?;
        let is_sound = match &message.body {
            Body::Hello { systems, since, .. } => {
                *since < u64::MAX / 2 && systems.iter().all(SystemPlan::is_well_formed)
            }
            Body::Decided { until, .. } => *until < u64::MAX / 2,
            _ => true,
        };
        ensure!(is_sound && is_host_name(&message.host), "it is malformed");
        Ok(message)
    }
}
