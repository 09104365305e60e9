//! Where the kernel keeps the fields that the probes read.
//!
//! Probes written in Rust get no CO-RE relocations, so user space looks these up in the running
//! kernel's BTF, and passes them in as constants.

use bytemuck::{Pod, Zeroable};

use crate::arch;

/// The offset of an optional field that the kernel lacks.
pub const ABSENT: u32 = 0;

/// The number of the helper that the probes call in place of the kernel function `bpf_rdonly_cast`. No
/// kernel has such a helper, and user space replaces the call.
pub const CAST_PLACEHOLDER: u32 = 0x0ca5_7ca5;

macro_rules! offsets {
    (
        required { $($name:ident = $type:ident . $($member:ident).+,)* }
        optional { $($optional:ident = $optional_type:ident . $($optional_member:ident).+,)* }
    ) => {
        /// The offset of each field within its structure, in bytes.
        #[derive(Clone, Copy, Debug, Pod, Zeroable)]
        #[repr(C)]
        pub struct Offsets {
            /// See [`arch::COMPAT_MEMBER`].
            pub task_compat: u32,
            $(#[doc = concat!("`", stringify!($type), $(".", stringify!($member),)+ "`")] pub $name: u32,)*
            $(
                #[doc = concat!("`", stringify!($optional_type), $(".", stringify!($optional_member),)+ "`, plus one")]
                pub $optional: u32,
            )*
        }

        impl Offsets {
            /// Asks `find` for each offset, by the structure's name and the path of members.
            ///
            /// # Errors
            ///
            /// The first error of `find` on a field that every kernel has.
            pub fn resolve<E>(mut find: impl FnMut(&str, &[&str]) -> Result<u32, E>) -> Result<Self, E> {
                Ok(Self {
                    task_compat: find("task_struct", &arch::COMPAT_MEMBER)?,
                    $($name: find(stringify!($type), &[$(stringify!($member)),+])?,)*
                    $($optional: find(stringify!($optional_type), &[$(stringify!($optional_member)),+])
                        .map_or(ABSENT, |offset| offset + 1),)*
                })
            }
        }
    };
}

offsets! {
    required {
        task_tid = task_struct.pid,
        task_tgid = task_struct.tgid,
        task_pid = task_struct.thread_pid,
        task_files = task_struct.files,
        task_fs = task_struct.fs,
        task_namespaces = task_struct.nsproxy,
        namespaces_mounts = nsproxy.mnt_ns,
        mounts_top = mnt_namespace.root,
        task_mm = task_struct.mm,
        task_signal = task_struct.signal,
        task_pending = task_struct.pending.signal,
        task_state = task_struct.__state,
        task_flags = task_struct.flags,
        task_parent = task_struct.real_parent,
        task_pid_links = task_struct.pid_links,
        task_tracees = task_struct.ptraced,
        task_leader = task_struct.group_leader,
        task_exit_code = task_struct.exit_code,
        task_cred = task_struct.cred,
        cred_uid = cred.uid,
        cred_gid = cred.gid,
        cred_euid = cred.euid,
        cred_egid = cred.egid,
        cred_permitted = cred.cap_permitted,
        cred_ambient = cred.cap_ambient,
        cred_namespace = cred.user_ns,
        user_namespace_level = user_namespace.level,
        action_handler = k_sigaction.sa.sa_handler,
        action_flags = k_sigaction.sa.sa_flags,
        task_handlers = task_struct.sighand,
        handlers_actions = sighand_struct.action,
        info_code = kernel_siginfo.si_code,
        info_child = kernel_siginfo._sifields._sigchld._pid,
        task_thread_link = task_struct.thread_node,
        signal_threads = signal_struct.thread_head,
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
        mm_code_start = mm_struct.start_code,
        mm_exe = mm_struct.exe_file,
        mm_flags = mm_struct.flags,
        exec_filename = linux_binprm.filename,
        exec_interpreter = linux_binprm.interp,
        fs_root_mount = fs_struct.root.mnt,
        fs_root_dentry = fs_struct.root.dentry,
        fs_cwd_mount = fs_struct.pwd.mnt,
        fs_cwd_dentry = fs_struct.pwd.dentry,
        files_table = files_struct.fdt,
        table_len = fdtable.max_fds,
        table_files = fdtable.fd,
        table_open = fdtable.open_fds,
        table_close_on_exec = fdtable.close_on_exec,
        file_inode = file.f_inode,
        file_mode = file.f_mode,
        file_flags = file.f_flags,
        file_private = file.private_data,
        file_mount = file.f_path.mnt,
        file_dentry = file.f_path.dentry,
        inode_mode = inode.i_mode,
        inode_number = inode.i_ino,
        inode_generation = inode.i_generation,
        inode_links = inode.i_nlink,
        inode_target = inode.i_link,
        inode_superblock = inode.i_sb,
        superblock_magic = super_block.s_magic,
        superblock_device = super_block.s_dev,
        dentry_flags = dentry.d_flags,
        dentry_hashed = dentry.d_hash.pprev,
        dentry_inode = dentry.d_inode,
        dentry_superblock = dentry.d_sb,
        dentry_name_len = dentry.d_name.len,
        dentry_name_hash = dentry.d_name.hash,
        dentry_parent = dentry.d_parent,
        dentry_name = dentry.d_name.name,
        vfsmount_root = vfsmount.mnt_root,
        vfsmount_flags = vfsmount.mnt_flags,
        mount_vfsmount = mount.mnt,
        mount_parent = mount.mnt_parent,
        mount_point = mount.mnt_mountpoint,
        mount_children = mount.mnt_mounts,
        mount_sibling = mount.mnt_child,
        socket_sock = socket.sk,
        sock_family = sock.__sk_common.skc_family,
        sock_state = sock.__sk_common.skc_state,
        sock_hash = sock.__sk_common.skc_hash,
        sock_bound = sock.__sk_common.skc_bind_node.pprev,
        sock_local = sock.__sk_common.skc_rcv_saddr,
        sock_local_port = sock.__sk_common.skc_num,
        sock_peer = sock.__sk_common.skc_daddr,
        sock_peer_port = sock.__sk_common.skc_dport,
        sock_type = sock.sk_type,
        sock_protocol = sock.sk_protocol,
        sock_shutdown = sock.sk_shutdown,
        sock_queued = sock.sk_receive_queue.qlen,
        sock_send_limit = sock.sk_sndbuf,
        sock_send_queued = sock.sk_wmem_queued,
        sock_send_allocated = sock.sk_wmem_alloc,
        sock_backlog = sock.sk_max_ack_backlog,
        sock_unaccepted = sock.sk_ack_backlog,
        sock_drops = sock.sk_drops,
        sock_first_queued = sock.sk_receive_queue.next,
        listener_first = inet_connection_sock.icsk_accept_queue.rskq_accept_head,
        request_sock = request_sock.sk,
        tcp_last_received = inet_connection_sock.icsk_ack.lrcvtime,
        tcp_last_sent = tcp_sock.lsndtime,
        tcp_received = tcp_sock.rcv_nxt,
        tcp_read = tcp_sock.copied_seq,
        tcp_bytes_received = tcp_sock.bytes_received,
        tcp_bytes_sent = tcp_sock.bytes_sent,
        inet_port = inet_sock.inet_sport,
        inet_interface = inet_sock.mc_index,
        unix_name = unix_sock.addr,
        unix_peer = unix_sock.peer,
        unix_mount = unix_sock.path.mnt,
        unix_dentry = unix_sock.path.dentry,
        unix_name_len = unix_address.len,
        unix_name_bytes = unix_address.name,
        tty_file = tty_file_private.file,
    }
    optional {
        task_exec_state = task_struct.exec_state,
        exec_state_dumpable = task_exec_state.dumpable,
        task_uprobes = task_struct.utask,
        task_perf_events = task_struct.perf_event_ctxp,
        perf_event_count = perf_event_context.nr_events,
        uprobes_depth = uprobe_task.depth,
        dentry_children = dentry.d_children,
        dentry_sibling = dentry.d_sib,
        dentry_children_before_6_8 = dentry.d_subdirs,
        dentry_sibling_before_6_8 = dentry.d_child,
        file_count = file.f_count,
        file_count_less_one = file.f_ref,
        sock_local6 = sock.__sk_common.skc_v6_rcv_saddr,
        sock_peer6 = sock.__sk_common.skc_v6_daddr,
        inet_ipv6 = inet_sock.pinet6,
        ipv6_interface = ipv6_pinfo.mcast_oif,
        tcp_written = tcp_sock.write_seq,
        tcp_sent = tcp_sock.snd_nxt,
        tcp_unsent_limit = tcp_sock.notsent_lowat,
        sock_net = sock.__sk_common.skc_net.net,
        net_unsent_limit = net.ipv4.sysctl_tcp_notsent_lowat,
        request_opcode = io_kiocb.opcode,
        request_ring = io_kiocb.ctx,
        request_tag = io_kiocb.cqe.user_data,
        request_result = io_kiocb.cqe.res,
        request_link = io_kiocb.link,
        ring_flags = io_ring_ctx.flags,
        ring_chain = io_ring_ctx.submit_state.link.head,
        ring_entries = io_ring_ctx.sq_sqes,
        ring_indices = io_ring_ctx.sq_array,
        ring_size = io_ring_ctx.sq_entries,
        ring_head = io_ring_ctx.cached_sq_head,
        completion_request = trace_event_raw_io_uring_complete.req,
        submission_request = trace_event_raw_io_uring_submit_req.req,
        mptcp_first = mptcp_sock.first,
        mptcp_is_server = mptcp_sock.pm.server_side,
    }
}
