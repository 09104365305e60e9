//! What became of a request whose answer was late.

use std::fmt;

use serde::{Serialize, Serializer};

use super::Outcome;
use crate::event::Event;

/// The wait for a late answer, as far as it has been seen.
#[derive(Clone, Debug)]
pub(crate) struct Wait {
    /// How the wait ended, and how many nanoseconds after the request.
    pub(crate) end: Option<(WaitEnd, u64)>,
    /// What the process asked of others meanwhile, the likeliest cause first.
    pub(crate) meanwhile: Vec<Subrequest>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WaitEnd {
    Answered,
    /// The connection or the process ended, or the request was cancelled.
    Abandoned,
}

/// A question that a server has asked as a client.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Subrequest {
    #[serde(rename = "event")]
    pub(crate) question: Event,
    /// For how many nanoseconds the process has waited for its answer.
    pub(crate) duration: u64,
    #[serde(rename = "answered")]
    pub(crate) is_answered: bool,
}

impl Wait {
    pub(super) fn serialize_into<S: Serializer>(
        &self,
        map: &mut S::SerializeMap,
    ) -> Result<(), S::Error> {
        use serde::ser::SerializeMap;
        if let Some((end, duration)) = self.end {
            map.serialize_entry("duration", &duration)?;
            map.serialize_entry("answered", &(end == WaitEnd::Answered))?;
        }
        if self.meanwhile.is_empty() {
            Ok(())
        } else {
            map.serialize_entry("meanwhile", &self.meanwhile)
        }
    }
}

/// Each line starts with a line break.
impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.end {
            Some((WaitEnd::Answered, duration)) => {
                write!(f, "\n  answered after {}", rounded(duration))?
            }
            Some((WaitEnd::Abandoned, duration)) => {
                write!(f, "\n  ended without an answer after {}", rounded(duration))?
            }
            None => {}
        }
        self.meanwhile.iter().try_for_each(|Subrequest { question, duration, is_answered }| {
            let state = if *is_answered { "waited" } else { "had no answer after" };
            let link = if *is_answered { "for" } else { "to" };
            write!(f, "\n  meanwhile: {state} {} {link} {question}", rounded(*duration))
        })
    }
}

fn rounded(nanoseconds: u64) -> String {
    format!("{:.1?}", std::time::Duration::from_nanos(nanoseconds))
}

impl Outcome {
    /// Displays the request whose answer was late, and what became of it.
    #[doc(hidden)]
    pub fn late_answer<'a>(&'a self, subject: &'a str) -> impl fmt::Display + 'a {
        fmt::from_fn(move |f| {
            write!(f, "late answer: {} ({subject})", self.property)?;
            self.evidence().last().iter().try_for_each(|request| write!(f, "\n  to {request}"))?;
            self.wait.iter().try_for_each(|wait| write!(f, "{wait}"))
        })
    }
}
