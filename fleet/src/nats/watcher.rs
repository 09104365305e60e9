//! Follows a fleet for `onlooker fleet`.

use std::cell::Cell;
use std::time::Duration;

use anyhow::{Result, bail};
use tokio::runtime::Runtime;

use super::connection::{Connection, Server};
use super::reader::{Read, Reader};
use super::wall_clock;
use crate::exchange::Observer;

const TICK: Duration = Duration::from_millis(50);
/// How long the server may give nothing, when only what it has already is still to be read.
const PATIENCE: Duration = Duration::from_secs(5);

/// A connection from which all that the hosts publish is read.
pub struct Watcher {
    connection: Connection,
    runtime: Runtime,
}

/// Whether to go on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Watching {
    /// Yes.
    On,
    /// Only through what has been published by now.
    Finish,
    /// No.
    Stop,
}

impl Watcher {
    /// Fails unless the server can be used now.
    pub fn connect(server: &Server) -> Result<Self> {
        let runtime = super::runtime()?;
        Ok(Self { connection: runtime.block_on(Connection::open(server))?, runtime })
    }

    /// Gives `observer` the stream from its start. `show` is called whenever it may have news, and often.
    pub fn watch(
        &self,
        observer: &mut Observer,
        mut show: impl FnMut(&mut Observer) -> Watching,
    ) -> Result<()> {
        let (connection, shared) =
            (&self.connection, std::cell::RefCell::new((observer, &mut show)));
        let (finish_at, heard) = (Cell::new(None), Cell::new(std::time::Instant::now()));
        let goes_on = || {
            let (observer, show) = &mut *shared.borrow_mut();
            let watching = show(observer);
            if watching == Watching::Finish && finish_at.get().is_none() {
                finish_at.set(Some(wall_clock()));
                heard.set(std::time::Instant::now());
            }
            watching != Watching::Stop
        };
        let take = |read: Read<'_>| {
            heard.set(std::time::Instant::now());
            let caught_up = if let Read::CaughtUp(time) = read { Some(time) } else { None };
            match (read, &mut shared.borrow_mut().0) {
                (Read::Message { place, time, bytes }, observer) => {
                    observer.read(place, time, bytes)
                }
                (Read::CaughtUp(time), observer) => observer.catch_up(time),
                (Read::Restart, observer) => observer.start_over(),
            }
            goes_on() && caught_up.zip(finish_at.get()).is_none_or(|(time, end)| time < end)
        };
        let waiting = async {
            while goes_on() {
                if finish_at.get().is_some() && heard.get().elapsed() > PATIENCE {
                    shared.borrow_mut().0.catch_up(wall_clock());
                    bail!(
                        "NATS at {} does not answer, so what was published last has not been read",
                        connection.address
                    );
                }
                tokio::time::sleep(TICK).await;
            }
            Ok(())
        };
        let mut reader = Reader::new(connection, connection.public_subjects(), 0);
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                result = waiting => result,
                () = reader.read(take) => Ok(()),
            }
        })
    }
}
