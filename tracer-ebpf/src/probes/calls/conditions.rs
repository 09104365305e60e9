//! Tells whether a call that has succeeded did what its kind of event is about.

use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use tracer_ebpf::calls::condition;
use tracer_ebpf::record::via;

use super::blindness::{FICLONE, FICLONERANGE};
use super::descriptor;
use crate::base::atomic::shared;
use crate::base::kernel::{KernelPointer, file_at, load, offset, read, read_user};
use crate::base::maps::config;
use crate::base::once::verified_once;
use crate::base::tracee::Tracee;

const FS_IOC_SETFLAGS: u32 = 0x4008_6602;
const FS_IOC32_SETFLAGS: u32 = 0x4004_6602;
const FS_IOC_FSSETXATTR: u32 = 0x401c_5820;
const PROT_WRITE: u64 = 0x2;
const MAP_SHARED: u64 = 0x1;
const MAP_ANONYMOUS: u64 = 0x20;
const PTRACE_TRACEME: u64 = 0;
const PTRACE_ATTACH: u64 = 16;
const PTRACE_SEIZE: u64 = 0x4206;
/// The flags that ask for new namespaces. `clone` has a signal's number in place of the lowest.
const NAMESPACES: u64 = 0x7e02_0080;
const CSIGNAL: u64 = 0xff;

/// For the inode of each file that was written lately, a digest of the circumstances of its last `modify`.
#[map]
static WRITTEN: LruHashMap<u64, u64> = LruHashMap::with_max_entries(1 << 10, 0);

/// Whether a call that has returned 0 is certain not to meet `condition`. A new thread returns so from `clone`, and
/// must not count as having made a call.
#[inline(always)]
pub(super) fn excludes_zero(condition: u8) -> bool {
    matches!(
        condition,
        condition::FIRST_WRITE | condition::CLONE_UNSHARES | condition::CLONE3_UNSHARES
    )
}

verified_once! {
    /// Returns non-zero if the call in `scratch.call` meets `condition`. `fd` is its descriptor, if it has one.
    pub(super) fn holds(tracee: &Tracee, condition: u32, fd: u32) -> u64 {
        let registers = &mut tracee.scratch().call.registers;
        let [first, second, third, fourth, ..] = *registers;
        let holds = match condition as u8 {
            condition::SYNCS => {
                shared!(tracee.control => syncs).add(1);
                true
            }
            condition::FIRST_WRITE => is_first_write(tracee, file_at(fd)),
            condition::CLONES_FILE => matches!(second as u32, FICLONE | FICLONERANGE),
            condition::SETS_FLAGS => matches!(second as u32, FS_IOC_SETFLAGS | FS_IOC32_SETFLAGS | FS_IOC_FSSETXATTR),
            condition::SHARED_WRITABLE => third & PROT_WRITE != 0 && fourth & (MAP_SHARED | MAP_ANONYMOUS) == MAP_SHARED,
            condition::BINDS_UDP | condition::BINDS_PATH => {
                descriptor::describe(tracee, fd);
                let scratch = tracee.scratch();
                match scratch.access.via {
                    via::UNIX => condition as u8 == condition::BINDS_PATH && read::<u64>(scratch.sock + offset!(unix_dentry)) != 0,
                    via => condition as u8 == condition::BINDS_UDP && matches!(via, via::UDP | via::UNKNOWN),
                }
            }
            condition::ATTACHES => matches!(first, PTRACE_TRACEME | PTRACE_ATTACH | PTRACE_SEIZE),
            condition::UNSHARES => first & NAMESPACES != 0,
            condition::CLONE_UNSHARES => {
                registers[0] = first & !CSIGNAL;
                registers[0] & NAMESPACES != 0
            }
            condition::CLONE3_UNSHARES => {
                registers[0] = read_user(first).unwrap_or(0);
                registers[0] & NAMESPACES != 0
            }
            _ => true,
        };
        holds.into()
    }
}

/// Whether a write to `file` is news: the file's last `modify` was of another program or under another name, or
/// came before a sync or a reload.
#[inline(always)]
fn is_first_write(tracee: &Tracee, file: u64) -> bool {
    let inode: u64 = load(file + offset!(file_inode));
    if !descriptor::is_regular(inode) {
        // Another thread has closed the descriptor, which may have been a file's.
        return file == 0;
    }
    let mut digest = 0_u64;
    let mut add =
        |part: u64| digest = (digest.rotate_left(29) ^ part).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    // The kernel reuses an inode's memory and its number, but not its generation.
    add(load(inode + offset!(inode_number)));
    add(load::<u32>(inode + offset!(inode_generation)).into());
    add(load::<u32>(load::<u64>(file + offset!(file_dentry)) + offset!(dentry_name_hash)).into());
    add(tracee.entry().serial.into());
    add(read(KernelPointer::current_task().0 as u64 + offset!(task_mm)));
    add(shared!(tracee.control => syncs).get());
    add(config().version);
    // SAFETY: the value is compared at once, and a map's values stay mapped while a program runs.
    let is_known = unsafe { WRITTEN.get(inode) } == Some(&digest);
    if !is_known {
        _ = WRITTEN.insert(inode, digest, 0);
    }
    !is_known
}
