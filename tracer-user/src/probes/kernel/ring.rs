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

use super::mapped::{Mapped, WORD, load};

/// The kernel is told of the reader's position after each such share of the ring.
const STEPS: usize = 256;
const HEADER: usize = BPF_RINGBUF_HDR_SZ as usize;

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
    #[expect(clippy::cast_possible_truncation, reason = "a position is taken modulo the size")]
    pub(crate) fn read(&mut self, mut take: impl FnMut(&[u8]) -> Result<bool>) -> Result<()> {
        let (consumer, words) = (&self.consumer.words()[0], self.producer.words());
        let data = words[self.page / WORD..].as_ptr().cast::<u8>();
        let mut position = load(consumer);
        let (mut announced, mut end, mut goes_on) = (position, position, Ok(true));
        while matches!(goes_on, Ok(true)) {
            if position == end {
                end = load(&words[0]);
                if position == end {
                    break;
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
                break;
            }
            let len = (header & !BPF_RINGBUF_DISCARD_BIT) as usize;
            if header & BPF_RINGBUF_DISCARD_BIT == 0 {
                // SAFETY: a record is no longer than the ring, whose data is mapped twice. It is complete,
                // and the kernel leaves it alone until the reader's position has passed it.
                goes_on = take(unsafe { std::slice::from_raw_parts(start.add(HEADER), len) });
            }
            position = position.wrapping_add((HEADER + len).next_multiple_of(HEADER) as u64);
            if position.wrapping_sub(announced) as usize >= self.size / STEPS {
                announced = position;
                consumer.store(position, Ordering::Release);
            }
        }
        consumer.store(position, Ordering::SeqCst);
        goes_on.map(drop)
    }
}

impl AsRawFd for Ring {
    fn as_raw_fd(&self) -> RawFd {
        self.map.fd().as_fd().as_raw_fd()
    }
}
