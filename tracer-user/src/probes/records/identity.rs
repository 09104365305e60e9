//! The program that a process runs, which its children inherit.

use monitor::{Event, List, Missing, Value};
use tracer_ebpf::record::Exec;

use super::record::{ExecRecord, joined};
use crate::os::{Identity, base_name};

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

/// Sets the fields of an `init` or `exec`. Without an identity they are unknown.
pub(super) fn describe(identity: Option<&Identity>, event: &mut Event) {
    const UNKNOWN: Value<'_> = Value::Unknown(Missing::Field);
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
