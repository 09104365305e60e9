//! `call` and `return`, of the functions that a specification declares.

use core::ffi::c_void;

use aya_ebpf::helpers::generated::bpf_copy_from_user;
use aya_ebpf::macros::{map, uprobe, uretprobe};
use aya_ebpf::maps::Array;
use aya_ebpf::programs::{ProbeContext, RetProbeContext};
use tracer_ebpf::functions::{Cookie, Pointee, RESULT, SLOTS};
use tracer_ebpf::record::{Invocation, kind};

use super::Hit;
use crate::base::atomic::at_most;
use crate::base::kernel::{KernelPointer, copy_string, repeat};
use crate::base::maps::{is_wanted, setting};
use crate::base::payload::{self, UserBytes};
use crate::base::ring::{self, Tail};
use crate::base::scratch::{Reading, Scratch};
use crate::base::tracee::{Probe, Tracee};

const LAST_SLOT: u32 = SLOTS as u32 - 1;

#[map]
static FUNCTIONS: Array<[Pointee; SLOTS]> = Array::with_max_entries(1, 0);

#[uprobe(sleepable)]
pub(crate) fn function_call(context: ProbeContext) -> u32 {
    let Some(hit) = Hit::new(&context) else { return 0 };
    let values = hit.arguments();
    if is_wanted(kind::CALL) {
        report(hit, kind::CALL, &values, (1 << RESULT) - 1);
    }
    if hit.cookie.flags & Cookie::HAS_RETURN != 0 {
        hit.key(0, true).push(&values);
        super::expect_return(|tracee| tracee.lose(kind::RETURN));
    }
    0
}

#[uretprobe(sleepable)]
pub(crate) fn function_return(context: RetProbeContext) -> u32 {
    let Some(hit) = Hit::new(&context) else { return 0 };
    let (mut values, key) = ([0; SLOTS], hit.key(0, false));
    let known = if key.pop(&mut values) { (1 << SLOTS) - 1 } else { 1 << RESULT };
    if let Some(pointees) =
        FUNCTIONS.get(hit.cookie.function.into()).filter(|_| values[RESULT] != hit.top)
    {
        for slot in (0..RESULT).filter(|&slot| pointees[slot].form != 0) {
            values[slot] = hit.follow(values[slot], &key, &values);
        }
    }
    values[RESULT] = hit.result();
    report(hit, kind::RETURN, &values, known);
    0
}

#[inline(always)]
fn report(hit: Hit, kind: u32, values: &[u64; SLOTS], known: u32) {
    let function = hit.cookie.function.into();
    let Some(pointees) = FUNCTIONS.get(function) else { return };
    // A string literal's page is often not in memory yet. Reading it faults it in, as the function
    // is about to do. That can sleep, so it comes before `Tracee::with`, which makes user space
    // wait.
    for (pointee, &address) in pointees.iter().zip(values) {
        if pointee.form != 0 {
            let mut byte = 0_u8;
            // SAFETY: there is room for one byte, and the helper checks the address.
            unsafe { bpf_copy_from_user((&raw mut byte).cast(), 1, address as *const c_void) };
        }
    }
    // If not inlined, the closure might leave a pointer to its stack in r0, which the verifier refuses.
    Tracee::with(
        KernelPointer::current_task(),
        Probe::Function,
        #[inline(always)]
        |tracee| {
            let scratch = tracee.scratch();
            let invocation = &mut scratch.invocation;
            (invocation.values, invocation.function, invocation.has_arguments) =
                (*values, function, known & 1);
            scratch.reading = Reading { known, size: 0, position: 0 };
            repeat(SLOTS as u32, measure, &mut Measuring { scratch, pointees });
            let scratch = tracee.scratch();
            ring::write_with::<Invocation>(tracee, kind, scratch.reading.size, |tail, start| {
                scratch.reading.position = start;
                repeat(SLOTS as u32, copy, &mut Copying { scratch, tail });
                tail.put_body(&scratch.invocation);
            });
        },
    );
}

struct Measuring<'a> {
    scratch: &'a mut Scratch,
    pointees: &'a [Pointee; SLOTS],
}

extern "C" fn measure(slot: u32, Measuring { scratch, pointees }: &mut Measuring<'_>) -> u64 {
    let slot = at_most::<LAST_SLOT>(slot) as usize;
    // SAFETY: the slot has just been bounded, in a way that the optimiser cannot see.
    let (pointee, address) =
        unsafe { (*pointees.get_unchecked(slot), *scratch.invocation.values.get_unchecked(slot)) };
    let is_known = |slot: usize| scratch.reading.known >> slot & 1 == 1;
    let holder = at_most::<LAST_SLOT>(pointee.holder.into()) as usize;
    let len = match pointee.form {
        _ if !is_known(slot) => Invocation::UNKNOWN,
        _ if address == 0 => Invocation::ABSENT,
        Pointee::STRING => copy_string(&mut scratch.chunk, address).unwrap_or(Invocation::UNKNOWN),
        Pointee::FIXED => pointee.fixed,
        Pointee::HELD if is_known(holder) => {
            // SAFETY: `at_most` has bounded `holder` to the last slot.
            let high = unsafe { *scratch.invocation.values.get_unchecked(holder) }
                << (pointee.unused_bits & 63);
            if pointee.is_signed != 0 && high.cast_signed() < 0 {
                Invocation::ABSENT
            } else {
                (high >> (pointee.unused_bits & 63)).min(Invocation::UNKNOWN.into()) as u32
            }
        }
        _ => Invocation::UNKNOWN,
    };
    let wanted = if len < Invocation::UNKNOWN { len.min(setting!(capture)) } else { 0 };
    // SAFETY: `at_most` has bounded `slot` to the last slot.
    unsafe {
        *scratch.invocation.lens.get_unchecked_mut(slot) = len;
        *scratch.invocation.captured.get_unchecked_mut(slot) = wanted;
    }
    scratch.reading.size += wanted;
    0
}

struct Copying<'a> {
    scratch: &'a mut Scratch,
    tail: Tail,
}

extern "C" fn copy(slot: u32, Copying { scratch, tail }: &mut Copying<'_>) -> u64 {
    let slot = at_most::<LAST_SLOT>(slot) as usize;
    // SAFETY: the slot has just been bounded, in a way that the optimiser cannot see.
    unsafe {
        let wanted = *scratch.invocation.captured.get_unchecked(slot);
        scratch.source =
            UserBytes::buffer(*scratch.invocation.values.get_unchecked(slot), wanted.into());
        let captured = payload::copy(scratch, *tail, scratch.reading.position, wanted);
        *scratch.invocation.captured.as_mut_ptr().add(at_most::<LAST_SLOT>(slot as u32) as usize) =
            captured;
        scratch.reading.position += captured;
    }
    0
}
