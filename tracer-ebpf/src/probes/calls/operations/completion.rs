//! Records each operation of `io_uring` as it completes, as if its system call had returned.

use aya_ebpf::helpers::bpf_ktime_get_ns;
use tracer_ebpf::arch;
use tracer_ebpf::calls::Role;
use tracer_ebpf::operations::{ACCEPT, READ, UNKNOWN, field};
use tracer_ebpf::record::{kind, missed, via};

use super::submission::{matters, number_of};
use super::{REQUESTS, digest, give_up, operation, records_of, report_hidden};
use crate::base::atomic::shared;
use crate::base::kernel::{KernelPointer, copy_from_kernel, file_at, optional_offset, read};
use crate::base::maps::config;
use crate::base::once::verified_once;
use crate::base::scratch::{Request, Scratch};
use crate::base::traced::may_be_traced;
use crate::base::tracee::{Probe, Tracee};
use crate::base::tracepoint::{TracepointArguments, tracepoint};
use crate::base::{in_flight, ring};
use crate::calls::call::{Call, role_at};
use crate::calls::errno::{ECANCELED, EINTR, EINVAL, errno};
use crate::calls::{outcome, transfer};

tracepoint! {
    /// Runs before the program can see the result, in a thread of its process.
    on "io_uring_complete" fn completing(arguments: &TracepointArguments) {
        let task = KernelPointer::current_task();
        if !may_be_traced(task) {
            return;
        }
        let request = arguments.completed();
        if records_of(number_of(request)) == 0 {
            return;
        }
        Tracee::with(task, Probe::Transfer, #[inline(always)] |tracee| {
            tracee.scratch().source.address = request;
            check_request(tracee);
        });
        if let Some((call, result)) = call_of(request) {
            outcome::examine(call, result);
        }
        // Looking the call up again keeps the verifier from exploring each pair of paths.
        if let Some((call, result)) = call_of(arguments.completed()) {
            transfer::examine(call, result);
        }
        finish(arguments.completed());
    }
}

tracepoint! {
    /// Runs in place of `completing` if the completion queue is full. It is not told which operation has completed.
    on "io_uring_cqe_overflow" fn overflowing(_arguments: &TracepointArguments) {
        let task = KernelPointer::current_task();
        if may_be_traced(task) {
            Tracee::with(task, Probe::Transfer, #[inline(always)] |tracee| give_up(tracee, UNKNOWN, 0));
        }
    }
}

#[inline(always)]
fn call_of(request: u64) -> Option<(Call, i64)> {
    let own = REQUESTS.get_ptr_mut(request)?;
    let call = Call::of_operation(KernelPointer(own.cast()), shared!(own => began).get());
    Some((call, call.result()))
}

#[inline(never)]
fn finish(request: u64) {
    _ = REQUESTS.remove(request);
    in_flight::free_entry(in_flight::threadless_id(request), 0);
    // The next operation of a chain begins only now.
    if let Some(next) = optional_offset!(request_link)
        .and_then(|link| REQUESTS.get_ptr_mut(read::<u64>(request + link)))
        && shared!(next => began).get() != 0
    {
        // SAFETY: the helper has no preconditions.
        shared!(next => began).set(unsafe { bpf_ktime_get_ns() });
    }
}

verified_once! {
    /// Takes the request at `scratch.source.address`. Its entry is left, with its result, only if it is to be
    /// recorded as a system call.
    fn check_request(tracee: &Tracee) {
        let request = tracee.scratch().source.address;
        let number = number_of(request);
        // SAFETY: a map's value stays mapped while a program runs, and a request completes only once.
        let own = REQUESTS.get_ptr_mut(request).map(|own| unsafe { &mut *own });
        let Some(own) = own.filter(|own| own.serial == tracee.entry().serial) else {
            _ = REQUESTS.remove(request);
            return unfollowed(tracee, request, number);
        };
        shared!(tracee.process => unfinished).add(u64::from(own.is_counted).wrapping_neg());
        let role = role_at(own.registers[arch::CALL_NUMBER as usize / 8] as u32);
        let mut result = result_of(request);
        // A connection that is cancelled has been attempted all the same.
        if errno(result) == ECANCELED && role == Role::Connect {
            result = -i64::from(EINTR);
        }
        own.registers[arch::RESULT as usize / 8] = result.cast_unsigned();
        if role == Role::Close && result == 0 {
            record_close(tracee, own);
        } else if errno(result) != ECANCELED {
            if is_unchanged(tracee, own, number) {
                return;
            }
            give_up(tracee, number, 0);
        }
        _ = REQUESTS.remove(request);
    }
}

#[inline(always)]
fn result_of(request: u64) -> i64 {
    read::<i32>(request + optional_offset!(request_result).unwrap_or(0)).into()
}

/// Whether the descriptor and the memory of the operation are still as they were when it was submitted.
#[inline(always)]
fn is_unchanged(tracee: &Tracee, own: &Request, number: u32) -> bool {
    let arguments = &mut tracee.scratch().arguments;
    let mut load = |position: usize| {
        arguments[position] = own.registers[arch::CALL_ARGUMENTS[position] as usize / 8]
    };
    _ = (load(0), load(1), load(2), load(3), load(4), load(5));
    let has_fd = |position: usize| operation!(number, arguments[position]) == field::FD;
    let fd = if has_fd(0) { arguments[0] } else { arguments[1] } as u32;
    (file_at(fd) == own.file || !has_fd(0) && !has_fd(1))
        && digest::of(tracee, number) == own.digest
}

#[inline(always)]
fn record_close(tracee: &Tracee, own: &Request) {
    if own.closed.via == via::NONE || tracee.entry().is_muted() {
        return;
    }
    let Scratch { access, .. } = tracee.scratch();
    let size = size_of_val(access) as u32 + Request::NAMES;
    // SAFETY: the names follow the access in both places, and the scratch buffer has room for more of them.
    unsafe { copy_from_kernel((&raw mut *access).cast(), size, (&raw const own.closed) as u64) };
    tracee.fill_header(KernelPointer::current_task());
    ring::write_access(tracee, kind::CLOSE, 0);
}

/// Takes a result of an operation that is not followed. Unless it was submitted before the attach, or before a reload
/// made it matter, its gap has been reported by now.
#[inline(always)]
fn unfollowed(tracee: &Tracee, request: u64, number: u32) {
    if request != 0 {
        // The kernel refuses a malformed operation before it counts as submitted.
        if errno(result_of(request)) == EINVAL {
            let hidden = &mut tracee.scratch().hidden;
            (hidden.anywhere, hidden.in_files) = (missed::record(kind::FAIL), 0);
            report_hidden(tracee);
        } else if matters(number) {
            // The file is the first member of a request.
            give_up(tracee, number, read(request));
        }
    } else if tracee.entry().missed & missed::BEGINNING != 0 || config().version > 1 {
        // These two can be multishot.
        give_up(tracee, READ, 0);
        give_up(tracee, ACCEPT, 0);
    }
}
