//! Traces as files: JSON Lines, or CSV for declared kinds.
//!
//! ```
//! use monitor::Spec;
//! use monitor::trace::{Entry, Reader};
//!
//! let spec = Spec::parse("never send(len > 3)")?;
//! let mut monitor = spec.properties()[0].monitor();
//! let mut reader = Reader::new(&br#"{"event":"send","data":"hello"}"#[..], &spec);
//! while let Some(entry) = reader.read()? {
//!     if let Entry::Event(event) = entry {
//!         monitor.observe(event);
//!     }
//! }
//! assert_eq!(monitor.stop().verdict(), monitor::Verdict::Violated);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod csv;
mod json;
mod lines;
mod metadata;
mod plain;
mod reader;
mod upgrade;

use std::io;

pub use reader::Reader;

use crate::event::{Event, Gap, Kind};
use crate::protocol::Writes;

/// One line of a trace. It serialises as that line.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Entry<'a> {
    /// What a recording holds. It comes first.
    Header(&'a Header),
    /// Something that a process did.
    Event(&'a Event),
    /// Events may be missing here.
    Gap(&'a Gap),
    /// A thread other than its process's first has begun.
    ThreadStart {
        /// Its process.
        pid: u32,
        /// The thread.
        tid: u32,
        /// When it began.
        time: u64,
    },
    /// A thread other than the first has ended. This can be left out if its process ends with it.
    ThreadExit {
        /// Its process.
        pid: u32,
        /// The thread.
        tid: u32,
        /// When it ended.
        time: u64,
    },
    /// Threads other than the first act from here on, so the process's calls can overlap.
    Concurrent {
        /// The process.
        pid: u32,
        /// When another thread was first seen to act.
        time: u64,
    },
    /// Every call that began before this time is already in the trace.
    Settled {
        /// The time.
        time: u64,
    },
    /// The writes that are in progress. Every call that returned before their `time` is already in the
    /// trace.
    #[doc(hidden)]
    Writes(&'a Writes),
    /// Watching stopped.
    End {
        /// No event before this time is missing.
        time: u64,
        /// When the oldest call that had not yet returned began, if there was such a call.
        unsettled: Option<u64>,
    },
}

/// What a recording holds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The kinds that were recorded.
    pub kinds: Vec<String>,
    /// How many bytes of a payload were kept, at most.
    pub capture: u64,
    /// Whether the plaintext of TLS was recorded.
    pub tls: bool,
    /// Whether the events of calls record when they [began](Event::began).
    pub timed: bool,
    /// Whether new processes could still join after all had ended, as in a cgroup.
    pub open: bool,
    /// The offset to add to a time to get nanoseconds since 1970, if it is known.
    pub epoch: Option<i64>,
    /// The declaration of each function that was probed.
    pub functions: Vec<String>,
    /// The names of the functions whose returns were probed.
    pub returns: Vec<String>,
}

impl Header {
    /// A header for these kinds, without TLS and functions.
    pub fn new(kinds: impl IntoIterator<Item = Kind>, capture: u64) -> Self {
        let kinds = kinds.into_iter().map(|kind| kind.name().to_owned()).collect();
        Self { kinds, capture, ..Self::default() }
    }
}

/// Why a trace cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A line is not what a trace can hold.
    #[error("line {line}: {problem}")]
    Malformed {
        /// Its number, from 1.
        line: u64,
        /// What is wrong with it.
        problem: String,
    },
}
