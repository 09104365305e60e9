//! Keeps the verifier's work, and so the time to start, small.

/// Defines a global BPF function, which the verifier checks only once. It checks any other function
/// again for each path that leads there.
///
/// The function takes a `Tracee` that has a scratch buffer, and up to three `u32`s.
macro_rules! verified_once {
    ($(#[$doc:meta])* $vis:vis fn $name:ident($tracee:ident: &Tracee $(, $number:ident: u32)* $(,)?) $(-> $result:ty)? $body:block) => {
        $(#[$doc])*
        #[inline(always)]
        $vis fn $name(tracee: &Tracee $(, $number: u32)*) $(-> $result)? {
            use $crate::base::{scratch::Scratch, once::ReturnValue};
            use tracer_ebpf::maps::TracedProcess;

            #[inline(always)]
            fn body($tracee: &Tracee $(, $number: u32)*) $(-> $result)? $body

            /// The kernel verifies a function only once if it is exported, and takes only plain memory.
            #[unsafe(export_name = stringify!($name))]
            #[inline(never)]
            extern "C" fn $name(process: *mut TracedProcess, scratch: *mut Scratch $(, $number: u32)*) -> u64 {
                Tracee::resume(process, scratch).map_or(0, |tracee| body(&tracee $(, $number)*).pack())
            }

            ReturnValue::unpack($name(tracee.process, tracee.scratch() $(, $number)*))
        }
    };
}
pub(crate) use verified_once;

/// What a `verified_once!` function can return. The kernel requires a number.
pub(crate) trait ReturnValue {
    fn pack(self) -> u64;
    fn unpack(number: u64) -> Self;
}

impl ReturnValue for () {
    fn pack(self) -> u64 {
        0
    }

    fn unpack(_: u64) {}
}

impl ReturnValue for u64 {
    fn pack(self) -> u64 {
        self
    }

    fn unpack(number: u64) -> Self {
        number
    }
}
