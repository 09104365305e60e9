//! The traced process on whose behalf a probe runs.

use aya_ebpf::helpers::{bpf_get_current_uid_gid, bpf_get_smp_processor_id, bpf_ktime_get_ns};
use tracer_ebpf::maps::{Control, Process};
use tracer_ebpf::record::{Header, kind, missed};

use crate::adoption::adopt_if_in_cgroup;
use crate::atomic::shared;
use crate::kernel::{Typed, offset, thread_id};
use crate::maps::{ACTIVITY, CONTROL, PROCESSES, setting};

/// Which of a CPU's activity counters a probe uses.
#[derive(Clone, Copy)]
pub(crate) enum Probe {
    Syscall,
    Fork,
    Exec,
    Exit,
}

pub(crate) struct Subject {
    pub(crate) process: *mut Process,
    pub(crate) control: *mut Control,
    /// The header for this probe's records, but for their kind and the losses before them.
    pub(crate) header: Header,
}

impl Subject {
    /// Gives `act` the current process if it is traced. User space can wait for `act` to return.
    ///
    /// Returning an `Option<Self>` instead makes LLVM spill registers that one path never set,
    /// which the verifier refuses.
    #[inline(always)]
    pub(crate) fn with(task: Typed, probe: Probe, act: impl FnOnce(&Self)) -> Option<()> {
        let tgid: u32 = task.get(offset!(task_tgid));
        let process = match PROCESSES.get_ptr_mut(tgid) {
            None if setting!(has_cgroup) != 0
                && adopt_if_in_cgroup(task.0 as u64, matches!(probe, Probe::Exit)) =>
            {
                PROCESSES.get_ptr_mut(tgid)?
            }
            found => found?,
        };
        let control = CONTROL.get_ptr_mut(0)?;
        // SAFETY: the helper has no preconditions.
        let activity = shared!(ACTIVITY.get_ptr_mut(unsafe { bpf_get_smp_processor_id() })? => 0[probe as usize]);
        activity.add(1);
        // SAFETY: a map's value stays mapped while a program runs, and the helper has no preconditions.
        let (Process { serial, tracer, pid, .. }, time) = unsafe { (*process, bpf_ktime_get_ns()) };
        let tid = thread_id(task, shared!(control => level).get());
        let header = Header {
            time,
            mishaps: 0,
            serial,
            tracer,
            tgid,
            pid,
            tid,
            uid: bpf_get_current_uid_gid() as u32,
            lost: 0,
            missed: 0,
            kind: 0,
        };
        act(&Self { process, control, header });
        activity.set(activity.get() + 1);
        Some(())
    }

    /// A copy of the process's entry.
    #[inline(always)]
    pub(crate) fn entry(&self) -> Process {
        // SAFETY: the pointer is to a map's value or to a copy of one, and both outlive this.
        unsafe { *self.process }
    }

    /// Whether its transfers are left out.
    #[inline(always)]
    pub(crate) fn is_muted(&self) -> bool {
        self.is_launching() || self.entry().missed & u64::from(missed::ECHO) != 0
    }

    #[inline(always)]
    pub(crate) fn is_launching(&self) -> bool {
        self.entry().launching != 0
    }

    /// The header for a record that is written now.
    #[inline(always)]
    pub(crate) fn header(&self, kind: u16) -> Header {
        // In the opposite order to `lose`, so that a count never comes without its kinds.
        let lost = shared!(self.process => lost).get() as u32;
        Header {
            kind,
            lost,
            mishaps: shared!(self.control => mishaps).get(),
            missed: shared!(self.process => missed).get() as u16,
            ..self.header
        }
    }

    /// Accounts for a record that could not be written.
    #[inline(always)]
    pub(crate) fn lose(&self, kind: u16) {
        let events = u64::from(kind != kind::THREAD_EXIT && kind != kind::NOTICE);
        shared!(self.process => missed).or(missed::record(kind).into());
        shared!(self.process => lost).add(events);
        self.count_loss(kind, events);
    }

    /// Adds to the totals, once the loss is on record against its process.
    #[inline(always)]
    pub(crate) fn count_loss(&self, kind: u16, events: u64) {
        shared!(self.control => missed).or(missed::record(kind).into());
        shared!(self.control => lost).add(events);
        shared!(self.control => mishaps).add(1);
    }
}
