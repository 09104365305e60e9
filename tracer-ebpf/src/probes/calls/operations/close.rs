//! A close is described before it runs, while there is still a descriptor, and recorded once it has succeeded.

use tracer_ebpf::arch;
use tracer_ebpf::record::{Access, kind, via};

use crate::base::kernel::{KernelPointer, copy_from_kernel, file_at};
use crate::base::maps::is_wanted;
use crate::base::ring;
use crate::base::scratch::Request;
use crate::base::tracee::Tracee;
use crate::calls::close::prepare_close;

const SIZE: u32 = size_of::<Access>() as u32 + Request::NAMES;

/// Describes the descriptor that `request` is about to close. Its `file` stays 0 if that cannot be done.
#[inline(always)]
pub(super) fn describe(tracee: &Tracee, request: &mut Request) {
    let fd = request.registers[arch::CALL_ARGUMENTS[0] as usize / 8] as u32;
    (request.file, request.closed.via) = (file_at(fd), via::NONE);
    if !is_wanted(kind::CLOSE) || prepare_close(tracee, fd) == 0 {
        return;
    }
    let access = &tracee.scratch().access;
    // SAFETY: the names follow the access in both places, and the scratch buffer has more of them.
    unsafe {
        copy_from_kernel((&raw mut request.closed).cast(), SIZE, (&raw const *access) as u64)
    };
    if u32::from(access.local) + u32::from(access.peer) + u32::from(access.path) > Request::NAMES {
        request.file = 0;
    }
}

#[inline(always)]
pub(super) fn record(tracee: &Tracee, request: &Request) {
    if request.closed.via == via::NONE || tracee.entry().is_muted() {
        return;
    }
    let access = &raw mut tracee.scratch().access;
    // SAFETY: the names follow the access in both places, and the scratch buffer has room for more of them.
    unsafe { copy_from_kernel(access.cast(), SIZE, (&raw const request.closed) as u64) };
    tracee.fill_header(KernelPointer::current_task());
    ring::write_access(tracee, kind::CLOSE, 0);
}
