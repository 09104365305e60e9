//! The events that are made of a system call's arguments. User space gives each such call a
//! [`CallShape`].

use core::mem::MaybeUninit;

use tracer_ebpf::calls::{CallShape, StringShape};
use tracer_ebpf::record::{Access, Arguments, StringLengths};

use super::call::{Call, shape_at};
use super::descriptor;
use super::socket::ADDRESS_LIMIT;
use crate::base::atomic::{at_most, clear};
use crate::base::kernel::{KernelPointer, copy_from_user, copy_string, file_at, offset, read};
use crate::base::once::verified_once;
use crate::base::path::{self, End, PATH_MAX};
use crate::base::ring;
use crate::base::scratch::{NAMES, Scratch};
use crate::base::tracee::Tracee;

const AT_FDCWD: i32 = -100;
/// The position of the result among the registers.
const RESULT: u32 = 6;
/// A string that starts after this position in `scratch.names` may not fit.
const LAST_START: u32 = NAMES - PATH_MAX - 1;

/// Writes the record of a call that has succeeded with `result`.
///
/// The steps are called from here, one after another, since the stack has no room to nest them.
#[inline(always)]
pub(super) fn report(tracee: &Tracee, call: Call, result: i64) {
    tracee.scratch().call.registers[RESULT as usize] = result.cast_unsigned();
    describe_arguments(tracee, call.index);
    add_string(tracee, call.index, 0);
    add_string(tracee, call.index, 1);
    write_arguments(tracee, call.index);
}

/// Reads a field of the shape at `index`.
macro_rules! shape {
    ($index:expr, $($field:tt)+) => {{
        let shape = shape_at($index);
        // SAFETY: the pointer is into the table. A volatile read keeps the placeholder from being
        // folded in.
        unsafe { (&raw const (*shape).$($field)+).read_volatile() }
    }};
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
    /// Starts the record, with the call's descriptor if it has one.
    fn describe_arguments(tracee: &Tracee, index: u32) {
        let scratch = tracee.scratch();
        let mut copy = |position: usize| {
            // SAFETY: the pointer is to a live value. A volatile read keeps the copies from
            // becoming a call.
            scratch.call.registers[position] = unsafe { (&raw const scratch.arguments[position]).read_volatile() };
        };
        _ = (copy(0), copy(1), copy(2), copy(3), copy(4), copy(5));
        match shape!(index, descriptor) {
            // SAFETY: `MaybeUninit<Access>` has the layout of `Access`, and only initialised values
            // are written.
            CallShape::NO_REGISTER => _ = clear(unsafe { &mut *(&raw mut scratch.access).cast::<MaybeUninit<Access>>() }),
            position => _ = descriptor::describe(tracee, register(scratch, position) as u32),
        }
        tracee.scratch().access.call = index as u16;
    }
}

verified_once! {
    /// Adds the call's first or second string to `scratch.names`.
    fn add_string(tracee: &Tracee, index: u32, number: u32) {
        let number = at_most::<1>(number) as usize & 1;
        let shape = StringShape {
            form: shape!(index, strings[number].form),
            address: shape!(index, strings[number].address),
            other: shape!(index, strings[number].other),
        };
        let scratch = tracee.scratch();
        let lengths = if shape.form == 0 || register(scratch, shape.address) == 0 {
            StringLengths { text: StringLengths::ABSENT, directory: 0 }
        } else {
            read_string(tracee, shape).unwrap_or(StringLengths { text: StringLengths::UNKNOWN, directory: 0 })
        };
        tracee.scratch().call.strings[number] = lengths;
    }
}

#[inline(always)]
fn read_string(tracee: &Tracee, shape: StringShape) -> Option<StringLengths> {
    let scratch = tracee.scratch();
    let (address, other) = (register(scratch, shape.address), register(scratch, shape.other));
    let start =
        at_most::<LAST_START>(Some(filled(&scratch.access)).filter(|&own| own <= LAST_START)?);
    // SAFETY: the longest path and its NUL fit after `start`.
    let room = unsafe {
        let start = scratch.names.as_mut_ptr().add(start as usize);
        core::slice::from_raw_parts_mut(start, PATH_MAX as usize + 1)
    };
    let text = if shape.form == StringShape::ADDRESS {
        let len = at_most::<ADDRESS_LIMIT>(other as u32);
        // SAFETY: `len` is at most `ADDRESS_LIMIT`, and `room` holds a whole path, which is longer.
        unsafe { copy_from_user(room.as_mut_ptr(), len, address) }.then_some(len)?
    } else {
        copy_string(room, address)?
    };
    let mut end = start + text;
    if shape.form == StringShape::PATH {
        let directory = if shape.other == CallShape::NO_REGISTER {
            AT_FDCWD
        } else {
            (other as u32).cast_signed()
        };
        path::walk_from(tracee, base(room[0] == b'/', directory)?, end);
        end = Some(tracee.scratch().walk).filter(|walk| walk.end == End::Root)?.len;
    }
    tracee.scratch().access.captured += end - start;
    Some(StringLengths { text: text as u16, directory: (end - start - text) as u16 })
}

/// The mount and the directory entry at which a path starts.
#[inline(always)]
fn base(is_absolute: bool, directory: i32) -> Option<[u64; 2]> {
    let fs: u64 = read(KernelPointer::current_task().0 as u64 + offset!(task_fs));
    let [mount, dentry] = if is_absolute {
        [fs + offset!(fs_root_mount), fs + offset!(fs_root_dentry)]
    } else if directory == AT_FDCWD {
        [fs + offset!(fs_cwd_mount), fs + offset!(fs_cwd_dentry)]
    } else {
        let file = Some(file_at(directory.cast_unsigned())).filter(|&file| file != 0)?;
        [file + offset!(file_mount), file + offset!(file_dentry)]
    };
    Some([read(mount), read(dentry)])
}

verified_once! {
    fn write_arguments(tracee: &Tracee, index: u32) {
        let scratch = tracee.scratch();
        let len = size_of::<Access>() as u32 + at_most::<NAMES>(filled(&scratch.access));
        ring::write_with::<Arguments>(tracee, shape!(index, kind).into(), len, |tail, start| {
            tail.put_body(&scratch.call);
            // The names lie right after the access.
            tail.put(start, (&raw const scratch.access).cast(), at_most::<{ NAMES + size_of::<Access>() as u32 }>(len));
        });
    }
}
