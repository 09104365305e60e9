//! `open`, with what it did to the file.

use tracer_ebpf::calls::Role;
use tracer_ebpf::record::{Access, kind, via};

use super::descriptor;
use crate::base::kernel::{offset, read, read_user};
use crate::base::maps::{config, is_wanted};
use crate::base::path::{self, AT_FDCWD, End};
use crate::base::ring;
use crate::base::tracee::Tracee;

const FMODE_READ: u32 = 0x1;
const FMODE_WRITE: u32 = 0x2;
const FMODE_CREATED: u32 = 0x10_0000;
const O_TRUNC: u32 = 0o1000;
const O_PATH: u32 = 0o1000_0000;
const O_TMPFILE: u32 = 0o2000_0000;

/// Handles a call that has given the process a new open file at `fd`.
#[inline(never)]
pub(super) fn opened(tracee: &Tracee, role: Role, fd: u32) {
    descriptor::opened(fd);
    if role == Role::Create || !is_wanted(kind::OPEN) {
        return;
    }
    let mode: u32 = read(descriptor::describe(tracee, fd) + offset!(file_mode));
    let scratch = tracee.scratch();
    let Some(flags) = flags(role, &scratch.arguments) else { return tracee.lose(kind::OPEN) };
    let asks = |flag: u32| flags & (flag | O_PATH) == flag;
    let is_created = mode & FMODE_CREATED != 0 || asks(O_TMPFILE);
    // Linux empties a regular file even if it is opened only for reading.
    let is_truncated = asks(O_TRUNC) && !is_created && scratch.access.via == via::FILE;
    scratch.access.flags |= (u16::from(mode & FMODE_READ != 0) * Access::READABLE)
        | (u16::from(mode & FMODE_WRITE != 0) * Access::WRITABLE)
        | (u16::from(is_created) * Access::CREATED)
        | (u16::from(is_truncated) * Access::TRUNCATED);
    if config().given_paths != 0 && scratch.access.path != 0 && role != Role::OpenHandle {
        let [first, second, ..] = scratch.arguments;
        let has_directory = matches!(role, Role::OpenAt | Role::OpenHow);
        scratch.source.address = if has_directory { second } else { first };
        path::add_given(tracee, 0, if has_directory { first as u32 } else { AT_FDCWD });
        // If that failed, the location says nothing of the given path.
        if tracee.scratch().walk.end == End::Root {
            descriptor::take_path(tracee.scratch());
        }
    }
    ring::write_access(tracee, kind::OPEN, 0);
}

/// The flags that the call was given. The open file does not keep one-time flags such as `O_TRUNC`.
#[inline(always)]
fn flags(role: Role, arguments: &[u64; 6]) -> Option<u32> {
    match role {
        Role::Open => Some(arguments[1] as u32),
        Role::OpenEmpty => Some(O_TRUNC),
        Role::OpenHow => read_user(arguments[2]),
        _ => Some(arguments[2] as u32),
    }
}
