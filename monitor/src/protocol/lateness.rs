//! Which of the connections that a process did not open itself may be in the middle of a message.

use super::decoder::ConnectionKey;
use super::parser::Toward;

/// How many connections a child can be told about, which bounds the cost of a fork.
pub(super) const LISTED: usize = 64;

/// Where a connection is when a process first uses it. The less certain places come later.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    #[default]
    BetweenMessages,
    /// It may be inside a message. A parser can tell the rest of an answer from a new one by whose turn
    /// it is.
    Unknown,
    /// It is inside a question, of which another process has the start.
    InsideQuestion,
}

impl Place {
    /// The place of a parser that says for each direction whether it `is_inside` a message.
    #[inline]
    pub(super) fn of(is_inside: impl Fn(Toward) -> bool) -> Self {
        match (is_inside(Toward::Server), is_inside(Toward::Client)) {
            (true, _) => Self::InsideQuestion,
            (false, true) => Self::Unknown,
            (false, false) => Self::BetweenMessages,
        }
    }
}

/// Says where each connection is when a decoder first sees it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lateness {
    /// The place of every connection that is not `listed`.
    otherwise: Place,
    listed: Vec<(ConnectionKey, Place)>,
}

impl Lateness {
    /// The lateness of a process that was attached to.
    pub(super) fn total() -> Self {
        Self { otherwise: Place::Unknown, listed: Vec::new() }
    }

    /// Whether a connection that is not listed may be inside a message.
    pub(super) fn is_total(&self) -> bool {
        self.otherwise != Place::BetweenMessages
    }

    pub(super) fn place_of(&self, key: ConnectionKey) -> Place {
        self.listed.iter().find(|&&(own, _)| own == key).map_or(self.otherwise, |&(_, place)| place)
    }

    /// The lateness of a child. `known` has places that its parent knows, the most important first.
    pub(super) fn of_child(&self, known: impl Iterator<Item = (ConnectionKey, Place)>) -> Self {
        let mut child = Self { otherwise: self.otherwise, listed: Vec::new() };
        for (key, place) in known.chain(self.listed.iter().copied()) {
            if child.listed.iter().any(|&(own, _)| own == key) {
                continue;
            }
            if child.listed.len() == LISTED {
                child.otherwise = Place::Unknown;
                break;
            }
            child.listed.push((key, place));
        }
        child
    }
}
