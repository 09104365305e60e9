//! The operations that a process submits to `io_uring` or to kernel AIO.
//!
//! One that is not followed can take effect at any later time, and more than once. So the first of each sort gives
//! a lasting gap in the events that it can hide.

pub(super) mod aio;
mod close;
mod completion;
mod digest;
mod submission;

use aya_ebpf::bindings::BPF_F_NO_PREALLOC;
use aya_ebpf::macros::map;
use aya_ebpf::maps::HashMap;
use tracer_ebpf::operations::{COUNT, Operation, has_one_descriptor};
use tracer_ebpf::record::{kind, missed};

use super::descriptor;
use crate::base::atomic::{at_most, shared};
use crate::base::kernel::KernelPointer;
use crate::base::maps::SETTINGS;
use crate::base::once::verified_once;
use crate::base::scratch::{Request, Scratch};
use crate::base::tracee::Tracee;
use crate::base::{inline, ring};

/// The operations that are followed, by the address of the kernel's request.
#[map]
static REQUESTS: HashMap<u64, Request> = HashMap::with_max_entries(1 << 16, BPF_F_NO_PREALLOC);

/// Reads a field of the operation with this `number`.
macro_rules! operation {
    ($number:expr, $($field:tt)+) => {{
        let own = $crate::calls::operations::operation_at($number);
        // SAFETY: the pointer is into the table. A volatile read keeps the placeholder from being folded in.
        unsafe { (&raw const (*own).$($field)+).read_volatile() }
    }};
}
use operation;

#[inline(always)]
fn operation_at(number: u32) -> *const Operation {
    let table = (&raw const SETTINGS.operations).cast::<Operation>();
    table.wrapping_add(at_most::<{ COUNT - 1 }>(number) as usize)
}

/// The events that the operation with this `number` can give, as bits of [`missed`].
#[inline(always)]
fn records_of(number: u32) -> u64 {
    u64::from(operation!(number, records[1])) << 32 | u64::from(operation!(number, records[0]))
}

/// Adds to `scratch.hidden` what an operation on `file` can hide. `file` is 0 if it is not known.
#[inline(always)]
fn add_hidden(Scratch { hidden, .. }: &mut Scratch, number: u32, file: u64) {
    let is_file = u64::from(has_one_descriptor(number) && descriptor::is_file(file)).wrapping_neg();
    hidden.in_files |= records_of(number) & is_file;
    hidden.anywhere |= records_of(number) & !is_file;
}

/// Reports what an operation on `file` hides that is not followed.
#[inline(always)]
fn give_up(tracee: &Tracee, number: u32, file: u64) {
    let scratch = tracee.scratch();
    (scratch.hidden.anywhere, scratch.hidden.in_files) = (0, 0);
    add_hidden(scratch, number, file);
    report_hidden(tracee);
}

verified_once! {
    /// Writes `scratch.hidden`, unless all of it has been reported.
    fn report_hidden(tracee: &Tracee) {
        let (anywhere, in_files) = (shared!(tracee.process => hidden.anywhere), shared!(tracee.process => hidden.in_files));
        let hidden = tracee.scratch().hidden;
        if (hidden.anywhere | hidden.in_files & !in_files.get()) & !anywhere.get() == 0 || tracee.entry().is_muted() {
            return;
        }
        tracee.fill_header(KernelPointer::current_task());
        inline::hand_over(tracee);
        if !ring::write(tracee, kind::SUBMITTED, hidden) {
            shared!(tracee.process => missed).or(missed::ASYNC_IO);
        }
        anywhere.or(hidden.anywhere);
        in_files.or(hidden.in_files);
    }
}
