//! Where the kernel keeps the fields that the probes read.
//!
//! Probes written in Rust get no CO-RE relocations, so user space looks these up in the running
//! kernel's BTF, and passes them in as constants.

use bytemuck::{Pod, Zeroable};

macro_rules! offsets {
    ($($name:ident = $type:ident . $($member:ident).+,)*) => {
        /// The offset of each field within its structure, in bytes.
        #[derive(Clone, Copy, Debug, Pod, Zeroable)]
        #[repr(C)]
        pub struct Offsets {
            $(#[doc = concat!("`", stringify!($type), $(".", stringify!($member),)+ "`")] pub $name: u32,)*
        }

        impl Offsets {
            /// Asks `find` for each offset, by the structure's name and the path of members.
            ///
            /// # Errors
            ///
            /// The first error of `find`.
            pub fn resolve<E>(mut find: impl FnMut(&str, &[&str]) -> Result<u32, E>) -> Result<Self, E> {
                Ok(Self { $($name: find(stringify!($type), &[$(stringify!($member)),+])?,)* })
            }
        }
    };
}

offsets! {
    task_tid = task_struct.pid,
    task_tgid = task_struct.tgid,
    task_status = task_struct.thread_info.status,
    task_pid = task_struct.thread_pid,
    task_files = task_struct.files,
    task_fs = task_struct.fs,
    task_mm = task_struct.mm,
    task_signal = task_struct.signal,
    task_pending = task_struct.pending.signal,
    task_state = task_struct.__state,
    task_flags = task_struct.flags,
    task_parent = task_struct.real_parent,
    task_pid_links = task_struct.pid_links,
    task_leader = task_struct.group_leader,
    task_exit_code = task_struct.exit_code,
    signal_live = signal_struct.live,
    signal_flags = signal_struct.flags,
    signal_exit_code = signal_struct.group_exit_code,
    pid_level = pid.level,
    pid_tasks = pid.tasks,
    proc_inode = proc_inode.vfs_inode,
    proc_pid = proc_inode.pid,
    pid_numbers = pid.numbers,
    mm_arg_start = mm_struct.arg_start,
    mm_arg_end = mm_struct.arg_end,
    mm_exe = mm_struct.exe_file,
    exec_filename = linux_binprm.filename,
    exec_interpreter = linux_binprm.interp,
    fs_root_mount = fs_struct.root.mnt,
    fs_root_dentry = fs_struct.root.dentry,
    files_table = files_struct.fdt,
    table_len = fdtable.max_fds,
    table_files = fdtable.fd,
    file_inode = file.f_inode,
    file_mode = file.f_mode,
    file_private = file.private_data,
    file_mount = file.f_path.mnt,
    file_dentry = file.f_path.dentry,
    inode_mode = inode.i_mode,
    inode_number = inode.i_ino,
    inode_superblock = inode.i_sb,
    superblock_magic = super_block.s_magic,
    dentry_parent = dentry.d_parent,
    dentry_name = dentry.d_name.name,
    vfsmount_root = vfsmount.mnt_root,
    mount_vfsmount = mount.mnt,
    mount_parent = mount.mnt_parent,
    mount_point = mount.mnt_mountpoint,
    socket_sock = socket.sk,
    sock_family = sock.__sk_common.skc_family,
    sock_type = sock.sk_type,
    sock_protocol = sock.sk_protocol,
    tty_file = tty_file_private.file,
}
