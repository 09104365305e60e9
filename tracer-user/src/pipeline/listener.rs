//! Passes signals on to the coordinator.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel};
use std::time::Duration;
use std::{io, thread};

use nix::sys::signal::Signal;

use super::{SessionMessage, Status};
use crate::os::sudo::Caller;
use crate::os::{Received, Shutdown, Signals};

/// How long after a second signal Onlooker ends, whatever it is doing.
const LAST_RESORT: Duration = Duration::from_secs(5);

/// Starts to listen for Onlooker's own signals, and for those of its `caller`.
pub(super) fn listen(
    signals: Signals,
    caller: Option<Arc<Caller>>,
    shutdown: &Shutdown,
    has_violation: &Arc<AtomicBool>,
    session: SyncSender<SessionMessage>,
) -> io::Result<Receiver<Received>> {
    let (sender, receiver) = channel();
    let (shutdown, has_violation) = (shutdown.clone(), Arc::clone(has_violation));
    let listener = Listener { sender, shutdown, has_violation, session };
    if let Some(caller) = caller {
        listener.clone().spawn(move || caller.next_signal())?;
    }
    listener.spawn(move || signals.next())?;
    Ok(receiver)
}

#[derive(Clone)]
struct Listener {
    sender: Sender<Received>,
    shutdown: Shutdown,
    has_violation: Arc<AtomicBool>,
    session: SyncSender<SessionMessage>,
}

impl Listener {
    /// Starts a thread that passes on the signals that `next` gives. A second signal cuts every wait short, and
    /// if the session is still stuck after [`LAST_RESORT`], Onlooker is ended.
    fn spawn(self, next: impl Fn() -> Option<Received> + Send + 'static) -> io::Result<()> {
        let listen = move || {
            while let Some(received) = next() {
                if received.signal != Signal::SIGCHLD && !received.is_reload {
                    self.shutdown.count_signal();
                }
                _ = (self.sender.send(received), self.session.try_send(SessionMessage::Signal));
                if self.shutdown.is_hurried() {
                    thread::sleep(LAST_RESORT);
                    let has_violation = self.has_violation.load(Ordering::Relaxed);
                    std::process::exit(
                        if has_violation { Status::Violated } else { Status::Error } as i32,
                    );
                }
            }
        };
        thread::Builder::new().name("signals".into()).spawn(listen).map(drop)
    }
}
