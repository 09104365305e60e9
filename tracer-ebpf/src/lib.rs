//! What Onlooker's probes and its user space share: records, map entries and settings.
//!
//! This crate is internal to Onlooker, and changes with it.

#![no_std]

mod layout;

pub use layout::{maps, offsets, record};

/// The compiled probes. `cargo xtask probes` rebuilds them.
#[cfg(not(target_arch = "bpf"))]
pub static OBJECT: &[u8] = {
    /// An ELF parser reads the object in place.
    #[repr(C, align(8))]
    struct Aligned<T: ?Sized>(T);
    static ALIGNED: &Aligned<[u8]> = &Aligned(*include_bytes!("../object/x86_64.o"));
    &ALIGNED.0
};
