//! Figures over the monitors of another property.

use crate::event::{Verdict, named};
use crate::language::syntax::Span;

named! {
    pub(crate) enum Measure {
        /// How many are live.
        Count = "count",
        All = "all",
        Any = "any",
        /// How many there have been.
        Total = "total",
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Aggregate {
    /// The field that a monitor adds to each event for it.
    pub(crate) field: String,
    pub(crate) measure: Measure,
    pub(crate) property: String,
    /// `None` takes them all.
    pub(crate) verdict: Option<Verdict>,
    pub(crate) span: Span,
}
