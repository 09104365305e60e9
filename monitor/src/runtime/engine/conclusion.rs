//! A result, with the variables and events behind it copied out of the engine's pools.

use super::frames::Frames;
use super::term::{Cause, Why};
use crate::compiler::program::NodeId;
use crate::event::{Event, Owned};
use crate::language::eval::Truth;
use crate::language::logic::Var;

#[derive(Clone, Debug)]
pub(crate) struct Conclusion {
    pub(crate) value: Truth,
    /// The sub-formula that gave the result.
    pub(crate) node: NodeId,
    pub(crate) why: Why,
    /// The deadline that passed, if one did.
    pub(crate) deadline: Option<u64>,
    /// Whether no pattern of the formula matched the deciding event.
    pub(crate) unexpected: bool,
    /// What was bound on the way to the sub-formula, outermost first.
    pub(crate) trail: Vec<Witness>,
}

/// An event on the way to a conclusion, and the variables that it bound.
#[derive(Clone, Debug)]
pub(crate) struct Witness {
    /// The number of the event, or 0 for values that were bound before the first event.
    pub(crate) at: u64,
    pub(crate) event: Option<Event>,
    pub(crate) values: Vec<(Var, Owned)>,
}

impl Conclusion {
    pub(super) fn new(value: bool, cause: Cause, frames: &Frames) -> Self {
        let witness = |frame: &super::frames::Frame| {
            let vars =
                frame.site.into_iter().flat_map(|site| (0..).map(move |index| Var { site, index }));
            Witness {
                at: frame.at,
                event: frame.event(),
                values: vars.zip(frame.values().map(Owned::new)).collect(),
            }
        };
        let mut trail: Vec<_> = frames.chain(cause.env).map(witness).collect();
        trail.reverse();
        let value = if let Why::Unknown(missing) = cause.why {
            Truth::Unknown(missing)
        } else {
            value.into()
        };
        Self { value, node: cause.node, why: cause.why, deadline: None, unexpected: false, trail }
    }
}
