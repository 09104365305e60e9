//! Keeps the arguments of a probed function from its call until its return.

use aya_ebpf::helpers::bpf_get_current_pid_tgid;
use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use tracer_ebpf::functions::SLOTS;

use super::in_flight;
use super::kernel::read_user;

/// A call's arguments. In Go, the last slot has the top of the stack.
pub(crate) type Frame = [u64; SLOTS];

/// The calls that have yet to return. Those that never do, because of longjmp or a panic, are eventually evicted.
#[map]
static FRAMES: LruHashMap<FrameKey, Frame> = LruHashMap::with_max_entries(1, 0);

/// The kernel's id for the current process.
#[inline(always)]
pub(crate) fn process() -> u64 {
    bpf_get_current_pid_tgid() >> 32
}

/// A thread, or in Go a goroutine, which can move from one thread to another during a call.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Caller {
    task: u64,
    /// The address of the goroutine, or 0.
    pub(crate) goroutine: u64,
}

impl Caller {
    #[inline(always)]
    pub(crate) fn thread() -> Self {
        Self { task: bpf_get_current_pid_tgid(), goroutine: 0 }
    }

    #[inline(always)]
    pub(crate) fn goroutine(address: u64) -> Self {
        Self { task: process(), goroutine: address }
    }

    /// Where the goroutine's stack ends now, or 0. Go moves a stack to make it larger or smaller.
    #[inline(always)]
    pub(crate) fn stack_top(self) -> u64 {
        read_user(self.goroutine + 8).unwrap_or(0)
    }

    /// The goroutine's id among the calls that are under way.
    #[inline(always)]
    pub(crate) fn id(self) -> u32 {
        in_flight::threadless_id(self.goroutine ^ self.task)
    }
}

/// The part of a goroutine's stack that its callers had when it entered a function.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct GoStack {
    pub(crate) top: u64,
    pub(crate) depth: u64,
}

impl GoStack {
    /// Where the bytes are that were at `address` then, if the stack ends at `top` now.
    #[inline(always)]
    pub(crate) fn follow(self, address: u64, top: u64) -> u64 {
        let distance = self.top.wrapping_sub(address);
        if distance.wrapping_sub(1) < self.depth { top.wrapping_sub(distance) } else { address }
    }
}

/// One call of a probed function.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct FrameKey {
    pub(crate) caller: Caller,
    /// The stack pointer after the return, or in Go the depth of the stack.
    pub(crate) position: u64,
    /// The function of the probe's cookie, with [`FrameKey::TLS`] unless it is a declared one.
    pub(crate) function: u64,
}

impl FrameKey {
    pub(crate) const TLS: u64 = 1 << 32;

    #[inline(always)]
    pub(crate) fn push(&self, frame: &Frame) {
        _ = FRAMES.insert(self, frame, 0);
    }

    /// Takes the frame that `push` saved, and returns whether there was one.
    #[inline(always)]
    pub(crate) fn pop(&self, frame: &mut Frame) -> bool {
        // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
        let Some(kept) = (unsafe { FRAMES.get(self) }) else { return false };
        *frame = *kept;
        // If the entry was evicted meanwhile, the copy may be another call's frame.
        FRAMES.remove(self).is_ok()
    }
}
