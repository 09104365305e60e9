//! Makes the tests that pick a transfer's row. See [`tracer_ebpf::filter`].

use core::mem::MaybeUninit;

use tracer_ebpf::calls::Role;
use tracer_ebpf::filter::{PREFIX, TESTS, Test, transfer_row};
use tracer_ebpf::record::{Access, state, via};

use super::call::Call;
use super::descriptor;
use super::transfer::{MSG_ERRQUEUE, MSG_PEEK, MSG_TRUNC};
use crate::base::atomic::{at_most, clear, is_negative};
use crate::base::inline::{self, ROWS};
use crate::base::kernel::{copy_from_user, read_user};
use crate::base::maps::setting;
use crate::base::once::verified_once;
use crate::base::payload;
use crate::base::tracee::Tracee;

/// What is known of a transfer before its descriptor is looked up.
#[derive(Clone, Copy)]
struct Facts {
    fd: u32,
    len: u32,
    is_spliced: bool,
    /// The start of the payload, or `None` if it could not be read.
    prefix: Option<[u64; 4]>,
}

/// Reads a field of a test. The verifier knows its value, and so drops the code that is not needed.
macro_rules! test {
    ($index:expr, $($field:tt)+) => { setting!(filter.tests[$index].$($field)+) };
}

/// Collects the bit that `result` returns for each test. `result` must not branch on what it tests,
/// or the verifier would explore each combination.
#[inline(always)]
fn each_test(result: impl Fn(usize) -> u32) -> u32 {
    const { assert!(TESTS == 10) };
    let bit = |index: usize| {
        if (index as u32) < setting!(filter.count) { result(index) << index } else { 0 }
    };
    bit(0) | bit(1) | bit(2) | bit(3) | bit(4) | bit(5) | bit(6) | bit(7) | bit(8) | bit(9)
}

#[inline(always)]
fn is_within(index: usize, value: u32) -> u32 {
    let (low, high, value) =
        (u64::from(test!(index, low)), u64::from(test!(index, high)), u64::from(value));
    1 - is_negative(value.wrapping_sub(low) | high.wrapping_sub(value))
}

impl Facts {
    #[inline(always)]
    fn row(self, sends: bool) -> u32 {
        let ([a, b, c, d], is_read) =
            (self.prefix.unwrap_or_default(), u64::from(self.prefix.is_some()).wrapping_neg());
        let results = each_test(
            #[inline(always)]
            |index| match test!(index, subject) {
                Test::FD => is_within(index, self.fd),
                Test::SPLICED => is_within(index, self.is_spliced.into()),
                Test::LEN => {
                    let mut differs = (a ^ test!(index, bytes[0])) & test!(index, mask[0]);
                    if test!(index, mask[1]) != 0 {
                        differs |= (b ^ test!(index, bytes[1])) & test!(index, mask[1]);
                        differs |= (c ^ test!(index, bytes[2])) & test!(index, mask[2]);
                        differs |= (d ^ test!(index, bytes[3])) & test!(index, mask[3]);
                    }
                    differs &= is_read;
                    is_within(index, self.len) & (1 - is_negative(differs | differs.wrapping_neg()))
                }
                _ => 0,
            },
        );
        transfer_row(setting!(filter.count), results, self.prefix.is_none(), sends)
    }

    /// Whether the payload starts like a TLS record. A payload test cannot match ciphertext, so
    /// user space warns of it.
    #[inline(always)]
    fn may_be_tls(self) -> bool {
        self.prefix.is_some_and(|[start, ..]| self.len >= 5 && start & 0xfffc == 0x0314)
    }
}

#[inline(always)]
fn is_idle(row: u32) -> bool {
    ROWS.get(row).is_some_and(|row| row.is_idle != 0)
}

#[inline(always)]
fn tests_descriptor() -> bool {
    each_test(|index| u32::from(test!(index, subject) >= Test::VIA)) != 0
}

/// Handles a call that has moved `len` bytes, if its registers and its first buffer show that it
/// needs no record. Returns whether it was handled. For most calls not even the process is looked
/// up.
#[inline(always)]
pub(super) fn try_fast_path(call: Call, len: u32) -> bool {
    let wanted = at_most::<PREFIX>(len.min(setting!(filter.prefix)));
    let (sends, buffer) = match call.role {
        _ if !call.is_native() => return false,
        Role::Write | Role::SendTo => (true, call.register::<1>()),
        Role::Read => (false, call.register::<1>()),
        Role::ReceiveFrom if call.register::<3>() & (MSG_TRUNC | MSG_PEEK | MSG_ERRQUEUE) == 0 => {
            (false, call.register::<1>())
        }
        Role::WriteVectors if setting!(filter.prefix) == 0 => (true, 0),
        Role::WriteVectors => match read_user::<[u64; 2]>(call.register::<1>()) {
            Some([buffer, size]) if size >= wanted.into() => (true, buffer),
            _ => return false,
        },
        _ => return false,
    };
    let mut prefix = MaybeUninit::<[u64; 4]>::uninit();
    let prefix = clear(&mut prefix);
    // SAFETY: `wanted` is at most `PREFIX`, which is the size of `prefix`.
    let mut read = || unsafe { copy_from_user(prefix.as_mut_ptr().cast(), wanted, buffer) };
    if setting!(filter.prefix) > 0 && !read() {
        return false;
    }
    let facts =
        Facts { fd: call.register::<0>() as u32, len, is_spliced: false, prefix: Some(*prefix) };
    let (Some(row), false) = (ROWS.get(facts.row(sends)), facts.may_be_tls()) else { return false };
    row.is_idle != 0
        || setting!(filter.slots) != 0
            && !tests_descriptor()
            && !call.was_trapped(len.into())
            && inline::step_quietly(call.task, row)
}

/// The transfer is a send. This and the following constants are the bits of `how`.
pub(super) const SENDS: u32 = 1;
pub(super) const SPLICED: u32 = 2;
/// The buffer may not hold the bytes that moved.
pub(super) const UNREAD: u32 = 4;
/// The transfer may be the process's first in its direction that looks like TLS.
const FIRST_TLS: u32 = 8;
/// The position of the transfer's row in `how`, above the flags.
const ROW_SHIFT: u32 = 8;
const IDLE: u64 = u64::MAX;

/// The variants of [`Decision`], as the numbers that a global function can return.
const DROPPED: u64 = 0;
const PASSED: u64 = 1;
const DESCRIBED: u64 = 2;

/// What is to become of a transfer.
pub(super) enum Decision {
    Dropped,
    Passed,
    /// The transfer passes, and its descriptor has been described.
    Described,
}

/// Filters a transfer of `scratch.source`, and steps the inline properties on it.
///
/// The helpers are called from here, one after another, since the stack has no room to nest them.
#[inline(always)]
pub(super) fn apply(tracee: &Tracee, fd: u32, len: u32, how: u32) -> Decision {
    let how = match test_bytes(tracee, fd, len, how) {
        IDLE => return Decision::Dropped,
        how => how as u32,
    };
    let is_described = how & FIRST_TLS != 0 || tests_descriptor();
    if is_described {
        descriptor::describe_briefly(tracee, fd);
    }
    match decide(tracee, how, is_described.into()) {
        DROPPED => Decision::Dropped,
        PASSED => Decision::Passed,
        _ => Decision::Described,
    }
}

verified_once! {
    /// Makes the tests that need no descriptor. Returns `how` with the row added, or `IDLE` to drop
    /// the transfer.
    fn test_bytes(tracee: &Tracee, fd: u32, len: u32, how: u32) -> u64 {
        let (scratch, wanted) = (tracee.scratch(), len.min(setting!(filter.prefix)));
        scratch.peeked = 0;
        let is_read = wanted == 0 || how & (SPLICED | UNREAD) == 0 && payload::peek(scratch, wanted) == wanted;
        let prefix = is_read.then(|| bytemuck::cast::<_, [[u64; 4]; 2]>(scratch.prefix)[0]);
        let facts = Facts { fd, len, is_spliced: how & SPLICED != 0, prefix };
        let is_first_tls = wanted > 0 && facts.may_be_tls() && tracee.entry().has_shown_tls & direction(how) == 0;
        let row = facts.row(how & SENDS != 0);
        if !is_first_tls && is_idle(row) { IDLE } else { (how | (u32::from(is_first_tls) * FIRST_TLS) | row << ROW_SHIFT).into() }
    }
}

verified_once! {
    /// Makes the tests on the descriptor and steps the inline properties. Returns a [`Decision`].
    fn decide(tracee: &Tracee, how: u32, is_described: u32) -> u64 {
        let Access { via, flags, state, .. } = tracee.scratch().access;
        if is_described != 0 && via == via::UNKNOWN {
            inline::hand_over(tracee);
            return DESCRIBED;
        }
        let shows_tls = how & FIRST_TLS != 0 && tracee.scratch().sock != 0;
        if shows_tls {
            // SAFETY: a map's value stays mapped while a program runs. A race only repeats a record.
            unsafe { (*tracee.process).has_shown_tls |= direction(how) };
        }
        let more = each_test(
            #[inline(always)]
            |index| match test!(index, subject) {
                Test::VIA => is_within(index, via.into()),
                Test::ACCEPTED => is_within(index, ((flags / Access::ACCEPTED) & 1).into()),
                Test::RAW => is_within(index, ((state / state::RAW) & 1).into()),
                _ => 0,
            },
        );
        // The bits of the tests on the descriptor were 0 in the row so far.
        if !inline::step(tracee, (how >> ROW_SHIFT) + more) && !shows_tls {
            return DROPPED;
        }
        // A brief description is whole if it has a `conn`.
        if is_described != 0 && tracee.scratch().access.conn != 0 { DESCRIBED } else { PASSED }
    }
}

#[inline(always)]
fn direction(how: u32) -> u16 {
    1 << (how & SENDS)
}
