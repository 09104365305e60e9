//! Links that place many probes at once (`BPF_TRACE_UPROBE_MULTI`), which this aya cannot make.
//!
//! Taking away a probe that perf has placed holds a global lock for about a tenth of a second.
//! With a dozen for each process, that would delay the probes of the next child, and the end.

use std::ffi::CStr;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use anyhow::{Context, Result};
use aya_obj::generated::{
    BPF_F_SLEEPABLE, BPF_F_UPROBE_MULTI_RETURN, bpf_attach_type, bpf_attr, bpf_cmd, bpf_prog_type,
};
use aya_obj::{Object, ProgramSection};
use nix::libc;

/// They came with Linux 6.6, but saw only a process's first thread until this version.
pub(super) const SINCE: [u32; 3] = [6, 10, 0];

const ATTACH_TYPE: u32 = bpf_attach_type::BPF_TRACE_UPROBE_MULTI as u32;

/// Loads the programs of these names for such links, against the `maps` that are there already.
pub(super) fn load(names: &[&str], maps: &[(String, RawFd)]) -> Result<Vec<OwnedFd>> {
    let mut object = Object::parse(tracer_ebpf::arch::OBJECT)?;
    let features = aya::features().btf().context("the kernel takes no BTF")?;
    let types =
        object.fixup_and_sanitize_btf(features)?.context("the probes have no BTF")?.to_bytes();
    let mut attr = blank();
    (attr.__bindgen_anon_7.btf, attr.__bindgen_anon_7.btf_size) =
        (types.as_ptr() as u64, types.len().try_into()?);
    // SAFETY: the request points to `types`, which outlives it.
    let types = unsafe { bpf(bpf_cmd::BPF_BTF_LOAD, &mut attr) }?;

    let definitions = std::mem::take(&mut object.maps);
    let maps =
        maps.iter().filter_map(|(name, fd)| Some((name.as_str(), *fd, definitions.get(name)?)));
    let code = object.functions.keys().map(|&(section, _)| section).collect();
    object.relocate_maps(maps, &code)?;
    object.relocate_calls(&code)?;

    let load = |&name: &&str| {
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
        (request.prog_type, request.expected_attach_type) =
            (bpf_prog_type::BPF_PROG_TYPE_KPROBE as u32, ATTACH_TYPE);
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
        Ok(unsafe { bpf(bpf_cmd::BPF_PROG_LOAD, &mut attr) }?)
    };
    names.iter().map(load).collect()
}

/// Places `program` for the process `pid`, at each of `sites`: an offset in `file`, and a cookie.
pub(super) fn link(
    program: BorrowedFd<'_>,
    file: &CStr,
    sites: &[(u64, u64)],
    pid: u32,
    is_return: bool,
) -> Result<OwnedFd> {
    let (offsets, cookies): (Vec<_>, Vec<_>) = sites.iter().copied().unzip();
    let mut attr = blank();
    // SAFETY: every member of these unions is plain integers.
    let probes = unsafe {
        attr.link_create.__bindgen_anon_1.prog_fd = program.as_raw_fd().try_into()?;
        attr.link_create.attach_type = ATTACH_TYPE;
        &mut attr.link_create.__bindgen_anon_3.uprobe_multi
    };
    (probes.path, probes.offsets, probes.cookies) =
        (file.as_ptr() as u64, offsets.as_ptr() as u64, cookies.as_ptr() as u64);
    (probes.cnt, probes.pid) = (sites.len().try_into()?, pid);
    probes.flags = if is_return { BPF_F_UPROBE_MULTI_RETURN } else { 0 };
    // SAFETY: the request points to `file`, `offsets` and `cookies`, which outlive it.
    Ok(unsafe { bpf(bpf_cmd::BPF_LINK_CREATE, &mut attr) }?)
}

fn blank() -> bpf_attr {
    // SAFETY: it is plain integers.
    unsafe { std::mem::zeroed() }
}

/// # Safety
///
/// The command must give a descriptor, and what `attr` points to must be there.
unsafe fn bpf(command: bpf_cmd, attr: &mut bpf_attr) -> io::Result<OwnedFd> {
    // SAFETY: the caller vouches for the pointers, and the kernel writes only to `attr`.
    let result =
        unsafe { libc::syscall(libc::SYS_bpf, command as u32, attr, size_of::<bpf_attr>()) };
    let fd =
        RawFd::try_from(result).ok().filter(|&fd| fd >= 0).ok_or_else(io::Error::last_os_error)?;
    // SAFETY: the kernel has just made it, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd) })
}
