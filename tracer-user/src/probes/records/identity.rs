//! The program that a process runs, which its children inherit.

use monitor::{Event, List, Missing, Value};
use tracer_ebpf::record::Exec;

use super::record::{ExecRecord, joined};
use crate::os::{Identity, base_name};

const UNKNOWN: Value<'_> = Value::Unknown(Missing::Field);

pub(super) fn of(program: &ExecRecord<'_>) -> Identity {
    let exe = joined(program.exe);
    let is_script = program.flags & Exec::SCRIPT != 0;
    // `fexecve` is given no path, and the kernel makes one up.
    let is_made_up = program
        .filename
        .strip_prefix(b"/dev/fd/")
        .is_some_and(|rest| rest.iter().all(u8::is_ascii_digit));
    let path = if is_made_up && !is_script { &exe } else { program.filename };
    Identity {
        name: base_name(path).to_vec(),
        exe: (program.flags & Exec::WHOLE_EXE != 0).then_some(exe),
        argv: program.argv.to_vec(),
        is_argv_whole: program.flags & Exec::WHOLE_ARGV != 0,
        script: is_script.then(|| program.filename.to_vec()),
    }
}

/// What a program starts with. A child's `init` does not repeat this, since it may have changed by the fork.
#[derive(Clone, Debug)]
pub(super) struct Start {
    cwd: Option<Vec<u8>>,
    /// The numbers of the open descriptors, each ended by a NUL. They are left out unless they were asked for.
    fds: Option<Vec<u8>>,
    has_all_fds: bool,
    is_elevated: bool,
}

impl Start {
    pub(super) fn of(program: &ExecRecord<'_>) -> Self {
        let is_open = |fd: &usize| program.descriptors[fd / 8] >> (fd % 8) & 1 == 1;
        let open = (0..8 * program.descriptors.len()).filter(is_open);
        let fds = || open.flat_map(|fd| format!("{fd}\0").into_bytes()).collect();
        Self {
            cwd: (program.flags & Exec::WHOLE_CWD != 0).then(|| joined(program.cwd)),
            fds: (!program.descriptors.is_empty()).then(fds),
            has_all_fds: program.flags & Exec::WHOLE_DESCRIPTORS != 0,
            is_elevated: program.flags & Exec::ELEVATED != 0,
        }
    }

    pub(super) fn describe(&self, event: &mut Event) {
        event.set("cwd", self.cwd.as_deref().map_or(UNKNOWN, Value::from));
        if let Some(fds) = &self.fds {
            event.set("fds", List::new(fds, self.has_all_fds));
        }
        if self.is_elevated {
            event.set("elevated", true);
        }
    }
}

/// Sets the fields of an `init` or `exec`. Without an identity they are unknown.
pub(super) fn describe(identity: Option<&Identity>, event: &mut Event) {
    let Some(identity) = identity else {
        event.set("name", UNKNOWN).set("exe", UNKNOWN).set("argv", UNKNOWN).set("script", UNKNOWN);
        return;
    };
    event.set("name", &identity.name[..]);
    event.set("exe", identity.exe.as_deref().map_or(UNKNOWN, Value::from));
    event.set("argv", List::new(&identity.argv, identity.is_argv_whole));
    if let Some(script) = &identity.script {
        event.set("script", &script[..]);
    }
}
