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
    /// Such a thread has ended. If its process ends at the same time, this can be left out.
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
        /// When that first showed.
        time: u64,
    },
    /// Every call that began before this time has had its line.
    Settled {
        /// The time.
        time: u64,
    },
    /// The writes that are under way. Every call that returned before their `time` has had its line.
    #[doc(hidden)]
    Writes(&'a Writes),
    /// Watching stopped.
    End {
        /// No event before this time is missing.
        time: u64,
        /// When the oldest call began that had yet to return, if any had.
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
    /// Whether calls say when they [began](Event::began).
    pub timed: bool,
    /// Whether processes could still come when none was left, as in a cgroup.
    pub open: bool,
    /// What is to be added to a time to give nanoseconds since 1970, if that is known.
    pub epoch: Option<i64>,
    /// The declaration of each function that was probed.
    pub functions: Vec<String>,
    /// The names of those whose returns were.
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
