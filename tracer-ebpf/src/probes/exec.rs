//! A successful exec: the path that was given, the executable that it led to, and the arguments.

use core::ffi::c_void;

use aya_ebpf::helpers::generated::bpf_probe_read_kernel_str;
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use tracer_ebpf::record::{Exec, kind};

use crate::atomic::{at_most, shared};
use crate::kernel::{Typed, offset, read, repeat};
use crate::maps::{SCRATCH, setting};
use crate::payload::{self, CHUNK, Scratch, Source};
use crate::ring;
use crate::subject::{Probe, Subject};

const PATH_MAX: u32 = 4096;
/// The longest name of a file, with its NUL.
const NAME_SIZE: u32 = 256;

/// A walk from a file up to the root, which appends each name to the scratch chunk.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Walk {
    at: [u64; 2],
    root: [u64; 2],
    /// How much of the chunk is filled.
    len: u32,
    arrived: u32,
}

#[btf_tracepoint(function = "sched_process_exec")]
pub(crate) fn process_exec(context: BtfTracePointContext) {
    let (task, program) = (Typed(context.arg(0)), Typed(context.arg(2)));
    Subject::with(task, Probe::Exec, |subject| record(subject, task, program));
}

#[inline(always)]
fn record(subject: &Subject, task: Typed, program: Typed) {
    let Some(scratch) = SCRATCH.get_ptr_mut(1) else { return };
    // SAFETY: no other program uses this slot, and this one is not nested on a CPU.
    let scratch = unsafe { &mut *scratch };
    let kind = if subject.is_launching() { kind::LAUNCH } else { kind::EXEC };
    // SAFETY: the entry is a map's value, and its process has no other thread now.
    unsafe { ((*subject.process).launching, (*subject.process).has_execed) = (0, 1) };

    let given: u64 = read(program.0 as u64 + offset!(exec_filename));
    let is_script = read::<u64>(program.0 as u64 + offset!(exec_interpreter)) != given;
    let filename = append::<PATH_MAX>(scratch, 0, given).saturating_sub(1);
    let memory: u64 = read(task.0 as u64 + offset!(task_mm));
    let exe: u64 = read(memory + offset!(mm_exe));
    let root =
        [shared!(subject.control => root[0]).get(), shared!(subject.control => root[1]).get()];
    scratch.walk = Walk {
        at: [read(exe + offset!(file_mount)), read(exe + offset!(file_dentry))],
        root,
        len: filename,
        arrived: 0,
    };
    repeat(PATH_MAX, climb, &mut Climbing(scratch));

    let (paths, arrived) = (scratch.walk.len, scratch.walk.arrived);
    let start: u64 = read(memory + offset!(mm_arg_start));
    let size = read::<u64>(memory + offset!(mm_arg_end)) - start;
    let wanted = size.min((setting!(ring_size) / 4).into()) as u32;
    scratch.source = Source::buffer(start, size);
    ring::write_with(subject, kind, paths + wanted, |tail, position| {
        tail.put(position, scratch.chunk.as_ptr(), at_most::<CHUNK>(paths));
        let argv = payload::copy(scratch, tail, position + paths, wanted);
        let flags = (u32::from(is_script) * Exec::SCRIPT)
            | (arrived * Exec::WHOLE_EXE)
            | (u32::from(u64::from(argv) == size) * Exec::WHOLE_ARGV);
        Exec { filename, exe: paths - filename, argv, flags }
    });
}

/// Puts a kernel string of up to `SIZE` bytes at `position`, and gives its length with the NUL.
#[inline(always)]
fn append<const SIZE: u32>(scratch: &mut Scratch, position: u32, string: u64) -> u32 {
    let position = at_most::<{ CHUNK - PATH_MAX }>(position) as usize;
    // SAFETY: `SIZE` bytes fit after `position`, and the helper checks the address.
    let len = unsafe {
        bpf_probe_read_kernel_str(
            scratch.chunk.as_mut_ptr().add(position).cast(),
            SIZE,
            string as *const c_void,
        )
    };
    u32::try_from(len).unwrap_or(0)
}

/// The state of a loop must be on the stack.
struct Climbing<'a>(&'a mut Scratch);

extern "C" fn climb(_: u32, Climbing(scratch): &mut Climbing<'_>) -> u64 {
    const STOP: u64 = 1;
    let Walk { at: [vfsmount, dentry], root, len, .. } = scratch.walk;
    let mount = vfsmount - offset!(mount_vfsmount);
    let (outer, parent): (u64, u64) =
        (read(mount + offset!(mount_parent)), read(dentry + offset!(dentry_parent)));
    let is_mount_root = dentry == read(vfsmount + offset!(vfsmount_root));
    if (vfsmount == root[0] && dentry == root[1]) || (is_mount_root && outer == mount) {
        scratch.walk.arrived = 1;
        return STOP;
    }
    if is_mount_root {
        scratch.walk.at = [outer + offset!(mount_vfsmount), read(mount + offset!(mount_point))];
        return 0;
    }
    if len > CHUNK - PATH_MAX {
        return STOP;
    }
    let name = append::<NAME_SIZE>(scratch, len, read(dentry + offset!(dentry_name)));
    // A file in no directory, such as a memfd, is its own parent.
    scratch.walk = Walk {
        at: [vfsmount, parent],
        root,
        len: len + name,
        arrived: u32::from(parent == dentry && name > 0),
    };
    u64::from(parent == dentry || name == 0)
}
