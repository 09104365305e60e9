//! The architecture-specific code that only user space needs.

use syscalls::{x86, x86_64};

/// Whether Onlooker was built for this architecture.
pub const IS_SUPPORTED: bool = cfg!(target_arch = "x86_64");
/// The architecture's name, for messages.
pub const NAME: &str = "x86-64";
/// The `e_machine` of this architecture's ELF files.
pub const ELF_MACHINE: u16 = 62;
/// The directory in `lib` where Debian and its derivatives keep this architecture's libraries.
pub const MULTIARCH: &str = "x86_64-linux-gnu";

/// The compiled probes. `cargo xtask probes` rebuilds them.
pub static OBJECT: &[u8] = include_bytes!("../../object/x86_64.o");

/// Has the processor fetch the memory at `address` into its cache.
#[inline]
pub fn prefetch(address: *const u8) {
    // SAFETY: a prefetch never faults, whatever the address.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        core::arch::x86_64::_mm_prefetch::<{ core::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    _ = address;
}

/// The name of the system call with this number.
pub fn call_name(number: usize) -> Option<&'static str> {
    x86_64::Sysno::new(number).map(|call| call.name())
}

/// The name of the 32-bit system call with this number, or of its 64-bit equivalent if there is one.
pub fn compat_call_name(number: usize) -> Option<&'static str> {
    let name = match x86::Sysno::new(number)?.name() {
        "fstatat64" => "newfstatat",
        "mmap2" => "mmap",
        name => name,
    };
    let shorter = ["_time64", "64", "32"].iter().filter_map(|suffix| name.strip_suffix(suffix));
    let mut twins = shorter.filter(|twin| twin.parse::<x86_64::Sysno>().is_ok());
    Some(twins.next().unwrap_or(name))
}

/// Whether a return probe kills a process that is confined by seccomp, on this version of Linux.
///
/// From 6.11 such a probe makes a system call, which seccomp filtered until later releases exempted it.
pub fn return_probes_trip_seccomp(version: [u32; 3]) -> bool {
    matches!(version, [6, 11, _] | [6, 12, ..14] | [6, 13, ..3])
}
