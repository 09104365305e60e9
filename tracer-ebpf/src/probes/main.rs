//! Onlooker's eBPF programs.
//!
//! The programs only read, unless asked to stop a process that violates a property. Each looks up
//! the current process first, and does nothing if it is not traced. A call is recorded as it
//! returns: its arguments are still in the registers, its result is known, and its buffers have
//! just been touched and so are in memory.

#![no_std]
#![no_main]
#![feature(asm_experimental_arch)]
#![expect(clippy::needless_pass_by_value, reason = "aya hands a program its context by value")]
#![expect(
    clippy::inline_always,
    reason = "a BPF call takes five arguments and returns one register"
)]
#![expect(
    clippy::cast_possible_truncation,
    reason = "registers and kernel fields hold narrower values"
)]

mod base;
mod calls;
mod functions;
mod processes;

/// The kernel lets only programs under a GPL-compatible licence read its memory.
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// The verifier would refuse this loop, so a program that loads cannot panic.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {}
}
