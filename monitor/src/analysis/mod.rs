//! Checks a whole trace of many processes against a specification, as `onlooker check` does.
//!
//! A [`Monitor`](crate::Monitor) judges whatever events it is given. A [`TraceChecker`] also follows
//! each property's `with` and `per`, which say how many monitors there are and which events each gets.
//!
//! ```
//! use monitor::analysis::TraceChecker;
//! use monitor::trace::Reader;
//! use monitor::{Options, Spec, Verdict};
//!
//! let spec = Spec::parse(r#"property tar_succeeds with name == "tar" check never exit(code != 0)"#)?;
//! let trace = br#"{"event":"init","pid":1,"name":"sh"}
//!     {"event":"fork","pid":1,"child":2}
//!     {"event":"exec","pid":2,"name":"tar"}
//!     {"event":"exit","pid":2,"code":2}
//!     {"event":"exit","pid":1,"code":1}
//! "#;
//!
//! let mut reader = Reader::new(&trace[..], &spec);
//! let mut checker = TraceChecker::new(&spec, Options::default());
//! while let Some(entry) = reader.read()? {
//!     checker.take(entry);
//! }
//! if reader.is_cut() { checker.stop() } else { checker.finish() }
//!
//! assert_eq!(checker.verdict(), Verdict::Violated);
//! let subjects: Vec<_> = checker.findings().map(|finding| finding.subject.to_string()).collect();
//! assert_eq!(subjects, ["tar, pid 2"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod activity;
mod analyser;
mod ancestry;
mod basis;
mod binding;
mod checker;
mod completion;
mod context;
mod decoding;
mod earlier;
mod finding;
mod gaps;
mod group;
mod key;
mod late;
mod layers;
mod lifecycle;
mod memory;
mod monitors;
mod parts;
mod publisher;
mod remedies;
mod repeated;
mod report;
mod settings;
mod subject;
mod update;
mod warning;

pub use checker::TraceChecker;
pub use finding::Finding;
pub use subject::Subject;

// A live session drives analysers itself. The crate's root exports these as `internal`.
#[doc(hidden)]
pub use {
    analyser::Analyser,
    ancestry::Ancestry,
    basis::{EvidenceByProperty, JudgedEvidence},
    finding::FirstDoubt,
    gaps::unrecorded,
    layers::StopPoint,
    memory::MemoryBudget,
    remedies::{Remedies, TraceOrigin},
    settings::AnalysisSettings,
    warning::Warning,
};
