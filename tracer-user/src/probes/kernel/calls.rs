//! What each system call does, by its name.

use tracer_ebpf::arch;
use tracer_ebpf::calls::{COMPAT, COUNT, Role, SOCKET};

/// The operations of `socketcall`, from 1.
const SOCKET_OPERATIONS: &str = "socket bind connect listen accept getsockname getpeername socketpair send recv \
    sendto recvfrom shutdown setsockopt getsockopt sendmsg recvmsg accept4 recvmmsg sendmmsg";

const ROLES: &[(Role, &str)] = &[
    (Role::Read, "read pread64"),
    (Role::Write, "write pwrite64"),
    (Role::ReadVectors, "readv preadv preadv2"),
    (Role::WriteVectors, "writev pwritev pwritev2"),
    (Role::Receive, "recv"),
    (Role::Send, "send"),
    (Role::ReceiveFrom, "recvfrom"),
    (Role::SendTo, "sendto"),
    (Role::ReceiveMessage, "recvmsg"),
    (Role::SendMessage, "sendmsg"),
    (Role::ReceiveMessages, "recvmmsg"),
    (Role::SendMessages, "sendmmsg"),
    (Role::Dequeue, "mq_timedreceive"),
    (Role::Enqueue, "mq_timedsend"),
    (Role::VmSplice, "vmsplice"),
    (Role::SendFile, "sendfile"),
    (Role::Splice, "splice copy_file_range"),
    (Role::Tee, "tee"),
    (Role::Asynchronous, "io_uring_setup io_uring_enter"),
    (Role::Submit, "io_submit"),
    (Role::Ioctl, "ioctl"),
    (Role::SocketOption, "getsockopt setsockopt"),
    (Role::Open, "open"),
    (Role::OpenEmpty, "creat"),
    (Role::OpenAt, "openat"),
    (Role::OpenHow, "openat2"),
    (Role::OpenHandle, "open_by_handle_at"),
    (
        Role::Create,
        "memfd_create memfd_secret mq_open inotify_init inotify_init1 timerfd_create eventfd eventfd2 \
         epoll_create epoll_create1 perf_event_open fanotify_init userfaultfd pidfd_open signalfd signalfd4",
    ),
    (Role::Connect, "connect"),
    (Role::Accept, "accept accept4"),
    (Role::Map, "mmap"),
    (Role::Wait, "wait4 waitpid"),
    (Role::WaitForId, "waitid"),
    (Role::Close, "close"),
    (Role::Replace, "dup2"),
    (Role::ReplaceWithFlags, "dup3"),
    (Role::CloseRange, "close_range"),
    (Role::Exec, "execve"),
    (Role::ExecAt, "execveat"),
    (Role::Kill, "kill"),
    (Role::Shutdown, "shutdown"),
    (
        Role::OnDescriptor,
        "bind listen getpeername getsockname fsync fdatasync sync_file_range ftruncate fallocate \
         flock fcntl lseek fstat fchmod fchown fchdir getdents getdents64 dup fstatfs syncfs fadvise64 readahead \
         fgetxattr fsetxattr flistxattr fremovexattr epoll_ctl epoll_wait epoll_pwait epoll_pwait2 setns \
         inotify_rm_watch timerfd_settime timerfd_gettime pidfd_send_signal pidfd_getfd finit_module",
    ),
    (
        Role::OnPath,
        "stat lstat statfs access unlink mkdir rmdir rename link chdir chroot chmod chown lchown readlink \
         truncate mknod getxattr lgetxattr setxattr lsetxattr listxattr llistxattr removexattr lremovexattr \
         utime utimes umount2 pivot_root swapon swapoff acct mq_unlink",
    ),
    (
        Role::OnPathAt,
        "newfstatat statx faccessat faccessat2 unlinkat mkdirat renameat renameat2 linkat fchmodat fchmodat2 \
         fchownat readlinkat mknodat utimensat symlink inotify_add_watch futimesat name_to_handle_at \
         mount mount_setattr open_tree open_tree_attr getxattrat setxattrat listxattrat removexattrat \
         file_getattr file_setattr",
    ),
    (Role::OnThirdPath, "symlinkat"),
    (Role::SocketCall, "socketcall"),
];

fn name_as_listed(index: u32) -> Option<&'static str> {
    match index {
        0..COMPAT => arch::call_name(index as usize),
        COMPAT..SOCKET => arch::compat_call_name((index - COMPAT) as usize),
        _ => SOCKET_OPERATIONS.split(' ').nth(((index - SOCKET) as usize).checked_sub(1)?),
    }
}

/// The name of the call at `index` in the table, as a 64-bit program would make it.
pub(crate) fn name(index: u32) -> Option<&'static str> {
    name_as_listed(index).map(|name| match name {
        "send" => "sendto",
        "recv" => "recvfrom",
        name => name,
    })
}

/// The number of the 64-bit call with this name.
pub(super) fn number(wanted: &str) -> Option<u16> {
    (0..COMPAT).find(|&index| name(index) == Some(wanted))?.try_into().ok()
}

/// The role of the call with this name.
pub(super) fn role(name: &str) -> Role {
    let has_it = |(_, names): &&(Role, &str)| names.split(' ').any(|own| own == name);
    ROLES.iter().find(has_it).map_or(Role::Other, |&(role, _)| role)
}

pub(super) fn table() -> [u8; COUNT as usize] {
    let roles: foldhash::HashMap<_, _> = ROLES
        .iter()
        .flat_map(|&(role, names)| names.split(' ').map(move |name| (name, role)))
        .collect();
    let mut table = [Role::Other as u8; COUNT as usize];
    for (index, entry) in (0..).zip(&mut table) {
        if let Some(&role) = name_as_listed(index).and_then(|name| roles.get(name)) {
            *entry = role as u8;
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_is_that_of_a_call() {
        let known: Vec<_> = (0..COUNT).filter_map(name_as_listed).collect();
        let mut listed = ROLES.iter().flat_map(|(_, names)| names.split(' '));
        assert_eq!(listed.find(|name| !known.contains(name)), None);
    }

    #[test]
    fn a_32_bit_call_has_the_role_of_its_twin() {
        const SENDFILE64: u32 = 239;
        const RECVMMSG_TIME64: u32 = 417;
        let roles = [COMPAT + SENDFILE64, COMPAT + RECVMMSG_TIME64, SOCKET + 9]
            .map(|index| table()[index as usize]);
        assert_eq!(
            roles,
            [Role::SendFile, Role::ReceiveMessages, Role::Send].map(|role| role as u8)
        );
    }
}
