//! Counters in maps. `core` has no atomic read-modify-write on the BPF target.

use core::arch::asm;
use core::mem::MaybeUninit;

/// A `u64` in a map, which other CPUs and user space may use at the same time.
#[derive(Clone, Copy)]
pub(crate) struct Shared(*mut u64);

/// The [`Shared`] at a field of a map's value.
macro_rules! shared {
    ($value:expr => $($field:tt)+) => {{
        let value = $value;
        // SAFETY: a map's value stays mapped while a program runs.
        unsafe { $crate::base::atomic::Shared::new(&raw mut (*value).$($field)+) }
    }};
}
pub(crate) use shared;

impl Shared {
    /// # Safety
    ///
    /// `pointer` must point into a map's value.
    #[inline(always)]
    pub(crate) unsafe fn new(pointer: *mut u64) -> Self {
        Self(pointer)
    }

    #[inline(always)]
    pub(crate) fn get(self) -> u64 {
        // SAFETY: `new` requires a valid pointer.
        unsafe { self.0.read_volatile() }
    }

    #[inline(always)]
    pub(crate) fn set(self, value: u64) {
        // SAFETY: `new` requires a valid pointer.
        unsafe { self.0.write_volatile(value) }
    }

    /// Adds atomically, and returns the previous value. This is also a full memory barrier.
    #[inline(always)]
    pub(crate) fn add(self, mut amount: u64) -> u64 {
        // SAFETY: `new` requires a valid pointer, and the instruction touches nothing else.
        unsafe {
            asm!("{0} = atomic_fetch_add((u64 *)({1} + 0), {0})", inout(reg) amount, in(reg) self.0)
        };
        amount
    }

    /// Compare-and-swap: stores `new` if the value is `old`, and returns whether it was. This is a
    /// full barrier.
    #[inline(always)]
    pub(crate) fn replace(self, old: u64, new: u64) -> bool {
        let found: u64;
        // SAFETY: `new` requires a valid pointer, and the instruction touches nothing else.
        unsafe {
            asm!("r0 = cmpxchg_64({0} + 0, r0, {1})", in(reg) self.0, in(reg) new, inout("r0") old => found)
        };
        found == old
    }

    #[inline(always)]
    pub(crate) fn or(self, bits: u64) {
        // SAFETY: `new` requires a valid pointer, and the instruction touches nothing else.
        unsafe { asm!("lock *(u64 *)({1} + 0) |= {0}", in(reg) bits, in(reg) self.0) };
    }

    #[inline(always)]
    pub(crate) fn and(self, bits: u64) {
        // SAFETY: `new` requires a valid pointer, and the instruction touches nothing else.
        unsafe { asm!("lock *(u64 *)({1} + 0) &= {0}", in(reg) bits, in(reg) self.0) };
    }
}

/// `value`, but no more than `LIMIT`, in a way that the verifier can follow.
///
/// The optimiser would drop a check that it can prove, or make it on a copy of the register.
#[inline(always)]
pub(crate) fn at_most<const LIMIT: u32>(value: u32) -> u32 {
    let mut value = u64::from(value);
    // SAFETY: the instructions change only this register.
    unsafe {
        asm!("if {0} <= {limit} goto +1", "{0} = {limit}", inout(reg) value, limit = const LIMIT, options(nomem, nostack))
    };
    value as u32
}

/// `value`, but with the verifier no longer knowing it, so that paths that differ only in it merge.
///
/// `unknown` is any number that the verifier does not know.
#[inline(always)]
pub(crate) fn hide_from_verifier(value: u32, unknown: u32) -> u32 {
    let mut value = u64::from(value);
    // SAFETY: the instructions change only this register, and leave it as it was.
    unsafe {
        asm!("{0} ^= {1}", "{0} ^= {1}", inout(reg) value, in(reg) u64::from(unknown), options(nomem, nostack))
    };
    value as u32
}

/// The highest bit of `value`, in a way that the optimiser cannot turn into a branch.
#[inline(always)]
pub(crate) fn is_negative(mut value: u64) -> u32 {
    // SAFETY: the instruction changes only this register.
    unsafe { asm!("{0} >>= 63", inout(reg) value, options(pure, nomem, nostack)) };
    value as u32
}

/// Zeroes a value word by word. The compiler would otherwise call a function that loops over the bytes.
#[inline(always)]
pub(crate) fn clear<T: bytemuck::Pod>(value: &mut MaybeUninit<T>) -> &mut T {
    const { assert!(align_of::<T>() == size_of::<u64>()) };
    for index in 0..size_of::<T>() / size_of::<u64>() {
        // SAFETY: these words make up the value.
        unsafe { value.as_mut_ptr().cast::<u64>().add(index).write_volatile(0) };
    }
    // SAFETY: zeros are a valid `Pod`.
    unsafe { value.assume_init_mut() }
}

/// The word at `address`, which need not be aligned. The compiler would load such a word byte by byte.
///
/// # Safety
///
/// The eight bytes at `address` must be readable.
#[inline(always)]
pub(crate) unsafe fn load_word(address: *const u8) -> u64 {
    let word;
    // SAFETY: the caller vouches for the address, and the instruction touches nothing else.
    unsafe {
        asm!("{0} = *(u64 *)({1} + 0)", out(reg) word, in(reg) address, options(readonly, nostack))
    };
    word
}
