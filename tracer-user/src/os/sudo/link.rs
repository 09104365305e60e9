//! The socket between the caller and the tracer, and what they say on it.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, IoSlice, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::Mutex;

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::os::locked;

#[derive(Deserialize, Serialize)]
pub(super) enum FromCaller {
    Environment(Vec<(OsString, OsString)>),
    /// The command has this pid, and waits for [`FromTracer::Exec`].
    Forked(u32),
    Started(Result<(), String>),
    /// The command has ended with this status of `wait`.
    Ended(i32),
    Signal {
        number: i32,
        from_terminal: bool,
        is_reload: bool,
    },
}

#[derive(Deserialize, Serialize)]
pub(super) enum FromTracer {
    Launch {
        output_to_stderr: bool,
        has_own_session: bool,
    },
    Exec,
    /// The command is not to be started. It answers in place of [`Self::Launch`] or [`Self::Exec`].
    Cancel,
    /// The caller is to exit with this code. This always comes last.
    Exit(u8),
}

/// One end of the socket. Each message is a line of JSON.
pub(super) struct Link {
    socket: UnixStream,
    reader: Mutex<BufReader<UnixStream>>,
}

impl Link {
    pub(super) fn new(socket: UnixStream) -> io::Result<Self> {
        Ok(Self { reader: BufReader::new(socket.try_clone()?).into(), socket })
    }

    pub(super) fn send(&self, message: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        (&self.socket).write_all(&line)
    }

    /// The next message, or `None` once the other process has gone.
    pub(super) fn receive<T: DeserializeOwned>(&self) -> Option<T> {
        let mut line = Vec::new();
        locked(&self.reader).read_until(b'\n', &mut line).ok()?;
        serde_json::from_slice(&line).ok()
    }
}

/// Sends each descriptor with its number, and then -1. This comes before any message.
pub(super) fn send_descriptors(
    socket: &UnixStream,
    all: &[(RawFd, BorrowedFd<'_>)],
) -> io::Result<()> {
    for (number, fd) in all {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(std::slice::from_ref(fd)));
        sendmsg(socket, &[IoSlice::new(&number.to_ne_bytes())], &mut control, SendFlags::empty())?;
    }
    (&*socket).write_all(&(-1 as RawFd).to_ne_bytes())
}

pub(super) fn receive_descriptors(socket: &UnixStream) -> io::Result<Vec<(RawFd, OwnedFd)>> {
    let mut all = Vec::new();
    loop {
        let (mut number, mut space) =
            ([0; 4], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
        let mut control = RecvAncillaryBuffer::new(&mut space);
        recvmsg(
            socket,
            &mut [IoSliceMut::new(&mut number)],
            &mut control,
            RecvFlags::CMSG_CLOEXEC,
        )?;
        let Some(RecvAncillaryMessage::ScmRights(fds)) = control.drain().next() else {
            return Ok(all);
        };
        all.extend(fds.map(|fd| (RawFd::from_ne_bytes(number), fd)));
    }
}
