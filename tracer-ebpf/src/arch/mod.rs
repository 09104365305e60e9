//! All that is particular to x86-64. Another architecture would be another copy of this folder.
//!
//! A register is given by its offset in the kernel's `pt_regs`.

#[cfg(not(target_arch = "bpf"))]
pub mod go;
#[cfg(not(target_arch = "bpf"))]
mod host;

#[cfg(not(target_arch = "bpf"))]
pub use host::*;

const R14: u64 = 8;
const BP: u64 = 32;
const BX: u64 = 40;
const R10: u64 = 56;
const R9: u64 = 64;
const R8: u64 = 72;
const AX: u64 = 80;
const CX: u64 = 88;
const DX: u64 = 96;
const SI: u64 = 104;
const DI: u64 = 112;

/// The number of the system call that is under way, or -1.
pub const CALL_NUMBER: u64 = 120;
/// The stack pointer.
pub const STACK: u64 = 152;
/// The result of a system call or a function.
pub const RESULT: u64 = AX;
/// The size of a `k_sigaction`.
pub const ACTION_SIZE: u64 = 32;

/// The registers of a system call's arguments, which still hold them when the call returns.
pub const CALL_ARGUMENTS: [u64; 6] = [DI, SI, DX, R10, R8, R9];
/// The registers of a 32-bit system call's arguments.
pub const COMPAT_CALL_ARGUMENTS: [u64; 6] = [BX, CX, DX, SI, DI, BP];
/// The registers of a function's arguments.
pub const FUNCTION_ARGUMENTS: [u64; 6] = [DI, SI, DX, CX, R8, R9];
/// The registers of a Go function's arguments.
pub const GO_ARGUMENTS: [u64; 6] = [AX, BX, CX, DI, SI, R8];
/// The register in which Go keeps the address of the running goroutine.
pub const GOROUTINE: u64 = R14;
/// The frame pointer. It points to the caller's frame pointer, which the return address follows.
pub const FRAME: u64 = BP;

/// How much higher the stack pointer is after a function than at its start.
pub const RETURN_ADDRESS_SIZE: u64 = 8;

/// The member of `task_struct` that shows whether the current system call is a 32-bit call.
pub const COMPAT_MEMBER: [&str; 2] = ["thread_info", "status"];
/// `TS_COMPAT`, the bit of [`COMPAT_MEMBER`] that is set during a 32-bit system call.
pub const COMPAT_BIT: u32 = 2;

/// Whether a system call's number belongs to the x32 ABI, which is not decoded.
pub const fn is_foreign(number: u32) -> bool {
    number >> 30 == 1
}
