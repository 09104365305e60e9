//! The path of a file, as Onlooker would name it, and its place in its file system.

use core::ffi::c_void;

use aya_ebpf::helpers::generated::bpf_probe_read_kernel_str;
use tracer_ebpf::record::Location;

use super::atomic::{at_most, shared};
use super::kernel::{
    KernelPointer, copy_from_kernel, copy_string, file_at, load, offset, read, repeat,
};
use super::once::verified_once;
use super::scratch::{NAMES, Scratch};
use super::tracee::Tracee;

pub(crate) const PATH_MAX: u32 = 4096;
/// The longest name of a file, with its NUL.
const NAME_SIZE: u32 = 256;
/// Marks the mounts that the kernel keeps for itself, such as that of memfds.
const MNT_INTERNAL: u32 = 0x4000;

const STOP: u64 = 1;
const S_IFMT: u16 = 0o170_000;
const S_IFDIR: u16 = 0o040_000;
/// The size of the start of a [`Location`].
pub(crate) const LOCATION_SIZE: u32 = size_of::<Location>() as u32;
/// The descriptor that stands for the working directory.
pub(crate) const AT_FDCWD: u32 = 100_u32.wrapping_neg();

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
    /// The directory entry at which the walk left the file's own mount, or 0 until then.
    exit: u64,
    /// What `len` was at that point.
    inside: u32,
    /// How many bytes of `scratch.names` are filled.
    pub(crate) len: u32,
    pub(crate) end: End,
}

/// The mount and the directory entry of an open file.
#[inline(always)]
pub(crate) fn place_of(file: u64) -> [u64; 2] {
    [read(file + offset!(file_mount)), read(file + offset!(file_dentry))]
}

/// The mount and the directory entry at which the current process starts to resolve a path. They are 0 if
/// `directory` is not open.
#[inline(always)]
pub(crate) fn base(is_absolute: bool, directory: u32) -> [u64; 2] {
    let fs: u64 = read(KernelPointer::current_task().0 as u64 + offset!(task_fs));
    match directory {
        _ if is_absolute => [read(fs + offset!(fs_root_mount)), read(fs + offset!(fs_root_dentry))],
        AT_FDCWD => [read(fs + offset!(fs_cwd_mount)), read(fs + offset!(fs_cwd_dentry))],
        _ => place_of(file_at(directory)),
    }
}

/// Puts a [`Location`] at `start` in `scratch.names`. It is that of `at`, or of a name in the directory
/// `at` if `name` bytes already follow the location's start. `scratch.walk` has the outcome.
#[inline(always)]
pub(crate) fn locate(tracee: &Tracee, at: [u64; 2], start: u32, name: u32) {
    let scratch = tracee.scratch();
    let inode: u64 = load(at[1] + offset!(dentry_inode));
    let is_file = name == 0 && load::<u16>(inode + offset!(inode_mode)) & S_IFMT != S_IFDIR;
    scratch.location = Location {
        inode: load(inode + offset!(inode_number)),
        device: load(load::<u64>(at[1] + offset!(dentry_superblock)) + offset!(superblock_device)),
        links: if is_file { load(inode + offset!(inode_links)) } else { 1 },
        path: 0,
        root: 0,
        given: 0,
        base: 0,
        inside: 0,
        unresolved: 0,
    };
    walk_from(tracee, at, start + LOCATION_SIZE + name);
    let Scratch { walk, location, .. } = tracee.scratch();
    location.path = walk.len - start - LOCATION_SIZE;
    location.inside = walk.inside.saturating_sub(start + LOCATION_SIZE) as u16;
    repeat(PATH_MAX, climb_file_system, &mut PathWalk(tracee.scratch()));
    let scratch = tracee.scratch();
    scratch.location.root =
        (scratch.walk.len - start - LOCATION_SIZE - scratch.location.path) as u16;
    put_location(scratch, start);
}

#[inline(always)]
fn put_location(scratch: &mut Scratch, start: u32) {
    let (start, from) = (at_most::<{ NAMES - PATH_MAX }>(start), &raw const scratch.location);
    // SAFETY: a location fits after `start`. The helper spares the stores of single bytes.
    unsafe {
        copy_from_kernel(scratch.names.as_mut_ptr().add(start as usize), LOCATION_SIZE, from as u64)
    };
}

verified_once! {
    /// Adds the path at `scratch.source` to the location that was last put at `start`, and the `directory` at
    /// which that path starts. `scratch.walk` has the outcome.
    pub(crate) fn add_given(tracee: &Tracee, start: u32, directory: u32) {
        let scratch = tracee.scratch();
        let position = at_most::<{ NAMES - PATH_MAX - 1 }>(scratch.walk.len);
        // SAFETY: the longest path and its NUL fit after `position`.
        let room = unsafe { core::slice::from_raw_parts_mut(scratch.names.as_mut_ptr().add(position as usize), PATH_MAX as usize + 1) };
        let Some(len) = copy_string(room, scratch.source.address).filter(|_| position == scratch.walk.len) else {
            scratch.walk.end = End::Unknown;
            return;
        };
        scratch.location.given = len as u16;
        walk_from(tracee, base(room[0] == b'/', directory), position + len);
        let scratch = tracee.scratch();
        scratch.location.base = scratch.walk.len - position - len;
        if scratch.walk.end == End::Root {
            put_location(scratch, start);
        }
    }
}

/// Puts the components of the path of `at` at `position` in `scratch.names`. `scratch.walk` has the outcome.
#[inline(always)]
pub(crate) fn walk_from(tracee: &Tracee, at: [u64; 2], position: u32) {
    let (scratch, control) = (tracee.scratch(), tracee.control);
    scratch.walk = Walk {
        at,
        root: [shared!(control => root[0]).get(), shared!(control => root[1]).get()],
        top: shared!(control => top).get(),
        exit: 0,
        inside: 0,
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
    let Walk { at: [vfsmount, dentry], root, top, len, .. } = scratch.walk;
    let mount = vfsmount - offset!(mount_vfsmount);
    let (outer, parent): (u64, u64) =
        (read(mount + offset!(mount_parent)), read(dentry + offset!(dentry_parent)));
    let is_mount_root = dentry == read(vfsmount + offset!(vfsmount_root));
    let is_internal = || read::<u32>(vfsmount + offset!(vfsmount_flags)) & MNT_INTERNAL != 0;
    if scratch.walk.exit == 0 && (is_mount_root || dentry == root[1]) {
        (scratch.walk.exit, scratch.walk.inside) = (dentry, len);
    }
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

/// Goes on from where the walk left the file's mount, up to the root of the file system.
extern "C" fn climb_file_system(_: u32, PathWalk(scratch): &mut PathWalk<'_>) -> u64 {
    let Walk { exit, len, .. } = scratch.walk;
    let parent: u64 = load(exit + offset!(dentry_parent));
    if parent == exit {
        return STOP;
    }
    if len > NAMES - PATH_MAX {
        scratch.walk.end = End::Unknown;
        return STOP;
    }
    scratch.walk.len += append::<NAME_SIZE>(scratch, len, read(exit + offset!(dentry_name)));
    scratch.walk.exit = parent;
    0
}
