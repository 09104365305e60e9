//! Aggregates over the monitors of another property.

use crate::event::{Verdict, named};
use crate::language::syntax::Span;

named! {
    pub(crate) enum Measure {
        /// The number of live monitors.
        Count = "count",
        All = "all",
        Any = "any",
        /// The number of monitors, including those whose subject has ended.
        Total = "total",
    }
}

/// A use of `count`, `all`, `any` or `total` in a formula.
#[derive(Clone, Debug)]
pub(crate) struct Aggregate {
    /// The name of the field in which a monitor adds the aggregate's value to each event.
    pub(crate) field: String,
    pub(crate) measure: Measure,
    pub(crate) property: String,
    /// The verdict to count. `None` counts every monitor.
    pub(crate) verdict: Option<Verdict>,
    pub(crate) span: Span,
}
