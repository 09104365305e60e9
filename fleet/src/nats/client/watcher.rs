//! Follows a fleet for `onlooker fleet`.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use tokio::runtime::Runtime;

use super::connection::Connection;
use super::reader::{Read, Reader};
use super::refusal::plain;
use crate::exchange::{FleetUpdate, Observer};
use crate::nats::{Server, Watching};

const TICK: Duration = Duration::from_millis(50);
/// How long the server may be silent after the watcher has been asked to finish.
const PATIENCE: Duration = Duration::from_secs(5);

/// A connection from which all that the hosts publish is read.
pub struct Watcher {
    connection: Connection,
    runtime: Runtime,
}

impl Watcher {
    /// Fails unless the server can be used now.
    pub fn connect(server: &Server) -> Result<Self> {
        let runtime = super::runtime()?;
        Ok(Self { connection: runtime.block_on(Connection::open(server))?, runtime })
    }

    /// Feeds the stream to `observer` from its start. `show` is called after each read, and on a timer.
    ///
    /// Fails if the server refuses permanently.
    pub fn watch(
        &self,
        observer: &mut Observer,
        show: impl FnMut(&mut Observer) -> Watching,
    ) -> Result<()> {
        let (connection, address) = (&self.connection, &*self.connection.address);
        let (last_answer, finish, until) = (Instant::now(), None, None);
        let progress = RefCell::new(Progress {
            observer,
            show,
            connection,
            last_answer,
            trouble: None,
            finish,
            until,
        });
        let waiting = async {
            while progress.borrow_mut().goes_on() {
                if progress.borrow().is_stuck() {
                    let trouble = progress.borrow_mut().trouble.take();
                    let cause = trouble.map(|cause| format!(": {cause}")).unwrap_or_default();
                    bail!(
                        "NATS at {address} does not answer, so what was published last has not been read{cause}"
                    );
                }
                tokio::time::sleep(TICK).await;
            }
            Ok(())
        };
        let mut reader = Reader::new(connection, None, 0);
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                result = waiting => result,
                result = reader.read(|read| progress.borrow_mut().take(read)) => result,
            }
        })
    }
}

/// The state of one call to [`Watcher::watch`].
struct Progress<'a, Show> {
    observer: &'a mut Observer,
    show: Show,
    connection: &'a Connection,
    /// When the server last answered, or else when the finish was asked for.
    last_answer: Instant,
    /// Why the server cannot be read, while it cannot.
    trouble: Option<String>,
    /// When the finish was asked for. `until` is the same moment by the server's clock, and is set
    /// once all earlier messages have been read.
    finish: Option<Instant>,
    until: Option<u64>,
}

impl<Show: FnMut(&mut Observer) -> Watching> Progress<'_, Show> {
    /// Passes `read` on to the observer, and returns whether to keep reading.
    fn take(&mut self, read: Read<'_>) -> bool {
        let address = &self.connection.address;
        match read {
            Read::Message { place, time, subject, bytes } => {
                if self.connection.is_public(subject) {
                    self.observer.read(place, time, bytes);
                }
            }
            Read::Removed(places) => self.observer.miss(places),
            Read::CaughtUp(moment) => {
                let was_away = self.trouble.take().is_some();
                if was_away {
                    self.observer
                        .push_update(FleetUpdate::Note(format!("NATS at {address} is back")));
                }
                self.observer.catch_up(moment.at(moment.ours), was_away);
                self.until = self
                    .finish
                    .filter(|&finish| finish <= moment.ours)
                    .map(|finish| moment.at(finish));
            }
            Read::Restart => self.observer.start_over(),
            Read::Trouble(error) => {
                if self.trouble.replace(plain(error)).is_none() {
                    self.observer.push_update(FleetUpdate::Warning(format!(
                        "cannot read from NATS at {address}: {}; trying again",
                        plain(error)
                    )));
                }
                return true;
            }
        }
        self.last_answer = Instant::now();
        self.goes_on()
    }

    fn goes_on(&mut self) -> bool {
        let watching = (self.show)(self.observer);
        if watching == Watching::Finish && self.finish.is_none() {
            (self.finish, self.last_answer) = (Some(Instant::now()), Instant::now());
        }
        watching != Watching::Stop
            && !self.until.is_some_and(|until| self.observer.has_heard_all_after(until))
    }

    fn is_stuck(&self) -> bool {
        self.finish.is_some() && self.last_answer.elapsed() > PATIENCE
    }
}
