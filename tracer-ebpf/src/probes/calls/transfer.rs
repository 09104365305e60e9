//! `send`, `recv` and `eof`, from the return of every system call that moves bytes.

use tracer_ebpf::calls::Role;
use tracer_ebpf::record::{Access, kind, missed, via};

use super::call::Call;
use super::filtering::Decision;
use super::message::MessageHeader;
use super::{blindness, descriptor, filtering, operations, socket, tls, waiting};
use crate::base::kernel::{KernelPointer, file_at, offset, read, read_user, repeat_with};
use crate::base::maps::{config, is_wanted, setting};
use crate::base::once::verified_once;
use crate::base::payload::{self, UserBytes};
use crate::base::scratch::{Rest, Scratch, Transfer};
use crate::base::tracee::{Probe, Tracee};
use crate::base::{bodies, inline, position};

pub(super) const MSG_PEEK: u64 = 0x2;
pub(super) const MSG_TRUNC: u64 = 0x20;
pub(super) const MSG_ERRQUEUE: u64 = 0x2000;
const FMODE_WRITE: u32 = 0x2;

#[inline(always)]
pub(super) fn examine(call: Call, result: i64) {
    let role = call.role;
    let is_relevant = role.is_transfer() || role.may_blind() || role.opens();
    if !is_relevant || result < 0 {
        return;
    }
    if result > 0
        && (is_unwanted(role)
            || setting!(filter.rows) != 0
                && filtering::try_fast_path(call, result.cast_unsigned() as u32))
    {
        return;
    }
    call.with_tracee(
        Probe::Transfer,
        #[inline(always)]
        |tracee| {
            let scratch = tracee.scratch();
            let (Ok(result), false) = (u32::try_from(result), call.was_trapped(result)) else {
                return;
            };
            if role.opens() {
                return if config().outcomes == 0 {
                    descriptor::opened(result)
                };
            }
            if role == Role::Submit {
                return operations::aio::submitted(tracee, result, call.word());
            }
            if role.may_blind() {
                tracee.fill_header(call.task);
                return blindness::examine(tracee, role);
            }
            scratch.transfer = Transfer { result, word: call.word(), role };
            // A call has a part for each message, or for each side of a splice.
            let count = match role {
                Role::ReceiveMessages | Role::SendMessages => result,
                Role::SendFile | Role::Splice => 2,
                _ if setting!(has_tls) == 0 => return part(tracee, 0),
                _ => {
                    scratch.tls.rest = Rest::Nothing;
                    part(tracee, 0);
                    return tls::finish_call(tracee);
                }
            };
            repeat_with(count, each_part, tracee);
        },
    );
}

/// Whether the call moves bytes only in a direction that is not recorded.
#[inline(always)]
fn is_unwanted(role: Role) -> bool {
    match role {
        Role::Read | Role::ReadVectors | Role::ReceiveFrom | Role::ReceiveMessage => {
            !is_wanted(kind::RECV)
        }
        Role::Write | Role::WriteVectors | Role::SendTo | Role::SendMessage => {
            !is_wanted(kind::SEND)
        }
        _ => false,
    }
}

/// Bytes that moved one way through one descriptor. They lie at `scratch.source`.
#[derive(Clone, Copy)]
struct TransferPart {
    fd: u32,
    len: u32,
    sends: bool,
}

extern "C" fn each_part(index: u32, tracee: &Tracee) -> u64 {
    part(tracee, index);
    0
}

verified_once! {
    fn part(tracee: &Tracee, index: u32) {
        let scratch = tracee.scratch();
        let word = scratch.transfer.word;
        let [fd, second, third, fourth, fifth, _] = scratch.arguments;
        let (role, mut len) = (role(scratch), scratch.transfer.result);
        let (fd, sends, source) = match role {
            Role::Read | Role::Receive | Role::ReceiveFrom | Role::Dequeue => (fd, false, UserBytes::buffer(second, third)),
            Role::Write | Role::Send | Role::SendTo | Role::Enqueue => (fd, true, UserBytes::buffer(second, third)),
            Role::ReadVectors | Role::WriteVectors => (fd, role == Role::WriteVectors, UserBytes::iovecs(second, third, word)),
            Role::VmSplice => {
                let mode: u32 = read(file_at(fd as u32) + offset!(file_mode));
                (fd, mode & FMODE_WRITE != 0, UserBytes::iovecs(second, third, word))
            }
            Role::SendFile => (if index == 0 { second } else { fd }, index > 0, UserBytes::buffer(0, fourth)),
            Role::Splice => (if index == 0 { fd } else { third }, index > 0, UserBytes::buffer(0, fifth)),
            Role::Tee => (second, true, UserBytes::default()),
            _ => (fd, matches!(role, Role::SendMessage | Role::SendMessages), MessageHeader::at(second, index, word).bytes()),
        };
        let kinds = if sends { missed::record(kind::SEND) } else { missed::record(kind::RECV) | missed::record(kind::EOF) };
        if config().records & kinds == 0 {
            return;
        }
        scratch.source = source;
        match role {
            Role::Enqueue => len = third as u32,
            Role::ReceiveMessages | Role::SendMessages => {
                let Some(moved) = MessageHeader::at(second, index, word).moved() else {
                    inline::miss(tracee.process);
                    position::lose_count(tracee.control);
                    return tracee.lose(if sends { kind::SEND } else { kind::RECV });
                };
                len = moved;
            }
            _ => {}
        }
        record(tracee, TransferPart { fd: fd as u32, len, sends }, index);
    }
}

#[inline(always)]
fn role(scratch: &Scratch) -> Role {
    // SAFETY: `examine` has set the role. A volatile read keeps the verifier from exploring each
    // role separately.
    unsafe { (&raw const scratch.transfer.role).read_volatile() }
}

#[inline(always)]
fn flags(scratch: &Scratch) -> u64 {
    let arguments = &scratch.arguments;
    match role(scratch) {
        Role::Receive | Role::ReceiveFrom | Role::ReceiveMessages => arguments[3],
        Role::ReceiveMessage => arguments[2],
        _ => 0,
    }
}

#[inline(always)]
fn record(tracee: &Tracee, TransferPart { fd, len, sends }: TransferPart, index: u32) {
    let (flags, is_spliced) = (flags(tracee.scratch()), role(tracee.scratch()).splices());
    let mut kind = if sends { kind::SEND } else { kind::RECV };
    if flags & MSG_ERRQUEUE != 0 {
        return;
    }
    if len == 0 {
        descriptor::describe(tracee, fd);
        if !is_empty_message(tracee.scratch(), sends) {
            if sends || !payload::has_room(tracee.scratch()) {
                return;
            }
            kind = kind::EOF;
        }
    }
    if !is_wanted(kind) || kind != kind::EOF && flags & MSG_PEEK != 0 {
        return;
    }
    let how = (u32::from(sends) * filtering::SENDS)
        | (u32::from(is_spliced) * filtering::SPLICED)
        | (u32::from(flags & MSG_TRUNC != 0) * filtering::UNREAD);
    match if kind == kind::EOF || setting!(filter.rows) == 0 {
        Decision::Passed
    } else {
        filtering::apply(tracee, fd, len, how)
    } {
        Decision::Dropped => return,
        Decision::Passed => _ = descriptor::describe(tracee, fd),
        Decision::Described => {}
    }
    tracee.fill_header(KernelPointer::current_task());
    let scratch = tracee.scratch();
    if kind != kind::EOF && socket::is_connectionless(scratch) {
        address_datagram(scratch, index, scratch.transfer.word);
    }
    let wanted = config();
    let mut wanted = len.min(if sends { wanted.sent } else { wanted.received });
    if is_spliced && kind != kind::EOF {
        scratch.access.flags |= Access::SPLICED;
        wanted = 0;
    }
    // On TCP this flag throws the bytes away, and leaves the buffer as it was.
    if flags & MSG_TRUNC != 0 && scratch.access.via == via::TCP {
        wanted = 0;
        scratch.source = UserBytes::default();
    }
    scratch.access.len = len;
    if setting!(has_tls) != 0 && scratch.sock != 0 {
        let flags = tls::attribute(tracee, sends.into()) as u16;
        tracee.scratch().access.flags |= flags;
    }
    let is_stream = kind != kind::EOF && tracee.scratch().socket_type == socket::SOCK_STREAM;
    if is_stream && !position::advance(tracee, sends) {
        return;
    }
    if kind == kind::RECV {
        waiting::received(tracee);
    }
    bodies::write_transfer(tracee, kind, wanted);
}

/// Whether a call that moved no bytes still moved a message.
#[inline(always)]
fn is_empty_message(scratch: &mut Scratch, sends: bool) -> bool {
    match role(scratch) {
        Role::Dequeue | Role::Enqueue => true,
        // With no bytes or no room, these return without reaching the socket.
        Role::WriteVectors | Role::VmSplice | Role::SendFile | Role::Splice | Role::Tee => false,
        Role::Read | Role::ReadVectors if !payload::has_room(scratch) => false,
        _ => socket::carries_empty(scratch, sends),
    }
}

/// Sets a datagram's peer from the address in the call's arguments, if there is one.
#[inline(always)]
fn address_datagram(scratch: &mut Scratch, index: u32, word: u32) {
    let [_, messages, _, _, address, size] = scratch.arguments;
    let given = match role(scratch) {
        Role::SendTo => Some((address, size as u32)),
        Role::ReceiveFrom if address != 0 => read_user(size).map(|len| (address, len)),
        role if (Role::ReceiveMessage..=Role::SendMessages).contains(&role) => {
            MessageHeader::at(messages, index, word).name()
        }
        _ => Some((0, 0)),
    };
    match given {
        Some((address, len)) if address != 0 && len != 0 => socket::set_peer(scratch, address, len),
        // An empty address means that the sender has no name.
        Some((address, _)) if address != 0 || scratch.access.peer > 0 => {}
        Some(_)
            if scratch.access.via == via::UNIX
                && read::<u64>(scratch.sock + offset!(unix_peer)) != 0 => {}
        _ => scratch.access.flags |= Access::UNKNOWN_PEER,
    }
}
