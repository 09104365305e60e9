//! From the ring to a trace.

mod identity;
mod record;
mod subject;

use anyhow::{Context, Result};
use foldhash::HashMap;
use monitor::trace::{Entry, Header};
use monitor::{Gap, Missing};
use tracer_ebpf::maps::Process;
use tracer_ebpf::record::{kind, missed};

use crate::kernel::{Probes, Ring};
use record::{Body, Record};
use subject::{Decoder, Subject, loss_nearby};

/// Decodes the records of every traced process, and accounts for those that were lost.
pub(crate) struct Tracer {
    decoder: Decoder,
    /// By serial, since pids are reused.
    subjects: HashMap<u32, Subject>,
    /// The kernel's counts, as far as they have been looked into.
    mishaps: u64,
    unfollowed: u64,
    /// The count of mishaps at the last record.
    announced: u64,
    /// How many lost events the gaps so far account for.
    lost: u64,
}

/// The result of one pass over the ring.
pub(crate) struct Pass {
    pub(crate) records: usize,
    /// Every event before this time has been delivered, or is covered by a gap.
    pub(crate) settled: u64,
    /// Whether every traced process had ended by then.
    pub(crate) is_over: bool,
}

impl Tracer {
    pub(crate) fn new(capture: u32) -> Self {
        Self {
            decoder: Decoder::new(capture),
            subjects: HashMap::default(),
            mishaps: 0,
            unfollowed: 0,
            announced: 0,
            lost: 0,
        }
    }

    pub(crate) fn header(&self) -> &Header {
        &self.decoder.header
    }

    /// Gives `sink` all that has happened up to now, until it returns false.
    pub(crate) fn pass(
        &mut self,
        probes: &mut Probes,
        ring: &mut Ring,
        mut sink: impl FnMut(Entry<'_>) -> bool,
    ) -> Result<Pass> {
        let start = probes.clock.now();
        probes.shared.wait_for_probes();
        let counts = probes.shared.counts();
        // Losses are read before the ring, so that every record that precedes one is seen first.
        let mut losers = Vec::new();
        if std::mem::replace(&mut self.mishaps, counts.mishaps) != counts.mishaps {
            losers.extend(probes.processes().filter(|process| process.missed != 0));
            losers.extend(probes.take_tombs());
        }
        // After one wait the earlier records are written. After another, so is any that blocks them.
        probes.shared.wait_for_probes();
        let horizon = probes.clock.now();
        probes.shared.wait_for_probes();

        let (mut records, mut ended, wanted, lost) =
            (0, Vec::new(), std::cell::Cell::new(true), &mut self.lost);
        let mut emit = |entry: Entry<'_>| {
            if let Entry::Gap(gap) = entry {
                *lost += gap.lost;
            }
            wanted.set(wanted.get() && sink(entry));
        };
        while let Some(bytes) = ring.next().filter(|_| wanted.get()) {
            let record =
                Record::parse(&bytes).context("the probes wrote a record that cannot be read")?;
            let serial = record.header.serial;
            records += 1;
            if record.header.mishaps > self.announced {
                self.announced = record.header.mishaps;
                emit(Entry::Gap(&loss_nearby(probes.shared.counts().missed, self.decoder.settled)));
            }
            // A thread can report its end just after another has reported the process's.
            if !matches!(record.body, Body::ThreadExit) || self.subjects.contains_key(&serial) {
                let subject =
                    self.subjects.entry(serial).or_insert_with(|| Subject::new(record.header.pid));
                match (subject.decode(&record, &mut self.decoder, &mut emit), &record.body) {
                    (Some(child), Body::Fork(fork)) => _ = self.subjects.insert(fork.serial, child),
                    (_, Body::Exit(_)) => {
                        ended.extend(self.subjects.remove(&serial).map(|_| serial))
                    }
                    _ => {}
                }
            }
            if record.header.time > horizon {
                break;
            }
        }

        let settled = self.decoder.settled;
        for loser in losers.iter().filter(|loser| !ended.contains(&loser.serial)) {
            self.subjects
                .entry(loser.serial)
                .or_insert_with(|| Subject::new(loser.pid))
                .reconcile(loser, settled, &mut emit);
            if has_ended(loser) {
                self.subjects.remove(&loser.serial);
            }
        }
        if counts.live == 0 {
            self.subjects.drain().for_each(|(_, mut subject)| subject.vanish(settled, &mut emit));
        }
        let unaccounted = if counts.live == 0 { counts.lost.saturating_sub(self.lost) } else { 0 };
        if std::mem::replace(&mut self.unfollowed, counts.unfollowed) == 0 && counts.unfollowed > 0
            || unaccounted > 0
        {
            let mut gap = Gap::new(Missing::Process);
            (gap.time, gap.lost) = (settled, unaccounted);
            sink(Entry::Gap(&gap));
        }
        probes.flush_log();
        self.decoder.settled = start;
        Ok(Pass { records, settled: start, is_over: counts.live == 0 })
    }
}

fn has_ended(process: &Process) -> bool {
    process.missed & u64::from(missed::record(kind::EXIT)) != 0
}
