//! Which system call a thread is making, and with which arguments, in either ABI.

use tracer_ebpf::arch;
use tracer_ebpf::calls::{COMPAT, COUNT, CallShape, Role, SOCKET};

use crate::base::atomic::{at_most, shared};
use crate::base::in_flight;
use crate::base::kernel::{KernelPointer, has_signal, offset, read_user};
use crate::base::maps::{SETTINGS, is_wanted};
use crate::base::traced::may_be_traced;
use crate::base::tracee::{Probe, Tracee};
use crate::base::tracepoint::TracepointArguments;

/// Reads a field of the shape of the call at `index`.
macro_rules! shape {
    ($index:expr, $($field:tt)+) => {{
        let shape = $crate::calls::call::shape_at($index);
        // SAFETY: the pointer is into the table. A volatile read keeps the placeholder from being
        // folded in.
        unsafe { (&raw const (*shape).$($field)+).read_volatile() }
    }};
}
pub(super) use shape;

/// The system call that a thread is making.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub(super) role: Role,
    /// The call's position in the table of calls, or one past the end.
    pub(super) index: u32,
    pub(super) task: KernelPointer,
    registers: KernelPointer,
    /// When the call began, if it stands for an operation of `io_uring`. Otherwise it is [`OF_THREAD`].
    began: u64,
}

/// The thread's entry among the calls that are under way says when the call began.
const OF_THREAD: u64 = u64::MAX;

impl Call {
    /// The current thread's call, if it may be traced. After sigreturn, and outside a call, there
    /// is none.
    #[inline(always)]
    pub(super) fn current(arguments: &TracepointArguments) -> Option<Self> {
        Self::at(|| arguments.registers())
    }

    /// As [`Self::current`]. An untraced thread is spared the look-up of its `registers`.
    #[inline(always)]
    pub(super) fn at(registers: impl FnOnce() -> KernelPointer) -> Option<Self> {
        let task = KernelPointer::current_task();
        if may_be_traced(task) { Self::of(task, registers()) } else { None }
    }

    /// The call that `task` is in, whether it is traced or not.
    #[inline(always)]
    pub(super) fn of(task: KernelPointer, registers: KernelPointer) -> Option<Self> {
        // The kernel reads the number as 32 bits, whatever the upper half holds.
        let number = registers.get::<u64>(arch::CALL_NUMBER) as u32;
        if number >= COMPAT {
            let role = if arch::is_foreign(number) { Role::Foreign } else { Role::Other };
            return (number != u32::MAX).then_some(Self {
                role,
                index: COUNT,
                task,
                registers,
                began: OF_THREAD,
            });
        }
        let is_compat = task.get::<u32>(offset!(task_compat)) & arch::COMPAT_BIT != 0;
        let mut index = number + u32::from(is_compat) * COMPAT;
        if role_at(index) == Role::SocketCall {
            let operation = registers.get::<u64>(arch::COMPAT_CALL_ARGUMENTS[0]) as u32;
            index = SOCKET + operation.min(COUNT - SOCKET - 1);
        }
        Some(Self { role: role_at(index), index, task, registers, began: OF_THREAD })
    }

    /// The call that an operation stands for. Its `registers` are made up.
    #[inline(always)]
    pub(super) fn of_operation(registers: KernelPointer, began: u64) -> Self {
        let index = at_most::<{ COMPAT - 1 }>(registers.get::<u64>(arch::CALL_NUMBER) as u32);
        let task = KernelPointer::current_task();
        Self { role: role_at(index), index, task, registers, began }
    }

    /// Calls `act` with the process if its calls are recorded, after copying the arguments to the
    /// scratch buffer.
    ///
    /// A closure that is not inlined can leave a stack pointer as its result, which the verifier
    /// refuses.
    #[inline(always)]
    pub(super) fn with_tracee(self, probe: Probe, act: impl FnOnce(&Tracee)) {
        Tracee::with(
            self.task,
            probe,
            #[inline(always)]
            |tracee| {
                if !tracee.entry().is_muted() {
                    self.load_arguments(&mut tracee.scratch().arguments);
                    if self.began != OF_THREAD {
                        tracee.set_began(self.began);
                    } else if (self.role.is_timed() || shape!(self.index, is_timed) != 0)
                        && shared!(tracee.control => has_timed_calls).get() != 0
                    {
                        tracee.set_began(in_flight::began(self.task.get(offset!(task_tid))));
                    }
                    act(tracee);
                }
            },
        );
    }

    /// Whether the call's success may have to be recorded as an event that is made of its arguments.
    #[inline(always)]
    pub(super) fn is_made_of_arguments(self) -> bool {
        let may_give = |kind: u8| kind != 0 && is_wanted(kind.into());
        may_give(shape!(self.index, choices[0].kind))
            || may_give(shape!(self.index, choices[1].kind))
    }

    /// What the call returns, once it is over.
    #[inline(always)]
    pub(super) fn result(self) -> i64 {
        self.registers.get(arch::RESULT)
    }

    /// The size of the call's pointers, in bytes.
    #[inline(always)]
    pub(super) fn word(self) -> u32 {
        if self.index < COMPAT { 8 } else { 4 }
    }

    /// Whether an argument may have any of `bits`, as far as can be told without looking the process up.
    #[inline(always)]
    pub(super) fn may_have<const POSITION: usize>(self, bits: u64) -> bool {
        !self.is_native() || self.register::<POSITION>() & bits != 0
    }

    #[inline(always)]
    pub(super) fn is_native(self) -> bool {
        self.index < COMPAT
    }

    /// Whether the call has its arguments in memory, as the 32-bit `socketcall` does.
    #[inline(always)]
    pub(super) fn is_socket_call(self) -> bool {
        self.index >= SOCKET
    }

    /// An argument, if the call is native.
    #[inline(always)]
    pub(super) fn register<const POSITION: usize>(self) -> u64 {
        self.registers.get(arch::CALL_ARGUMENTS[POSITION])
    }

    /// The lower half of an argument, unless the call is a `socketcall`.
    #[inline(always)]
    pub(super) fn int<const POSITION: usize>(self) -> u32 {
        let compat = self.registers.get::<u64>(arch::COMPAT_CALL_ARGUMENTS[POSITION]);
        (if self.is_native() { self.register::<POSITION>() } else { compat }) as u32
    }

    /// Whether seccomp refused the call with a signal. Its "result" is then its own number.
    #[inline(always)]
    pub(super) fn was_trapped(self, result: i64) -> bool {
        const SIGSYS: u32 = 31;
        result == self.registers.get::<i64>(arch::CALL_NUMBER)
            && has_signal(self.task.get(offset!(task_pending)), SIGSYS)
    }

    #[inline(always)]
    fn load_arguments(self, arguments: &mut [u64; 6]) {
        let array = u64::from(self.registers.get::<u64>(arch::COMPAT_CALL_ARGUMENTS[1]) as u32);
        let mut load = |position: usize| {
            let argument = match self.index {
                ..COMPAT => self.registers.get(arch::CALL_ARGUMENTS[position]),
                COMPAT..SOCKET => {
                    self.registers.get::<u64>(arch::COMPAT_CALL_ARGUMENTS[position]) & 0xffff_ffff
                }
                // The arguments are read one by one, since the array may end at the end of its page.
                _ => read_user(array + 4 * position as u64).unwrap_or(u32::MAX).into(),
            };
            arguments[position] = argument;
        };
        _ = (load(0), load(1), load(2), load(3), load(4), load(5));
    }
}

#[inline(always)]
pub(super) fn role_at(index: u32) -> Role {
    let table = (&raw const SETTINGS.calls).cast::<Role>();
    // SAFETY: the position is within the table, each byte of which user space has made from a `Role`.
    unsafe { table.add(at_most::<{ COUNT - 1 }>(index) as usize).read_volatile() }
}

/// The shape at `index`. No call has the table's last entry, so that entry serves for any `index`
/// beyond.
#[inline(always)]
pub(super) fn shape_at(index: u32) -> *const CallShape {
    (&raw const SETTINGS.shapes)
        .cast::<CallShape>()
        .wrapping_add(at_most::<{ COUNT - 1 }>(index) as usize)
}
