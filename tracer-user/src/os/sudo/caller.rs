//! The side that the user has started.

use std::ffi::OsString;
use std::hash::{BuildHasher, RandomState};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread;

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::Signal;
use rustix::net::sockopt::socket_peercred;

use super::link::{FromCaller, FromTracer, Link, send_descriptors};
use crate::os::{Launch, Received, Signals, poll_until, streams};

const GONE: &str = "the part of Onlooker that runs as root has ended without a result";

/// Starts the tracer with this process's own arguments, starts `command` when the tracer says so, and gives the
/// exit code.
pub(crate) fn run_as_caller(command: &[OsString]) -> Result<u8> {
    let link = Arc::new(start_tracer()?);
    let signals = Signals::block(true)?;
    if let FromTracer::Launch { output_to_stderr, has_own_session } = receive(&link)? {
        let launch = Launch { command, user: None, output_to_stderr, has_own_session };
        let started = launch.spawn_after(signals.inherited, |pid| {
            link.send(&FromCaller::Forked(pid))?;
            ensure!(matches!(receive(&link)?, FromTracer::Exec), GONE);
            Ok(())
        });
        let error = started.as_ref().err().map(|error| format!("{error:#}"));
        _ = link.send(&FromCaller::Started(error.map_or(Ok(()), Err)));
        // Signals have waited until now, so that they do not come between the messages above.
        if let Ok(child) = started {
            let link = Arc::clone(&link);
            thread::Builder::new()
                .name("signals".into())
                .spawn(move || forward(&signals, &link, child))?;
        }
    }
    match receive(&link)? {
        FromTracer::Exit(code) => Ok(code),
        _ => bail!(GONE),
    }
}

fn receive(link: &Link) -> Result<FromTracer> {
    link.receive().context(GONE)
}

fn start_tracer() -> Result<Link> {
    let name = format!("onlooker-{:016x}", RandomState::new().hash_one(std::process::id()));
    let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(&name)?)?;
    listener.set_nonblocking(true)?;
    let mut sudo = Command::new("sudo");
    sudo.arg("--")
        .arg(std::env::current_exe()?)
        .args(["--caller", &name])
        .args(std::env::args_os().skip(1));
    // sudo asks for a password on the terminal itself, and must not take input that is meant for the command.
    let mut sudo = sudo.stdin(Stdio::null()).stdout(Stdio::null()).spawn().map_err(|error| {
        anyhow::anyhow!(
            "cannot run sudo: {error}\nhelp: install it, or run Onlooker as root without --sudo"
        )
    })?;
    // Any user can connect to an abstract socket.
    let is_root =
        |socket: &UnixStream| socket_peercred(socket).is_ok_and(|peer| peer.uid.is_root());
    let mut socket = None;
    poll_until(|| {
        socket = listener.accept().ok().map(|(socket, _)| socket).filter(is_root);
        socket.is_some() || !matches!(sudo.try_wait(), Ok(None))
    });
    let Some(socket) = socket else {
        bail!(
            "sudo has not started Onlooker as root\nhelp: see sudo's own message above; in CI, it must not need a password"
        );
    };
    send_descriptors(&socket, &streams::inherited())?;
    let link = Link::new(socket)?;
    link.send(&FromCaller::Environment(std::env::vars_os().collect()))?;
    _ = sudo.wait();
    Ok(link)
}

/// Tells the tracer of each signal, and of the end of the command.
fn forward(signals: &Signals, link: &Link, mut child: Child) {
    while let Some(Received { signal, from_terminal, is_reload }) = signals.next() {
        let message = if signal == Signal::SIGCHLD {
            let status = child.try_wait().ok().flatten();
            status.map(|status| FromCaller::Ended(status.into_raw()))
        } else {
            Some(FromCaller::Signal { number: signal as i32, from_terminal, is_reload })
        };
        if let Some(message) = message {
            _ = link.send(&message);
        }
    }
}
