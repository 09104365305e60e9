//! What a descriptor refers to, read from the kernel at the time of each call.
//!
//! Keeping no table of descriptors is what makes dup, fork, exec and reuse come out right.

use tracer_ebpf::maps::Control;
use tracer_ebpf::record::via;

use crate::atomic::shared;
use crate::kernel::{Typed, offset, read};
use crate::maps::FILES;

const S_IFMT: u16 = 0o170_000;
const S_IFSOCK: u16 = 0o140_000;
const S_IFREG: u16 = 0o100_000;
const S_IFCHR: u16 = 0o020_000;
const S_IFIFO: u16 = 0o010_000;
const PIPEFS_MAGIC: u64 = 0x5049_5045;
const AF_UNIX: u16 = 1;
const AF_INET: u16 = 2;
const AF_INET6: u16 = 10;
const SOCK_STREAM: u16 = 1;
const SOCK_DGRAM: u16 = 2;
const SOCK_SEQPACKET: u16 = 5;
const IPPROTO_TCP: u16 = 6;
const IPPROTO_UDP: u16 = 17;
const IPPROTO_MPTCP: u16 = 262;

/// Sockets and pipes go by their inode numbers, which are 32 bits. Open files are numbered above.
const FIRST_FILE: u64 = 1 << 32;

/// The number given to an open file, and its inode's, to tell when its address has been reused.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct OpenFile {
    conn: u64,
    inode: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Description {
    pub(crate) conn: u64,
    pub(crate) via: u16,
    /// A socket's type, or 0.
    socket_type: u16,
}

impl Description {
    /// Whether a call that moved no bytes still moved a message. On a connection, an empty
    /// receive cannot be told from its end.
    #[inline(always)]
    pub(crate) fn carries_empty(self, sends: bool) -> bool {
        self.socket_type == SOCK_DGRAM || sends && self.socket_type == SOCK_SEQPACKET
    }
}

/// The address of the open file at `fd`, or 0.
#[inline(always)]
pub(crate) fn file_at(fd: u32) -> u64 {
    let table = Typed::current_task().follow(offset!(task_files)).follow(offset!(files_table));
    if fd >= table.get(offset!(table_len)) {
        return 0;
    }
    read(table.get::<u64>(offset!(table_files)) + u64::from(fd) * size_of::<u64>() as u64)
}

/// A file was just opened at `fd`, so whatever had its address before is gone.
#[inline(always)]
pub(crate) fn opened(fd: u32) {
    _ = FILES.remove(file_at(fd));
}

#[inline(always)]
pub(crate) fn describe(fd: u32, control: *mut Control) -> Description {
    let file = file_at(fd);
    if file == 0 {
        return Description::default();
    }
    let inode: u64 = read(file + offset!(file_inode));
    let number: u64 = read(inode + offset!(inode_number));
    let private = || read::<u64>(file + offset!(file_private));
    let (key, via) = match read::<u16>(inode + offset!(inode_mode)) & S_IFMT {
        S_IFSOCK => return socket(read(private() + offset!(socket_sock)), number),
        S_IFIFO
            if read::<u64>(
                read::<u64>(inode + offset!(inode_superblock)) + offset!(superblock_magic),
            ) == PIPEFS_MAGIC =>
        {
            return Description { conn: number, via: via::PIPE, socket_type: 0 };
        }
        // The ends of a named pipe share only its inode.
        S_IFIFO => (inode, via::PIPE),
        S_IFREG => (file, via::FILE),
        // Every kind of terminal, whatever its device number, points back to its file like this.
        S_IFCHR if read::<u64>(private() + offset!(tty_file)) == file => (file, via::TTY),
        _ => (file, via::OTHER),
    };
    Description { conn: number_of(key, number, control), via, socket_type: 0 }
}

#[inline(always)]
fn socket(sock: u64, conn: u64) -> Description {
    let socket_type = read(sock + offset!(sock_type));
    let via = match read(sock + offset!(sock_family)) {
        AF_UNIX => via::UNIX,
        AF_INET | AF_INET6 => match (socket_type, read(sock + offset!(sock_protocol))) {
            (SOCK_STREAM, IPPROTO_TCP | IPPROTO_MPTCP) => via::TCP,
            (SOCK_DGRAM, IPPROTO_UDP) => via::UDP,
            _ => via::OTHER,
        },
        _ => via::OTHER,
    };
    Description { conn, via, socket_type }
}

/// The number of what lies at the address `key`, or 0 if it cannot be remembered.
#[inline(always)]
fn number_of(key: u64, inode: u64, control: *mut Control) -> u64 {
    const ONLY_IF_NEW: u64 = aya_ebpf::bindings::BPF_NOEXIST as u64;
    // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
    let known = || unsafe { FILES.get(key) }.copied();
    let flags = match known() {
        Some(file) if file.inode == inode => return file.conn,
        Some(_) => 0,
        None => ONLY_IF_NEW,
    };
    // If two CPUs race here, both read back the winner's number.
    _ = FILES.insert(
        key,
        OpenFile { conn: FIRST_FILE + shared!(control => files).add(1), inode },
        flags,
    );
    known().map_or(0, |file| file.conn)
}
