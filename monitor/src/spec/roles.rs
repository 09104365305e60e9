//! How a property relates to the other properties and to the tracers.
//!
//! The hidden methods serve Onlooker's own binary, and are no part of the stable interface.

use std::sync::Arc;

use super::Property;
use crate::event::{Event, Missing, Process};
use crate::language::eval::Truth;
use crate::language::logic::Expr;
use crate::language::syntax::ast::Unit;
use crate::protocol::{MessageKind, Subscription};
use crate::runtime::compiled::Sensitivity;
use crate::runtime::engine::matches;

impl Property {
    /// Whether its monitors need the events of all tracers, merged in order of time.
    #[doc(hidden)]
    #[inline]
    pub fn is_global(&self) -> bool {
        self.is_published()
            || self.0.definition.reads_verdicts()
            || matches!(self.unit(), Unit::Run | Unit::Key)
    }

    /// Whether a verdict can depend on the order of calls that overlapped.
    #[doc(hidden)]
    pub fn depends_on_overlaps(&self) -> bool {
        self.0.sensitivity == Sensitivity::Overlaps
    }

    /// Whether it has to know when a server's write began, even in a process with one thread.
    #[doc(hidden)]
    pub fn awaits_answers(&self) -> bool {
        self.0.awaits_answers
    }

    /// The name of its module, if it came with a `use` of that whole module.
    #[doc(hidden)]
    pub fn module(&self) -> Option<&str> {
        self.0.definition.module.as_deref()
    }

    /// The names of the kinds of message that it is about.
    #[doc(hidden)]
    pub fn messages(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.subscription().kinds.iter().map(MessageKind::name)
    }

    /// Whether a key of its monitors can contain part of a payload.
    #[doc(hidden)]
    pub fn key_may_reveal(&self) -> bool {
        !self.0.definition.key.as_ref().is_some_and(Expr::is_harmless)
    }

    /// Whether the property is `per thread from`, so that only threads of that type have a monitor.
    #[doc(hidden)]
    pub fn has_thread_type(&self) -> bool {
        self.0.program.entry.is_some()
    }

    /// Whether `event` matches the `from` pattern, or else the evidence that is missing to tell.
    pub(crate) fn gives_type(&self, process: &Process, event: &Event) -> Result<bool, Missing> {
        let test = |entry| self.0.test(process, event, |input| matches(entry, input));
        self.0.program.entry.as_ref().map_or(Truth::True, test).known()
    }

    #[inline]
    pub(crate) fn subscription(&self) -> Subscription {
        self.0.subscription
    }

    /// Its layer in the hierarchy, which is above that of every property that it builds on.
    pub(crate) fn layer(&self) -> usize {
        self.0.layer
    }

    /// Whether another property reads the verdicts of its monitors.
    pub(crate) fn is_published(&self) -> bool {
        self.0.is_published
    }

    /// Whether it reads the verdicts of the monitors of `other`.
    pub(crate) fn reads_verdicts(&self, other: &Self) -> bool {
        self.0.definition.reads_verdicts()
            && self.0.below.iter().any(|below| Arc::ptr_eq(below, &other.0))
    }

    /// Whether it has aggregates over the monitors whose verdicts it reads.
    pub(crate) fn counts(&self) -> bool {
        self.0.definition.counts()
    }

    /// The evidence that is missing to tell whether `event` passes `on`, if any.
    pub(crate) fn doubts_seeing(&self, process: &Process, event: &Event) -> Option<Missing> {
        self.0.sees(process, event).known().err()
    }
}
