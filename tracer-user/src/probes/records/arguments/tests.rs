//! Reads every form of argument on the real kernel, with rows that the table of kinds does not have.

use std::process::Command;
use std::sync::Arc;

use monitor::Kind;
use monitor::internal::Field as F;
use monitor::internal::row::Register::{Fifth, First, Fourth, Second, Third};
use monitor::internal::row::{Argument as A, Last, SystemCall};
use monitor::trace::Entry;
use tests::Sandbox;
use tracer_ebpf::filter::FilterTests;
use tracer_ebpf::maps::{CaptureConfig, timing};

use crate::probes::kernel::{ArgumentTable, Probes, Setup};
use crate::probes::kinds::records_where;
use crate::probes::records::{DecodeContext, ProcessDecoder, Record};

/// Any fields of the right types will do.
const CALLS: &[SystemCall] = &[
    SystemCall::new(
        &["mkdir"],
        &[A::Path(F::Path, First, Last::Name), A::Unsigned(F::Code, Second)],
    ),
    SystemCall::new(
        &["renameat"],
        &[
            A::PathAt(F::Path, First, Second, Last::Name),
            A::PathAt(F::To, Third, Fourth, Last::Moved),
        ],
    ),
    SystemCall::new(
        &["symlink"],
        &[A::Text(F::Script, First), A::Path(F::Path, Second, Last::Name)],
    ),
    SystemCall::new(
        &["fchownat"],
        &[
            A::PathAt(F::Path, First, Second, Last::Name),
            A::Int(F::Code, Third),
            A::Flag(F::Created, Fifth, 0x100),
        ],
    ),
    SystemCall::new(&["utimensat"], &[A::PathAt(F::Path, First, Second, Last::Name)]),
    SystemCall::new(&["ftruncate"], &[A::Descriptor(First), A::Long(F::Code, Second)]),
    SystemCall::new(&["bind"], &[A::Address(F::Peer, Second, Third)]),
    SystemCall::new(&["rmdir"], &[A::Path(F::Path, First, Last::Name)]),
];

const SCRIPT: &str = r#"
import os, socket
os.mkdir("./a//", 0o750)
try: os.mkdir("a")
except FileExistsError: pass
a = os.open("a", os.O_RDONLY)
os.symlink("../nowhere", "a/link")
os.rename("link", os.getcwd() + "/moved", src_dir_fd=a)
os.chown("../moved", -1, -1, dir_fd=a, follow_symlinks=False)
os.utime(a)
os.dup2(os.open("file", os.O_CREAT | os.O_WRONLY), 9)
os.ftruncate(9, 1 << 33)
socket.socket(socket.AF_UNIX).bind("socket")
os.chroot(".")
os.rmdir("/a")
"#;

#[test]
#[ignore = "needs root; `cargo xtask test` runs it so"]
fn every_form_of_argument_is_read() {
    let sandbox = Sandbox::default();
    let table =
        Arc::new(ArgumentTable::new(CALLS.iter().map(|call| (Kind::Accept, call))).unwrap());
    let setup = Setup::new(0, Some(1 << 20), 1, 16);
    let (probes, mut rings) = Probes::load(setup, &FilterTests::default(), &[], &table).unwrap();
    let records = records_where(|kind| kind == Kind::Accept);
    probes
        .want(CaptureConfig { records, timing: timing::ALL, paths: 1, ..Default::default() })
        .unwrap();
    probes.expect_launch(None).unwrap();
    let python = Command::new("/usr/bin/python3")
        .args(["-BSc", SCRIPT])
        .current_dir(sandbox.path(""))
        .status();
    assert!(python.unwrap().success());

    let mut context = DecodeContext::new(Arc::default(), &[], table);
    let (mut decoder, mut lines) = (None, Vec::new());
    let read = rings[0].read(|bytes| {
        let record = Record::parse(bytes).unwrap();
        let decoder = decoder
            .get_or_insert_with(|| ProcessDecoder::discover(&record, &context, || None).unwrap());
        decoder.decode(&record, &mut context, || 0, &mut |entry| match entry {
            Entry::Event(event) if event.kind() == Some(Kind::Accept) => {
                assert!(event.began().is_some(), "{event} was not timed");
                let fields = event.fields().filter(|&(name, _)| name != "conn");
                let fields: Vec<_> =
                    fields.map(|(name, value)| format!("{name}={value}")).collect();
                lines.push(fields.join(" ").replace(&sandbox.path(""), "~/").replace('"', ""));
            }
            _ => {}
        });
        Ok(true)
    });
    read.unwrap();
    assert_eq!(
        lines,
        [
            "path=~/a code=488",
            "script=../nowhere path=~/a/link",
            "path=~/a/link to=~/moved",
            "path=~/moved code=-1 created=true",
            "path=~/a",
            "fd=9 via=file path=~/file code=8589934592",
            "peer=socket",
            "path=~/a",
        ]
    );
}
