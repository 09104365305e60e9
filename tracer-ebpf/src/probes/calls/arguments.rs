//! The events that are made of a system call's arguments. User space gives each such call a
//! [`CallShape`].

use core::mem::MaybeUninit;

use tracer_ebpf::calls::{CallShape, Role, StringShape, condition};
use tracer_ebpf::record::{Access, Arguments, state, via};

use super::call::{Call, shape};
use super::socket::ADDRESS_LIMIT;
use super::{conditions, descriptor, waiting};
use crate::base::atomic::{at_most, clear};
use crate::base::kernel::{copy_from_kernel, copy_from_user, copy_string, offset, read};
use crate::base::lookup::{self, NAME_MAX, Progress};
use crate::base::maps::{config, is_wanted};
use crate::base::once::verified_once;
use crate::base::path::{self, AT_FDCWD, End, LOCATION_SIZE, PATH_MAX};
use crate::base::ring;
use crate::base::scratch::{NAMES, Scratch};
use crate::base::tracee::Tracee;

const O_DSYNC: u32 = 0o10_000;
/// The position of the result among the registers.
const RESULT: u32 = 6;
/// A string that starts after this position in `scratch.names` may not fit.
const LAST_START: u32 = NAMES - PATH_MAX - 1;

/// Writes the record of a call that has succeeded with `result`, if the call gives one.
///
/// The steps are called from here, one after another, since the stack has no room to nest them.
#[inline(always)]
pub(super) fn report(tracee: &Tracee, call: Call, result: i64) {
    tracee.scratch().call.registers[RESULT as usize] = result.cast_unsigned();
    let kind = choose_kind(tracee, call.index) as u32;
    if kind != 0 {
        if call.role == Role::Accept && config().waits != 0 {
            waiting::note_accept(tracee);
        }
        add_string(tracee, call.index, 0);
        add_string(tracee, call.index, 1);
        write_arguments(tracee, kind);
    }
}

#[inline(always)]
fn register(scratch: &Scratch, position: u8) -> u64 {
    // SAFETY: the position is within the array.
    unsafe { *scratch.call.registers.get_unchecked(at_most::<RESULT>(position.into()) as usize) }
}

/// How many bytes of `scratch.names` are filled.
#[inline(always)]
fn filled(Access { local, peer, path, captured, .. }: &Access) -> u32 {
    u32::from(*local) + u32::from(*peer) + u32::from(*path) + captured
}

verified_once! {
    /// Starts the record, with the call's descriptor if it has one. Gives the kind of its event, or 0 if
    /// there is none.
    fn choose_kind(tracee: &Tracee, index: u32) -> u64 {
        let scratch = tracee.scratch();
        let mut copy = |position: usize| {
            // SAFETY: the pointer is to a live value. A volatile read keeps the copies from
            // becoming a call.
            scratch.call.registers[position] = unsafe { (&raw const scratch.arguments[position]).read_volatile() };
        };
        _ = (copy(0), copy(1), copy(2), copy(3), copy(4), copy(5));
        let position = shape!(index, descriptor);
        let fd = register(scratch, position) as u32;
        let holds = |choice: usize| {
            let kind = shape!(index, choices[choice].kind);
            kind != 0 && is_wanted(kind.into()) && conditions::holds(tracee, shape!(index, choices[choice].condition).into(), fd) != 0
        };
        let (kind, condition) = match () {
            () if holds(0) => (shape!(index, choices[0].kind), shape!(index, choices[0].condition)),
            () if holds(1) => (shape!(index, choices[1].kind), shape!(index, choices[1].condition)),
            () => return 0,
        };
        if position == CallShape::NO_REGISTER {
            // SAFETY: `MaybeUninit<Access>` has the layout of `Access`, and only initialised values
            // are written.
            clear(unsafe { &mut *(&raw mut tracee.scratch().access).cast::<MaybeUninit<Access>>() });
        } else if !describe(tracee, fd, condition) {
            return 0;
        }
        tracee.scratch().access.call = index as u16;
        kind.into()
    }
}

/// Describes the call's descriptor, and gives whether that is of the sort that `condition` asks for.
#[inline(always)]
fn describe(tracee: &Tracee, fd: u32, condition: u8) -> bool {
    let file = descriptor::describe(tracee, fd);
    let Scratch { access, sock, .. } = tracee.scratch();
    match condition {
        condition::FIRST_WRITE => {
            let is_synchronous = read::<u32>(file + offset!(file_flags)) & O_DSYNC != 0;
            access.state |= u8::from(is_synchronous) * state::SYNCHRONOUS;
            access.via == via::FILE || access.via == via::UNKNOWN
        }
        condition::BINDS_PATH => {
            (access.local, access.peer) = (0, 0);
            let at = [read(*sock + offset!(unix_mount)), read(*sock + offset!(unix_dentry))];
            tracee.scratch().lookup.at = at;
            locate_found(tracee, 0, 0);
            descriptor::take_path(tracee.scratch());
            true
        }
        _ => true,
    }
}

verified_once! {
    /// Puts the location of what the last look-up has found at `start`. `name` is as for [`path::locate`].
    fn locate_found(tracee: &Tracee, start: u32, name: u32) {
        path::locate(tracee, tracee.scratch().lookup.at, start, name);
    }
}

verified_once! {
    /// Adds the call's first or second string to `scratch.names`.
    fn add_string(tracee: &Tracee, index: u32, number: u32) {
        let number = at_most::<1>(number) as usize & 1;
        let scratch = tracee.scratch();
        let address = register(scratch, shape!(index, strings[number].address));
        let (other, start) = (shape!(index, strings[number].other), filled(&scratch.access));
        let len = match shape!(index, strings[number].form) {
            0 => Some(Arguments::ABSENT),
            _ if start > LAST_START => None,
            StringShape::PATH => {
                let flag = shape!(index, strings[number].swap[1]);
                let flags = register(scratch, shape!(index, strings[number].swap[0]));
                let is_swapped = flag != 0 && flags >> (flag % 64) & 1 == 1;
                let directory = if other == CallShape::NO_REGISTER { AT_FDCWD } else { register(scratch, other) as u32 };
                scratch.source.address = address;
                add_path(tracee, start, directory, shape!(index, strings[number].last) ^ u8::from(is_swapped))
            }
            _ if address == 0 => Some(Arguments::ABSENT),
            StringShape::ADDRESS => {
                let len = at_most::<ADDRESS_LIMIT>(register(scratch, other) as u32);
                // SAFETY: `len` is at most `ADDRESS_LIMIT`, and there is room for a path, which is longer.
                unsafe { copy_from_user(room(scratch, start).as_mut_ptr(), len, address) }.then_some(len)
            }
            form => {
                scratch.source.address = address;
                if form == StringShape::TARGET {
                    lookup::note_target(tracee);
                }
                copy_string(room(tracee.scratch(), start), address)
            }
        };
        let scratch = tracee.scratch();
        scratch.access.captured += len.filter(|&len| len != Arguments::ABSENT).unwrap_or(0);
        scratch.call.strings[number] = len.unwrap_or(Arguments::UNKNOWN);
    }
}

/// Room for a path and its NUL at `start` in `scratch.names`.
#[inline(always)]
fn room(scratch: &mut Scratch, start: u32) -> &mut [u8] {
    // SAFETY: that many bytes fit after any start up to `LAST_START`.
    unsafe {
        let start = scratch.names.as_mut_ptr().add(at_most::<LAST_START>(start) as usize);
        core::slice::from_raw_parts_mut(start, PATH_MAX as usize + 1)
    }
}

/// Puts the location of the path at `scratch.source` at `start`, and gives its length.
#[inline(always)]
fn add_path(tracee: &Tracee, start: u32, directory: u32, last: u8) -> Option<u32> {
    lookup::resolve(tracee, directory, last.into());
    let scratch = tracee.scratch();
    let name = match scratch.lookup.progress {
        Progress::Found => 0,
        Progress::Named => at_most::<{ NAME_MAX + 1 }>(scratch.lookup.component.len + 1),
        // User space may yet resolve it. Any location will do to carry the given path.
        Progress::Failed | Progress::Going if lookup::has_own_root(tracee) => 0,
        Progress::Failed | Progress::Going => return None,
    };
    let from = scratch.lookup.name.as_ptr() as u64;
    // SAFETY: a name fits after the start of a location, in the room for a path.
    unsafe {
        copy_from_kernel(room(scratch, start).as_mut_ptr().add(LOCATION_SIZE as usize), name, from)
    };
    locate_found(tracee, start, name);
    let Scratch { walk, lookup, location, .. } = tracee.scratch();
    let is_resolved = matches!(lookup.progress, Progress::Found | Progress::Named);
    location.unresolved = if is_resolved { 0 } else { u16::from(last) + 1 };
    if walk.end == End::Root && (!is_resolved || lookup.links + lookup.climbs != 0) {
        path::add_given(tracee, start, directory);
    }
    Some(tracee.scratch().walk).filter(|walk| walk.end == End::Root).map(|walk| walk.len - start)
}

verified_once! {
    fn write_arguments(tracee: &Tracee, kind: u32) {
        let scratch = tracee.scratch();
        let len = size_of::<Access>() as u32 + at_most::<NAMES>(filled(&scratch.access));
        ring::write_with::<Arguments>(tracee, kind, len, |tail, start| {
            tail.put_body(&scratch.call);
            // The names lie right after the access.
            tail.put(start, (&raw const scratch.access).cast(), at_most::<{ NAMES + size_of::<Access>() as u32 }>(len));
        });
    }
}
