//! `open`, `connect`, `accept` and `fail`, and the files that are mapped as code.

use aya_ebpf::EbpfContext;
use aya_ebpf::helpers::generated::bpf_task_pt_regs;
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::LruHashMap;
use aya_ebpf::programs::BtfTracePointContext;
use bytemuck::Zeroable;
use tracer_ebpf::arch;
use tracer_ebpf::calls::Role;
use tracer_ebpf::record::{Access, kind, via};

use super::call::Call;
use super::{blindness, descriptor, socket};
use crate::base::kernel::{Typed, copy_string, file_at, offset, read};
use crate::base::maps::is_wanted;
use crate::base::path::PATH_MAX;
use crate::base::ring;
use crate::base::subject::Subject;

const EINTR: u16 = 4;
const EBADF: u16 = 9;
const EALREADY: u16 = 114;
const EINPROGRESS: u16 = 115;
/// This and the errors after it ask for the call to be restarted, and no process sees them.
const ERESTARTSYS: u16 = 512;
const ERESTARTNOHAND: u16 = 514;
const ERESTART_RESTARTBLOCK: u16 = 516;
const MAX_ERRNO: i64 = 4095;

const MSG_FASTOPEN: u64 = 0x2000_0000;
const PROT_EXEC: u64 = 0x4;
const MAP_ANONYMOUS: u64 = 0x20;
const SA_RESTART: u64 = 0x1000_0000;
const SIG_IGN: u64 = 1;
const FMODE_READ: u32 = 0x1;
const FMODE_WRITE: u32 = 0x2;
const FMODE_CREATED: u32 = 0x10_0000;

/// The sockets whose connecting has been reported, but may yet be finished by another call.
#[map]
static CONNECTING: LruHashMap<u64, u8> = LruHashMap::with_max_entries(1 << 12, 0);

#[inline(always)]
fn errno(result: i64) -> u16 {
    if (-MAX_ERRNO..0).contains(&result) { result.unsigned_abs() as u16 } else { 0 }
}

#[btf_tracepoint(function = "sys_exit")]
pub(crate) fn outcome(context: BtfTracePointContext) {
    let Some(call) = Call::current(Typed(context.arg(0))) else { return };
    let (role, result) = (call.role, context.arg::<i64>(1));
    let errno = errno(result);
    let may_connect = match role {
        Role::Connect => true,
        Role::SendMessage => call.may_have::<2>(MSG_FASTOPEN),
        Role::SendTo | Role::SendMessages => call.may_have::<3>(MSG_FASTOPEN),
        _ => false,
    };
    let is_relevant = match role {
        _ if may_connect => true,
        _ if errno != 0 => is_wanted(kind::FAIL),
        Role::Accept | Role::Asynchronous | Role::Foreign => true,
        Role::Map => is_wanted(kind::MAPPED) && call.may_have::<2>(PROT_EXEC),
        _ => role.opens(),
    };
    if !is_relevant {
        return;
    }
    call.with_subject(|subject| {
        if call.was_trapped(result) {
            return;
        }
        if may_connect {
            connected(subject, role, errno);
        }
        match role {
            _ if (ERESTARTSYS..=ERESTART_RESTARTBLOCK).contains(&errno)
                || may_connect && errno == EINPROGRESS => {}
            _ if errno != 0 => failed(subject, role, call.index, errno),
            Role::Map => mapped(subject),
            _ if role.may_blind() => blindness::examine(subject, role),
            _ if role == Role::Accept || role.opens() => {
                obtained(subject, role, result.cast_unsigned() as u32)
            }
            _ => {}
        }
    });
}

/// Runs as a signal is about to be handled, which is when a restart can turn into EINTR instead.
#[btf_tracepoint(function = "signal_deliver")]
pub(crate) fn interruption(context: BtfTracePointContext) {
    // SAFETY: the helper is given the current task.
    let registers =
        Typed(unsafe { bpf_task_pt_regs(Typed::current_task().0.cast_mut().cast()) } as *const u8);
    let Some(call) = Call::current(registers) else { return };
    let action: u64 = read(context.as_ptr() as u64 + 2 * size_of::<u64>() as u64);
    let is_final = match errno(registers.get(arch::RESULT)) {
        ERESTARTSYS => read::<u64>(action + offset!(action_flags)) & SA_RESTART == 0,
        ERESTARTNOHAND | ERESTART_RESTARTBLOCK => true,
        _ => false,
    };
    if is_final && read::<u64>(action + offset!(action_handler)) > SIG_IGN {
        call.with_subject(|subject| failed(subject, call.role, call.index, EINTR));
    }
}

#[inline(always)]
fn obtained(subject: &Subject, role: Role, fd: u32) {
    let kind = if role == Role::Accept { kind::ACCEPT } else { kind::OPEN };
    if kind == kind::OPEN {
        descriptor::opened(fd);
    }
    if role == Role::Create || !is_wanted(kind) {
        return;
    }
    let mode: u32 = read(descriptor::describe(subject, fd) + offset!(file_mode));
    let flag = |bit: u32, flag: u16| u16::from(mode & bit != 0) * flag;
    subject.scratch().access.flags |= if kind == kind::ACCEPT {
        Access::ACCEPTED
    } else {
        flag(FMODE_READ, Access::READABLE)
            | flag(FMODE_WRITE, Access::WRITABLE)
            | flag(FMODE_CREATED, Access::CREATED)
    };
    ring::write_access(subject, kind, 0);
}

/// Reports a connection once, whether it is made at once, in the background, or across a restart.
#[inline(always)]
fn connected(subject: &Subject, role: Role, errno: u16) {
    let [fd, _, third, fourth, ..] = subject.scratch().arguments;
    let is_fast_open = (if role == Role::SendMessage { third } else { fourth }) & MSG_FASTOPEN != 0;
    if role != Role::Connect && !is_fast_open || errno == EALREADY || !is_wanted(kind::CONNECT) {
        return;
    }
    descriptor::describe(subject, fd as u32);
    let Access { conn, via, local, peer, .. } = subject.scratch().access;
    let was_reported = CONNECTING.remove(conn).is_ok();
    let goes_on =
        errno == EINPROGRESS || via == via::TCP && (errno == EINTR || errno == ERESTARTSYS);
    if goes_on {
        _ = CONNECTING.insert(conn, 0, 0);
    }
    // Connecting to AF_UNSPEC takes the peer away.
    let has_peer = if role == Role::Connect {
        peer > 0 || local == 0 && via != via::UNIX
    } else {
        via == via::TCP
    };
    if has_peer && (errno == EINPROGRESS || (errno == 0 || goes_on) && !was_reported) {
        ring::write_access(subject, kind::CONNECT, 0);
    }
}

#[inline(never)]
fn failed(subject: &Subject, role: Role, index: u32, errno: u16) {
    if !is_wanted(kind::FAIL) {
        return;
    }
    let scratch = subject.scratch();
    let [first, second, third, ..] = scratch.arguments;
    scratch.access = Access::zeroed();
    match role {
        Role::Open | Role::Exec | Role::OnPath => add_given_path(subject, first),
        Role::OpenAt | Role::ExecAt | Role::OnPathAt => add_given_path(subject, second),
        // The descriptor is gone, even after an error.
        Role::Close => (scratch.access.fd, scratch.access.flags) = (first as u32, Access::NUMBERED),
        _ if role.is_transfer()
            || matches!(
                role,
                Role::Ioctl
                    | Role::SocketOption
                    | Role::Connect
                    | Role::Accept
                    | Role::OnDescriptor
            ) =>
        {
            let fd = if role == Role::Splice {
                third
            } else if role == Role::Tee {
                second
            } else {
                first
            };
            let is_open = descriptor::describe(subject, fd as u32) != 0;
            let scratch = subject.scratch();
            if !is_open && errno == EBADF {
                scratch.access.via = via::NONE;
            }
            if role == Role::Connect && socket::has_addresses(scratch) {
                socket::set_peer(scratch, second, third as u32);
            }
        }
        _ => {}
    }
    let access = &mut subject.scratch().access;
    (access.call, access.errno) = (index as u16, errno);
    ring::write_access(subject, kind::FAIL, 0);
}

#[inline(always)]
fn add_given_path(subject: &Subject, address: u64) {
    let scratch = subject.scratch();
    match copy_string(&mut scratch.names[..=PATH_MAX as usize], address) {
        Some(len) => (scratch.access.path, scratch.access.flags) = (len as u16, Access::GIVEN_PATH),
        None if address == 0 => {}
        None => scratch.access.flags = Access::UNKNOWN_PATH,
    }
}

#[inline(always)]
fn mapped(subject: &Subject) {
    let [_, _, protection, flags, fd, _] = subject.scratch().arguments;
    if protection & PROT_EXEC != 0 && flags & MAP_ANONYMOUS == 0 {
        let file = file_at(fd as u32);
        subject.scratch().access =
            Access { conn: read(file + offset!(file_inode)), ..Access::zeroed() };
        descriptor::add_path(subject, file);
        ring::write_access(subject, kind::MAPPED, 0);
    }
}
