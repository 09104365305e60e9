//! For each kind that is made of arguments, the system calls that give it.

use super::Field::{
    self, Accepted, Directory, Exchanged, Group, Mode, Owner, Path as PATH, Size, Symbolic, To,
    Tracee,
};
use super::row::Argument::{
    Absent, Descriptor, Flag, Id, Int, Long, Namespaces, Path, PathAt, Target, True, Unknown,
    Unsigned,
};
use super::row::Last::{Followed, FollowedIfFlag, FollowedUnlessFlag, Itself, Moved, Name};
use super::row::Register::{Fifth, First, Fourth, Result, Second, Third};
use super::row::{Condition, SystemCall as Call};

const AT_REMOVEDIR: u32 = 0x200;
const RENAME_EXCHANGE: u32 = 0x2;

pub(super) const ACCEPT: &[Call] =
    &[Call::new(&["accept", "accept4"], &[Descriptor(Result), True(Accepted)])];

pub(super) const RENAME: &[Call] = &[
    Call::new(&["rename"], &[Path(PATH, First, Name), Path(To, Second, Moved), Absent(Exchanged)]),
    Call::new(
        &["renameat"],
        &[PathAt(PATH, First, Second, Name), PathAt(To, Third, Fourth, Moved), Absent(Exchanged)],
    ),
    Call::new(
        &["renameat2"],
        &[
            PathAt(PATH, First, Second, Name),
            PathAt(To, Third, Fourth, Moved),
            Flag(Exchanged, Fifth, RENAME_EXCHANGE),
        ],
    ),
];

pub(super) const UNLINK: &[Call] = &[
    Call::new(&["unlink"], &[Path(PATH, First, Name), Absent(Directory)]),
    Call::new(&["rmdir"], &[Path(PATH, First, Name), True(Directory)]),
    Call::new(
        &["unlinkat"],
        &[PathAt(PATH, First, Second, Name), Flag(Directory, Third, AT_REMOVEDIR)],
    ),
];

pub(super) const MKDIR: &[Call] = &[
    Call::new(&["mkdir"], &[Path(PATH, First, Name), Unsigned(Mode, Second)]),
    Call::new(&["mkdirat"], &[PathAt(PATH, First, Second, Name), Unsigned(Mode, Third)]),
];

pub(super) const MKNOD: &[Call] = &[
    Call::new(&["mknod"], &[Path(PATH, First, Name), Unsigned(Mode, Second)]),
    Call::new(&["mknodat"], &[PathAt(PATH, First, Second, Name), Unsigned(Mode, Third)]),
    Call::new(&["bind"], &[Descriptor(First), Absent(Mode)]).when(Condition::BindsPath),
];

pub(super) const LINK: &[Call] = &[
    Call::new(&["link"], &[Path(PATH, First, Itself), Path(To, Second, Name), Absent(Symbolic)]),
    Call::new(
        &["linkat"],
        &[
            PathAt(PATH, First, Second, FollowedIfFlag(Fifth)),
            PathAt(To, Third, Fourth, Name),
            Absent(Symbolic),
        ],
    ),
    Call::new(&["symlink"], &[Path(To, Second, Itself), Target(PATH, First), True(Symbolic)]),
    Call::new(
        &["symlinkat"],
        &[PathAt(To, Second, Third, Itself), Target(PATH, First), True(Symbolic)],
    ),
];

pub(super) const CHMOD: &[Call] = &[
    Call::new(&["chmod"], &[Path(PATH, First, Followed), Unsigned(Mode, Second)]),
    Call::new(&["fchmod"], &[Descriptor(First), Unsigned(Mode, Second)]),
    Call::new(&["fchmodat"], &[PathAt(PATH, First, Second, Followed), Unsigned(Mode, Third)]),
    Call::new(
        &["fchmodat2"],
        &[PathAt(PATH, First, Second, FollowedUnlessFlag(Fourth)), Unsigned(Mode, Third)],
    ),
];

pub(super) const CHOWN: &[Call] = &[
    Call::new(&["chown"], &[Path(PATH, First, Followed), Id(Owner, Second), Id(Group, Third)]),
    Call::new(&["lchown"], &[Path(PATH, First, Itself), Id(Owner, Second), Id(Group, Third)]),
    Call::new(&["fchown"], &[Descriptor(First), Id(Owner, Second), Id(Group, Third)]),
    Call::new(
        &["fchownat"],
        &[
            PathAt(PATH, First, Second, FollowedUnlessFlag(Fifth)),
            Id(Owner, Third),
            Id(Group, Fourth),
        ],
    ),
];

pub(super) const TRUNCATE: &[Call] = &[
    Call::new(&["truncate"], &[Path(PATH, First, Followed), Long(Size, Second)]),
    Call::new(&["ftruncate"], &[Descriptor(First), Long(Size, Second)]),
    Call::new(&["fallocate"], &[Descriptor(First), Absent(Size)]),
];

pub(super) const SETATTR: &[Call] = &[
    Call::new(&["utime", "utimes", "setxattr", "removexattr"], &[Path(PATH, First, Followed)]),
    Call::new(&["lsetxattr", "lremovexattr"], &[Path(PATH, First, Itself)]),
    Call::new(&["fsetxattr", "fremovexattr"], &[Descriptor(First)]),
    Call::new(&["futimesat"], &[PathAt(PATH, First, Second, Followed)]),
    Call::new(
        &["setxattrat", "removexattrat"],
        &[PathAt(PATH, First, Second, FollowedUnlessFlag(Third))],
    ),
    Call::new(&["utimensat"], &[PathAt(PATH, First, Second, FollowedUnlessFlag(Fourth))]),
    Call::new(&["file_setattr"], &[PathAt(PATH, First, Second, FollowedUnlessFlag(Fifth))]),
    Call::new(&["ioctl"], &[Descriptor(First)]).when(Condition::SetsFlags),
];

pub(super) const MODIFY: &[Call] = &[
    Call::new(
        &["write", "writev", "pwrite64", "pwritev", "pwritev2", "sendfile"],
        &[Descriptor(First)],
    )
    .when(Condition::FirstWrite),
    Call::new(&["splice", "copy_file_range"], &[Descriptor(Third)]).when(Condition::FirstWrite),
    Call::new(&["ioctl"], &[Descriptor(First)]).when(Condition::ClonesFile),
];

pub(super) const MMAP: &[Call] =
    &[Call::new(&["mmap"], &[Descriptor(Fifth)]).when(Condition::SharedWritable)];

pub(super) const FSYNC: &[Call] = &[
    Call::new(&["fsync", "fdatasync", "syncfs"], &[Descriptor(First)]).when(Condition::Syncs),
    Call::new(&["sync"], &[Absent(PATH)]).when(Condition::Syncs),
    Call::new(&["msync"], &[Unknown(PATH)]).when(Condition::Syncs),
];

pub(super) const LISTEN: &[Call] = &[
    Call::new(&["listen"], &[Descriptor(First)]),
    Call::new(&["bind"], &[Descriptor(First)]).when(Condition::BindsUdp),
];

pub(super) const SETUID: &[Call] = &[
    Call::new(&["setuid", "setreuid", "setresuid", "setfsuid", "capset"], &[]),
    Call::new(&["setgid", "setregid", "setresgid", "setfsgid", "setgroups"], &[]),
];

pub(super) const PTRACE: &[Call] = &[
    Call::new(&["ptrace"], &[Int(Tracee, Second)]).when(Condition::Attaches),
    Call::new(&["process_vm_readv", "process_vm_writev"], &[Int(Tracee, First)]),
    Call::new(&["pidfd_getfd"], &[Absent(Tracee)]),
];

pub(super) const MOUNT: &[Call] = &[
    Call::new(&["mount"], &[Path(PATH, Second, Followed)]),
    Call::new(&["umount", "umount2"], &[Path(PATH, First, Followed)]),
    Call::new(&["move_mount"], &[PathAt(PATH, Third, Fourth, Itself)]),
    Call::new(&["mount_setattr"], &[PathAt(PATH, First, Second, FollowedUnlessFlag(Third))]),
    // A change of the root leaves the call's own paths without meaning.
    Call::new(&["pivot_root"], &[Absent(PATH)]),
];

pub(super) const NAMESPACE: &[Call] = &[
    Call::new(&["unshare"], &[Namespaces(First)]).when(Condition::Unshares),
    Call::new(&["clone"], &[Namespaces(First)]).when(Condition::CloneUnshares),
    Call::new(&["clone3"], &[Namespaces(First)]).when(Condition::Clone3Unshares),
    Call::new(&["setns"], &[Namespaces(Second)]),
    Call::new(&["chroot"], &[Absent(Field::Namespaces)]),
];
