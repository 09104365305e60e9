//! A file, and the places in it where probes go.

use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use monitor::Escaped;
use monitor::function::Start;
use tracer_ebpf::functions::Cookie;

use super::elf::Elf;
use super::target::{Home, Target};
use crate::kernel::{Placed, Probes, Uprobe};
use crate::report::print_warning;

/// These keep their return address, choose by it, or have none.
const USE_RETURN_ADDRESS: &str = "setjmp _setjmp sigsetjmp __sigsetjmp getcontext swapcontext vfork __vfork \
    dlopen dlmopen dlsym dlvsym backtrace _start __cxa_throw __cxa_rethrow _Unwind_RaiseException _Unwind_Resume";

pub(super) struct Binary {
    /// Being open keeps `inode` from being reused.
    file: File,
    /// See [`Probes::identify`].
    pub(super) inode: u64,
    /// Equal for the views that overlay mounts give of one file, which the kernel probes as one.
    pub(super) fingerprint: (u64, u64, i64, i64),
    /// Which of the files in the specification it is.
    pub(super) home: Home,
    is_go: bool,
    sites: Vec<(Uprobe, u64, u16)>,
    shown: String,
}

impl Binary {
    /// Finds those of `targets` that are in `home`, which `file` is.
    pub(super) fn new(
        file: File,
        inode: u64,
        path: &Path,
        home: &Home,
        targets: &[Target],
    ) -> Result<Self> {
        let shown = Escaped(path.as_os_str().as_encoded_bytes()).to_string();
        let (mut sites, mut is_go) = (Vec::new(), false);
        for target in targets.iter().filter(|target| target.file == *home) {
            let offsets = Elf::with(&file, |elf| {
                is_go = elf.is_go();
                locate(elf, target, &shown)
            });
            for offset in
                offsets.with_context(|| format!("cannot probe `{}` in {shown}", target.name))?
            {
                sites.extend(target.uprobes.iter().map(|&uprobe| (uprobe, offset, target.index)));
            }
        }
        let metadata = file.metadata()?;
        let fingerprint =
            (metadata.ino(), metadata.size(), metadata.mtime(), metadata.mtime_nsec());
        Ok(Self { file, inode, fingerprint, home: home.clone(), is_go, sites, shown })
    }

    /// Adds its probes for the process `pid` to `placed`.
    pub(super) fn place(&self, probes: &Probes, pid: u32, placed: &mut Vec<Placed>) -> Result<()> {
        for uprobe in Uprobe::ALL {
            let cookie =
                |function| bytemuck::cast(Cookie { pid, function, is_go: self.is_go.into() });
            let sites = self.sites.iter().filter(|site| site.0 == uprobe);
            let sites: Vec<_> =
                sites.map(|&(_, offset, function)| (offset, cookie(function))).collect();
            if !sites.is_empty() {
                let result = probes.place(uprobe, self.file.as_fd(), &sites, pid, placed);
                result.with_context(|| format!("cannot place probes in {}", self.shown))?;
            }
        }
        Ok(())
    }
}

fn locate(elf: &Elf<'_>, target: &Target, shown: &str) -> Result<Vec<u64>> {
    // Each version of OpenSSL has only some of the functions, but all have this one.
    if let (Home::OpenSsl, Start::Symbol(name)) = (&target.file, &target.start) {
        return if elf.defines(name) || name == b"SSL_read" {
            elf.locate(&target.start)
        } else {
            Ok(Vec::new())
        };
    }
    let offsets = elf.locate(&target.start)?;
    if target.uprobes.iter().any(|uprobe| uprobe.is_return()) {
        ensure!(
            !elf.is_go(),
            "it is written in Go, which crashes when it moves a stack that has a return probe\nhelp: check only its `call`"
        );
        ensure!(
            !matches!(&target.start, Start::Symbol(name) if USE_RETURN_ADDRESS.split(' ').any(|known| known.as_bytes() == name)),
            "it depends on its return address, which a return probe replaces\nhelp: check only its `call`"
        );
        if elf.has_exceptions() {
            print_warning(format_args!(
                "{shown} uses C++ exceptions; one that is thrown through `{}` while its return is probed ends the program",
                target.name
            ));
        }
    }
    Ok(offsets)
}
