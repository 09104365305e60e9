//! Maps that are mapped into Onlooker's memory.

use std::num::NonZeroUsize;
use std::os::fd::AsFd;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering, fence};

use anyhow::{Context, Result};
use aya::maps::MapData;
use nix::sys::mman::{MapFlags, MmapAdvise, ProtFlags, madvise, mmap, munmap};

pub(super) const WORD: usize = size_of::<u64>();

/// A part of a map that is mapped into memory, as words.
pub(super) struct Mapped {
    start: NonNull<AtomicU64>,
    size: usize,
}

// SAFETY: the mapping is reached only as atomics, and belongs to no thread.
unsafe impl Send for Mapped {}
// SAFETY: the mapping is reached only as atomics, so threads can share it.
unsafe impl Sync for Mapped {}

impl Mapped {
    pub(super) fn new(
        map: &MapData,
        offset: usize,
        size: usize,
        access: ProtFlags,
    ) -> Result<Self> {
        let length = NonZeroUsize::new(size).context("an empty map")?;
        // SAFETY: this makes a new mapping, at an address that the kernel chooses.
        let start = unsafe {
            mmap(None, length, access, MapFlags::MAP_SHARED, map.fd().as_fd(), offset.try_into()?)
        }?;
        let mapped = Self { start: start.cast(), size };
        // Copying the page tables of the rings would be most of the cost of starting the command or a hook.
        // SAFETY: this is the mapping that was just made, and no child uses it before its exec.
        unsafe { madvise(start, size, MmapAdvise::MADV_DONTFORK) }?;
        Ok(mapped)
    }

    #[inline]
    pub(super) fn words(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is page-aligned, this long, and lasts as long as `self`.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.size / WORD) }
    }

    /// Writes `bytes` word by word, so a probe may see them half written.
    pub(super) fn write(&self, bytes: &[u8]) {
        for (word, bytes) in self.words().iter().zip(bytes.as_chunks().0) {
            word.store(u64::from_ne_bytes(*bytes), Ordering::Release);
        }
    }
}

impl Drop for Mapped {
    fn drop(&mut self) {
        // SAFETY: `new` made this mapping, and no borrow of it outlives `self`.
        _ = unsafe { munmap(self.start.cast(), self.size) };
    }
}

/// Only relaxed loads are allowed on memory that is mapped read-only.
#[inline]
pub(super) fn load(word: &AtomicU64) -> u64 {
    let value = word.load(Ordering::Relaxed);
    fence(Ordering::Acquire);
    value
}
