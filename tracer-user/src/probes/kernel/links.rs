//! The two ways to place probes on functions for one process alone: many with one link, or each through a perf event.
//!
//! Removing a probe that perf has placed holds a global lock for about a tenth of a second. With a
//! dozen for each process, that would delay the probes of the next child, and Onlooker's exit.

use std::ffi::CStr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use anyhow::{Context, Result};
use aya_obj::generated::{BPF_F_UPROBE_MULTI_RETURN, bpf_attach_type, bpf_cmd};

use super::bpf::{blank, create};
use super::perf::{event_of_type, open_event};

/// The kernel's description of the perf events for uprobes.
pub(super) const UPROBE_EVENTS: &str = "/sys/bus/event_source/devices/uprobe";

/// Multi-uprobe links came with Linux 6.6, but saw only a process's first thread until this version.
pub(super) const MULTI_SINCE: [u32; 3] = [6, 10, 0];

/// Places `program` for the process `pid`, at each of `sites`: an offset in `file`, and a cookie.
pub(super) fn many(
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
        attr.link_create.attach_type = bpf_attach_type::BPF_TRACE_UPROBE_MULTI as u32;
        &mut attr.link_create.__bindgen_anon_3.uprobe_multi
    };
    (probes.path, probes.offsets, probes.cookies) =
        (file.as_ptr() as u64, offsets.as_ptr() as u64, cookies.as_ptr() as u64);
    (probes.cnt, probes.pid) = (sites.len().try_into()?, pid);
    probes.flags = if is_return { BPF_F_UPROBE_MULTI_RETURN } else { 0 };
    // SAFETY: the request points to `file`, `offsets` and `cookies`, which outlive it.
    Ok(unsafe { create(bpf_cmd::BPF_LINK_CREATE, &mut attr) }?)
}

/// As [`many`], for one site.
pub(super) fn one(
    program: BorrowedFd<'_>,
    file: &CStr,
    (offset, cookie): (u64, u64),
    pid: u32,
    is_return: bool,
) -> Result<OwnedFd> {
    let number = |name: &str| -> Result<u32> {
        let path = format!("{UPROBE_EVENTS}/{name}");
        let text = std::fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
        Ok(text.trim().trim_start_matches("config:").parse()?)
    };
    let mut event = event_of_type(number("type")?)?;
    if is_return {
        event.config = 1 << number("format/retprobe")?;
    }
    event.__bindgen_anon_3.uprobe_path = file.as_ptr() as u64;
    event.__bindgen_anon_4.probe_offset = offset;
    // SAFETY: the request points to `file`, which outlives it.
    let event = unsafe { open_event(&event, Some(pid.try_into()?), None) }?;
    to_perf_event(program, event.as_fd(), cookie)
}

/// Attaches `program` to the probes of a perf `event`.
pub(super) fn to_perf_event(
    program: BorrowedFd<'_>,
    event: BorrowedFd<'_>,
    cookie: u64,
) -> Result<OwnedFd> {
    let mut attr = blank();
    attr.link_create.__bindgen_anon_1.prog_fd = program.as_raw_fd().try_into()?;
    attr.link_create.__bindgen_anon_2.target_fd = event.as_raw_fd().try_into()?;
    attr.link_create.attach_type = bpf_attach_type::BPF_PERF_EVENT as u32;
    attr.link_create.__bindgen_anon_3.perf_event.bpf_cookie = cookie;
    // SAFETY: the request has no pointers. The link keeps the event open.
    Ok(unsafe { create(bpf_cmd::BPF_LINK_CREATE, &mut attr) }?)
}
