//! The messages, which are JSON.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow, ensure};
use monitor::Verdict;
use monitor::systems::is_host_name;
use serde::{Deserialize, Serialize};

use crate::node::Mail;
use crate::plan::SystemPlan;
use crate::rounds::{Cause, RoundLog};

/// The format version that is written. All earlier versions can be read.
const VERSION: u32 = 1;

/// A message of the fleet: an envelope that identifies the sender, and a body.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Message {
    version: u32,
    pub(crate) host: String,
    /// Distinguishes successive Onlookers on one host. The value is the time of joining.
    pub(crate) run: u64,
    /// A sequence number within the run, used to detect duplicates.
    pub(crate) number: u64,
    #[serde(flatten)]
    pub(crate) body: Body,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum Body {
    Hello {
        /// The time from which the host has seen every event.
        since: u64,
        /// The host's previous run, if the server has lost the stream that held it.
        follows: Option<u64>,
        properties: Vec<PropertyInfo>,
        systems: Vec<SystemPlan>,
    },
    Heartbeat {
        #[serde(flatten)]
        status: HostStatus,
        /// The rounds that have closed since the previous heartbeat, by system.
        facts: BTreeMap<String, RoundLog>,
    },
    Verdicts {
        findings: Vec<HostVerdict>,
    },
    Mail {
        system: String,
        term: u64,
        /// How many mail messages this sender sent to this receiver earlier in the term. The first
        /// release does not write this field.
        serial: Option<u64>,
        mail: Vec<Mail>,
    },
    /// A host's monitor has the verdict of a system.
    Decided {
        system: String,
        term: u64,
        holds: bool,
        /// The verdict depends only on the rounds before this one.
        until: u64,
    },
    Goodbye {
        /// The properties that selected no process.
        unmatched: Vec<String>,
    },
    #[serde(other)]
    Other,
}

/// A host's counters and problems since its run began.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct HostStatus {
    pub(crate) events: u64,
    pub(crate) lost: u64,
    /// How many verdicts have been published.
    pub(crate) verdicts: u64,
    /// How many verdicts were dropped because the buffer was full.
    pub(crate) dropped: u64,
    /// The properties with a monitor that may have missed a verdict, and why.
    pub(crate) doubts: BTreeMap<String, Cause>,
    /// Whether the host recorded facts while its clock was known to be off.
    pub(crate) was_clock_off: bool,
}

/// A property that a host checks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PropertyInfo {
    /// The property's name.
    pub name: String,
    /// The text after the name.
    pub description: Option<String>,
    /// Whether the property is a building block, whose verdicts set no exit code.
    pub block: bool,
}

/// The verdict of one of a host's monitors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HostVerdict {
    /// The verdict's record, as `--format json` writes it.
    pub record: serde_json::Map<String, serde_json::Value>,
    /// What the monitor watched, in words.
    pub subject: String,
    /// The lines of text that explain the verdict.
    pub grounds: String,
    /// Whether this is the first failing instance, which the verdict has already reported.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub repeats: bool,
}

impl HostVerdict {
    /// The name of its property.
    pub fn property(&self) -> &str {
        self.text("property")
    }

    /// The verdict in the record. An unrecognised verdict counts as inconclusive.
    pub fn verdict(&self) -> Verdict {
        Verdict::named(self.text("verdict")).unwrap_or(Verdict::Inconclusive)
    }

    /// Whether this is a single failure of an invariant that is still being checked.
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
    /// Read by every host and by observers.
    Roster,
    /// Heartbeats with facts, read by observers.
    Facts,
    /// Verdicts of a host's own properties, read by observers.
    Verdicts,
    /// Mail, read by the named host.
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
