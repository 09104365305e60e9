//! Writes records, each exactly as long as what it carries.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use aya_ebpf::bindings::{BPF_RB_AVAIL_DATA, bpf_dynptr};
use aya_ebpf::helpers::{
    bpf_dynptr_write, bpf_ringbuf_discard_dynptr, bpf_ringbuf_reserve_dynptr,
    bpf_ringbuf_submit_dynptr,
};
use bytemuck::Pod;
use tracer_ebpf::record::{Header, kind};

use crate::maps::{ring_of, setting};
use crate::subject::Subject;

#[repr(C)]
struct Fixed<T> {
    header: Header,
    body: T,
}

/// Writes a record that carries no bytes, and gives whether it fitted.
#[inline(always)]
pub(crate) fn try_write<T: Pod>(header: Header, body: T) -> bool {
    ring_of(header.tracer).output::<Fixed<T>>(Fixed { header, body }, 0).is_ok()
}

/// As [`try_write`], and counts a failure against the process.
#[inline(always)]
pub(crate) fn write<T: Pod>(subject: &Subject, kind: u16, body: T) -> bool {
    let fits = try_write(subject.header(kind), body);
    if !fits {
        subject.lose(kind);
    }
    fits
}

/// The bytes of a record that is being written.
#[derive(Clone, Copy)]
pub(crate) struct Tail(*mut bpf_dynptr);

impl Tail {
    /// Puts `len` bytes from `source` at `position` in the record. Bytes that do not fit are refused.
    #[inline(always)]
    pub(crate) fn put(self, position: u32, source: *const u8, len: u32) -> bool {
        // SAFETY: the helper checks the record's bounds, and the verifier those of `source`.
        unsafe { bpf_dynptr_write(self.0, position, source as *mut c_void, len, 0) == 0 }
    }
}

/// Writes a record with room for `len` bytes. `fill` is told where they start, and gives the body.
#[inline(always)]
pub(crate) fn write_with<T: Pod>(
    subject: &Subject,
    kind: u16,
    len: u32,
    fill: impl FnOnce(Tail, u32) -> T,
) {
    let start = size_of::<Fixed<T>>() as u32;
    let ring = ring_of(subject.header.tracer);
    // Transfers leave the last eighth free, so that a flood does not cost a fork or an exit.
    let is_transfer = kind == kind::SEND || kind == kind::RECV;
    if is_transfer
        && ring.query(BPF_RB_AVAIL_DATA.into()) + u64::from(len)
            > u64::from(setting!(ring_size) / 8 * 7)
    {
        return subject.lose(kind);
    }
    let mut record = MaybeUninit::<bpf_dynptr>::uninit();
    let tail = Tail(record.as_mut_ptr());
    // SAFETY: the helper initialises `record`, which each branch then releases, as it must.
    unsafe {
        if bpf_ringbuf_reserve_dynptr(
            core::ptr::from_ref(ring).cast_mut().cast(),
            start + len,
            0,
            tail.0,
        ) != 0
        {
            bpf_ringbuf_discard_dynptr(tail.0, 0);
            return subject.lose(kind);
        }
        let fixed = Fixed { body: fill(tail, start), header: subject.header(kind) };
        tail.put(0, (&raw const fixed).cast(), start);
        bpf_ringbuf_submit_dynptr(tail.0, 0);
    }
}
