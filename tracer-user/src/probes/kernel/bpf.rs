//! The few uses of the `bpf` system call that this version of aya does not offer.

use std::ffi::CStr;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use anyhow::{Context, Result};
use aya_obj::generated::{
    BPF_F_SLEEPABLE, bpf_attach_type, bpf_attr, bpf_cmd, bpf_prog_info, bpf_prog_type,
};
use aya_obj::{Object, ProgramSection};
use nix::libc;

/// What a program is loaded as.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    UprobeMulti,
    PerfTracepoint,
    RawTracepoint,
}

/// Loads programs as another type than their section names, or more than once.
pub(super) struct Loader {
    object: Object,
    types: OwnedFd,
}

impl Loader {
    /// Makes a loader whose programs use the existing `maps`.
    pub(super) fn new(maps: &[(String, RawFd)]) -> Result<Self> {
        let mut object = Object::parse(tracer_ebpf::arch::OBJECT)?;
        let features = aya::features().btf().context("the kernel takes no BTF")?;
        let types =
            object.fixup_and_sanitize_btf(features)?.context("the probes have no BTF")?.to_bytes();
        let mut attr = blank();
        (attr.__bindgen_anon_7.btf, attr.__bindgen_anon_7.btf_size) =
            (types.as_ptr() as u64, types.len().try_into()?);
        // SAFETY: the request points to `types`, which outlives it.
        let types = unsafe { create(bpf_cmd::BPF_BTF_LOAD, &mut attr) }?;

        let definitions = std::mem::take(&mut object.maps);
        let maps =
            maps.iter().filter_map(|(name, fd)| Some((name.as_str(), *fd, definitions.get(name)?)));
        let code = object.functions.keys().map(|&(section, _)| section).collect();
        object.relocate_maps(maps, &code)?;
        object.relocate_calls(&code)?;
        Ok(Self { object, types })
    }

    pub(super) fn load(&self, name: &str, purpose: Purpose) -> Result<OwnedFd> {
        let Self { object, types } = self;
        let program = object
            .programs
            .get(name)
            .with_context(|| format!("the probes have no program {name}"))?;
        let function =
            object.functions.get(&program.function_key()).context("a program has no code")?;
        let described = function.func_info.func_info_bytes();
        let mut attr = blank();
        // SAFETY: every member of the union is plain integers.
        let request = unsafe { &mut attr.__bindgen_anon_3 };
        request.prog_type = match purpose {
            Purpose::UprobeMulti => {
                request.expected_attach_type = bpf_attach_type::BPF_TRACE_UPROBE_MULTI as u32;
                bpf_prog_type::BPF_PROG_TYPE_KPROBE
            }
            Purpose::PerfTracepoint => bpf_prog_type::BPF_PROG_TYPE_TRACEPOINT,
            Purpose::RawTracepoint => bpf_prog_type::BPF_PROG_TYPE_RAW_TRACEPOINT,
        } as u32;
        (request.insns, request.insn_cnt) =
            (function.instructions.as_ptr() as u64, function.instructions.len().try_into()?);
        (request.license, request.prog_btf_fd) =
            (program.license.as_ptr() as u64, types.as_raw_fd().try_into()?);
        (request.func_info, request.func_info_cnt) =
            (described.as_ptr() as u64, function.func_info.len().try_into()?);
        request.func_info_rec_size = function.func_info_rec_size.try_into()?;
        if matches!(
            program.section,
            ProgramSection::UProbe { sleepable: true }
                | ProgramSection::URetProbe { sleepable: true }
        ) {
            request.prog_flags = BPF_F_SLEEPABLE;
        }
        for (to, byte) in request.prog_name.iter_mut().zip(name.bytes().take(15)) {
            *to = bytemuck::cast(byte);
        }
        // SAFETY: the request points into `object` and to `described`, which outlive it.
        Ok(unsafe { create(bpf_cmd::BPF_PROG_LOAD, &mut attr) }?)
    }
}

/// Attaches a program that was loaded as [`Purpose::RawTracepoint`], until the result is dropped.
pub(super) fn attach_raw(program: BorrowedFd<'_>, tracepoint: &CStr) -> Result<OwnedFd> {
    let mut attr = blank();
    attr.raw_tracepoint.name = tracepoint.as_ptr() as u64;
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
