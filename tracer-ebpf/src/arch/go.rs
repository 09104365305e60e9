//! Finds the places for probes in the machine code of a Go function.

extern crate alloc;

use alloc::vec::Vec;

use iced_x86::{Decoder, DecoderOptions, Instruction, Mnemonic, OpKind, Register};

/// How much of a function's `code` checks the size of its stack.
///
/// That part runs again after the stack has grown, so a probe on it would see one call twice.
pub fn prologue(code: &[u8]) -> usize {
    /// The end of `cmp REGISTER, [r14 + 16]`, for rsp and r12 alike.
    const COMPARISON: [u8; 3] = [0x3b, 0x66, 0x10];
    const REACH: usize = 32;
    let end = |at: usize| match code[at..].strip_prefix(&COMPARISON)? {
        [0x76, ..] => Some(at + COMPARISON.len() + 2),
        [0x0f, 0x86, ..] => Some(at + COMPARISON.len() + 6),
        _ => None,
    };
    (0..code.len().min(REACH)).find_map(end).unwrap_or(0)
}

fn instructions(code: &[u8]) -> impl Iterator<Item = Instruction> {
    Decoder::new(64, code, DecoderOptions::NONE).into_iter()
}

/// The offsets of the instructions that return from the function.
///
/// Gives `None` if the function can also leave by a jump, or if `code` is not a sequence of instructions into which
/// its own jumps fit.
pub fn returns(code: &[u8]) -> Option<Vec<u64>> {
    let all: Vec<_> = instructions(code).collect();
    let stays_inside = |own: &Instruction| match (own.mnemonic(), own.op0_kind()) {
        (Mnemonic::INVALID, _) => false,
        (Mnemonic::Call, _) => true,
        (_, OpKind::NearBranch64) => {
            all.binary_search_by_key(&own.near_branch_target(), Instruction::ip).is_ok()
        }
        // Only a `switch` jumps through a table.
        (Mnemonic::Jmp, _) => own.memory_index() != Register::None,
        _ => true,
    };
    let returns = all.iter().filter(|own| own.mnemonic() == Mnemonic::Ret).map(Instruction::ip);
    all.iter().all(stays_inside).then(|| returns.collect())
}

/// Whether the function saves its first two arguments before it calls another.
///
/// Go's calling convention reserves their places just above the return address.
pub fn saves_two_arguments(code: &[u8]) -> bool {
    let (mut frame, mut places) = (0_u64, Vec::new());
    for own in instructions(code).take_while(|own| own.mnemonic() != Mnemonic::Call) {
        let amount = || own.try_immediate(1).unwrap_or(0);
        match (own.mnemonic(), own.op0_register(), own.op0_kind()) {
            (Mnemonic::Push, ..) => frame = frame.wrapping_add(8),
            (Mnemonic::Sub, Register::RSP, _) => frame = frame.wrapping_add(amount()),
            (Mnemonic::Add, Register::RSP, _) => frame = frame.wrapping_sub(amount()),
            (Mnemonic::Mov, _, OpKind::Memory) if own.memory_base() == Register::RSP => {
                places.push((own.memory_displacement64().wrapping_sub(frame), own.op1_register()));
            }
            _ => {}
        }
    }
    places.contains(&(8, Register::RAX)) && places.contains(&(16, Register::RBX))
}
