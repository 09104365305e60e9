//! Signals to Onlooker, and from it.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::errno::Errno;
use nix::libc;
use nix::sys::signal::{SigHandler, SigSet, SigmaskHow, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// Whether SIGPIPE was ignored when Onlooker started, as it is under systemd.
static PIPE_WAS_IGNORED: AtomicBool = AtomicBool::new(false);

/// Records the disposition of SIGPIPE before Rust's runtime sets it to ignored.
#[used]
#[unsafe(link_section = ".init_array")]
static NOTE_SIGPIPE: extern "C" fn() = {
    extern "C" fn note() {
        PIPE_WAS_IGNORED.store(set_ignored(Signal::SIGPIPE, true), Ordering::Relaxed);
    }
    note
};

/// Sets `signal` to ignored or to its default, and returns whether it was ignored before.
fn set_ignored(signal: Signal, ignored: bool) -> bool {
    // SAFETY: neither disposition runs any code, and Onlooker installs no handler to be replaced.
    let before = unsafe {
        nix::sys::signal::signal(
            signal,
            if ignored { SigHandler::SigIgn } else { SigHandler::SigDfl },
        )
    };
    matches!(before, Ok(SigHandler::SigIgn))
}

/// The signal mask and dispositions that Onlooker started with, which the command should inherit.
#[derive(Clone, Copy)]
pub(crate) struct Inherited {
    mask: SigSet,
    ignores_children: bool,
}

impl Inherited {
    /// Only makes system calls, so it can run between fork and exec.
    pub(super) fn restore(&self) -> nix::Result<()> {
        set_ignored(Signal::SIGPIPE, PIPE_WAS_IGNORED.load(Ordering::Relaxed));
        set_ignored(Signal::SIGCHLD, self.ignores_children);
        self.mask.thread_set_mask()
    }
}

/// Receives signals by blocking them, which unlike a handler leaves a child's dispositions alone.
pub(crate) struct Signals {
    fd: SignalFd,
    reloads: bool,
    /// Whether Onlooker has a terminal, and is not meant to outlast it.
    needs_terminal: bool,
    pub(crate) inherited: Inherited,
}

#[derive(Clone, Copy)]
pub(crate) struct Received {
    pub(crate) signal: Signal,
    /// Whether a terminal sent it, in which case its whole foreground group got it too.
    pub(crate) from_terminal: bool,
    /// Whether it is a SIGHUP that asks for a reload, rather than for the end.
    pub(crate) is_reload: bool,
}

impl Signals {
    /// Call this before any other thread starts, so that all inherit the mask.
    ///
    /// Under nohup a hang-up stays ignored, unless Onlooker `reloads` on it.
    pub(crate) fn block(reloads: bool) -> io::Result<Self> {
        let mut set = Signal::SIGINT | Signal::SIGTERM | Signal::SIGQUIT | Signal::SIGCHLD;
        let ignores_hang_up = set_ignored(Signal::SIGHUP, true);
        set_ignored(Signal::SIGHUP, ignores_hang_up);
        if reloads || !ignores_hang_up {
            set.add(Signal::SIGHUP);
        }
        let mask = set.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let inherited = Inherited { mask, ignores_children: set_ignored(Signal::SIGCHLD, false) };
        Ok(Self {
            fd: SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC)?,
            reloads,
            needs_terminal: !ignores_hang_up && has_terminal(),
            inherited,
        })
    }

    /// Waits for the next signal.
    pub(crate) fn next(&self) -> Option<Received> {
        let info = std::iter::repeat_with(|| self.fd.read_signal())
            .find(|read| *read != Err(Errno::EINTR))?
            .ok()??;
        let signal = Signal::try_from(info.ssi_signo.cast_signed()).ok()?;
        Some(Received {
            signal,
            from_terminal: info.ssi_code == libc::SI_KERNEL,
            // A shell forwards a hang-up with kill, so the sender does not distinguish it from a reload.
            is_reload: signal == Signal::SIGHUP
                && self.reloads
                && (!self.needs_terminal || has_terminal()),
        })
    }
}

fn has_terminal() -> bool {
    File::options().read(true).custom_flags(libc::O_NONBLOCK).open("/dev/tty").is_ok()
}

/// Signals the process `pid` if `is_meant` confirms it. A pidfd is opened first, so a reused pid
/// cannot redirect the signal. Returns whether the signal was sent.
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
