//! Reads one ring up to a known time, and finds the losses that no record reports.

use std::io;

use anyhow::{Context, Result};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tracer_ebpf::maps::TracedProcess;
use tracer_ebpf::record::{Header, kind, missed};

use super::lookahead::{Earliest, Lookahead};
use super::record::{Record, notice};
use super::skips::SkipLog;
use crate::probes::kernel::{Probes, Ring};

/// The reading end of one ring.
pub(crate) struct Mailbox {
    ring: AsyncFd<Ring>,
    /// The probes' count of lost records when their maps were last searched.
    lost_records: u64,
    /// The time that the last pass gave to its notices.
    noticed: u64,
    /// How many bytes the last pass read, and how many records.
    read: usize,
    records_read: usize,
    lookahead: Lookahead<16>,
}

/// What a pass gives, in order.
pub(crate) enum Delivery<'a> {
    Record(&'a Record<'a>),
    /// The rest of the pass has no record from before these times, and reports no loss from before the pass.
    Settled(Earliest),
}

impl Mailbox {
    pub(crate) fn new(ring: Ring) -> io::Result<Self> {
        // SAFETY: the ring owns its descriptor, and is never replaced.
        let ring = unsafe { AsyncFd::register_with_interest(ring, Interest::READABLE) }?;
        Ok(Self {
            ring,
            lost_records: 0,
            noticed: 0,
            read: 0,
            records_read: 0,
            lookahead: Lookahead::default(),
        })
    }

    /// Whether the ring would have had room for a far greater load than the last pass found.
    pub(crate) fn has_slack(&self) -> bool {
        self.read < self.ring.get_ref().size() / 16
    }

    pub(crate) fn records_read(&self) -> usize {
        self.records_read
    }

    /// Waits until a probe has answered a request for a wake-up. This can return spuriously.
    pub(crate) async fn woken(&self) -> io::Result<()> {
        self.ring.readable().await.map(|mut ready| ready.clear_ready())
    }

    /// Whether each process needs a notice, since a skip may have come after its last record.
    ///
    /// `has_newcomers` is as in [`Self::pass`].
    pub(crate) fn needs_notices(&self, skips: &SkipLog, has_newcomers: bool) -> bool {
        skips.has_any_since(if has_newcomers { 0 } else { self.noticed })
    }

    /// Delivers every record that has been begun by now, or a notice of its loss, for the processes
    /// that `is_ours` selects. Returns how many it delivered.
    ///
    /// `has_newcomers` says that `is_ours` may select processes that it did not select in the last
    /// pass. With `notifies_all`, each selected process gets a notice after its records.
    pub(crate) fn pass(
        &mut self,
        probes: &Probes,
        is_ours: impl Fn(&TracedProcess) -> bool,
        has_newcomers: bool,
        notifies_all: bool,
        mut deliver: impl FnMut(Delivery<'_>),
    ) -> Result<usize> {
        probes.shared.wait_for_probes();
        // Losses are read before the ring, so that every record that precedes a loss is seen first.
        let (lost_records, mut to_notify) = (probes.shared.counts().lost_records, Vec::new());
        let has_losses = std::mem::replace(&mut self.lost_records, lost_records) != lost_records
            || has_newcomers && lost_records > 0;
        if has_losses || notifies_all {
            let has_lost = |process: &TracedProcess| {
                let uncounted = missed::record(kind::THREAD)
                    | missed::record(kind::MAPPED)
                    | missed::record(kind::NOTICE)
                    | missed::INLINE;
                process.lost > 0 || process.missed & uncounted != 0
            };
            let is_due = |process: &TracedProcess| {
                has_lost(process) || notifies_all && process.launching == 0
            };
            to_notify =
                if notifies_all { probes.processes().collect() } else { probes.lossy_processes() };
            to_notify.retain(|process| is_due(process) && is_ours(process));
            to_notify.extend(probes.take_lost_exits(&is_ours));
        }
        // After the first wait, all earlier records are written. After the second, so is any
        // unfinished record that blocks them in the ring.
        probes.shared.wait_for_probes();
        let horizon = probes.clock.now();
        probes.shared.wait_for_probes();

        self.lookahead.clear();
        if probes.shared.has_overlapping_calls() && !has_losses && !notifies_all {
            self.look_ahead(horizon);
        }
        let (mut records, mut ended) = (0, foldhash::HashSet::default());
        let mut take = |bytes: &[u8], settled: Option<Earliest>| -> Result<u64> {
            let record =
                Record::parse(bytes).context("the probes wrote a record that cannot be read")?;
            if record.header.kind != kind::NOTICE || !ended.contains(&record.header.serial) {
                deliver(Delivery::Record(&record));
            }
            if record.is_last() {
                ended.insert(record.header.serial);
            }
            if let Some(settled) = settled {
                deliver(Delivery::Settled(settled));
            }
            Ok(record.header.time)
        };
        self.read = 0;
        self.ring.get_mut().read(|bytes| {
            records += 1;
            self.read += bytes.len();
            Ok(take(bytes, self.lookahead.after(records))? <= horizon)
        })?;
        for process in &to_notify {
            take(bytemuck::bytes_of(&notice(process, horizon)), None)?;
        }
        (self.noticed, self.records_read) = (horizon, records);
        Ok(records + to_notify.len())
    }

    /// Looks at the records up to the first one that is later than `horizon`.
    fn look_ahead(&mut self, horizon: u64) {
        self.ring.get_ref().peek(|bytes| {
            let header = bytes.get(..size_of::<Header>()).map(bytemuck::try_from_bytes::<Header>);
            let Some(Ok(header)) = header else { return false };
            self.lookahead
                .add(Earliest::of(header.time, Some(header.began).filter(|&own| own != 0)));
            header.time <= horizon
        });
        self.lookahead.finish();
    }
}
