//! The path of an open file, as Onlooker would name it.

use core::ffi::c_void;

use aya_ebpf::helpers::generated::bpf_probe_read_kernel_str;

use super::atomic::{at_most, shared};
use super::kernel::{offset, read, repeat};
use super::scratch::{NAMES, Scratch};
use super::subject::Subject;

pub(crate) const PATH_MAX: u32 = 4096;
/// The longest name of a file, with its NUL.
const NAME_SIZE: u32 = 256;

/// A walk from a file up to the root.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Walk {
    at: [u64; 2],
    root: [u64; 2],
    /// How much of the names is filled.
    pub(crate) len: u32,
    /// 1 once it has reached the root.
    pub(crate) arrived: u32,
}

/// Puts the components of `file`'s path at `position` in the names. `scratch.walk` says how it went.
#[inline(always)]
pub(crate) fn walk(subject: &Subject, file: u64, position: u32) {
    let (scratch, control) = (subject.scratch(), subject.control);
    scratch.walk = Walk {
        at: [read(file + offset!(file_mount)), read(file + offset!(file_dentry))],
        root: [shared!(control => root[0]).get(), shared!(control => root[1]).get()],
        len: position,
        arrived: 0,
    };
    repeat(PATH_MAX, climb, &mut Climbing(scratch));
}

/// Puts a kernel string of up to `SIZE` bytes at `position`, and gives its length with the NUL.
#[inline(always)]
pub(crate) fn append<const SIZE: u32>(scratch: &mut Scratch, position: u32, string: u64) -> u32 {
    let position = at_most::<{ NAMES - PATH_MAX }>(position) as usize;
    // SAFETY: `SIZE` bytes fit after `position`, and the helper checks the address.
    let len = unsafe {
        bpf_probe_read_kernel_str(
            scratch.names.as_mut_ptr().add(position).cast(),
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
    if len > NAMES - PATH_MAX {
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
