//! How the probes decide which transfers to leave out, and step the properties that run inline.
//!
//! The results of a few tests on an event are the bits of an index into a table of [`Row`]s, which
//! user space has computed.

use bytemuck::{Pod, Zeroable};

/// How many tests there can be.
pub const TESTS: usize = 10;
/// How many properties can run inline.
pub const SLOTS: usize = 8;
/// How many states each inline property can have.
pub const STATES: usize = 32;
/// How much of a payload can be tested.
pub const PREFIX: u32 = 32;

/// The row of a fork.
pub const FORK_ROW: u32 = 0;
/// The row of an exec.
pub const EXEC_ROW: u32 = 1;

/// The row of a transfer, given a bit in `results` for each of `count` tests.
///
/// `is_unread` says that the payload could not be read. A 1 for a payload test then means "unknown".
#[inline]
pub const fn transfer_row(count: u32, results: u32, is_unread: bool, sends: bool) -> u32 {
    EXEC_ROW + 1 + (results | (is_unread as u32 | (sends as u32) << 1) << count)
}

/// The word of states: one byte for each inline property of a process, with a state and these flags.
pub mod flags {
    const fn in_each_byte(bit: u8) -> u64 {
        u64::from_ne_bytes([bit; 8])
    }

    /// The bits that hold the state.
    pub const STATE: u64 = in_each_byte(0x1f);
    /// Only in a row: the event violates the property.
    pub const VIOLATES: u64 = in_each_byte(0x20);
    /// The property does not apply to the process, or the slot is empty.
    pub const UNUSED: u64 = in_each_byte(0x40);
    /// A monitor in user space has taken over, from this state.
    pub const OUTLINE: u64 = in_each_byte(0x80);

    /// A single bit, only in a record's header: a monitor takes over at this record's event.
    pub const HANDS_OVER: u64 = 0x20;
    /// A single bit, only in a record's header: the process is stopped once the record has been written.
    pub const STOPS: u64 = HANDS_OVER << 8;
}

/// The part of the filter that is fixed when the probes are loaded.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct FilterTests {
    /// The tests, of which `count` are in use.
    pub tests: [Test; TESTS],
    /// A new process's word of states.
    pub start: u64,
    /// How many tests there are.
    pub count: u32,
    /// How many of a payload's first bytes the tests read.
    pub prefix: u32,
    /// How many properties run inline.
    pub slots: u32,
    /// How many rows there are, or 0 if every transfer is recorded.
    pub rows: u32,
}

/// One test of a transfer.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Test {
    /// What the test compares with `low` and `high`: one of `Test`'s constants.
    pub subject: u64,
    /// The least value that passes.
    pub low: u32,
    /// The greatest value that passes.
    pub high: u32,
    /// What the payload must start with, where `mask` is set.
    pub bytes: [u64; 4],
    /// Which bits of `bytes` are compared.
    pub mask: [u64; 4],
}

impl Test {
    /// The descriptor.
    pub const FD: u64 = 0;
    /// The length. Only this test can also have a `mask`, to test the payload.
    pub const LEN: u64 = 1;
    /// 1 if the transfer is spliced, and otherwise 0.
    pub const SPLICED: u64 = 2;
    /// One of [`crate::record::via`]. This test and the later ones need the descriptor to be looked up.
    pub const VIA: u64 = 3;
    /// 1 if the socket is the server's end of a connection, and otherwise 0.
    pub const ACCEPTED: u64 = 4;
    /// 1 if the socket is raw, and otherwise 0.
    pub const RAW: u64 = 5;
}

/// What to do with an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Row {
    /// For each slot and current state, the next state with its flags.
    pub next: [[u8; STATES]; SLOTS],
    /// [`flags::OUTLINE`] in each slot whose monitor would need the event, if it had taken over.
    pub passes_for: u64,
    /// Non-zero if the event is recorded whatever the states are.
    pub passes: u32,
    /// Non-zero if the event can be ignored, whatever the tests on its descriptor say.
    pub is_idle: u32,
}
