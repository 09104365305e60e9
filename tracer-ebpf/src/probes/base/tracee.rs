//! The traced process on whose behalf a probe runs.

use aya_ebpf::helpers::{bpf_get_smp_processor_id, bpf_ktime_get_ns};
use bytemuck::Zeroable;
use tracer_ebpf::maps::{Control, SCRATCH_PER_CPU, TracedProcess};
use tracer_ebpf::record::{Header, kind, missed};

use super::adoption::adopt_if_in_cgroup;
use super::atomic::{Shared, hide_from_verifier, shared};
use super::kernel::{KernelPointer, is_leader, offset, thread_id};
use super::maps::{ACTIVITY, CONTROL, PROCESSES, SCRATCH, config, setting};
use super::scratch::Scratch;
use super::{in_flight, inline, leader, position, traced};

/// Which of a CPU's activity counters a probe uses. The first few counters each have a scratch buffer.
///
/// The kernel skips a program that is already running on the CPU, so a program can have a counter
/// to itself. If a kernel does not skip it, [`Tracee::with`] does.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Probe {
    Exec = 0,
    /// This and the next two take whichever counter is free, since a probe on a function can be
    /// preempted.
    Syscall = 1,
    Function = 2,
    /// Most transfers are left out, so this probe calls [`Tracee::fill_header`] itself, when it
    /// needs to.
    Transfer = 3,
    Fork = SCRATCH_PER_CPU,
    Exit,
    Signal,
}

impl Probe {
    #[inline(always)]
    fn shares_counters(self) -> bool {
        matches!(self, Self::Syscall | Self::Function | Self::Transfer)
    }
}

/// The traced process that a probe is running for, with the probe's scratch buffer and record header.
pub(crate) struct Tracee {
    pub(crate) process: *mut TracedProcess,
    pub(crate) control: *mut Control,
    scratch: *mut Scratch,
    /// Points into the scratch buffer if there is one, since the stack is small.
    header: *mut Header,
}

impl Tracee {
    /// Rebuilds the `Tracee` that these pointers were taken from. See [`super::once`].
    #[inline(always)]
    pub(crate) fn resume(process: *mut TracedProcess, scratch: *mut Scratch) -> Option<Self> {
        if process.is_null() || scratch.is_null() {
            return None;
        }
        // SAFETY: `scratch` is not null, and points to a `Tracee`'s scratch buffer.
        let header = unsafe { &raw mut (*scratch).header };
        Some(Self { process, control: CONTROL.get_ptr_mut(0)?, scratch, header })
    }

    /// Calls `act` with the process of `task`, if it is traced. An activity counter is held
    /// meanwhile, so user space can wait for `act` to return.
    ///
    /// Returning an `Option<Self>` instead makes LLVM spill registers that one path never set,
    /// which the verifier refuses.
    #[inline(always)]
    pub(crate) fn with(task: KernelPointer, probe: Probe, act: impl FnOnce(&Self)) -> Option<()> {
        let tgid: u32 = task.get(offset!(task_tgid));
        let process = match PROCESSES.get_ptr_mut(tgid) {
            None if !matches!(probe, Probe::Function | Probe::Signal)
                && setting!(has_cgroup) != 0
                && adopt_if_in_cgroup(task.0 as u64, probe == Probe::Exit) =>
            {
                PROCESSES.get_ptr_mut(tgid)?
            }
            found => found?,
        };
        let control = CONTROL.get_ptr_mut(0)?;
        let Some((activity, index)) = take_counter(probe) else {
            if probe.shares_counters() {
                inline::miss(process);
                position::lose_count(control);
                lose(process, control, missed::CALLS, 1);
            } else {
                shared!(control => collisions).add(1);
            }
            return Some(());
        };
        if probe != Probe::Exit {
            note_thread(task, process);
        }
        if setting!(has_function_probes) != 0 && leader::has_left(task.0 as u64) {
            shared!(process => missed).or(missed::LEADERLESS);
        }
        let mut spare = Header::zeroed();
        let memory = match probe {
            Probe::Exec | Probe::Syscall | Probe::Function | Probe::Transfer => {
                // SAFETY: the pointer is to a map's value, which stays mapped while a program runs.
                SCRATCH
                    .get_ptr_mut(index)
                    .map(|scratch| (scratch, unsafe { &raw mut (*scratch).header }))
            }
            Probe::Fork | Probe::Exit | Probe::Signal => {
                Some((core::ptr::null_mut(), &raw mut spare))
            }
        };
        if let Some((scratch, header)) = memory {
            let tracee = Self { process, control, scratch, header };
            tracee.set_inline_states(shared!(process => inline).get());
            let is_timed = probe == Probe::Exec && shared!(control => has_timed_calls).get() != 0;
            tracee.set_began(if is_timed {
                in_flight::began(task.get(offset!(task_tid)))
            } else {
                0
            });
            if probe != Probe::Transfer {
                tracee.fill_header(task);
            }
            act(&tracee);
        }
        activity.set(activity.get() + 1);
        Some(())
    }

    /// Fills in the header for what `task` does now.
    #[inline(always)]
    pub(crate) fn fill_header(&self, task: KernelPointer) {
        let tid = thread_id(task, shared!(self.control => level).get());
        let (tgid, cred) = (task.get(offset!(task_tgid)), task.follow(offset!(task_cred)));
        let uid = cred.get(offset!(cred_uid));
        let effective = [cred.get(offset!(cred_euid)), cred.get(offset!(cred_egid))];
        // SAFETY: the header is this probe's alone, a map's value stays mapped while a program runs,
        // and the helper has no preconditions.
        unsafe {
            let TracedProcess { serial, tracer, pid, .. } = *self.process;
            let header = self.header;
            ((*header).serial, (*header).tracer, (*header).pid) = (serial, tracer, pid);
            ((*header).tgid, (*header).tid, (*header).time) = (tgid, tid, bpf_ktime_get_ns());
            ((*header).uid, (*header).effective) = (uid, effective);
        }
    }

    #[inline(always)]
    pub(crate) fn set_began(&self, began: u64) {
        // SAFETY: the header is this probe's alone.
        unsafe { (*self.header).began = began };
    }

    /// Sets the states of the inline properties in the header.
    #[inline(always)]
    pub(crate) fn set_inline_states(&self, word: u64) {
        // SAFETY: the header is this probe's alone.
        unsafe { (*self.header).inline = word };
    }

    /// This probe's scratch buffer. The fork, exit and signal probes have none, and the verifier
    /// knows that.
    #[inline(always)]
    #[expect(clippy::mut_from_ref, reason = "a BPF call has too few arguments to pass it along")]
    pub(crate) fn scratch(&self) -> &mut Scratch {
        // SAFETY: the buffer belongs to the activity counter, which no other probe can take
        // meanwhile. Callers do not keep the reference across a call that borrows the buffer again.
        unsafe { &mut *self.scratch }
    }

    /// A copy of the process's entry.
    #[inline(always)]
    pub(crate) fn entry(&self) -> TracedProcess {
        // SAFETY: the pointer is to a map's value, which stays mapped while a program runs.
        unsafe { *self.process }
    }

    #[inline(always)]
    pub(crate) fn is_launching(&self) -> bool {
        self.entry().launching != 0
    }

    /// A copy of the header of this probe's records.
    #[inline(always)]
    pub(crate) fn header(&self) -> Header {
        // SAFETY: `with` has initialised the header, which outlives `self`.
        unsafe { *self.header }
    }

    /// Readies the header for a record that is written now, and gives its address.
    #[inline(always)]
    pub(crate) fn stamp(&self, kind: u32) -> *const Header {
        // Read in the opposite order to `lose`'s writes, so that a count never comes without its kinds.
        let lost = shared!(self.process => lost).get() as u32;
        let (lost_records, missed) =
            (shared!(self.control => lost_records).get(), shared!(self.process => missed).get());
        // SAFETY: `with` has initialised the header, and it is this probe's alone.
        let header = unsafe { &mut *self.header };
        (header.kind, header.lost, header.lost_records, header.missed) =
            (kind, lost, lost_records, missed);
        self.header
    }

    /// Accounts for a record that could not be written.
    #[inline(always)]
    pub(crate) fn lose(&self, kind: u32) {
        const NO_EVENTS: u64 = missed::record(kind::THREAD)
            | missed::record(kind::NOTICE)
            | missed::record(kind::MAPPED);
        let kinds = missed::record(kind);
        inline::lost(self);
        lose(self.process, self.control, kinds, u64::from(kinds & NO_EVENTS == 0));
    }
}

/// Marks the process as concurrent if `task` is not its first thread. Call this before reading the
/// clock for anything that `task` does, so that no unmarked record overlaps the action.
#[inline(always)]
pub(crate) fn note_thread(task: KernelPointer, process: *mut TracedProcess) {
    if !is_leader(task) {
        mark_concurrent(process);
    }
}

/// Not inlined, to keep the caller's stack frame small.
#[inline(never)]
pub(crate) fn mark_concurrent(process: *mut TracedProcess) {
    let missed = shared!(process => missed);
    if missed.get() & missed::CONCURRENT == 0 {
        // A probe sees only the order in which calls return, so monitors take over the
        // order-sensitive properties.
        shared!(process => inline).or(config().ordered);
        missed.or(missed::CONCURRENT);
    }
}

#[inline(always)]
pub(crate) fn lose(process: *mut TracedProcess, control: *mut Control, kinds: u64, events: u64) {
    shared!(process => missed).or(kinds);
    shared!(process => lost).add(events);
    // SAFETY: the pointer is to a map's value, which stays mapped while a program runs.
    traced::mark_lossy(unsafe { (*process).tgid });
    count_loss(control, kinds, events);
}

/// Adds to the totals, once the loss is on record against its process.
#[inline(always)]
pub(crate) fn count_loss(control: *mut Control, kinds: u64, events: u64) {
    shared!(control => missed).or(kinds);
    shared!(control => lost).add(events);
    shared!(control => lost_records).add(1);
}

/// Makes one of this CPU's counters odd, and returns it with the index of its scratch buffer.
#[inline(always)]
fn take_counter(probe: Probe) -> Option<(Shared, u32)> {
    // SAFETY: the helper has no preconditions.
    let cpu = unsafe { bpf_get_smp_processor_id() };
    let counters = ACTIVITY.get_ptr_mut(cpu)?;
    let is_taken = |&slot: &u32| {
        let counter = shared!(counters => 0[slot as usize]);
        let even = counter.get() & !1;
        counter.replace(even, even + 1)
    };
    let slot = if probe.shares_counters() {
        hide_from_verifier((1..SCRATCH_PER_CPU).find(is_taken)?, cpu) % SCRATCH_PER_CPU
    } else {
        Some(probe as u32).filter(is_taken)?
    };
    Some((shared!(counters => 0[slot as usize]), cpu * SCRATCH_PER_CPU + slot))
}
