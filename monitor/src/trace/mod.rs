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

use std::io;

pub use reader::Reader;

use crate::event::{Event, Field, Gap, Kind};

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
    /// A thread other than its process's first has ended.
    ThreadExit {
        /// Its process.
        pid: u32,
        /// The thread.
        tid: u32,
        /// When it ended.
        time: u64,
    },
    /// Watching stopped.
    End {
        /// No event before this time is missing.
        time: u64,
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
    uncaptured: u64,
}

impl Header {
    /// A header for every built-in kind, without the `uncaptured` fields of `send` and `recv`.
    pub fn new(capture: u64, uncaptured: &[&str]) -> Self {
        let kinds = Kind::ALL.iter().map(|kind| kind.name().to_owned()).collect();
        let uncaptured = uncaptured
            .iter()
            .filter_map(|name| Field::named(name))
            .fold(0, |all, field| all | field.bit());
        Self { kinds, capture, uncaptured }
    }

    /// The fields that were not recorded, and so are unknown rather than absent.
    pub fn uncaptured(&self) -> impl Iterator<Item = &'static str> {
        Field::ALL
            .iter()
            .filter(|field| self.uncaptured & field.bit() != 0)
            .map(|field| field.name())
    }

    /// Marks the fields that were not recorded as unknown in `event`.
    #[inline]
    pub fn annotate(&self, event: &mut Event) {
        if matches!(event.kind(), Some(Kind::Send | Kind::Recv)) {
            event.set_uncaptured(self.uncaptured);
        }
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
