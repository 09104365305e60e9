//! Finds the end of the server's response to one command.
//!
//! Client and server agree at the start on whether `EOF` packets separate the parts of a response. That is
//! not known after an attach, so it is told from the packets' lengths instead.

use super::packet::{self, EOF, EOF_LEN, ERROR, FULL, LOCAL_FILE, OK, Status};
use crate::event::Missing;
use crate::protocol::framing::Frame;

/// What the server answers a command with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expected {
    /// Any number of result sets and `OK` packets.
    Results,
    /// A statement's id, and then the definitions of its parameters and its columns.
    Statement,
    /// Packets up to an `EOF`.
    Rows,
    Packet,
    /// Any packets of authentication, and then an `OK`.
    Login,
}

/// What the next packet of a response is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Part {
    #[default]
    First,
    /// One of this many definitions of columns.
    Columns(u64),
    /// A row, or the `EOF` between the columns and the rows.
    FirstRow,
    Row,
    /// One of this many definitions of a prepared statement, or an `EOF` among them.
    Definitions(u32),
}

/// What a packet has done.
pub(super) enum Step {
    GoesOn,
    /// The client is to send a file.
    AsksForFile,
    /// The statement has this id.
    Prepares(u32),
    /// A statement has ended, and the query has more.
    EndsStatement(Status),
    Ends(Option<Status>),
    Fails,
}

impl Part {
    /// Takes the next packet of a response.
    pub(super) fn step(&mut self, frame: Frame<'_>, expected: Expected) -> Result<Step, Missing> {
        let [first] = if frame.len == 0 { [OK] } else { frame.bytes(0)? };
        let is_eof = first == EOF && frame.len < FULL;
        let part =
            if (*self, expected) == (Self::First, Expected::Rows) { Self::Row } else { *self };
        let (next, step) = match (part, expected) {
            _ if first == ERROR => return Ok(Step::Fails),
            (Self::First, Expected::Login) if first != OK => (part, Step::GoesOn),
            (Self::First, Expected::Packet) if first != OK && !is_eof => (part, Step::Ends(None)),
            (Self::First, Expected::Statement) => {
                let [_, id @ .., a, b, c, d] = frame.bytes::<9>(0)?;
                let count =
                    u32::from(u16::from_le_bytes([a, b])) + u32::from(u16::from_le_bytes([c, d]));
                (Self::Definitions(count), Step::Prepares(u32::from_le_bytes(id)))
            }
            (Self::First, _) if first == OK || is_eof => (part, ends(frame)?),
            (Self::First, _) if first == LOCAL_FILE => (part, Step::AsksForFile),
            (Self::First, _) => {
                let (count, end) = packet::integer(frame, 0)?;
                // MariaDB can leave out the definitions that the client has had before.
                let has_columns = match frame.len - end {
                    0 => true,
                    1 => frame.bytes(end)? != [0],
                    _ => return Err(Missing::Protocol),
                };
                (if has_columns { Self::Columns(count) } else { Self::FirstRow }, Step::GoesOn)
            }
            (Self::Columns(left @ 2..), _) => (Self::Columns(left - 1), Step::GoesOn),
            (Self::Columns(_), _) => (Self::FirstRow, Step::GoesOn),
            (Self::FirstRow, _)
                if is_eof && frame.len == EOF_LEN && !Status::of(frame)?.has_cursor() =>
            {
                (Self::Row, Step::GoesOn)
            }
            (Self::FirstRow | Self::Row, _) if is_eof => (Self::First, ends(frame)?),
            (Self::FirstRow | Self::Row, _) => (Self::Row, Step::GoesOn),
            (Self::Definitions(left), _) => {
                (Self::Definitions(left.saturating_sub((!is_eof).into())), Step::GoesOn)
            }
        };
        *self = next;
        Ok(step)
    }
}

fn ends(frame: Frame<'_>) -> Result<Step, Missing> {
    let status = Status::of(frame)?;
    Ok(if status.has_more_results() {
        Step::EndsStatement(status)
    } else {
        Step::Ends(Some(status))
    })
}
