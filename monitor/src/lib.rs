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
//! [`Outcome`]. [`trace`] reads and writes events as files, and [`library`] lists the built-in properties.

// Each module uses only those above it.
mod decode;
mod event;
mod syntax;

mod logic;
mod messages;
mod modules;

mod eval;

mod check;
mod compile;
mod hierarchy;
mod letters;
mod needs;
mod reference;

mod engine;
mod synthesis;

mod compiled;
mod explain;

mod lint;
mod run;

mod order;

mod monitor;

mod drawing;
mod filter;
mod spec;

mod builder;

pub mod trace;

#[doc(hidden)]
pub mod routing;
#[doc(hidden)]
pub mod sieve;
#[doc(hidden)]
pub mod systems;

#[cfg(test)]
mod differential;

pub use builder::Builder;
pub use event::function;
pub use event::{
    Escaped, Event, Gap, Kind, List, Missing, Position, Process, Value, Verdict, looks_like_tls,
};
pub use explain::Outcome;
pub use filter::Filter;
pub use lint::{Conclusions, Monitorability, When};
pub use modules::library;
pub use monitor::Monitor;
pub use needs::Needs;
pub use run::Options;
pub use spec::{Property, Spec};
pub use syntax::ast::Unit;
pub use syntax::{Diagnostic, Location, Source};
