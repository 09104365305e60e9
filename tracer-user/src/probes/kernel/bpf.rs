//! The uses of the `bpf` system call for which aya has no separate function.

use std::ffi::CStr;
use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use anyhow::Result;
use aya::programs::ProgramError;
use aya_obj::VerifierLog;
use aya_obj::generated::{bpf_attr, bpf_cmd, bpf_prog_info, bpf_prog_type};
use nix::libc;

/// The size of the buffer for the verifier's log, which is asked for only after a refusal.
const LOG_SIZE: u32 = 16 << 20;

/// A request to load a program, which points to what it borrows.
pub(super) struct ProgramRequest<'a>(bpf_attr, PhantomData<&'a [u8]>);

impl<'a> ProgramRequest<'a> {
    pub(super) fn new<Instruction>(
        kind: bpf_prog_type,
        code: &'a [Instruction],
        name: &str,
    ) -> Result<Self> {
        const { assert!(size_of::<Instruction>() == size_of::<u64>()) };
        let mut attr = blank();
        // SAFETY: every member of the union is plain integers.
        let request = unsafe { &mut attr.__bindgen_anon_3 };
        request.prog_type = kind as u32;
        request.insns = code.as_ptr() as u64;
        request.insn_cnt = code.len().try_into()?;
        // The kernel lets only programs under a GPL-compatible licence read its memory.
        request.license = c"Dual MIT/GPL".as_ptr() as u64;
        for (to, byte) in request.prog_name.iter_mut().zip(name.bytes().take(15)) {
            *to = bytemuck::cast(byte);
        }
        Ok(Self(attr, PhantomData))
    }

    /// `id` is the id in the kernel's BTF of what the program will be attached to, or 0.
    pub(super) fn set_target(&mut self, attach_type: u32, id: u32, flags: u32) {
        self.0.__bindgen_anon_3.expected_attach_type = attach_type;
        self.0.__bindgen_anon_3.attach_btf_id = id;
        self.0.__bindgen_anon_3.prog_flags = flags;
    }

    /// Gives the types of the program's `functions`, each of which has a record of `size` bytes.
    pub(super) fn describe(
        &mut self,
        types: BorrowedFd<'a>,
        functions: &'a [u8],
        size: usize,
    ) -> Result<()> {
        self.0.__bindgen_anon_3.prog_btf_fd = types.as_raw_fd().try_into()?;
        self.0.__bindgen_anon_3.func_info = functions.as_ptr() as u64;
        self.0.__bindgen_anon_3.func_info_cnt =
            functions.len().checked_div(size).unwrap_or(0).try_into()?;
        self.0.__bindgen_anon_3.func_info_rec_size = size.try_into()?;
        Ok(())
    }

    /// Loads the program. If the kernel refuses, the error has the verifier's log.
    pub(super) fn load(mut self) -> Result<OwnedFd> {
        let io_error = match self.try_load() {
            Ok(program) => return Ok(program),
            Err(error) => error,
        };
        let mut log = vec![0_u8; LOG_SIZE as usize];
        self.0.__bindgen_anon_3.log_level = 1;
        self.0.__bindgen_anon_3.log_buf = log.as_mut_ptr() as u64;
        self.0.__bindgen_anon_3.log_size = LOG_SIZE;
        // A signal makes the verifier give up, so the second attempt can succeed.
        self.try_load().map_err(|_| {
            let log = CStr::from_bytes_until_nul(&log).unwrap_or_default().to_string_lossy();
            ProgramError::LoadError { io_error, verifier_log: VerifierLog::new(log.into()) }.into()
        })
    }

    pub(super) fn try_load(&mut self) -> io::Result<OwnedFd> {
        // SAFETY: the request points to a constant, to what it borrows, and perhaps to the log of
        // `load`, which outlives this call.
        unsafe { create(bpf_cmd::BPF_PROG_LOAD, &mut self.0) }
    }
}

pub(super) fn load_btf(types: &[u8]) -> Result<OwnedFd> {
    let mut attr = blank();
    attr.__bindgen_anon_7.btf = types.as_ptr() as u64;
    attr.__bindgen_anon_7.btf_size = types.len().try_into()?;
    // SAFETY: the request points to `types`, which outlives it.
    Ok(unsafe { create(bpf_cmd::BPF_BTF_LOAD, &mut attr) }?)
}

/// Sets the first value of the array `map`. If that `is_constant`, the verifier can then rely on it.
///
/// # Safety
///
/// `value` must be as long as the map's values.
pub(super) unsafe fn fill(map: BorrowedFd<'_>, value: &[u8], is_constant: bool) -> Result<()> {
    let (mut freeze, key) = (blank(), 0_u32);
    freeze.__bindgen_anon_2.map_fd = map.as_raw_fd().try_into()?;
    let mut update = freeze;
    update.__bindgen_anon_2.key = (&raw const key) as u64;
    update.__bindgen_anon_2.__bindgen_anon_1.value = value.as_ptr() as u64;
    // SAFETY: the update points to `key` and `value`, which outlive it. The freeze points to nothing.
    unsafe {
        bpf(bpf_cmd::BPF_MAP_UPDATE_ELEM, &mut update)?;
        if is_constant {
            bpf(bpf_cmd::BPF_MAP_FREEZE, &mut freeze)?;
        }
    }
    Ok(())
}

/// Runs a raw tracepoint's `program` on this thread.
pub(super) fn run(program: BorrowedFd<'_>, arguments: &[u64]) -> Result<()> {
    let mut attr = blank();
    attr.test.prog_fd = program.as_raw_fd().try_into()?;
    if !arguments.is_empty() {
        attr.test.ctx_in = arguments.as_ptr() as u64;
        attr.test.ctx_size_in = size_of_val(arguments).try_into()?;
    }
    // SAFETY: the request points to `arguments`, which outlive it.
    unsafe { bpf(bpf_cmd::BPF_PROG_TEST_RUN, &mut attr) }?;
    Ok(())
}

/// Attaches `program` until the result is dropped. A BTF tracepoint's program needs no `tracepoint`.
pub(super) fn attach_raw(program: BorrowedFd<'_>, tracepoint: Option<&CStr>) -> Result<OwnedFd> {
    let mut attr = blank();
    attr.raw_tracepoint.name = tracepoint.map_or(0, |name| name.as_ptr() as u64);
    attr.raw_tracepoint.prog_fd = program.as_raw_fd().try_into()?;
    // SAFETY: the request points to `tracepoint`, which outlives it.
    Ok(unsafe { create(bpf_cmd::BPF_RAW_TRACEPOINT_OPEN, &mut attr) }?)
}

/// How often the kernel has skipped `program`, for any process.
pub(super) fn recursion_misses(program: BorrowedFd<'_>) -> Result<u64> {
    // SAFETY: `bpf_prog_info` is plain integers, so zeros are valid.
    let mut info: bpf_prog_info = unsafe { std::mem::zeroed() };
    let mut attr = blank();
    attr.info.bpf_fd = program.as_raw_fd().try_into()?;
    attr.info.info_len = size_of::<bpf_prog_info>().try_into()?;
    attr.info.info = (&raw mut info) as u64;
    // SAFETY: the request points to `info`, which outlives it and points to nothing.
    unsafe { bpf(bpf_cmd::BPF_OBJ_GET_INFO_BY_FD, &mut attr) }?;
    Ok(info.recursion_misses)
}

pub(super) fn blank() -> bpf_attr {
    // SAFETY: `bpf_attr` is plain integers, so zeros are valid.
    unsafe { std::mem::zeroed() }
}

/// # Safety
///
/// The command must return a new descriptor, and every pointer in `attr` must be valid.
pub(super) unsafe fn create(command: bpf_cmd, attr: &mut bpf_attr) -> io::Result<OwnedFd> {
    // SAFETY: the caller vouches for the pointers. The kernel has just made the descriptor, so
    // nothing else owns it.
    unsafe { bpf(command, attr).map(|fd| OwnedFd::from_raw_fd(fd)) }
}

/// # Safety
///
/// Every pointer in `attr` must be valid.
unsafe fn bpf(command: bpf_cmd, attr: &mut bpf_attr) -> io::Result<RawFd> {
    // SAFETY: the caller vouches for the pointers.
    let result =
        unsafe { libc::syscall(libc::SYS_bpf, command as u32, attr, size_of::<bpf_attr>()) };
    RawFd::try_from(result).ok().filter(|&fd| fd >= 0).ok_or_else(io::Error::last_os_error)
}
