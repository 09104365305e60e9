//! Records each operation of `io_uring` as it completes, as if its system call had returned.

use aya_ebpf::helpers::bpf_ktime_get_ns;
use tracer_ebpf::arch;
use tracer_ebpf::calls::Role;
use tracer_ebpf::operations::{ACCEPT, READ, UNKNOWN, field};
use tracer_ebpf::record::{kind, missed};

use super::submission::{matters, number_of, role_of};
use super::{REQUESTS, close, digest, give_up, operation, records_of, report_hidden};
use crate::base::atomic::shared;
use crate::base::kernel::{KernelPointer, file_at, offset, optional_offset, read};
use crate::base::maps::{CONTROL, PROCESSES, config, setting};
use crate::base::once::verified_once;
use crate::base::scratch::Request;
use crate::base::traced::may_be_traced;
use crate::base::tracee::{Probe, Tracee, lose};
use crate::base::tracepoint::{TracepointArguments, tracepoint};
use crate::base::{in_flight, inline};
use crate::calls::call::Call;
use crate::calls::errno::{ECANCELED, EINTR, EINVAL, errno};
use crate::calls::{outcome, transfer};

tracepoint! {
    /// Runs before the program can see the result, in a thread of its process.
    on "io_uring_complete" fn completing(arguments: &TracepointArguments) {
        let task = KernelPointer::current_task();
        if !may_be_traced(task) {
            return if task.get::<u64>(offset!(task_mm)) == 0 {
                lose_abandoned(arguments.completed());
            };
        }
        let request = arguments.completed();
        if records_of(number_of(request)) == 0 {
            return begin_next(request);
        }
        Tracee::with(task, Probe::Transfer, #[inline(always)] |tracee| {
            tracee.scratch().source.address = request;
            check_request(tracee);
        });
        if setting!(has_outcomes) != 0 && let Some((call, result)) = call_of(request) {
            outcome::examine(call, result);
        }
        // Looking the call up again keeps the verifier from exploring each pair of paths.
        if setting!(has_transfers) != 0 && let Some((call, result)) = call_of(arguments.completed()) {
            transfer::examine(call, result);
        }
        finish(arguments.completed());
        begin_next(arguments.completed());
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
}

/// Accounts for an operation that a kernel thread completes, because its ring has been closed.
#[inline(never)]
fn lose_abandoned(request: u64) {
    // SAFETY: the values are read at once, and a map's values stay mapped while a program runs.
    let Some(own) = (unsafe { REQUESTS.get(request) }) else { return };
    if let (Some(process), Some(control)) = (PROCESSES.get_ptr_mut(own.tgid), CONTROL.get_ptr_mut(0))
        // SAFETY: as above.
        && unsafe { (*process).serial } == own.serial
        && own.is_counted != 0
    {
        shared!(process => unfinished).add(u64::MAX);
        inline::miss(process);
        lose(process, control, records_of(number_of(request)), 1);
    }
    finish(request);
}

/// The operation that is linked to `request`, if there is one, begins only now.
#[inline(always)]
fn begin_next(request: u64) {
    let next = optional_offset!(request_link).map_or(0, |link| read(request + link));
    let Some(own) = REQUESTS.get_ptr_mut(next) else { return };
    if shared!(own => began).get() != 0 {
        // SAFETY: the helper has no preconditions.
        shared!(own => began).set(unsafe { bpf_ktime_get_ns() });
    }
    if role_of(number_of(next)) == Role::Close {
        Tracee::with(
            KernelPointer::current_task(),
            Probe::Transfer,
            // SAFETY: a map's value stays mapped while a program runs, and the close has not begun.
            #[inline(always)]
            |tracee| close::describe(tracee, unsafe { &mut *own }),
        );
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
        shared!(tracee.process => unfinished).add(own.is_counted.wrapping_neg());
        let role = role_of(number);
        let mut result = result_of(request);
        // A connection that is cancelled has been attempted all the same.
        if errno(result) == ECANCELED && role == Role::Connect {
            result = -i64::from(EINTR);
        }
        own.registers[arch::RESULT as usize / 8] = result.cast_unsigned();
        if role == Role::Close && result == 0 {
            if own.file == 0 { give_up(tracee, number, 0) } else { close::record(tracee, own) }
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
    } else if tracee.entry().missed & missed::BEGINNING != 0 || config().missed_submissions != 0 {
        // These two can be multishot.
        give_up(tracee, READ, 0);
        give_up(tracee, ACCEPT, 0);
    }
}
