//! The side that runs as root.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::libc;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;
use nix::unistd::{ForkResult, fork, setsid};
use rustix::io::fcntl_dupfd_cloexec;
use rustix::net::sockopt::socket_peercred;

use super::link::{FromCaller, FromTracer, Link, receive_descriptors};
use crate::os::procfs::directory;
use crate::os::{Account, Launch, Received};

const GONE: &str = "the part of Onlooker that starts the command has ended";

/// The caller, as the tracer sees it.
pub(crate) struct Caller {
    link: Link,
    pub(crate) pid: u32,
    /// Whether the caller waits to be told to go on with the launch.
    is_waiting: AtomicBool,
    /// How the command has ended.
    status: OnceLock<ExitStatus>,
}

impl Caller {
    /// Takes over the descriptors and the environment of the caller at the socket `name`, and leaves sudo. Call
    /// this before any other thread starts.
    pub(crate) fn join(name: &str) -> Result<Arc<Self>> {
        let socket =
            UnixStream::connect_addr(&SocketAddr::from_abstract_name(name)?).context(GONE)?;
        let (peer, user) = (socket_peercred(&socket)?, Account::invoking()?);
        let user = user.filter(|user| user.uid.as_raw() == peer.uid.as_raw());
        let user = user.context("--caller is only for the use of `onlooker run --sudo`")?;
        let link = Link::new(
            take_descriptors(socket).context("cannot take over the caller's descriptors")?,
        )?;
        let Some(FromCaller::Environment(variables)) = link.receive() else { bail!(GONE) };
        let ids = [("SUDO_UID", user.uid.to_string()), ("SUDO_GID", user.gid.to_string())];
        let variables = variables.into_iter().chain(ids.map(|(name, id)| (name.into(), id.into())));
        // SAFETY: no other thread has started, so nothing else reads the environment.
        unsafe { libc::clearenv() };
        for (name, value) in variables.filter(|(name, _)| !name.as_encoded_bytes().contains(&b'='))
        {
            // SAFETY: as above.
            unsafe { std::env::set_var(name, value) };
        }
        leave_sudo()?;
        let pid = peer.pid.as_raw_nonzero().get().cast_unsigned();
        Ok(Arc::new(Self { link, pid, is_waiting: true.into(), status: OnceLock::new() }))
    }

    /// The caller's directory in /proc.
    pub(crate) fn directory(&self) -> Result<File> {
        File::open(directory(self.pid)).context(GONE)
    }

    /// Has the caller start the command, which waits to exec until `prepare` has been given its id.
    pub(in crate::os) fn launch(
        &self,
        launch: &Launch<'_>,
        mut prepare: Option<impl FnOnce(u32) -> Result<()>>,
    ) -> Result<()> {
        let &Launch { output_to_stderr, has_own_session, .. } = launch;
        self.link.send(&FromTracer::Launch { output_to_stderr, has_own_session })?;
        loop {
            self.is_waiting.store(false, Ordering::Relaxed);
            match self.link.receive().context(GONE)? {
                FromCaller::Forked(pid) => {
                    self.is_waiting.store(true, Ordering::Relaxed);
                    prepare.take().map_or(Ok(()), |prepare| prepare(pid))?;
                    self.link.send(&FromTracer::Exec)?;
                }
                FromCaller::Started(result) => return result.map_err(|error| anyhow!(error)),
                _ => bail!(GONE),
            }
        }
    }

    /// Waits for the caller's next signal. The end of the command counts as a SIGCHLD.
    pub(crate) fn next_signal(&self) -> Option<Received> {
        let (signal, from_terminal, is_reload) = match self.link.receive() {
            Some(FromCaller::Signal { number, from_terminal, is_reload }) => {
                (Signal::try_from(number).ok()?, from_terminal, is_reload)
            }
            Some(FromCaller::Ended(status)) => {
                _ = self.status.set(ExitStatus::from_raw(status));
                (Signal::SIGCHLD, false, false)
            }
            // The caller was killed. Killing Onlooker does not harm the command, so this ends the tracer too.
            _ => std::process::exit(2),
        };
        Some(Received { signal, from_terminal, is_reload })
    }

    pub(in crate::os) fn status(&self) -> Option<ExitStatus> {
        self.status.get().copied()
    }

    /// Has the caller exit with `code`.
    pub(crate) fn dismiss(&self, code: u8) {
        if self.is_waiting.load(Ordering::Relaxed) {
            _ = self.link.send(&FromTracer::Cancel);
        }
        _ = self.link.send(&FromTracer::Exit(code));
    }
}

/// Gives the caller's descriptors their own numbers in this process, and gives the socket a number above those.
fn take_descriptors(socket: UnixStream) -> Result<UnixStream> {
    // The caller's highest descriptor can be the last that its limit allows.
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    _ = setrlimit(Resource::RLIMIT_NOFILE, most.saturating_add(most), most.saturating_add(most))
        .or_else(|_| setrlimit(Resource::RLIMIT_NOFILE, most, most));
    let received = receive_descriptors(&socket)?;
    let free = received.iter().map(|&(number, _)| number).fold(2, RawFd::max) + 1;
    let moved =
        received.into_iter().map(|(number, fd)| Ok((number, fcntl_dupfd_cloexec(fd, free)?)));
    let moved: Vec<_> = moved.collect::<Result<_>>()?;
    let socket = fcntl_dupfd_cloexec(socket, free)?.into();
    for (number, fd) in moved {
        // SAFETY: all that this process owns, apart from its standard streams, now has a higher number.
        let result = unsafe { libc::dup2(fd.as_raw_fd(), number) };
        ensure!(result == number, io::Error::last_os_error());
    }
    Ok(socket)
}

/// Goes on in a child that has a session of its own. This process ends, and with it sudo.
fn leave_sudo() -> Result<()> {
    let (mut reader, writer) = io::pipe()?;
    // SAFETY: no other thread has started.
    if let ForkResult::Parent { .. } = unsafe { fork() }? {
        // The end of sudo's terminal must not send the child a SIGHUP.
        drop(writer);
        _ = reader.read(&mut [0]);
        std::process::exit(0);
    }
    setsid()?;
    Ok(())
}
