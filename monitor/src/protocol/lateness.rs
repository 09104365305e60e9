//! Which of the connections that a process did not open itself may be in the middle of a message.

use std::collections::VecDeque;

use foldhash::HashSet;

use super::decoder::ConnectionKey;

/// How many connections a child can be told about, which bounds the cost of a fork.
const LISTED: usize = 64;

/// Says which connections may be in the middle of a message when a decoder first sees them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lateness {
    /// The answer for every connection but those in `except`.
    is_late: bool,
    /// The newest comes last.
    except: VecDeque<ConnectionKey>,
}

impl Lateness {
    /// The lateness of a process that was attached to.
    pub(super) fn total() -> Self {
        Self { is_late: true, except: VecDeque::new() }
    }

    pub(super) fn includes(&self, key: ConnectionKey) -> bool {
        self.is_late != self.except.contains(&key)
    }

    /// Notes that the process was seen to open a connection, which a forking server then passes on.
    pub(super) fn opened(&mut self, key: ConnectionKey) {
        if self.is_late {
            if self.except.len() == LISTED {
                self.except.pop_front();
            }
            self.except.push_back(key);
        }
    }

    /// The lateness of a child that is forked while the `unfinished` connections are inside a message.
    pub(super) fn of_child(&self, unfinished: &HashSet<ConnectionKey>) -> Self {
        let mut child = self.clone();
        if self.is_late {
            child.except.retain(|key| !unfinished.contains(key));
        } else if self.except.len() + unfinished.len() <= LISTED {
            child.except.extend(unfinished);
        } else {
            child = Self::total();
        }
        child
    }
}
