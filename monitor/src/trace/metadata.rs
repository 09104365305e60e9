//! The lines of a trace that are not events.

use serde::{Deserialize, Serialize, Serializer};

use super::{Entry, Header};
use crate::event::{Field, Gap, Kind, Missing};
use crate::protocol::Writes;

/// The version of the format that is written. Every earlier one can be read.
const VERSION: u32 = 1;

#[derive(Deserialize, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Line {
    Header {
        #[serde(default)]
        version: u32,
        kinds: Option<Vec<String>>,
        /// The fields that were added since the first release. Another tool may put anything here.
        #[serde(default)]
        fields: serde_json::Value,
        #[serde(default)]
        capture: u64,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        tls: bool,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        timed: bool,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        open: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        epoch: Option<i64>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        functions: Vec<String>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        returns: Vec<String>,
    },
    Gap {
        cause: Option<String>,
        #[serde(default)]
        time: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        pid: Option<u32>,
        #[serde(skip_serializing_if = "Option::is_none")]
        conn: Option<u64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        accepted: Option<bool>,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        only_files: bool,
        #[serde(default)]
        lost: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        kinds: Option<Vec<String>>,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        lasting: bool,
    },
    ThreadStart {
        #[serde(default)]
        time: u64,
        pid: u32,
        tid: u32,
    },
    ThreadExit {
        #[serde(default)]
        time: u64,
        pid: u32,
        tid: u32,
    },
    Concurrent {
        #[serde(default)]
        time: u64,
        pid: u32,
    },
    Settled {
        #[serde(default)]
        time: u64,
    },
    Writes(Writes),
    End {
        #[serde(default)]
        time: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        unsettled: Option<u64>,
    },
    #[serde(other)]
    Other,
}

/// A line of metadata, as the reader keeps it.
pub(super) enum Metadata {
    /// `lacks` are the fields that are newer than the recording.
    Header {
        header: Header,
        lacks: Vec<Field>,
    },
    Gap(Gap),
    Writes(Writes),
    Other(Entry<'static>),
}

impl Metadata {
    /// `None` for a line that means nothing to a reader, such as a summary.
    pub(super) fn parse(line: &[u8]) -> Result<Option<Self>, String> {
        Ok(Some(
            match serde_json::from_slice(line)
                .map_err(|error| format!("invalid metadata: {error}"))?
            {
                Line::Header { version, .. } if version > VERSION => {
                    return Err(format!(
                        "this recording has format version {version}, and this Onlooker reads up to {VERSION}; upgrade it"
                    ));
                }
                Line::Header {
                    kinds,
                    fields,
                    capture,
                    tls,
                    timed,
                    open,
                    epoch,
                    functions,
                    returns,
                    ..
                } => {
                    let kinds = kinds.unwrap_or_else(|| names(Kind::ALL));
                    let header =
                        Header { kinds, capture, tls, timed, open, epoch, functions, returns };
                    let has = |name: &str| {
                        fields.as_array().is_some_and(|all| all.contains(&name.into()))
                    };
                    let lacks = Field::ALL
                        .iter()
                        .filter(|field| !field.is_original() && !has(field.name()));
                    Self::Header { header, lacks: lacks.copied().collect() }
                }
                Line::Gap {
                    cause,
                    time,
                    pid,
                    conn,
                    accepted,
                    only_files,
                    lost,
                    kinds,
                    lasting,
                } => {
                    Self::Gap(Gap {
                        cause: cause.as_deref().and_then(Missing::named).unwrap_or(Missing::Events),
                        // A kind that is not known here could be any declared one.
                        kinds: kinds
                            .and_then(|kinds| kinds.iter().map(|kind| Kind::named(kind)).collect()),
                        pid,
                        conn,
                        accepted,
                        only_files,
                        time,
                        lost,
                        lasting,
                    })
                }
                Line::ThreadStart { time, pid, tid } => {
                    Self::Other(Entry::ThreadStart { pid, tid, time })
                }
                Line::ThreadExit { time, pid, tid } => {
                    Self::Other(Entry::ThreadExit { pid, tid, time })
                }
                Line::Concurrent { time, pid } => Self::Other(Entry::Concurrent { pid, time }),
                Line::Writes(writes) => Self::Writes(writes),
                Line::End { time, unsettled } => Self::Other(Entry::End { time, unsettled }),
                Line::Settled { time } => Self::Other(Entry::Settled { time }),
                Line::Other => return Ok(None),
            },
        ))
    }

    pub(super) fn entry(&self) -> Entry<'_> {
        match self {
            Self::Header { header, .. } => Entry::Header(header),
            Self::Gap(gap) => Entry::Gap(gap),
            Self::Writes(writes) => Entry::Writes(writes),
            Self::Other(entry) => *entry,
        }
    }
}

fn names(kinds: &[Kind]) -> Vec<String> {
    kinds.iter().map(|kind| kind.name().to_owned()).collect()
}

impl Serialize for Entry<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Event(event) => return event.serialize(serializer),
            Self::Header(header) => {
                let Header { kinds, capture, tls, timed, open, epoch, functions, returns } =
                    header.clone();
                Line::Header {
                    version: VERSION,
                    kinds: Some(kinds),
                    fields: Field::ALL
                        .iter()
                        .filter(|field| !field.is_original())
                        .map(|field| field.name())
                        .collect(),
                    capture,
                    tls,
                    timed,
                    open,
                    epoch,
                    functions,
                    returns,
                }
            }
            Self::Gap(&Gap {
                cause,
                pid,
                conn,
                accepted,
                only_files,
                time,
                lost,
                ref kinds,
                lasting,
            }) => Line::Gap {
                cause: Some(cause.name().to_owned()),
                time,
                pid,
                conn,
                accepted,
                only_files,
                lost,
                kinds: kinds.as_deref().map(names),
                lasting,
            },
            Self::ThreadStart { pid, tid, time } => Line::ThreadStart { time, pid, tid },
            Self::ThreadExit { pid, tid, time } => Line::ThreadExit { time, pid, tid },
            Self::Concurrent { pid, time } => Line::Concurrent { time, pid },
            Self::Settled { time } => Line::Settled { time },
            Self::Writes(writes) => Line::Writes(writes.clone()),
            Self::End { time, unsettled } => Line::End { time, unsettled },
        }
        .serialize(serializer)
    }
}
