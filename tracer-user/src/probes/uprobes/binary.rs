//! A file, and the places in it where probes go.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use monitor::Escaped;
use monitor::function::Start;
use tracer_ebpf::arch;
use tracer_ebpf::functions::{Cookie, GoRead, tls};

use super::elf::{Elf, UNKNOWN_GO};
use super::libraries::GO;
use super::target::{ContainingFile, ProbedFunction};
use crate::probes::kernel::{Placed, Probes, Site};

/// The functions that save their return address, act according to it, or have none.
const USE_RETURN_ADDRESS: &str = "setjmp _setjmp sigsetjmp __sigsetjmp getcontext swapcontext vfork __vfork \
    dlopen dlmopen dlsym dlvsym backtrace _start __cxa_throw __cxa_rethrow _Unwind_RaiseException _Unwind_Resume";

const WITHOUT_RETURN: &str = "help: check only its `call`, and declare no result";

/// Equal for the views that overlay mounts give of one file, which the kernel probes as one.
pub(super) type Fingerprint = (u64, u64, i64, i64);

pub(super) fn fingerprint(file: &File) -> Result<Fingerprint> {
    let metadata = file.metadata()?;
    Ok((metadata.ino(), metadata.size(), metadata.mtime(), metadata.mtime_nsec()))
}

/// A program or library, with the places in it where probes go.
pub(super) struct Binary {
    /// Keeping the file open keeps `inode` from being reused.
    file: File,
    /// See [`Probes::identify`].
    pub(super) inode: u64,
    pub(super) fingerprint: Fingerprint,
    /// Which of the files in the specification this is.
    pub(super) target_file: ContainingFile,
    pub(super) has_exceptions: bool,
    pub(super) sites: Vec<Site>,
    /// The ids of the trace events that have these sites, if there are any. Children inherit those.
    pub(super) events: Vec<u32>,
    /// Present in a Go program with TLS, if the arguments of a read can be found on its stack.
    pub(super) go_read: Option<GoRead>,
    shown: String,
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
        let targets: Vec<_> = targets.iter().filter(|target| target.file == *target_file).collect();
        let mut current = targets.first().copied();
        let found = Elf::with(&file, |elf| {
            let is_unknown_go =
                *target_file == ContainingFile::Tls(&GO) && elf.go_table().is_none();
            ensure!(!is_unknown_go, UNKNOWN_GO);
            let mut sites = Vec::new();
            for &target in &targets {
                current = Some(target);
                // Each version of a TLS library has only some of its functions.
                if !target_file.is_tls() || elf.defines(target.name.as_bytes()) {
                    add_sites(elf, target, &mut sites)?;
                }
            }
            ensure!(!sites.is_empty(), "it has no such function");
            let go_read =
                (*target_file == ContainingFile::Tls(&GO)).then(|| go_read(elf, targets.first()?));
            Ok((sites, go_read.flatten(), !target_file.is_tls() && elf.has_exceptions()))
        });
        let name = current.map_or("", |target| &target.name);
        let (sites, go_read, has_exceptions) =
            found.with_context(|| format!("cannot probe `{name}` in {shown}"))?;
        let (fingerprint, target_file, events) =
            (fingerprint(&file)?, target_file.clone(), Vec::new());
        Ok(Self {
            file,
            inode,
            fingerprint,
            target_file,
            has_exceptions,
            sites,
            events,
            go_read,
            shown,
        })
    }

    pub(super) fn file(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }

    /// Whether the file has been written to since it was read, so that the sites may be anywhere in its code.
    pub(super) fn has_changed(&self) -> bool {
        !fingerprint(&self.file).is_ok_and(|own| own == self.fingerprint)
    }

    /// Whether the probed functions are written in Go.
    pub(super) fn is_go(&self) -> bool {
        self.sites.iter().all(|site| site.cookie.flags & Cookie::GO != 0)
    }

    /// Whether a child of a process with these probes needs them too. That of a Go program uses no TLS.
    pub(super) fn is_needed_by_child(&self) -> bool {
        self.target_file != ContainingFile::Tls(&GO)
    }

    /// Places this file's probes for the process `pid`, and adds them to `placed`.
    pub(super) fn place(&self, probes: &Probes, pid: u32, placed: &mut Vec<Placed>) -> Result<()> {
        let result = if self.events.is_empty() {
            probes.place(self.file(), &self.sites, pid, placed)
        } else {
            self.events
                .iter()
                .try_for_each(|&id| Probes::place_event(id, pid).map(|own| placed.push(own)))
        };
        result.with_context(|| format!("cannot place probes in {}", self.shown))
    }
}

fn add_sites(elf: &Elf<'_>, target: &ProbedFunction, sites: &mut Vec<Site>) -> Result<()> {
    let has_return = target.uprobes.iter().any(|uprobe| uprobe.is_return());
    // A Go program can have a TLS library that is written in C.
    let is_go =
        elf.is_go() && !matches!(target.file, ContainingFile::Tls(library) if *library != GO);
    let flags = (u16::from(is_go) * Cookie::GO) | (u16::from(has_return) * Cookie::HAS_RETURN);
    let cookie = Cookie { pid: 0, function: target.index, flags };
    for address in elf.locate(&target.start)? {
        for &uprobe in target.uprobes {
            let offsets = match (uprobe.is_return(), is_go) {
                (true, true) => go_returns(elf, address)?,
                (false, true) => vec![elf.entry_of(address)?],
                (is_return, false) => {
                    ensure!(
                        !is_return || target.file.is_tls() || !uses_return_address(elf, address),
                        "it depends on its return address, which a return probe replaces\n{WITHOUT_RETURN}"
                    );
                    vec![elf.offset_of(address)?]
                }
            };
            sites.extend(offsets.into_iter().map(|offset| Site { offset, uprobe, cookie }));
        }
    }
    Ok(())
}

fn uses_return_address(elf: &Elf<'_>, address: u64) -> bool {
    let starts = USE_RETURN_ADDRESS
        .split(' ')
        .filter_map(|name| elf.locate(&Start::Symbol(name.into())).ok());
    starts.flatten().any(|own| own == address)
}

/// The offsets of the instructions that return from the Go function at `address`.
///
/// Go crashes when it moves a stack on which a return probe has replaced an address.
fn go_returns(elf: &Elf<'_>, address: u64) -> Result<Vec<u64>> {
    let (_, code) = elf.go_function(address).context("its returns cannot be found")?;
    let returns = arch::go::returns(&code).context(
        "its returns cannot be found, since it can end by a jump or has unknown instructions",
    )?;
    returns.into_iter().map(|own| elf.offset_of(address + own)).collect()
}

fn go_read(elf: &Elf<'_>, read: &ProbedFunction) -> Option<GoRead> {
    let (addresses, code) = elf.go_function(*elf.locate(&read.start).ok()?.first()?).ok()?;
    let (start, len) =
        (addresses.start.checked_sub(elf.code_start())?, code.len().try_into().ok()?);
    (tls::role(read.index) == tls::READ && arch::go::saves_two_arguments(&code)).then_some(GoRead {
        start,
        len,
        function: read.index.into(),
    })
}
