//! Checks streams of events against linear-time formulae with data, and explains the verdicts.
//!
//! This is the part of Onlooker that needs no kernel and no root. A program can use it to check
//! its own events as they happen:
//!
//! ```
//! use monitor::{Event, Spec, Verdict};
//!
//! let spec = Spec::parse("
//!     event acquire(lock: int)
//!     event release(lock: int)
//!
//!     property no_double_lock
//!       check always [acquire($l = lock)] (not acquire(lock == $l) unless release(lock == $l))
//! ")?;
//! let mut monitor = spec.properties()[0].monitor();
//!
//! monitor.observe(&Event::new("acquire").with("lock", 7));
//! monitor.observe(&Event::new("acquire").with("lock", 8));
//! let outcome = monitor.observe(&Event::new("acquire").with("lock", 7)).expect("a verdict");
//!
//! assert_eq!((outcome.verdict(), outcome.at()), (Verdict::Violated, 3));
//! assert_eq!(outcome.location().unwrap().text(), "not acquire(lock == $l)");
//! println!("{outcome}");
//! # Ok::<(), monitor::Diagnostic>(())
//! ```
//!
//! A [`Spec`] holds [`Property`]s. Each [`Monitor`] of a property takes [`Event`]s until it has an
//! [`Outcome`]. [`trace`] reads and writes events as files, [`analysis`] checks a whole trace of many
//! processes, and [`library`] lists the built-in properties.

// Each folder imports only from those above it.
mod input;

mod files;

mod event;

mod protocol;

mod language;

mod compiler;

mod runtime;

mod spec;

pub mod trace;

pub mod analysis;

/// What Onlooker's own binary and fleet need beyond the documented items. It changes with them.
#[doc(hidden)]
pub mod internal {
    pub use crate::analysis::{
        Analyser, AnalysisSettings, Ancestry, EvidenceByProperty, FirstDoubt, JudgedEvidence,
        MemoryBudget, Remedies, StopPoint, TraceOrigin, Warning, unrecorded,
    };
    pub use crate::event::{
        EventBatch, Field, Member, PooledEvent, ProcessEntry, ProcessTable, Scope, Type, row,
    };
    pub use crate::files::{Device, Mounts};
    pub use crate::protocol::{
        BlockedWrite, Ignorable, IgnoreUntil, Writes, is_rare_message, longest_message_kind,
    };
    pub use crate::runtime::evaluation::EventCounts;
    pub use crate::runtime::redact::Redaction;
}

#[cfg(test)]
mod differential;

pub use compiler::needs::Needs;
pub use event::function;
pub use event::{
    Escaped, Event, Gap, Kind, List, Missing, Position, Process, Value, Verdict, looks_like_tls,
};
pub use language::modules::library;
pub use language::syntax::ast::Unit;
pub use language::syntax::{Diagnostic, Location, Source};
pub use runtime::evaluation::Options;
pub use runtime::explain::Outcome;
pub use runtime::filter::Filter;
pub use runtime::monitor::Monitor;
pub use spec::{Builder, Conclusions, Monitorability, Property, Spec, When};
#[doc(hidden)]
pub use spec::{offload, systems};
