//! The path of an open file, as Onlooker would name it.

use core::ffi::c_void;

use aya_ebpf::helpers::generated::bpf_probe_read_kernel_str;

use super::atomic::{at_most, shared};
use super::kernel::{offset, read, repeat};
use super::scratch::{NAMES, Scratch};
use super::tracee::Tracee;

pub(crate) const PATH_MAX: u32 = 4096;
/// The longest name of a file, with its NUL.
const NAME_SIZE: u32 = 256;
/// Marks the mounts that the kernel keeps for itself, such as that of memfds.
const MNT_INTERNAL: u32 = 0x4000;

/// How a walk has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum End {
    /// The path is too long, or no path leads to the file, as on a detached mount.
    Unknown,
    /// The walk reached the root, so `scratch.names` has the whole path.
    Root,
    /// The file is one of the kernel's own that has no name, such as a namespace.
    Nameless,
}

/// A walk from a file up to the root.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Walk {
    at: [u64; 2],
    root: [u64; 2],
    top: u64,
    /// How many bytes of `scratch.names` are filled.
    pub(crate) len: u32,
    pub(crate) end: End,
}

/// Puts the components of `file`'s path at `position` in `scratch.names`. `scratch.walk` has the
/// outcome.
#[inline(always)]
pub(crate) fn walk(tracee: &Tracee, file: u64, position: u32) {
    walk_from(
        tracee,
        [read(file + offset!(file_mount)), read(file + offset!(file_dentry))],
        position,
    );
}

/// As [`walk`], for the mount and the directory entry in `at`.
#[inline(always)]
pub(crate) fn walk_from(tracee: &Tracee, at: [u64; 2], position: u32) {
    let (scratch, control) = (tracee.scratch(), tracee.control);
    scratch.walk = Walk {
        at,
        root: [shared!(control => root[0]).get(), shared!(control => root[1]).get()],
        top: shared!(control => top).get(),
        len: position,
        end: End::Unknown,
    };
    repeat(PATH_MAX, climb, &mut PathWalk(scratch));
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

/// Wraps the scratch buffer for `bpf_loop`, whose state must be on the stack.
struct PathWalk<'a>(&'a mut Scratch);

extern "C" fn climb(_: u32, PathWalk(scratch): &mut PathWalk<'_>) -> u64 {
    const STOP: u64 = 1;
    let Walk { at: [vfsmount, dentry], root, top, len, .. } = scratch.walk;
    let mount = vfsmount - offset!(mount_vfsmount);
    let (outer, parent): (u64, u64) =
        (read(mount + offset!(mount_parent)), read(dentry + offset!(dentry_parent)));
    let is_mount_root = dentry == read(vfsmount + offset!(vfsmount_root));
    let is_internal = || read::<u32>(vfsmount + offset!(vfsmount_flags)) & MNT_INTERNAL != 0;
    if vfsmount == root[0] && dentry == root[1] {
        scratch.walk.end = End::Root;
        return STOP;
    }
    if is_mount_root && outer == mount {
        // A detached mount is its own parent too, but its files are not where their names say.
        if dentry == top || is_internal() {
            scratch.walk.end = End::Root;
        }
        return STOP;
    }
    if is_mount_root {
        scratch.walk.at = [outer + offset!(mount_vfsmount), read(mount + offset!(mount_point))];
        return 0;
    }
    if len > NAMES - PATH_MAX {
        return STOP;
    }
    let name: u64 = read(dentry + offset!(dentry_name));
    let size = append::<NAME_SIZE>(scratch, len, name);
    (scratch.walk.at[1], scratch.walk.len) = (parent, len + size);
    // A memfd is its own parent. So is the root of a file system, which a walk meets here only if
    // the file has been moved out from under its mount.
    if parent == dentry && size > 0 && is_internal() {
        scratch.walk.end = if read::<u8>(name) == b'/' { End::Nameless } else { End::Root };
    }
    u64::from(parent == dentry || size == 0)
}
