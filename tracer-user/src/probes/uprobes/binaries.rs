//! The files that have been read, each of which is read only once.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::{Arc, Weak};

use anyhow::Result;
use foldhash::HashMap;

use super::binary::{Binary, Fingerprint, fingerprint};
use super::elf::Elf;
use super::libraries::{GO, LIBRARIES, Library};
use super::remover::Removals;
use super::target::{ContainingFile, ProbedFunction};
use crate::probes::kernel::Probes;

/// How many files stay open until the end, with their trace events. Any others get probes that no child inherits.
const KEPT: usize = 64;
/// Of how many programs it is remembered which TLS libraries they have.
const PROGRAMS: usize = 4096;

#[derive(Default)]
pub(super) struct Binaries {
    all: Vec<Weak<Binary>>,
    kept: Vec<Arc<Binary>>,
    libraries: HashMap<Fingerprint, Vec<&'static Library>>,
    /// Whether the files that are read now may be run by the command's descendants. Otherwise a Go program is
    /// not worth trace events, since its own children only call exec.
    pub(super) is_predicting: bool,
}

impl Binaries {
    /// The `targets` that are declared in `target_file`, which is the `file` at `path`.
    pub(super) fn read(
        &mut self,
        (file, path): (File, &Path),
        (target_file, targets): (&ContainingFile, &[ProbedFunction]),
        probes: &Probes,
        removals: &Removals,
    ) -> Result<Arc<Binary>> {
        let inode = probes.identify(file.as_fd())?;
        self.all.retain(|binary| binary.strong_count() > 0);
        let mut alike =
            self.all.iter().filter_map(Weak::upgrade).filter(|own| own.target_file == *target_file);
        let own = fingerprint(&file)?;
        if let Some(binary) =
            alike.find(|binary| (binary.inode, binary.fingerprint) == (inode, own))
        {
            return Ok(binary);
        }
        let mut binary = Binary::new(file, inode, path, target_file, targets)?;
        if let Some(read) = binary.go_read {
            probes.set_go_read(inode, read)?;
        }
        let is_kept = self.kept.len() < KEPT;
        if is_kept && (self.is_predicting || !binary.is_go()) {
            match probes.define_events(binary.file(), &binary.sites) {
                Ok(events) => {
                    binary.events = events.iter().map(|event| event.id).collect();
                    removals.keep_until_last(events);
                }
                Err(error) => {
                    log::debug!("no child inherits the probes in {}: {error:#}", path.display())
                }
            }
        }
        let binary = Arc::new(binary);
        self.all.push(Arc::downgrade(&binary));
        self.kept.extend(is_kept.then(|| Arc::clone(&binary)));
        Ok(binary)
    }

    /// The TLS libraries that are linked into `program`. A Go program of an unknown version counts as having Go's.
    pub(super) fn libraries_in(&mut self, program: &File) -> Result<Vec<&'static Library>> {
        if self.libraries.len() >= PROGRAMS {
            self.libraries.clear();
        }
        let search = |elf: &Elf<'_>| {
            let has = |library: &&Library| {
                library.functions.iter().take(2).any(|(name, _)| elf.defines(name.as_bytes()))
                    || **library == GO && elf.is_go() && elf.go_table().is_none()
            };
            Ok(LIBRARIES.into_iter().filter(has).collect())
        };
        let known = self.libraries.entry(fingerprint(program)?);
        Ok(known.or_insert_with(|| Elf::with(program, search).unwrap_or_default()).clone())
    }
}
