//! What a descriptor refers to, read from the kernel at the time of each call.
//!
//! Keeping no table of descriptors is what makes dup, fork, exec, passing and reuse come out right.

use core::mem::MaybeUninit;

use aya_ebpf::bindings::BPF_NOEXIST;
use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use tracer_ebpf::maps::Control;
use tracer_ebpf::record::{Access, via};

use super::socket;
use crate::base::atomic::{clear, shared};
use crate::base::kernel::{file_at, load, offset, read};
use crate::base::maps::{CONTROL, config};
use crate::base::once::verified_once;
use crate::base::path::{self, End};
use crate::base::scratch::{RECENT_FILES, RecentFile, Scratch, fields};
use crate::base::tracee::Tracee;

const S_IFMT: u16 = 0o170_000;
const S_IFSOCK: u16 = 0o140_000;
const S_IFREG: u16 = 0o100_000;
const S_IFCHR: u16 = 0o020_000;
const S_IFIFO: u16 = 0o010_000;
const PIPEFS_MAGIC: u64 = 0x5049_5045;
const ANON_INODE_FS_MAGIC: u64 = 0x0904_1934;
const PID_FS_MAGIC: u64 = 0x5049_4446;
const MQUEUE_MAGIC: u64 = 0x1980_0202;

/// The `conn` of a socket or pipe is its 32-bit inode number. Other open files are numbered from here.
const FIRST_FILE: u64 = 1 << 32;

/// The `conn` of an open file, with its inode number, which shows when the file's address has been
/// reused.
#[derive(Clone, Copy)]
#[repr(C)]
struct OpenFile {
    conn: u64,
    inode: u64,
}

/// The open files, by kernel address. The kernel reuses addresses, so few are ever in use, and
/// stale entries are evicted first.
#[map]
static FILES: LruHashMap<u64, OpenFile> = LruHashMap::with_max_entries(1 << 16, 0);

/// Forgets any earlier file at the kernel address of the file that was just opened at `fd`.
#[inline(always)]
pub(super) fn opened(fd: u32) {
    if let (Ok(()), Some(control)) = (FILES.remove(file_at(fd)), CONTROL.get_ptr_mut(0)) {
        // This makes each `RecentFile` stale, as the number of a new file does.
        shared!(control => files).add(1);
    }
}

#[inline(always)]
pub(super) fn is_socket(file: u64) -> bool {
    load::<u16>(load::<u64>(file + offset!(file_inode)) + offset!(inode_mode)) & S_IFMT == S_IFSOCK
}

#[inline(always)]
pub(super) fn is_regular(inode: u64) -> bool {
    load::<u16>(inode + offset!(inode_mode)) & S_IFMT == S_IFREG
}

/// Whether the `via` of an open file is `file`.
#[inline(always)]
pub(super) fn is_file(file: u64) -> bool {
    let inode = load(file + offset!(file_inode));
    is_regular(inode)
        && !matches!(magic_of(inode), ANON_INODE_FS_MAGIC | PID_FS_MAGIC | MQUEUE_MAGIC)
}

#[inline(always)]
fn magic_of(inode: u64) -> u64 {
    load(load::<u64>(inode + offset!(inode_superblock)) + offset!(superblock_magic))
}

/// The `conn` of an open file, if that is a socket.
#[inline(always)]
pub(super) fn socket_number(file: u64) -> Option<u64> {
    is_socket(file).then(|| read(read::<u64>(file + offset!(file_inode)) + offset!(inode_number)))
}

/// Starts `scratch.access` with `fd` and what it refers to. Gives the file's address, or 0.
#[inline(always)]
pub(crate) fn describe(tracee: &Tracee, fd: u32) -> u64 {
    examine_descriptor(tracee, fd, 1)
}

/// As [`describe`], but leaves out the `conn` and the path of a file, which are costly and which the filter
/// does not test.
#[inline(always)]
pub(super) fn describe_briefly(tracee: &Tracee, fd: u32) {
    examine_descriptor(tracee, fd, 0);
}

verified_once! {
    fn examine_descriptor(tracee: &Tracee, fd: u32, names_files: u32) -> u64 {
        let (scratch, file) = (tracee.scratch(), file_at(fd));
        // SAFETY: `MaybeUninit<Access>` has the layout of `Access`, and only initialised values are
        // written.
        let access = clear(unsafe { &mut *(&raw mut scratch.access).cast::<MaybeUninit<Access>>() });
        (access.fd, access.flags, access.via) = (fd, Access::NUMBERED, via::UNKNOWN);
        // SAFETY: both are fields of a live value. Volatile writes keep this from becoming a call.
        unsafe { _ = ((&raw mut scratch.sock).write_volatile(0), (&raw mut scratch.socket_type).write_volatile(0)) };
        if file == 0 {
            return 0;
        }
        let (inode, private): (u64, u64) = fields(scratch, file, offset!(file_inode), offset!(file_private));
        let (number, mode): (u64, u16) = fields(scratch, inode, offset!(inode_number), offset!(inode_mode));
        let magic = || magic_of(inode);
        let (key, via, has_path) = match mode & S_IFMT {
            // A socket that is only a path, opened with O_PATH, has no private data.
            S_IFSOCK if private != 0 => {
                scratch.access.conn = number;
                socket::describe(scratch, load(private + offset!(socket_sock)));
                return file;
            }
            S_IFIFO if magic() == PIPEFS_MAGIC => {
                (scratch.access.conn, scratch.access.via) = (number, via::PIPE);
                return file;
            }
            // The ends of a named pipe share only its inode.
            S_IFIFO => (inode, via::PIPE, true),
            // Anonymous inodes, such as an eventfd's, have no type on older kernels, and are
            // regular on newer ones.
            0 => (file, via::OTHER, false),
            S_IFREG => match magic() {
                ANON_INODE_FS_MAGIC | PID_FS_MAGIC => (file, via::OTHER, false),
                MQUEUE_MAGIC => (file, via::OTHER, true),
                _ => (file, via::FILE, true),
            },
            // Every kind of terminal, whatever its device number, points back to its file like this.
            S_IFCHR if private != 0 && load::<u64>(private + offset!(tty_file)) == file => (file, via::TTY, true),
            _ => (file, via::OTHER, true),
        };
        scratch.access.via = via;
        if names_files == 0 {
            return file;
        }
        // A look-up in the map costs a helper call, and most calls use one of the last few files.
        let recent = &mut scratch.recent_files[fd as usize % RECENT_FILES];
        let version = shared!(tracee.control => files).get();
        if (recent.key, recent.inode, recent.version) != (key, number, version) || recent.conn == 0 {
            *recent = RecentFile { key, inode: number, version, conn: number_of(key, number, tracee.control) };
        }
        scratch.access.conn = recent.conn;
        if has_path && config().paths != 0 {
            add_path(tracee, path::place_of(file));
        }
        file
    }
}

/// Gives `scratch.access` the path of the mount and the directory entry in `at`.
#[inline(always)]
pub(super) fn add_path(tracee: &Tracee, at: [u64; 2]) {
    path::locate(tracee, at, 0, 0);
    take_path(tracee.scratch());
}

/// Gives `scratch.access` the path that the last walk has found.
#[inline(always)]
pub(super) fn take_path(Scratch { walk, access, .. }: &mut Scratch) {
    access.path = if walk.end == End::Root { walk.len as u16 } else { 0 };
    access.flags |= u16::from(walk.end == End::Unknown) * Access::UNKNOWN_PATH;
}

/// The `conn` of the file or inode at the kernel address `key`, or 0 if it cannot be stored.
#[inline(always)]
fn number_of(key: u64, inode: u64, control: *mut Control) -> u64 {
    // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
    let known = || unsafe { FILES.get(key) }.copied();
    let flags = match known() {
        Some(file) if file.inode == inode => return file.conn,
        Some(_) => 0,
        None => BPF_NOEXIST.into(),
    };
    // If two CPUs race here, both read back the winner's number.
    _ = FILES.insert(
        key,
        OpenFile { conn: FIRST_FILE + shared!(control => files).add(1), inode },
        flags,
    );
    known().map_or(0, |file| file.conn)
}
