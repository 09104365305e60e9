//! How the probes decide which transfers to leave out, and step the properties that run inline.
//!
//! The results of a few tests on an event make a number, which picks a [`Row`] that user space has
//! worked out.

use bytemuck::{Pod, Zeroable};

/// How many tests there can be.
pub const TESTS: usize = 10;
/// How many properties can run inline.
pub const SLOTS: usize = 8;
/// How many states each can have.
pub const STATES: usize = 32;
/// How much of a payload can be tested.
pub const PREFIX: u32 = 32;

/// The row of a fork.
pub const FORK_ROW: u32 = 0;
/// The row of an exec.
pub const EXEC_ROW: u32 = 1;

/// The row of a transfer, given a bit for each of `count` tests.
///
/// If the start of its payload `is_unread`, a 1 for a test of that means "unknown".
#[inline]
pub const fn transfer_row(count: u32, results: u32, is_unread: bool, sends: bool) -> u32 {
    EXEC_ROW + 1 + (results | (is_unread as u32 | (sends as u32) << 1) << count)
}

/// A process's properties that run inline have a byte each in one word: a state, and these flags.
pub mod flags {
    const fn in_each_byte(bit: u8) -> u64 {
        u64::from_ne_bytes([bit; 8])
    }

    /// The bits that hold the state.
    pub const STATE: u64 = in_each_byte(0x1f);
    /// Only in a row: the event violates it.
    pub const VIOLATES: u64 = in_each_byte(0x20);
    /// It does not apply.
    pub const UNUSED: u64 = in_each_byte(0x40);
    /// A monitor in user space has taken over, from this state.
    pub const OUTLINE: u64 = in_each_byte(0x80);

    /// One bit, only in a header: the record's event is the one that a monitor takes over with.
    pub const HANDS_OVER: u64 = 0x20;
    /// Likewise: the process is stopped once the record has been written.
    pub const STOPS: u64 = HANDS_OVER << 8;
}

/// The part that is fixed when the probes are loaded.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct FilterTests {
    /// The tests, of which `count` are in use.
    pub tests: [Test; TESTS],
    /// A new process's word of states.
    pub start: u64,
    /// How many tests there are.
    pub count: u32,
    /// How many of a payload's first bytes they read.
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
    /// What it compares with `low` and `high`: one of `Test`'s constants.
    pub subject: u64,
    /// The least value that passes.
    pub low: u32,
    /// The greatest.
    pub high: u32,
    /// What the payload must start with, where `mask` is set.
    pub bytes: [u64; 4],
    /// See `bytes`.
    pub mask: [u64; 4],
}

impl Test {
    /// The descriptor.
    pub const FD: u64 = 0;
    /// The length. This alone can have a `mask`.
    pub const LEN: u64 = 1;
    /// 1 if it is spliced.
    pub const SPLICED: u64 = 2;
    /// One of [`crate::record::via`]. This and the next need the descriptor to be looked up.
    pub const VIA: u64 = 3;
    /// 1 if it is accepted.
    pub const ACCEPTED: u64 = 4;
}

/// What to do with an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Row {
    /// For each slot and state, the byte that follows.
    pub next: [[u8; STATES]; SLOTS],
    /// [`flags::OUTLINE`] in each slot whose monitor would need the event, if it had taken over.
    pub passes_for: u64,
    /// Non-zero if it is recorded in any case.
    pub passes: u32,
    /// Non-zero if nothing comes of it, whatever the tests on its descriptor say.
    pub is_idle: u32,
}
