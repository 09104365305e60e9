//! A worker: one thread that reads one ring, and hosts the tracers whose mailbox is that ring.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use tokio::sync::mpsc::{Receiver, Sender, UnboundedReceiver};
use tokio::time::sleep;

use super::choreography::{Effect, EventSummary, Message, ProcessId, TracerId, TracerPool};
use super::pause::{self, Pause};
use super::surveys::Surveys;
use super::task::Task;
use super::world::{Mail, Traced, WorkerState};
use super::{Totals, WorkerCommand};
use crate::probes::kernel::Ring;
use crate::probes::records::{Body, Delivery, Mailbox, Record};

/// How many messages a worker's inbox holds.
pub(super) const INBOX: usize = 16_384;
/// With this many events waiting or unsent, a worker leaves its ring alone if it can. The ring then
/// fills, and the probes count what is lost.
const CONGESTION: usize = 65_536;
/// For how many nanoseconds a write of TLS waits for its socket to show.
const LONGEST_HOLD: u64 = 20_000_000;

pub(super) struct Worker {
    pub(super) index: usize,
    pub(super) pool: TracerPool<Traced, Bytes>,
    pub(super) world: WorkerState,
    pub(super) inbox: Receiver<Mail>,
    pub(super) peers: Vec<Sender<Mail>>,
    pub(super) surveys: Surveys,
    pub(super) commands: UnboundedReceiver<WorkerCommand>,
}

impl Worker {
    /// Runs until the session finishes. The records in `first` are taken before any in the ring.
    pub(super) async fn run(mut self, ring: Ring, first: Vec<Vec<u8>>) -> Result<Totals> {
        let mut mailbox = Mailbox::new(ring)?;
        for bytes in first {
            if let Some(record) = Record::parse(&bytes) {
                collect(&mut self.pool, &mut self.world, &record);
            }
        }
        let (mut mail, mut is_asked, mut busy_pause) = (Vec::new(), false, Pause(pause::SHORTEST));
        loop {
            let was_asleep = self.world.probes.shared.is_asleep(self.index);
            let has_mail = !mail.is_empty();
            let mut is_busy = self.turn(&mut mailbox, &mut mail, std::mem::take(&mut is_asked))?;
            is_busy |= has_mail;
            if !is_busy && !was_asleep {
                // One more pass finds the records that came too early to wake us.
                self.world.probes.shared.request_wakeup(self.index);
                is_busy = self.turn(&mut mailbox, &mut mail, false)?;
            }
            let survey = self
                .surveys
                .due(self.world.context.inquiries)
                .filter(|_| self.pool.has_processes());
            let deadline = self.world.sink.next_deadline().into_iter().chain(survey).min();
            let can_wait = is_busy
                && mailbox.has_slack()
                && self.world.outboxes.iter().all(VecDeque::is_empty);
            busy_pause = if can_wait {
                busy_pause.grown(mailbox.records_read(), has_mail)
            } else {
                Pause(pause::SHORTEST)
            };
            let pause = if is_busy {
                self.world.probes.shared.request_wakeup_on_burst(self.index);
                Some(busy_pause.0)
            } else {
                deadline.map(|time| {
                    Duration::from_nanos(time.saturating_sub(self.world.probes.clock.now()))
                        .max(pause::SHORTEST)
                })
            };
            let first = tokio::select! {
                woken = mailbox.woken() => woken.map(|()| None)?,
                () = sleep(pause.unwrap_or_default()), if pause.is_some() => None,
                () = self.world.sink.deadline_changed(), if !is_busy => None,
                _ = self.inbox.recv_many(&mut mail, INBOX), if !has_mail || !busy_pause.holds_mail_back() => None,
                command = self.commands.recv() => command.or(Some(WorkerCommand::Finish { is_over: false, unsettled: None, writes: None })),
            };
            mail.extend(std::iter::from_fn(|| self.inbox.try_recv().ok()).take(INBOX));
            let commands: Vec<_> = first
                .into_iter()
                .chain(std::iter::from_fn(|| self.commands.try_recv().ok()))
                .collect();
            for command in commands {
                match command {
                    WorkerCommand::Report => is_asked = true,
                    WorkerCommand::Reload(spec, offloads, inquiries) => {
                        self.world.context.inquiries = inquiries;
                        self.world.spec = spec.clone();
                        self.world.sink.run(Task::Reload(spec, offloads));
                    }
                    WorkerCommand::Finish { is_over, unsettled, writes } => {
                        if let Some(writes) = writes {
                            self.world.sink.run(Task::writes(writes));
                        }
                        return self.finish(is_over, unsettled);
                    }
                }
            }
        }
    }

    /// Reads the ring and then `mail`, and gives whether more is likely to follow soon.
    ///
    /// The mail was taken before the pass, so a detach command in it comes after every record that
    /// was begun before it was sent.
    fn turn(
        &mut self,
        mailbox: &mut Mailbox,
        mail: &mut Vec<Mail>,
        is_asked: bool,
    ) -> Result<bool> {
        let Self { index, pool, world, .. } = self;
        let (probes, count) = (world.probes.clone(), world.outboxes.len());
        let has_detach = mail.iter().any(|(_, message)| {
            matches!(message, Message::Detach { .. } | Message::Detached { .. })
        });
        let backlog = world.outboxes.iter().map(VecDeque::len).sum::<usize>()
            + usize::try_from(pool.counters.waiting)?;
        probes.reattach_enter_probe_for_threads()?;
        // Every call that began before this has written its records before the pass.
        let horizon = world.cutoff.horizon(&probes);
        let now = probes.clock.now();
        world.skips.check(&probes, now)?;
        let notifies_all = mailbox.needs_notices(&world.skips, has_detach);
        let pass = (backlog < CONGESTION || has_detach).then(|| {
            let is_ours = |process: &tracer_ebpf::maps::TracedProcess| {
                TracerId(process.tracer).worker(count) == *index
            };
            mailbox.pass(&probes, is_ours, has_detach, notifies_all, |delivery| match delivery {
                Delivery::Record(record) => collect(pool, world, record),
                Delivery::Settled(rest) => {
                    world.settle_within_pass(now.min(rest.time), horizon.time.min(rest.began))
                }
            })
        });
        let pass = pass.transpose()?;
        for (tracer, message) in mail.drain(..) {
            if let Message::Start { state, .. } = &message {
                world.hold(tracer, state);
            }
            pool.receive(tracer, message, world);
        }

        if pass.is_some() {
            if world.held_write.take().is_some() {
                let old = now.saturating_sub(LONGEST_HOLD);
                pool.each_process(|tracer, traced| world.release_writes_until(tracer, traced, old));
            }
            let limit = world.held_write.map_or(u64::MAX, |since| since.max(world.settled));
            (world.settled, world.horizon) = (now.min(limit), horizon.time.min(limit));
        }
        if pass.is_some() {
            self.surveys.run(pool, world, false);
        }
        if let Some(writes) = horizon.writes.filter(|_| pass.is_some()) {
            world.sink.run(Task::writes(writes));
        }
        world.sink.advance(world.settled, world.horizon);
        let has_read = pass.is_some_and(|records| records > 0);
        if is_asked || world.sink.has_unreported() || has_read && probes.shared.counts().live == 0 {
            world.sink.report(Some(world.settled));
        }
        world.failure.take().map_or(Ok(()), Err)?;
        let is_holding = world.held_write.is_some();
        Ok(self.flush_outboxes() || has_read || is_holding || pass.is_none())
    }

    /// Sends the mail that the peers have room for, and returns whether any is left. Waiting for room
    /// could deadlock two workers.
    fn flush_outboxes(&mut self) -> bool {
        for (outbox, peer) in self.world.outboxes.iter_mut().zip(&self.peers) {
            let count = outbox.len().min(peer.capacity());
            if let Ok(permits) = peer.try_reserve_many(count) {
                permits.zip(outbox.drain(..count)).for_each(|(permit, mail)| permit.send(mail));
            }
        }
        self.world.outboxes.iter().any(|outbox| !outbox.is_empty())
    }

    fn finish(mut self, is_over: bool, unsettled: Option<u64>) -> Result<Totals> {
        self.surveys.run(&mut self.pool, &mut self.world, true);
        self.pool.each_process(|tracer, traced| self.world.leave(tracer, traced, is_over));
        let totals = self.world.sink.close(self.world.settled, unsettled)?;
        Ok(Totals { tracers: Some(self.pool.counters), ..totals })
    }
}

#[inline]
fn collect(pool: &mut TracerPool<Traced, Bytes>, world: &mut WorkerState, record: &Record<'_>) {
    let effect = match record.body {
        _ if record.is_last() => Effect::Exit,
        Body::Fork(child) | Body::Attach(child) => Effect::Fork(ProcessId(child.serial)),
        Body::Exec(_) => Effect::Exec,
        _ => Effect::None,
    };
    world.sink.note_record(record.header.time);
    pool.collect(
        TracerId(record.header.tracer),
        EventSummary { source: ProcessId(record.header.serial), effect },
        record,
        world,
    );
}
