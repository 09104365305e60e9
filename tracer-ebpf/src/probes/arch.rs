//! All that is particular to x86-64: registers, system call numbers and the other ABIs.

use aya_ebpf::bindings::pt_regs;

use crate::kernel::{Typed, offset};

/// The system calls that the probes act on, by what they do.
#[derive(Clone, Copy)]
pub(crate) enum Call {
    /// `(fd, buffer, size, ...)`
    Plain { sends: bool },
    /// `(fd, iovecs, count, ...)`
    Vectored { sends: bool },
    /// `(fd, buffer, size, flags, ...)`
    Addressed { sends: bool },
    /// `(fd, msghdr, flags)`
    Message { sends: bool },
    /// `(fd, mmsghdrs, count, flags, ...)`
    Messages { sends: bool },
    /// Moves bytes between the descriptors in these two arguments. `tee` leaves its source as it is.
    Splice { from: Option<u8>, to: u8 },
    /// `(fd, iovecs, count, flags)`, in whichever direction the pipe's end allows.
    VmSplice,
    /// Returns a descriptor for a new open file that is no socket or pipe.
    Open,
    /// Starts transfers that finish without a system call.
    Asynchronous,
}

impl Call {
    #[inline(always)]
    pub(crate) fn numbered(number: u64) -> Option<Self> {
        Some(match number {
            0 | 17 => Self::Plain { sends: false }, // read, pread64
            1 | 18 => Self::Plain { sends: true },  // write, pwrite64
            19 | 295 | 327 => Self::Vectored { sends: false }, // readv, preadv, preadv2
            20 | 296 | 328 => Self::Vectored { sends: true }, // writev, pwritev, pwritev2
            44 => Self::Addressed { sends: true },  // sendto
            45 => Self::Addressed { sends: false }, // recvfrom
            46 => Self::Message { sends: true },    // sendmsg
            47 => Self::Message { sends: false },   // recvmsg
            307 => Self::Messages { sends: true },  // sendmmsg
            299 => Self::Messages { sends: false }, // recvmmsg
            40 => Self::Splice { from: Some(1), to: 0 }, // sendfile
            275 | 326 => Self::Splice { from: Some(0), to: 2 }, // splice, copy_file_range
            276 => Self::Splice { from: None, to: 1 }, // tee
            278 => Self::VmSplice,
            // open, creat, openat, openat2, open_by_handle_at, memfd_create, mq_open, inotify_init
            // (two), signalfd (two), timerfd_create, eventfd (two), perf_event_open, fanotify_init
            // and userfaultfd
            2 | 85 | 257 | 437 | 304 | 319 | 240 | 253 | 294 | 282 | 289 | 283 | 284 | 290
            | 298 | 300 | 323 => Self::Open,
            209 | 425 | 426 => Self::Asynchronous, // io_submit, io_uring_setup, io_uring_enter
            _ => return None,
        })
    }
}

/// The registers of a thread that is returning from a system call.
#[derive(Clone, Copy)]
pub(crate) struct Registers(pub(crate) Typed);

macro_rules! register {
    ($registers:expr, $name:ident) => {
        $registers.0.get::<u64>(core::mem::offset_of!(pt_regs, $name) as u64)
    };
}

impl Registers {
    #[inline(always)]
    pub(crate) fn number(self) -> u64 {
        // The kernel reads the number as 32 bits, whatever the upper half holds.
        u64::from(register!(self, orig_rax) as u32)
    }

    #[inline(always)]
    pub(crate) fn arguments(self) -> [u64; 4] {
        [register!(self, rdi), register!(self, rsi), register!(self, rdx), register!(self, r10)]
    }

    /// Whether seccomp refused the call with a signal. Its "result" is then its own number.
    #[inline(always)]
    pub(crate) fn was_trapped(self, task: Typed, result: u32) -> bool {
        const SIGSYS: u64 = 31;
        u64::from(result) == self.number()
            && task.get::<u64>(offset!(task_pending)) >> (SIGSYS - 1) & 1 == 1
    }

    /// Whether the call is an i386 or x32 one, whose number means something else.
    #[inline(always)]
    pub(crate) fn is_foreign(self, task: Typed) -> bool {
        const TS_COMPAT: u32 = 2;
        const X32_SYSCALL_BIT: u64 = 1 << 30;
        task.get::<u32>(offset!(task_status)) & TS_COMPAT != 0
            || self.number() >> 30 << 30 == X32_SYSCALL_BIT
    }
}
