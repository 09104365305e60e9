//! The writes that are under way, which may carry answers that have met their deadlines.

use serde::{Deserialize, Serialize};

/// Every write to a socket that began before `time` has returned, apart from the `blocked` ones.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(default)]
pub struct Writes {
    /// The time before which every write that is not `blocked` has returned.
    pub time: u64,
    /// The writes that wait for room, in any order.
    pub blocked: Vec<BlockedWrite>,
}

/// A write that waits for room in a socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct BlockedWrite {
    /// The socket.
    pub conn: u64,
    /// When the call began.
    pub began: u64,
}
