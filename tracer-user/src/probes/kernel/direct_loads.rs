//! Lets the probes load from any kernel address without a helper's cost, on kernels that allow it.
//!
//! Linux 6.2 brought the kernel function `bpf_rdonly_cast`, which the verifier replaces by nothing. aya
//! cannot link a call of a kernel function, so the object has a placeholder, which is filled in here.

use aya_obj::generated::bpf_insn;
use aya_obj::generated::bpf_prog_type::BPF_PROG_TYPE_RAW_TRACEPOINT;
use tracer_ebpf::offsets::CAST_PLACEHOLDER;

use super::bpf::ProgramRequest;
use super::btf::Layouts;

/// An instruction, from its opcode, its source and destination registers, and its constant.
fn instruction(opcode: u8, source: u8, destination: u8, constant: u32) -> u64 {
    u64::from(constant) << 32 | u64::from(source << 4 | destination) << 8 | u64::from(opcode)
}

const CALL: u8 = 0x85;
const MOVE: u8 = 0xb7;
const LOAD: u8 = 0x79;
const EXIT: u8 = 0x95;
/// `BPF_PSEUDO_KFUNC_CALL`, which takes the place of a call's source register.
const KERNEL_FUNCTION: u8 = 2;

/// The ids in the kernel's BTF that a direct load needs.
#[derive(Clone, Copy, Debug)]
pub(super) struct DirectLoads {
    cast: u32,
    /// A structure of two 64-bit integers.
    pub(super) words: u32,
}

impl DirectLoads {
    /// Gives `None` unless the kernel accepts a program with a direct load. It does not without its JIT.
    pub(super) fn find(layouts: &Layouts<'_>) -> Option<Self> {
        let (cast, words) =
            (layouts.function("bpf_rdonly_cast")?, layouts.structure("timespec64")?);
        let program = [
            instruction(MOVE, 0, 1, 0),
            instruction(MOVE, 0, 2, words),
            instruction(CALL, KERNEL_FUNCTION, 0, cast),
            instruction(LOAD, 0, 0, 0),
            instruction(MOVE, 0, 0, 0),
            instruction(EXIT, 0, 0, 0),
        ];
        let request = ProgramRequest::new(BPF_PROG_TYPE_RAW_TRACEPOINT, &program, "direct_load");
        request.ok()?.try_load().ok().map(|_| Self { cast, words })
    }

    /// Fills in the placeholders in a program's `code`.
    pub(super) fn link(self, code: &mut [bpf_insn]) {
        let is_placeholder = |own: &&mut bpf_insn| {
            (own.code, own.src_reg(), own.imm.cast_unsigned()) == (CALL, 0, CAST_PLACEHOLDER)
        };
        for call in code.iter_mut().filter(is_placeholder) {
            call.set_src_reg(KERNEL_FUNCTION);
            call.imm = self.cast.cast_signed();
        }
    }
}
