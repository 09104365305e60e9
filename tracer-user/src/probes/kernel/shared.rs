//! The memory that user space shares with the probes.

use std::mem::offset_of;
use std::sync::atomic::{AtomicU64, Ordering, fence};

use anyhow::Result;
use aya::maps::MapData;
use nix::sys::mman::ProtFlags;
use tracer_ebpf::filter::Row;
use tracer_ebpf::maps::{
    Activity, CaptureConfig, Control, InFlightCall, InFlightRow, PROCESS_IDS, RINGS, TracedProcess,
    WakeupRequest,
};

use super::mapped::{Mapped, WORD, load};

/// The maps that are mapped into Onlooker's memory.
pub(crate) struct Shared {
    control: Mapped,
    activity: Mapped,
    wakeup_requests: Mapped,
    in_flight: Mapped,
    lossy: Mapped,
    config: Mapped,
    rows: Mapped,
}

/// What the probes have counted.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub(crate) live: u64,
    pub(crate) lost: u64,
    pub(crate) lost_records: u64,
    pub(crate) missed: u64,
    pub(super) clock: u64,
    pub(crate) unfollowed: u64,
    pub(super) collisions: u64,
}

impl Shared {
    pub(super) fn new(
        mut take: impl FnMut(&str) -> Result<MapData>,
        cpus: usize,
        rows: usize,
    ) -> Result<Self> {
        let (read, write) = (ProtFlags::PROT_READ, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE);
        let mut map = |name, size, access| Mapped::new(&take(name)?, 0, size, access);
        Ok(Self {
            control: map("CONTROL", size_of::<Control>(), read)?,
            activity: map("ACTIVITY", cpus * size_of::<Activity>(), read)?,
            in_flight: map(
                "IN_FLIGHT",
                InFlightRow::ROWS as usize * size_of::<InFlightRow>(),
                read,
            )?,
            wakeup_requests: map(
                "WAKEUP_REQUESTS",
                RINGS.len() * size_of::<WakeupRequest>(),
                write,
            )?,
            lossy: map("LOSSY", PROCESS_IDS as usize / 8, read)?,
            config: map("CONFIG", size_of::<CaptureConfig>(), write)?,
            rows: map("ROWS", rows.max(1) * size_of::<Row>(), write)?,
        })
    }

    pub(super) fn set_config(&self, config: &CaptureConfig) {
        self.config.write(bytemuck::bytes_of(config));
    }

    /// Says what is to be done with each kind of transfer.
    pub(crate) fn set_rows(&self, rows: &[Row]) {
        self.rows.write(bytemuck::cast_slice(rows));
    }

    /// The word at `offset` in [`Control`].
    fn control(&self, offset: usize) -> u64 {
        load(&self.control.words()[offset / WORD])
    }

    pub(crate) fn counts(&self) -> Counts {
        Counts {
            live: self.control(offset_of!(Control, live)),
            lost: self.control(offset_of!(Control, lost)),
            lost_records: self.control(offset_of!(Control, lost_records)),
            missed: self.control(offset_of!(Control, missed)),
            clock: self.control(offset_of!(Control, clock)),
            unfollowed: self.control(offset_of!(Control, unfollowed)),
            collisions: self.control(offset_of!(Control, collisions)),
        }
    }

    /// The timed calls that are under way. `examine` is first called with the thread id of each
    /// presumed call.
    pub(super) fn calls_under_way(
        &self,
        examine: impl Fn(u64),
    ) -> impl Iterator<Item = InFlightCall> {
        const ROW: usize = size_of::<InFlightRow>() / WORD;
        let used = &self.control.words()[offset_of!(Control, used_rows) / WORD..];
        let rows = set_bits(&used[..InFlightRow::ROWS as usize / 64])
            .map(|row| &self.in_flight.words()[row * ROW..][..ROW]);
        rows.flat_map(|row| row.chunks_exact(size_of::<InFlightCall>() / WORD)).filter_map(
            move |call| {
                let get = |offset: usize| load(&call[offset / WORD]);
                let began =
                    || Some(get(offset_of!(InFlightCall, began))).filter(|&began| began != 0);
                let owner = began().map(|_| get(offset_of!(InFlightCall, owner)))?;
                if owner & InFlightCall::PRESUMED != 0 {
                    examine(owner & u64::from(u32::MAX));
                }
                Some(InFlightCall {
                    owner,
                    began: began()?,
                    conn: get(offset_of!(InFlightCall, conn)),
                })
            },
        )
    }

    /// The kernel's ids of the live processes that have lost a record.
    pub(super) fn lossy_processes(&self) -> impl Iterator<Item = u32> {
        set_bits(self.lossy.words()).filter_map(|id| id.try_into().ok())
    }

    /// Whether a traced process has had several threads. Earlier stores are seen before this is read.
    pub(super) fn has_threads(&self) -> bool {
        fence(Ordering::SeqCst);
        self.control(offset_of!(Control, has_threads)) != 0
    }

    /// Whether the calls of threads have been timed.
    pub(crate) fn has_overlapping_calls(&self) -> bool {
        self.control(offset_of!(Control, has_threads)) != 0
            && self.control(offset_of!(Control, has_timed_calls)) != 0
    }

    pub(super) fn inode(&self) -> u64 {
        self.control(offset_of!(Control, inode))
    }

    /// What the last look-up found.
    pub(super) fn entry(&self) -> Option<TracedProcess> {
        let words: [u64; size_of::<TracedProcess>() / WORD] =
            std::array::from_fn(|index| self.control(offset_of!(Control, entry) + index * WORD));
        (self.control(offset_of!(Control, has_entry)) != 0).then(|| bytemuck::cast(words))
    }

    /// The result of the last adoption. See [`Control::adopted`].
    pub(super) fn adopted(&self) -> [u64; 3] {
        std::array::from_fn(|index| self.control(offset_of!(Control, adopted) + index * WORD))
    }

    /// Asks for a wake-up with the next record in `ring`. A record that is already being written
    /// may give none.
    pub(crate) fn request_wakeup(&self, ring: usize) {
        self.wakeup_request(ring, offset_of!(WakeupRequest, on_record)).store(1, Ordering::SeqCst);
    }

    /// Whether the request of [`Self::request_wakeup`] is still pending.
    pub(crate) fn is_asleep(&self, ring: usize) -> bool {
        load(self.wakeup_request(ring, offset_of!(WakeupRequest, on_record))) != 0
    }

    /// Has the probes wake the reader of `ring` if the ring begins to fill.
    pub(crate) fn request_wakeup_on_burst(&self, ring: usize) {
        self.wakeup_request(ring, offset_of!(WakeupRequest, on_burst)).store(1, Ordering::SeqCst);
    }

    fn wakeup_request(&self, ring: usize, field: usize) -> &AtomicU64 {
        &self.wakeup_requests.words()[(ring * size_of::<WakeupRequest>() + field) / WORD]
    }

    /// Waits until every probe that is running for a traced process has returned.
    ///
    /// A probe runs for microseconds and cannot sleep, so this spins.
    pub(crate) fn wait_for_probes(&self) {
        fence(Ordering::SeqCst);
        for counter in self.activity.words() {
            let before = load(counter);
            while before % 2 == 1 && load(counter) == before {
                std::thread::yield_now();
            }
        }
    }
}

/// The positions of the bits that are set in a bitmap.
fn set_bits(words: &[AtomicU64]) -> impl Iterator<Item = usize> {
    words.iter().map(load).enumerate().filter(|&(_, word)| word != 0).flat_map(|(index, word)| {
        (0..64).filter(move |bit| word >> bit & 1 == 1).map(move |bit| 64 * index + bit)
    })
}
