//! Signals to Onlooker, and from it.

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use nix::libc;
use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use tokio::io::unix::AsyncFd;

/// Receives signals by blocking them, which unlike a handler leaves a child's dispositions alone.
pub(crate) struct Signals {
    fd: AsyncFd<SignalFd>,
    /// What was blocked before.
    pub(crate) original_mask: SigSet,
}

pub(crate) struct Received {
    pub(crate) signal: Signal,
    /// Whether a terminal sent it, in which case its whole foreground group got it too.
    pub(crate) from_terminal: bool,
}

impl Signals {
    /// Call this before any other thread starts, so that all inherit the mask.
    pub(crate) fn block() -> io::Result<Self> {
        let set =
            Signal::SIGINT | Signal::SIGTERM | Signal::SIGHUP | Signal::SIGQUIT | Signal::SIGCHLD;
        let original_mask = set.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let fd = SignalFd::with_flags(&set, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        // SAFETY: `fd` owns its descriptor, and is never replaced.
        Ok(Self { fd: unsafe { AsyncFd::register(fd) }?, original_mask })
    }

    pub(crate) async fn next(&mut self) -> io::Result<Received> {
        loop {
            let mut ready = self.fd.readable_mut().await?;
            match ready.get_inner_mut().read_signal()? {
                Some(info) => {
                    let signal = Signal::try_from(info.ssi_signo.cast_signed())?;
                    return Ok(Received {
                        signal,
                        from_terminal: info.ssi_code == libc::SI_KERNEL,
                    });
                }
                None => ready.clear_ready(),
            }
        }
    }
}

/// Signals the process `pid`, if `is_meant` says so once the id can no longer pass to another.
pub(crate) fn signal_if(pid: u32, signal: Signal, is_meant: impl FnOnce() -> bool) -> bool {
    // SAFETY: the call takes no pointers.
    let Ok(fd @ 0..) = i32::try_from(unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) }) else {
        return false;
    };
    // SAFETY: the descriptor is new, and nothing else owns it.
    let fd = unsafe { OwnedFd::from_raw_fd(fd) };
    // SAFETY: the descriptor is open, and the pointer may be null.
    is_meant()
        && unsafe {
            libc::syscall(
                libc::SYS_pidfd_send_signal,
                fd.as_raw_fd(),
                signal as i32,
                std::ptr::null::<u8>(),
                0,
            )
        } == 0
}
