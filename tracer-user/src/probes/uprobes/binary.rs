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
use super::target::{ContainingFile, ProbedFunction};
use crate::probes::kernel::{Placed, Probes, Uprobe};

/// The functions that save their return address, act according to it, or have none.
const USE_RETURN_ADDRESS: &str = "setjmp _setjmp sigsetjmp __sigsetjmp getcontext swapcontext vfork __vfork \
    dlopen dlmopen dlsym dlvsym backtrace _start __cxa_throw __cxa_rethrow _Unwind_RaiseException _Unwind_Resume";

const WITHOUT_RETURN: &str = "help: check only its `call`, and declare no result";

/// A program or library, with the places in it where probes go.
pub(super) struct Binary {
    /// Keeping the file open keeps `inode` from being reused.
    file: File,
    /// See [`Probes::identify`].
    pub(super) inode: u64,
    /// Equal for the views that overlay mounts give of one file, which the kernel probes as one.
    pub(super) fingerprint: (u64, u64, i64, i64),
    /// Which of the files in the specification this is.
    pub(super) target_file: ContainingFile,
    is_go: bool,
    pub(super) has_exceptions: bool,
    sites: Vec<Site>,
    shown: String,
}

struct Site {
    offset: u64,
    function: u16,
    uprobes: &'static [Uprobe],
}

impl Binary {
    /// Finds the `targets` that are declared in `target_file`. `file` is that file, opened.
    pub(super) fn new(
        file: File,
        inode: u64,
        path: &Path,
        target_file: &ContainingFile,
        targets: &[ProbedFunction],
    ) -> Result<Self> {
        let shown = Escaped(path.as_os_str().as_encoded_bytes()).to_string();
        let (mut sites, mut is_go) = (Vec::new(), false);
        for target in targets.iter().filter(|target| target.file == *target_file) {
            let offsets = Elf::with(&file, |elf| {
                is_go = elf.is_go();
                locate(elf, target)
            });
            for offset in
                offsets.with_context(|| format!("cannot probe `{}` in {shown}", target.name))?
            {
                sites.push(Site { offset, function: target.index, uprobes: target.uprobes });
            }
        }
        let metadata = file.metadata()?;
        let fingerprint =
            (metadata.ino(), metadata.size(), metadata.mtime(), metadata.mtime_nsec());
        let has_exceptions = Elf::with(&file, |elf| Ok(elf.has_exceptions()))?;
        Ok(Self {
            has_exceptions,
            file,
            inode,
            fingerprint,
            target_file: target_file.clone(),
            is_go,
            sites,
            shown,
        })
    }

    /// Places this file's probes for the process `pid`, and adds them to `placed`.
    pub(super) fn place(&self, probes: &Probes, pid: u32, placed: &mut Vec<Placed>) -> Result<()> {
        for uprobe in Uprobe::ALL {
            let with_cookie = |&Site { offset, function, uprobes }: &Site| {
                let has_return = uprobes.iter().any(|uprobe| uprobe.is_return()).into();
                (
                    offset,
                    bytemuck::cast(Cookie { pid, function, is_go: self.is_go.into(), has_return }),
                )
            };
            let sites: Vec<_> = self
                .sites
                .iter()
                .filter(|site| site.uprobes.contains(&uprobe))
                .map(with_cookie)
                .collect();
            if !sites.is_empty() {
                let result = probes.place(uprobe, self.file.as_fd(), &sites, pid, placed);
                result.with_context(|| format!("cannot place probes in {}", self.shown))?;
            }
        }
        Ok(())
    }
}

fn locate(elf: &Elf<'_>, target: &ProbedFunction) -> Result<Vec<u64>> {
    // Each version of OpenSSL has only some of the functions, but all have `SSL_read`.
    if let (ContainingFile::OpenSsl, Start::Symbol(name)) = (&target.file, &target.start) {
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
            "it is written in Go, which crashes when it moves a stack that has a return probe\n{WITHOUT_RETURN}"
        );
        let unsafe_offsets = USE_RETURN_ADDRESS
            .split(' ')
            .filter_map(|name| elf.locate(&Start::Symbol(name.into())).ok());
        ensure!(
            !unsafe_offsets.flatten().any(|offset| offsets.contains(&offset)),
            "it depends on its return address, which a return probe replaces\n{WITHOUT_RETURN}"
        );
    }
    Ok(offsets)
}
