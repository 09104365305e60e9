//! Writes records, each exactly as long as what it carries.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use aya_ebpf::bindings::{BPF_RB_AVAIL_DATA, BPF_RB_FORCE_WAKEUP, BPF_RB_NO_WAKEUP, bpf_dynptr};
use aya_ebpf::helpers::{
    bpf_dynptr_write, bpf_ringbuf_discard_dynptr, bpf_ringbuf_output, bpf_ringbuf_reserve_dynptr,
    bpf_ringbuf_submit_dynptr,
};
use aya_ebpf::maps::RingBuf;
use bytemuck::Pod;
use tracer_ebpf::filter::PREFIX;
use tracer_ebpf::record::{Access, Header, kind};

use super::atomic::{at_most, shared};
use super::inline;
use super::maps::{WAKEUP_REQUESTS, ring_of, setting};
use super::once::verified_once;
use super::payload;
use super::scratch::{CHUNK, NAMES, Scratch};
use super::tracee::Tracee;

const HEADER_SIZE: u32 = size_of::<Header>() as u32;

/// The fixed-size start of a record.
#[repr(C)]
struct Fixed<T> {
    header: Header,
    body: T,
}

/// Writes a record that carries no bytes, and gives whether it fitted.
#[inline(always)]
pub(crate) fn try_write<T: Pod>(header: Header, body: T) -> bool {
    let (ring, index) = ring_of(header.tracer);
    ring.output::<Fixed<T>>(Fixed { header, body }, wake_up(index)).is_ok()
}

/// As [`try_write`], and counts a failure against the process.
#[inline(always)]
pub(crate) fn write<T: Pod>(tracee: &Tracee, kind: u32, body: T) -> bool {
    tracee.stamp(kind);
    let fits = try_write(tracee.header(), body);
    if fits {
        inline::written(tracee)
    } else {
        tracee.lose(kind)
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

    #[inline(always)]
    pub(crate) fn put_body<T: Pod>(self, body: &T) {
        self.put(HEADER_SIZE, core::ptr::from_ref(body).cast(), size_of::<T>() as u32);
    }
}

/// Writes a record with a body of type `T`, followed by room for `len` bytes.
///
/// `fill` is given the position at which those bytes start, and must write the body too.
#[inline(always)]
pub(crate) fn write_with<T: Pod>(
    tracee: &Tracee,
    kind: u32,
    len: u32,
    fill: impl FnOnce(Tail, u32),
) {
    let start = size_of::<Fixed<T>>() as u32;
    let (ring, index) = ring_of(tracee.header().tracer);
    if !has_room(tracee, (ring, index), kind, len) {
        return tracee.lose(kind);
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
            bpf_ringbuf_discard_dynptr(tail.0, BPF_RB_NO_WAKEUP.into());
            return tracee.lose(kind);
        }
        fill(tail, start);
        tail.put(0, tracee.stamp(kind).cast(), HEADER_SIZE);
        bpf_ringbuf_submit_dynptr(tail.0, wake_up(index));
    }
    inline::written(tracee);
}

verified_once! {
    /// Writes `scratch.access`, with its names and up to `wanted` bytes of `scratch.source`. Returns
    /// non-zero if those bytes are then in `scratch.names`, after the names.
    pub(crate) fn write_access(tracee: &Tracee, kind: u32, wanted: u32) -> u64 {
        let scratch = tracee.scratch();
        let Access { local, peer, path, .. } = scratch.access;
        let names = u32::from(local) + u32::from(peer) + u32::from(path);
        if names > CHUNK || wanted > CHUNK || inline::hands_over(tracee) {
            write_with::<Access>(tracee, kind, names + wanted, |tail, start| {
                tail.put(start, scratch.names.as_ptr(), at_most::<NAMES>(names));
                scratch.access.captured = payload::copy(scratch, tail, start + names, wanted);
                if inline::hands_over(tracee) {
                    // The monitor must see the bytes that were tested, even if the buffer has
                    // changed since.
                    let tested = at_most::<PREFIX>(wanted.min(scratch.peeked as u32));
                    tail.put(start + names, scratch.prefix.as_ptr(), tested);
                    scratch.access.captured = scratch.access.captured.max(tested);
                }
                tail.put_body(&scratch.access);
            });
            return 0;
        }
        // Most records can be assembled in the scratch buffer, which takes one ring call instead of
        // five.
        scratch.access.captured = if wanted > 0 { payload::gather(scratch, names, wanted) } else { 0 };
        let len = size_of::<Fixed<Access>>() as u32 + at_most::<NAMES>(names + scratch.access.captured);
        let (ring, index) = ring_of(tracee.header().tracer);
        // SAFETY: the header, the access and the names are contiguous, and the helper only reads them.
        let fits = (spend_credit(tracee.scratch(), ring, index, len) || has_room(tracee, (ring, index), kind, len))
            && unsafe {
                let record = tracee.stamp(kind).cast_mut().cast();
                bpf_ringbuf_output(core::ptr::from_ref(ring).cast_mut().cast(), record, len.into(), wake_up(index))
            } == 0;
        if !fits {
            tracee.lose(kind);
        }
        1
    }
}

/// Whether the record may be written. Transfers leave the last eighth of a ring free, and other
/// records a sixteenth, so that a flood cannot crowd out rarer records: above all forks, exits and
/// verdicts.
#[inline(always)]
fn has_room(tracee: &Tracee, (ring, index): (&RingBuf, u32), kind: u32, len: u32) -> bool {
    let sixteenths = if kind == kind::SEND || kind == kind::RECV { 14 } else { 15 };
    kind::is_lifecycle(kind)
        || inline::hands_over(tracee)
        || unread(ring, index) + u64::from(len) <= u64::from(setting!(ring_size) / 16 * sixteenths)
}

/// Whether a record of `len` bytes may be written to the ring at `index` because that was lately half
/// empty. This spares most records the question of [`has_room`], which takes a helper call.
#[inline(always)]
fn spend_credit(scratch: &mut Scratch, ring: &RingBuf, index: u32, len: u32) -> bool {
    let credit = &mut scratch.credit;
    if credit.ring != index || credit.bytes < len {
        let is_half_empty = unread(ring, index) < u64::from(setting!(ring_size) / 2);
        (credit.ring, credit.bytes) =
            (index, if is_half_empty { setting!(ring_credit) } else { 0 });
    }
    let has_enough = credit.bytes >= len;
    credit.bytes = credit.bytes.saturating_sub(len);
    has_enough
}

/// How many bytes wait in the ring at `index`. Past an eighth of the ring, the next record ends the reader's pause.
#[inline(always)]
fn unread(ring: &RingBuf, index: u32) -> u64 {
    let unread = ring.query(BPF_RB_AVAIL_DATA.into());
    if unread > u64::from(setting!(ring_size) / 8)
        && let Some(request) = WAKEUP_REQUESTS.get_ptr_mut(index)
        && shared!(request => on_burst).get() != 0
    {
        shared!(request => on_burst).set(0);
        shared!(request => on_record).set(1);
    }
    unread
}

/// Reports that the process has entered a blind spot, unless it had already. `cause` is a bit of
/// `missed`.
#[inline(always)]
pub(crate) fn write_blindness(tracee: &Tracee, cause: u64) {
    let missed = shared!(tracee.process => missed);
    if missed.get() & cause == 0 {
        missed.or(cause);
        inline::hand_over(tracee);
        write(tracee, kind::NOTICE, ());
    }
}

/// The wake-up flags for a record in the ring at `index`. Only the first record since the reader
/// fell asleep wakes the reader.
#[inline(always)]
fn wake_up(index: u32) -> u64 {
    match WAKEUP_REQUESTS.get_ptr_mut(index).map(|request| shared!(request => on_record)) {
        Some(is_asleep) if is_asleep.get() != 0 => {
            is_asleep.set(0);
            BPF_RB_FORCE_WAKEUP.into()
        }
        _ => BPF_RB_NO_WAKEUP.into(),
    }
}
