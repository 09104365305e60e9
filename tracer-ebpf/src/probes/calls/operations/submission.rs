//! Notes each operation of `io_uring` as it is submitted, as the system call that does the same.
//!
//! The arguments come from the entry of the submission queue, whose layout never changes.

use aya_ebpf::helpers::bpf_ktime_get_ns;
use bytemuck::{Pod, Zeroable};
use tracer_ebpf::arch;
use tracer_ebpf::calls::Role;
use tracer_ebpf::maps::{InFlightCall, timing::NONE};
use tracer_ebpf::operations::{UNKNOWN, field};

use super::{REQUESTS, close, digest, give_up, operation, records_of};
use crate::base::atomic::{at_most, shared};
use crate::base::in_flight;
use crate::base::kernel::{KernelPointer, file_at, offset, optional_offset, read};
use crate::base::maps::config;
use crate::base::once::verified_once;
use crate::base::scratch::Scratch;
use crate::base::traced::may_be_traced;
use crate::base::tracee::{Probe, Tracee, mark_concurrent};
use crate::base::tracepoint::{TracepointArguments, tracepoint};
use crate::calls::call::role_at;
use crate::calls::{descriptor, timing};

const IOSQE_FIXED_FILE: u8 = 1;
const IOSQE_IO_DRAIN: u8 = 1 << 1;
const IOSQE_ASYNC: u8 = 1 << 4;
const IOSQE_BUFFER_SELECT: u8 = 1 << 5;
const IOSQE_CQE_SKIP_SUCCESS: u8 = 1 << 6;
const IORING_SETUP_SQE128: u32 = 1 << 10;
const IORING_SETUP_NO_SQARRAY: u32 = 1 << 16;
/// The flags of a ring from this one on change where its entries are.
const IORING_SETUP_SQE_MIXED: u32 = 1 << 19;

/// The start of an `io_uring_sqe`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    number: u8,
    flags: u8,
    modes: u16,
    fd: u32,
    offset: u64,
    address: u64,
    len: u32,
    own_flags: u32,
    tag: u64,
    buffer: u16,
    personality: u16,
    index: u32,
}

tracepoint! {
    /// Runs before the operation is begun, in the thread that enters the ring or in the one that polls it.
    on "io_uring_submit_req" fn submitting(arguments: &TracepointArguments) {
        let task = KernelPointer::current_task();
        if !may_be_traced(task) {
            return;
        }
        let request = arguments.submitted();
        let number = number_of(request);
        // An entry can be left over from an operation that never completed.
        _ = REQUESTS.remove(request);
        if records_of(number) != 0 {
            Tracee::with(task, Probe::Transfer, #[inline(always)] |tracee| submit(tracee, request, number));
        }
    }
}

/// Which operation the kernel's `request` is.
#[inline(always)]
pub(super) fn number_of(request: u64) -> u32 {
    match optional_offset!(request_opcode) {
        Some(opcode) if request != 0 => read::<u8>(request + opcode).into(),
        _ => UNKNOWN,
    }
}

/// Whether anything that the operation with this `number` does is recorded.
#[inline(always)]
pub(super) fn matters(number: u32) -> bool {
    // A file that is opened needs a new `conn`.
    let records = records_of(if role_of(number).opens() { UNKNOWN } else { number });
    records & config().records != 0
}

#[inline(always)]
pub(super) fn role_of(number: u32) -> Role {
    role_at(u32::from(operation!(number, call)).wrapping_sub(1))
}

#[inline(always)]
fn submit(tracee: &Tracee, request: u64, number: u32) {
    tracee.scratch().source.address = request;
    let is_plain = read_entry(tracee, number) != 0;
    if is_plain && !matters(number) {
        return;
    }
    if is_plain && prepare(tracee, number, is_linked(request)) {
        begin(tracee, request, role_of(number));
        // The stack has no room for a copy.
        let own = &tracee.scratch().request;
        if REQUESTS.insert(request, own, 0).is_ok() {
            return;
        }
        in_flight::free_entry(in_flight::threadless_id(request), 0);
    }
    give_up(tracee, number, tracee.scratch().request.file);
}

/// Whether the request that is being submitted has to wait for the one before it.
#[inline(always)]
fn is_linked(request: u64) -> bool {
    match (optional_offset!(request_ring), optional_offset!(ring_chain)) {
        (Some(ring), Some(chain)) => read::<u64>(read::<u64>(request + ring) + chain) != 0,
        _ => true,
    }
}

/// The address of the entry that the kernel has just taken from the ring of `request`.
#[inline(always)]
fn entry_of(request: u64) -> Option<u64> {
    let ring: u64 = read(request + optional_offset!(request_ring)?);
    // In most kernels the flags have the offset 0, which is also what an absent field has.
    let flags: u32 = read(ring + optional_offset!(ring_flags).unwrap_or(0));
    let size: u32 = read(ring + optional_offset!(ring_size)?);
    let place =
        read::<u32>(ring + optional_offset!(ring_head)?).wrapping_sub(1) & size.wrapping_sub(1);
    let indices: u64 = read(ring + optional_offset!(ring_indices)?);
    let index = if flags & IORING_SETUP_NO_SQARRAY == 0 {
        read(indices + 4 * u64::from(place))
    } else {
        place
    };
    let shift = if flags & IORING_SETUP_SQE128 == 0 { 6 } else { 7 };
    let entries: u64 = read(ring + optional_offset!(ring_entries)?);
    (flags < IORING_SETUP_SQE_MIXED).then_some(entries + (u64::from(index) << shift))
}

verified_once! {
    /// Puts the file of the request at `scratch.source.address` in `scratch.request`, and its arguments in
    /// `scratch.arguments`. Gives 0 if it is not the plain equivalent of a system call.
    fn read_entry(tracee: &Tracee, number: u32) -> u64 {
        let Scratch { source, request: own, arguments, call, .. } = tracee.scratch();
        let request = source.address;
        own.file = 0;
        let entry: Entry = read(entry_of(request).unwrap_or(0));
        let tag = optional_offset!(request_tag).map_or(!entry.tag, |tag| read(request + tag));
        if request == 0 || (entry.tag, entry.number.into()) != (tag, number) || entry.flags & IOSQE_FIXED_FILE != 0 {
            return 0;
        }
        own.file = file_at(entry.fd);
        let fields = &mut call.registers;
        (fields[field::NONE as usize], fields[field::FD as usize]) = (0, i64::from(entry.fd.cast_signed()).cast_unsigned());
        (fields[field::OFFSET as usize], fields[field::ADDRESS as usize]) = (entry.offset, entry.address);
        (fields[field::LEN as usize], fields[field::FLAGS as usize]) = (entry.len.into(), entry.own_flags.into());
        fields[field::INDEX as usize] = entry.index.into();
        let mut take = |position: usize| {
            let own = at_most::<{ field::INDEX as u32 }>(operation!(number, arguments[position]).into());
            // SAFETY: no field has a higher number than `INDEX`, which is the last place in the array.
            arguments[position] = unsafe { *fields.get_unchecked(own as usize) };
        };
        _ = (take(0), take(1), take(2), take(3), take(4), take(5));
        // Apart from a send, an operation with an index makes or closes a file that has no descriptor.
        let is_direct = entry.index != 0 && operation!(number, arguments[5]) != field::INDEX;
        let is_compat = KernelPointer::current_task().get::<u32>(offset!(task_compat)) & arch::COMPAT_BIT != 0;
        // A close that runs at an unknown time cannot be described just before.
        let delays = u8::from(role_of(number) == Role::Close) * (IOSQE_IO_DRAIN | IOSQE_ASYNC);
        let modes = u16::from(entry.flags & (IOSQE_BUFFER_SELECT | IOSQE_CQE_SKIP_SUCCESS | delays))
            | entry.modes & operation!(number, modes)
            | entry.personality;
        (operation!(number, call) != 0 && modes == 0 && !is_direct && !is_compat).into()
    }
}

/// Fills in `scratch.request`, and returns whether the operation can be followed.
#[inline(always)]
fn prepare(tracee: &Tracee, number: u32, is_linked: bool) -> bool {
    let digest = digest::of(tracee, number);
    let Scratch { request, arguments, .. } = tracee.scratch();
    (request.digest, request.serial, request.tgid) =
        (digest, tracee.entry().serial, tracee.entry().tgid);
    request.registers[arch::CALL_NUMBER as usize / 8] = u64::from(operation!(number, call)) - 1;
    let mut set = |position: usize| {
        request.registers[arch::CALL_ARGUMENTS[position] as usize / 8] = arguments[position]
    };
    _ = (set(0), set(1), set(2), set(3), set(4), set(5));
    match role_of(number) {
        // It is described when the operation before it completes, if that is seen.
        Role::Close if is_linked => request.file = 0,
        Role::Close => close::describe(tracee, request),
        _ => {}
    }
    digest != digest::UNREADABLE
}

/// Notes that the operation may take effect from now on. One that waits for input does so only as it completes.
#[inline(always)]
fn begin(tracee: &Tracee, request: u64, role: Role) {
    let own = &mut tracee.scratch().request;
    (own.began, own.is_counted) = (0, (!role.waits()).into());
    if role.waits() {
        return;
    }
    shared!(tracee.process => unfinished_records).or(records_of(number_of(request)));
    shared!(tracee.process => unfinished).add(1);
    if config().timing != NONE {
        mark_concurrent(tracee.process);
        shared!(tracee.control => has_threads).or(1);
        let conn = descriptor::socket_number(own.file).filter(|_| role.is_transfer());
        let id = in_flight::threadless_id(request);
        timing::begin_threadless(
            KernelPointer::current_task(),
            id,
            conn.unwrap_or(InFlightCall::NO_SOCKET),
        );
        // SAFETY: the helper has no preconditions.
        own.began = unsafe { bpf_ktime_get_ns() };
    }
}
