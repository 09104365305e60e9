//! One command under the probes, from its launch until its whole tree has ended.

use std::collections::HashSet;
use std::process::Child;
use std::time::Duration;

use anyhow::Result;
use monitor::trace::{Entry, Header};
use nix::sys::signal::Signal;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::runtime::{Builder, Runtime};
use tokio::time::{Instant, sleep, sleep_until};

use crate::capture::Tracer;
use crate::host::{Launch, Signals, signal_if};
use crate::kernel::{Probes, Ring, Sizes};
use crate::report::{Listing, Totals, print_warning};

/// The pause between passes over a busy ring. Sleeping on it would cost the traced program a wake-up each time.
const NAP: Duration = Duration::from_millis(1);
/// How long processes get to end after a signal, before Onlooker leaves them.
const GRACE: Duration = Duration::from_secs(2);

/// Whoever the trace is for.
pub(super) trait Audience {
    fn take(&mut self, entry: Entry<'_>);
    /// Everything before `time` has been taken. Gives the next time at which that would matter.
    fn settle(&mut self, time: u64) -> Option<u64>;
    fn has_seen_enough(&self) -> bool;
}

pub(super) struct Session {
    runtime: std::rc::Rc<Runtime>,
    probes: Probes,
    ring: AsyncFd<Ring>,
    tracer: Tracer,
    signals: Signals,
    child: Option<Child>,
    pub(super) totals: Totals,
}

impl Session {
    pub(super) fn new(sizes: Sizes) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let _context = runtime.enter();
        let (probes, ring) = Probes::load(sizes)?;
        // SAFETY: the ring owns its descriptor, and is never replaced.
        let ring = unsafe { AsyncFd::register_with_interest(ring, Interest::READABLE) }
            .map_err(std::io::Error::from)?;
        let signals = Signals::block()?;
        Ok(Self {
            runtime: runtime.into(),
            probes,
            ring,
            tracer: Tracer::new(sizes.capture),
            signals,
            child: None,
            totals: Totals::default(),
        })
    }

    pub(super) fn header(&self) -> &Header {
        self.tracer.header()
    }

    pub(super) fn launch(&mut self, launch: &Launch<'_>) -> Result<()> {
        self.probes.expect_launch()?;
        self.child = Some(launch.spawn(self.signals.inherited)?);
        Ok(())
    }

    pub(super) fn watch(
        &mut self,
        audience: &mut impl Audience,
        recording: Option<&mut Listing>,
    ) -> Result<()> {
        self.runtime.clone().block_on(self.follow(audience, recording))
    }

    async fn follow(
        &mut self,
        audience: &mut impl Audience,
        mut recording: Option<&mut Listing>,
    ) -> Result<()> {
        let mut totals = Totals::default();
        let mut emit = |entry: Entry<'_>,
                        audience: &mut dyn Audience,
                        recording: &mut Option<&mut Listing>| {
            totals.count(entry);
            if let Some(recording) = recording {
                recording.write(entry);
            }
            audience.take(entry);
            !audience.has_seen_enough()
        };
        emit(Entry::Header(self.tracer.header()), audience, &mut recording);
        let (mut leave_at, mut settled) = (None, 0);
        loop {
            let is_last = leave_at.is_some_and(|time| time <= Instant::now());
            let pass = self.tracer.pass(&mut self.probes, self.ring.get_mut(), |entry| {
                emit(entry, audience, &mut recording)
            })?;
            settled = if audience.has_seen_enough() { settled } else { pass.settled };
            let deadline = audience.settle(settled);
            if let Some(recording) = &mut recording {
                recording.flush();
            }
            if pass.is_over || is_last || audience.has_seen_enough() {
                break;
            }
            let pause = if pass.records > 0 {
                Some(NAP)
            } else {
                deadline
                    .map(|time| Duration::from_nanos(time.saturating_sub(self.probes.clock.now())))
            };
            tokio::select! {
                ready = self.ring.readable(), if pass.records == 0 => ready?.clear_ready(),
                () = sleep(pause.unwrap_or_default()), if pause.is_some() => {}
                () = sleep_until(leave_at.unwrap_or_else(Instant::now)), if leave_at.is_some() => {}
                received = self.signals.next() => match received? {
                    received if received.signal == Signal::SIGCHLD => self.reap(),
                    _ if leave_at.is_some() => leave_at = Some(Instant::now()),
                    received => {
                        leave_at = Some(Instant::now() + GRACE);
                        if !received.from_terminal {
                            self.signal_all(received.signal);
                        }
                    }
                },
            }
        }
        emit(Entry::End { time: settled }, audience, &mut recording);
        if audience.has_seen_enough() {
            self.signal_all(Signal::SIGTERM);
            let limit = Instant::now() + GRACE;
            while self.probes.shared.counts().live > 0 && Instant::now() < limit {
                sleep(NAP).await;
            }
        }
        match (self.probes.shared.counts().live, &mut self.child) {
            (0, Some(child)) => _ = child.wait(),
            (live, _) => {
                print_warning(format_args!("{live} of the command's processes are left running"))
            }
        }
        self.reap();
        self.totals = Totals { command: self.totals.command, ..totals };
        Ok(())
    }

    fn reap(&mut self) {
        let status = self.child.as_mut().and_then(|child| child.try_wait().ok().flatten());
        self.totals.command = status.map(Into::into);
    }

    /// Goes round again for the children that are forked meanwhile.
    fn signal_all(&self, signal: Signal) {
        const ROUNDS: usize = 16;
        let mut signalled = HashSet::new();
        for _ in 0..ROUNDS {
            let fresh: Vec<_> = self
                .probes
                .processes()
                .filter(|process| signalled.insert(process.serial))
                .collect();
            if fresh.is_empty() {
                return;
            }
            for process in fresh {
                signal_if(process.pid, signal, || self.probes.is_alive(&process));
            }
        }
    }
}
