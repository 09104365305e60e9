//! Finds and reads the files in which a process needs probes.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::{Result, bail};
use monitor::Escaped;

use super::binary::Binary;
use super::elf::Elf;
use super::libraries::{LIBRARIES, OWN_TRANSPORT, SESSION_BIOS};
use super::placer::Placer;
use super::search::Search;
use super::target::{ContainingFile, ProbedFunction};
use crate::os::console::print_warning;
use crate::os::{Mapping, locked, root_of};
use crate::probes::kernel::Uprobe;

impl Placer {
    /// The files that the process `pid` needs only for the TLS sessions that it already has.
    pub(super) fn for_older_sessions(&self, pid: u32) -> Result<Vec<Arc<Binary>>> {
        if !any_file(pid, |elf| OWN_TRANSPORT.iter().any(|name| elf.mentions(name.as_bytes())))? {
            return Ok(Vec::new());
        }
        let all = LIBRARIES.map(ContainingFile::Tls);
        let target_files: Vec<_> = all.iter().filter(|own| own.is_for_older_sessions()).collect();
        let mut binaries = self.mapped(pid, &target_files)?;
        binaries.extend(self.linked_libraries(&program_of(pid), true));
        Ok(binaries)
    }

    /// Reads each of the `target_files` that the process `pid` has mapped as code.
    pub(super) fn mapped(
        &self,
        pid: u32,
        target_files: &[&ContainingFile],
    ) -> Result<Vec<Arc<Binary>>> {
        let mut binaries = Vec::new();
        for mapping in Mapping::all(pid)?.iter().filter(|mapping| mapping.is_code) {
            self.note_mapped(&mapping.path);
            for target_file in target_files.iter().filter(|own| own.is_at(&mapping.path)) {
                match mapping.open() {
                    Ok(file) => binaries.push(
                        self.read(file, &mapping.path, target_file)
                            .inspect(|_| self.mark_file_mapped(target_file))?,
                    ),
                    // The file has been unmapped since, or is still being mapped.
                    Err(error) if error.kind() == ErrorKind::NotFound => {}
                    Err(error) => bail!("cannot open {}: {error}", shown(&mapping.path)),
                }
            }
        }
        Ok(binaries)
    }

    /// The TLS libraries that are linked into `program`. One that cannot be probed gets a warning, and its
    /// ciphertext then shows what is missing.
    pub(super) fn linked_libraries(
        &self,
        program: &Path,
        for_older_sessions: bool,
    ) -> Vec<Arc<Binary>> {
        let file = (self.targets.has_tls() && program.is_file()).then(|| File::open(program).ok());
        let Some(file) = file.flatten() else { return Vec::new() };
        let libraries = locked(&self.binaries).libraries_in(&file).unwrap_or_default();
        let path = program.read_link().unwrap_or_else(|_| program.into());
        let read = |library| self.read(file.try_clone()?, &path, &ContainingFile::Tls(library));
        let wanted =
            libraries.into_iter().filter(|own| own.is_for_older_sessions() == for_older_sessions);
        wanted
            .filter_map(|library| read(library).inspect_err(|error| self.warn(error)).ok())
            .collect()
    }

    /// Reads the files that may be `target_file`. A file that only shares the name is no error,
    /// as long as another file has the functions.
    pub(super) fn read_predicted(
        &self,
        search: &Search,
        target_file: &ContainingFile,
    ) -> Result<Vec<Arc<Binary>>> {
        let read = |(path, file): (PathBuf, File)| self.read(file, &path, target_file);
        let (found, failed): (Vec<_>, Vec<_>) =
            search.find(target_file).into_iter().map(read).partition(Result::is_ok);
        if found.is_empty() && !target_file.is_tls() { failed } else { found }.into_iter().collect()
    }

    fn read(&self, file: File, path: &Path, target_file: &ContainingFile) -> Result<Arc<Binary>> {
        let targets = (target_file, &self.targets.all[..]);
        let binary =
            locked(&self.binaries).read((file, path), targets, &self.probes, &self.removals)?;
        if binary.has_exceptions {
            self.warn_of_exceptions(path);
        }
        Ok(binary)
    }

    /// Warns of C++ exceptions if `path`, which a process has mapped, is a C++ runtime library.
    pub(super) fn note_mapped(&self, path: &Path) {
        if ["libstdc++", "libc++abi"]
            .iter()
            .any(|&name| ContainingFile::Name(name.into()).is_at(path))
        {
            self.warn_of_exceptions(path);
        }
    }

    pub(super) fn look_for_exceptions(&self, program: &Path, name: &Path) {
        let has_exceptions =
            |file| Elf::with(&file, |elf| Ok(elf.has_exceptions())).unwrap_or(false);
        if program.is_file() && File::open(program).is_ok_and(has_exceptions) {
            self.warn_of_exceptions(name);
        }
    }

    fn warn_of_exceptions(&self, user: &Path) {
        let probed =
            self.targets.all.iter().find(|target| target.uprobes.contains(&Uprobe::Return));
        if let Some(ProbedFunction { name, .. }) =
            probed.filter(|_| !self.has_warned.swap(true, Ordering::Relaxed))
        {
            print_warning(format_args!(
                "{} uses C++ exceptions, and the return of `{name}` is probed. An exception that passes \
                 through such a function ends the program, and a thread that is cancelled in one skips its destructors",
                shown(user)
            ));
        }
    }
}

pub(super) fn program_of(pid: u32) -> PathBuf {
    root_of(pid).with_file_name("exe")
}

/// Whether the running process may already have a session behind OpenSSL's BIO interface.
pub(super) fn may_have_session_bio(pid: u32) -> Result<bool> {
    any_file(pid, |elf| SESSION_BIOS.iter().any(|name| elf.uses(name.as_bytes())))
}

/// Whether any code of the process passes `test`, apart from the TLS libraries themselves.
fn any_file(pid: u32, test: impl Fn(&Elf<'_>) -> bool) -> Result<bool> {
    let is_library = |mapping: &Mapping| {
        LIBRARIES.iter().any(|&own| ContainingFile::Tls(own).is_at(&mapping.path))
    };
    let mappings = Mapping::all(pid)?.into_iter().filter(|own| own.is_code && !is_library(own));
    let mut files = mappings.filter_map(|mapping| mapping.open().ok());
    Ok(files.any(|file| Elf::with(&file, |elf| Ok(test(elf))).unwrap_or(false)))
}

pub(super) fn shown(path: &Path) -> Escaped<'_> {
    Escaped(path.as_os_str().as_encoded_bytes())
}
