//! The reading end of a BPF ring buffer, whose layout is in the kernel's Documentation/bpf/ringbuf.rst.
//!
//! aya's reader tells the kernel of each record that it has read. The probes read that position for each
//! record that they write, so a busy reader would cost the traced program a cache miss each time.

use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::atomic::{AtomicU32, Ordering, fence};

use anyhow::Result;
use aya::maps::MapData;
use aya_obj::generated::{BPF_RINGBUF_BUSY_BIT, BPF_RINGBUF_DISCARD_BIT, BPF_RINGBUF_HDR_SZ};
use nix::sys::mman::ProtFlags;
use tracer_ebpf::arch::prefetch;

use super::mapped::{Mapped, WORD, load};

/// The kernel is told of the reader's position after each such share of the ring.
const STEPS: usize = 256;
const HEADER: usize = BPF_RINGBUF_HDR_SZ as usize;
/// How far ahead of the reader written bytes are fetched. The length of each record tells where the next one
/// starts, so the processor would otherwise wait for one cache miss after another.
const PREFETCHED: u64 = 2048;
const CACHE_LINE: u64 = 64;

pub(crate) struct Ring {
    map: MapData,
    /// A page that starts with the reader's position.
    consumer: Mapped,
    /// A page that starts with the writers' position, and then the data twice, so that no record wraps.
    producer: Mapped,
    page: usize,
    size: usize,
}

impl Ring {
    /// `size` is the size of the ring, which is a power of two.
    pub(super) fn new(map: MapData, size: u32) -> Result<Self> {
        let (page, size) = (rustix::param::page_size(), usize::try_from(size)?);
        let consumer = Mapped::new(&map, 0, page, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE)?;
        let producer = Mapped::new(&map, page, page + 2 * size, ProtFlags::PROT_READ)?;
        Ok(Self { map, consumer, producer, page, size })
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    /// Gives `take` the records in order, until it returns false or the next record is not yet written.
    #[inline]
    pub(crate) fn read(&mut self, mut take: impl FnMut(&[u8]) -> Result<bool>) -> Result<()> {
        let consumer = &self.consumer.words()[0];
        let (mut announced, mut goes_on) = (load(consumer), Ok(true));
        let end = self.walk(|record, after| {
            if let Some(record) = record {
                goes_on = take(record);
            }
            if after.wrapping_sub(announced) >= (self.size / STEPS) as u64 {
                announced = after;
                consumer.store(after, Ordering::Release);
            }
            matches!(goes_on, Ok(true))
        });
        consumer.store(end, Ordering::SeqCst);
        goes_on.map(drop)
    }

    /// As [`Self::read`], but leaves the records in the ring.
    #[inline]
    pub(crate) fn peek(&self, mut take: impl FnMut(&[u8]) -> bool) {
        self.walk(|record, _| record.is_none_or(&mut take));
    }

    /// Gives `visit` each record, or `None` for one that was discarded, with the position after it. Returns the last
    /// such position.
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "a position is taken modulo the size")]
    fn walk(&self, mut visit: impl FnMut(Option<&[u8]>, u64) -> bool) -> u64 {
        let words = self.producer.words();
        let data = words[self.page / WORD..].as_ptr().cast::<u8>();
        let mut position = load(&self.consumer.words()[0]);
        let (mut end, mut fetched) = (position, position);
        loop {
            if position == end {
                end = load(&words[0]);
                if position == end {
                    return position;
                }
            }
            // SAFETY: the offset is within the data, and the kernel starts each record at a multiple of 8.
            #[expect(clippy::cast_ptr_alignment, reason = "see above")]
            let (start, header) = unsafe {
                let start = data.add(position as usize & (self.size - 1));
                (start, (*start.cast::<AtomicU32>()).load(Ordering::Relaxed))
            };
            fence(Ordering::Acquire);
            if header & BPF_RINGBUF_BUSY_BIT != 0 {
                return position;
            }
            let ahead = end.wrapping_sub(position).min(PREFETCHED);
            while fetched.wrapping_sub(position).cast_signed() < ahead.cast_signed() {
                prefetch(data.wrapping_add(fetched as usize & (self.size - 1)));
                fetched = fetched.wrapping_add(CACHE_LINE);
            }
            let len = (header & !BPF_RINGBUF_DISCARD_BIT) as usize;
            // SAFETY: a record is no longer than the ring, whose data is mapped twice. It is complete, and the
            // kernel leaves it alone until the reader's position has passed it, which `visit` does only last.
            let record = (header & BPF_RINGBUF_DISCARD_BIT == 0)
                .then(|| unsafe { std::slice::from_raw_parts(start.add(HEADER), len) });
            position = position.wrapping_add((HEADER + len).next_multiple_of(HEADER) as u64);
            if !visit(record, position) {
                return position;
            }
        }
    }
}

impl AsRawFd for Ring {
    fn as_raw_fd(&self) -> RawFd {
        self.map.fd().as_fd().as_raw_fd()
    }
}
