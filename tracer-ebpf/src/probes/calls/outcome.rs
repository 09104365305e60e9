//! Records the return of every system call that moves no bytes, and every failure.

use aya_ebpf::EbpfContext;
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use bytemuck::Zeroable;
use tracer_ebpf::calls::{COMPAT, Role};
use tracer_ebpf::record::{Access, kind, via};

use super::call::{Call, shape};
use super::conditions::excludes_zero;
use super::connect::{self, MSG_FASTOPEN, SO_ERROR};
use super::errno::{
    EBADF, EINPROGRESS, EINTR, ERESTART_RESTARTBLOCK, ERESTARTNOHAND, ERESTARTSYS, errno,
};
use super::message::MessageHeader;
use super::{arguments, blindness, close, descriptor, open, operations, socket, wait};
use crate::base::kernel::{KernelPointer, copy_string, file_at, offset, read};
use crate::base::maps::{config, is_wanted};
use crate::base::path::{self, PATH_MAX};
use crate::base::ring;
use crate::base::scratch::Scratch;
use crate::base::tracee::{Probe, Tracee};

const PROT_EXEC: u64 = 0x4;
const MAP_ANONYMOUS: u64 = 0x20;
const SA_RESTART: u64 = 0x1000_0000;
const SIG_IGN: u64 = 1;

#[inline(always)]
pub(super) fn examine(call: Call, result: i64) {
    let (role, errno) = (call.role, errno(result));
    let may_connect = match role {
        Role::Connect => true,
        Role::SendMessage => call.may_have::<2>(MSG_FASTOPEN),
        Role::SendTo | Role::SendMessages => call.may_have::<3>(MSG_FASTOPEN),
        _ => false,
    };
    let is_closing = role.closes() && !role.execs() && is_wanted(kind::CLOSE);
    let has_arguments = errno == 0
        && call.is_made_of_arguments()
        && (result != 0 || !excludes_zero(shape!(call.index, choices[0].condition)));
    let is_relevant = match role {
        _ if may_connect || is_closing || has_arguments => true,
        _ if errno != 0 => is_wanted(kind::FAIL) && is_wanted_error(errno),
        Role::Asynchronous | Role::Submit | Role::Foreign => true,
        Role::SocketOption => is_wanted(kind::FAIL) && call.may_have::<2>(SO_ERROR.into()),
        Role::Wait | Role::WaitForId => is_wanted(kind::REAP),
        Role::Map => is_wanted(kind::MAPPED) && call.may_have::<2>(PROT_EXEC),
        _ => role.opens(),
    };
    if !is_relevant {
        return;
    }
    call.with_tracee(
        Probe::Syscall,
        #[inline(always)]
        |tracee| {
            if call.was_trapped(result) {
                return;
            }
            if may_connect {
                connect::attempted(tracee, call, errno);
            }
            if is_closing {
                close::closed(tracee);
            }
            match role {
                _ if (ERESTARTSYS..=ERESTART_RESTARTBLOCK).contains(&errno)
                    || may_connect && errno == EINPROGRESS => {}
                _ if errno != 0 => failed(tracee, role, call.index, errno),
                Role::Map => mapped(tracee),
                Role::Wait | Role::WaitForId => {
                    wait::waited(tracee, role, result.cast_unsigned() as u32, call.word())
                }
                Role::SocketOption => connect::asked_about(tracee),
                Role::Submit => {
                    operations::aio::submitted(tracee, result.cast_unsigned() as u32, call.word())
                }
                _ if role.may_blind() => blindness::examine(tracee, role),
                _ if role.opens() => open::opened(tracee, role, result.cast_unsigned() as u32),
                _ => {}
            }
            // A file that the call has opened has its new `conn` by now.
            if has_arguments {
                arguments::report(tracee, call, result);
            }
        },
    );
}

/// An event loop can have an `EAGAIN` for each request, and a search of a path an `ENOENT` for each
/// directory, which few properties read.
#[inline(always)]
fn is_wanted_error(errno: u16) -> bool {
    let [low, high] = config().errors;
    errno >= 128 || (if errno < 64 { low } else { high }) >> (errno % 64) & 1 == 1
}

/// Runs as a signal is about to be handled, which is when a restart can turn into EINTR instead.
#[btf_tracepoint(function = "signal_deliver")]
pub(crate) fn interruption(context: BtfTracePointContext) {
    let Some(call) = Call::at(KernelPointer::current_registers) else { return };
    let action: u64 = read(context.as_ptr() as u64 + 2 * size_of::<u64>() as u64);
    let is_final = match errno(call.result()) {
        ERESTARTSYS => read::<u64>(action + offset!(action_flags)) & SA_RESTART == 0,
        ERESTARTNOHAND | ERESTART_RESTARTBLOCK => true,
        _ => false,
    };
    if is_final && read::<u64>(action + offset!(action_handler)) > SIG_IGN {
        call.with_tracee(Probe::Syscall, |tracee| failed(tracee, call.role, call.index, EINTR));
    }
}

#[inline(never)]
fn failed(tracee: &Tracee, role: Role, index: u32, errno: u16) {
    if !is_wanted(kind::FAIL) {
        return;
    }
    let scratch = tracee.scratch();
    let [first, second, third, ..] = scratch.arguments;
    scratch.access = Access::zeroed();
    match role {
        Role::Open | Role::OpenEmpty | Role::Exec | Role::OnPath => add_given_path(tracee, first),
        Role::OpenAt | Role::OpenHow | Role::ExecAt | Role::OnPathAt => {
            add_given_path(tracee, second)
        }
        Role::OnThirdPath => add_given_path(tracee, third),
        // Either of the call's two descriptors may have been at fault.
        Role::Splice | Role::Tee => scratch.access.via = via::UNKNOWN,
        // The descriptor is gone, even after an error.
        Role::Close => (scratch.access.fd, scratch.access.flags) = (first as u32, Access::NUMBERED),
        _ if role.is_transfer()
            || matches!(
                role,
                Role::Ioctl
                    | Role::SocketOption
                    | Role::Connect
                    | Role::Accept
                    | Role::Shutdown
                    | Role::OnDescriptor
            ) =>
        {
            let is_open = descriptor::describe(tracee, first as u32) != 0;
            let scratch = tracee.scratch();
            if !is_open && errno == EBADF {
                scratch.access.via = via::NONE;
            }
            if socket::has_addresses(scratch) {
                add_given_peer(scratch, role, index);
            }
        }
        _ => {}
    }
    let access = &mut tracee.scratch().access;
    (access.call, access.errno) = (index as u16, errno);
    ring::write_access(tracee, kind::FAIL, 0);
}

/// A failed connect leaves no peer in the socket, so this takes the address that the program passed.
#[inline(always)]
fn add_given_peer(scratch: &mut Scratch, role: Role, index: u32) {
    let [_, second, third, fourth, fifth, sixth] = scratch.arguments;
    let is_fast_open = |flags| flags & MSG_FASTOPEN != 0;
    let word = if index < COMPAT { 8 } else { 4 };
    let given = match role {
        Role::Connect => Some((second, third as u32)),
        Role::SendTo if is_fast_open(fourth) => Some((fifth, sixth as u32)),
        Role::SendMessage if is_fast_open(third) => MessageHeader::at(second, 0, word).name(),
        _ => None,
    };
    if let Some((address, len)) = given {
        socket::set_peer(scratch, address, len);
    }
}

#[inline(always)]
fn add_given_path(tracee: &Tracee, address: u64) {
    let scratch = tracee.scratch();
    match copy_string(&mut scratch.names[..=PATH_MAX as usize], address) {
        Some(len) => (scratch.access.path, scratch.access.flags) = (len as u16, Access::GIVEN_PATH),
        None if address == 0 => {}
        None => scratch.access.flags = Access::UNKNOWN_PATH,
    }
}

#[inline(never)]
fn mapped(tracee: &Tracee) {
    let [_, _, protection, flags, fd, _] = tracee.scratch().arguments;
    if is_wanted(kind::MAPPED) && protection & PROT_EXEC != 0 && flags & MAP_ANONYMOUS == 0 {
        let file = file_at(fd as u32);
        tracee.scratch().access =
            Access { conn: read(file + offset!(file_inode)), ..Access::zeroed() };
        descriptor::add_path(tracee, path::place_of(file));
        ring::write_access(tracee, kind::MAPPED, 0);
    }
}
