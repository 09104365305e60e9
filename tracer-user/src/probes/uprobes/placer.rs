//! Places each process's probes: at once for the command and for attached processes, and on a
//! background thread for later processes.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, Weak};
use std::thread;

use anyhow::{Result, bail};
use foldhash::{HashMap, HashSet};
use monitor::Escaped;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::binary::Binary;
use super::elf::Elf;
use super::remover::Remover;
use super::search::Search;
use super::target::{ContainingFile, ProbedFunction, ProbedFunctions};
use crate::os::console::print_warning;
use crate::os::{Mapping, locked, root_of};
use crate::probes::kernel::{Placed, Probes, Uprobe, require_uprobes};

pub(crate) struct Placer {
    probes: Arc<Probes>,
    pub(crate) targets: ProbedFunctions,
    /// The files that have been read and are still in use.
    binaries: Mutex<Vec<Weak<Binary>>>,
    /// The processes that got their probes before they were followed, by id.
    first: Mutex<HashMap<u32, Arc<ProcessUprobes>>>,
    /// The containing files that some process has mapped.
    mapped_files: Mutex<Vec<ContainingFile>>,
    has_warned: AtomicBool,
    jobs: Sender<PlacementJob>,
    removals: Sender<Placed>,
}

/// The probes of one process.
pub(super) struct ProcessUprobes {
    pid: u32,
    pub(super) state: Arc<Mutex<State>>,
    placed: Mutex<Vec<Placed>>,
    removals: Sender<Placed>,
}

#[derive(Default)]
pub(super) struct State {
    /// The files that have probes, each with the time by which its probes were in place.
    pub(super) binaries: Vec<(Arc<Binary>, u64)>,
    /// How many jobs are not yet done, and when the last job finished.
    pub(super) pending: u32,
    pub(super) settled: u64,
    pub(super) has_failed: bool,
}

impl State {
    fn files(&self) -> Vec<Arc<Binary>> {
        self.binaries.iter().map(|(binary, _)| Arc::clone(binary)).collect()
    }
}

/// A request to place probes in every relevant file that a process has mapped.
pub(super) struct PlacementJob {
    pub(super) placement: Weak<ProcessUprobes>,
    /// The process's tgid and serial.
    pub(super) process: (u32, u32),
    /// The parent's state. The parent's probed files get probes too, since an exec may map them.
    pub(super) parent: Option<Arc<Mutex<State>>>,
    /// A file that must get probes, or the job has failed.
    pub(super) inode: Option<u64>,
}

impl ProcessUprobes {
    fn clear(&self) {
        locked(&self.placed).drain(..).for_each(|probe| _ = self.removals.send(probe));
    }
}

impl Drop for ProcessUprobes {
    fn drop(&mut self) {
        self.clear();
    }
}

impl Placer {
    pub(crate) fn new(
        probes: &Arc<Probes>,
        targets: ProbedFunctions,
        remover: &mut Remover,
    ) -> Result<Arc<Self>> {
        let uprobes = targets.uprobes();
        require_uprobes(uprobes.iter().any(|uprobe| uprobe.is_return()))?;
        probes.load_uprobes(&uprobes, &targets.pointees)?;
        let ((jobs, queue), removals) = (channel::<PlacementJob>(), remover.start()?);
        let (binaries, first, mapped_files, has_warned) = Default::default();
        let placer = Arc::new(Self {
            probes: Arc::clone(probes),
            targets,
            binaries,
            first,
            mapped_files,
            has_warned,
            jobs,
            removals,
        });
        let (this, mut reported) = (Arc::downgrade(&placer), Vec::new());
        thread::Builder::new().name("placer".into()).spawn(move || {
            for job in queue {
                let failure = this.upgrade().and_then(|this| this.work(&job));
                if let Some(failure) = failure.filter(|failure| !reported.contains(failure)) {
                    print_warning(&failure);
                    reported.push(failure);
                }
            }
        })?;
        Ok(placer)
    }

    /// Reads the files that the command is likely to map, and returns a function that places probes
    /// in them.
    pub(crate) fn prepare_launch(
        &self,
        program: &Path,
    ) -> Result<impl FnOnce(u32) -> Result<()> + Send> {
        let search = Search::for_command(program);
        let mut binaries = Vec::new();
        for target_file in self.targets.target_files() {
            binaries.extend(self.read_predicted(&search, target_file)?);
        }
        self.require_files_found(&binaries)?;
        self.look_for_exceptions(&search.program, &search.program);
        Ok(move |pid| self.place_first(pid, binaries))
    }

    /// Places the probes for a running process, before it is followed.
    pub(crate) fn prepare_attach(&self, pid: u32) -> Result<()> {
        if locked(&self.first).contains_key(&pid) {
            return Ok(());
        }
        self.look_for_exceptions(
            &root_of(pid).with_file_name("exe"),
            Path::new(&format!("process {pid}")),
        );
        let mut binaries = self.mapped(pid)?;
        for target_file in self
            .targets
            .target_files()
            .into_iter()
            .filter(|&target_file| *target_file != ContainingFile::OpenSsl)
        {
            if binaries.iter().all(|binary| binary.target_file != *target_file) {
                binaries.extend(self.read_predicted(&Search::under(root_of(pid)), target_file)?);
            }
        }
        self.place_first(pid, binaries)
    }

    /// Removes the probes of the processes that are not followed after all, and checks that the
    /// other processes have the declared files.
    pub(crate) fn finish_attach(&self, was_adopted: impl Fn(u32) -> bool) -> Result<()> {
        let followed: HashSet<_> = self.probes.processes().map(|process| process.pid).collect();
        let mut first = locked(&self.first);
        first.retain(|&pid, _| was_adopted(pid) || followed.contains(&pid));
        // The rest have been followed since their fork, which came before their probes.
        for (_, placement) in first.iter().filter(|&(&pid, _)| !was_adopted(pid)) {
            locked(&placement.state).settled = self.probes.clock.now();
        }
        let binaries: Vec<_> =
            first.values().flat_map(|placement| locked(&placement.state).files()).collect();
        if first.is_empty() { Ok(()) } else { self.require_files_found(&binaries) }
    }

    /// A declared function whose file no process has mapped.
    pub(crate) fn unmapped(&self) -> Option<&str> {
        let mapped_files = locked(&self.mapped_files);
        let target = self.targets.all.iter().find(|target| {
            target.file != ContainingFile::OpenSsl && !mapped_files.contains(&target.file)
        });
        target.map(|target| target.name.as_str())
    }

    pub(super) fn mark_file_mapped(&self, target_file: &ContainingFile) {
        let mut mapped_files = locked(&self.mapped_files);
        if !mapped_files.contains(target_file) {
            mapped_files.push(target_file.clone());
        }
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

    fn look_for_exceptions(&self, program: &Path, name: &Path) {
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

    /// The probes that a process got before it was followed, if it did.
    pub(super) fn take_first(&self, pid: u32) -> Option<Arc<ProcessUprobes>> {
        locked(&self.first).remove(&pid)
    }

    pub(super) fn placement(&self, pid: u32) -> Arc<ProcessUprobes> {
        let (state, placed) = Default::default();
        Arc::new(ProcessUprobes { pid, state, placed, removals: self.removals.clone() })
    }

    pub(super) fn request(&self, placement: &ProcessUprobes, job: PlacementJob) {
        locked(&placement.state).pending += 1;
        _ = self.jobs.send(job);
    }

    /// Does `job`. Returns what went wrong, unless the process has simply ended.
    fn work(&self, job: &PlacementJob) -> Option<String> {
        let placement = job.placement.upgrade()?;
        let is_alive = || self.probes.entry(job.process.0, job.process.1).is_some();
        let result = is_alive().then(|| {
            self.place(&placement, job.parent.iter().flat_map(|parent| locked(parent).files()))?;
            self.place(&placement, self.mapped(placement.pid)?)
        });
        // If the process has ended, its id may have passed to another process, which must not keep
        // the probes.
        let has_lasted = is_alive();
        if !has_lasted {
            placement.clear();
        }
        let mut state = locked(&placement.state);
        let has_file = job
            .inode
            .is_none_or(|inode| state.binaries.iter().any(|(binary, _)| binary.inode == inode));
        state.has_failed |= !(has_lasted && has_file && matches!(result, Some(Ok(()))));
        (state.pending, state.settled) = (state.pending - 1, self.probes.clock.now());
        result?.err().filter(|_| has_lasted).map(|error| format!("{error:#}"))
    }

    fn place_first(&self, pid: u32, binaries: Vec<Arc<Binary>>) -> Result<()> {
        // Each probe takes a descriptor. The command has been forked, so it keeps its own limit.
        if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
            _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
        }
        let placement = self.placement(pid);
        self.place(&placement, binaries)?;
        locked(&self.first).insert(pid, placement);
        Ok(())
    }

    fn place(
        &self,
        placement: &ProcessUprobes,
        binaries: impl IntoIterator<Item = Arc<Binary>>,
    ) -> Result<()> {
        for binary in binaries {
            let known = locked(&placement.state).binaries.clone();
            let mut twins = known.iter().filter(|(other, _)| {
                (&other.target_file, other.fingerprint) == (&binary.target_file, binary.fingerprint)
            });
            if twins.clone().any(|(other, _)| other.inode == binary.inode) {
                continue;
            }
            if twins.next().is_none() {
                binary.place(&self.probes, placement.pid, &mut locked(&placement.placed))?;
            }
            locked(&placement.state).binaries.push((binary, self.probes.clock.now()));
        }
        Ok(())
    }

    fn mapped(&self, pid: u32) -> Result<Vec<Arc<Binary>>> {
        let mut binaries = Vec::new();
        for mapping in Mapping::all(pid)?.iter().filter(|mapping| mapping.is_code) {
            self.note_mapped(&mapping.path);
            for target_file in self
                .targets
                .target_files()
                .into_iter()
                .filter(|target_file| target_file.is_at(&mapping.path))
            {
                match mapping.open() {
                    Ok(file) => binaries.push(
                        self.read(file, &mapping.path, target_file)
                            .inspect(|_| self.mark_file_mapped(target_file))?,
                    ),
                    // The file has been unmapped since, or is still being mapped.
                    Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
                    Err(error) => bail!("cannot open {}: {error}", shown(&mapping.path)),
                }
            }
        }
        Ok(binaries)
    }

    /// Reads the files that may be `target_file`. A file that only shares the name is no error,
    /// as long as another file has the functions.
    fn read_predicted(
        &self,
        search: &Search,
        target_file: &ContainingFile,
    ) -> Result<Vec<Arc<Binary>>> {
        let read = |(path, file): (PathBuf, File)| self.read(file, &path, target_file);
        let (found, failed): (Vec<_>, Vec<_>) =
            search.find(target_file).into_iter().map(read).partition(Result::is_ok);
        if found.is_empty() && *target_file != ContainingFile::OpenSsl { failed } else { found }
            .into_iter()
            .collect()
    }

    fn read(&self, file: File, path: &Path, target_file: &ContainingFile) -> Result<Arc<Binary>> {
        let mut known = locked(&self.binaries);
        let inode = self.probes.identify(file.as_fd())?;
        known.retain(|binary| binary.strong_count() > 0);
        let mut alive = known.iter().filter_map(Weak::upgrade);
        if let Some(binary) =
            alive.find(|binary| binary.inode == inode && binary.target_file == *target_file)
        {
            return Ok(binary);
        }
        let binary = Arc::new(Binary::new(file, inode, path, target_file, &self.targets.all)?);
        known.push(Arc::downgrade(&binary));
        if binary.has_exceptions {
            self.warn_of_exceptions(path);
        }
        Ok(binary)
    }

    /// Fails if a declared file was not found. A misspelt file would have no calls, and so pass
    /// every `never`.
    fn require_files_found(&self, binaries: &[Arc<Binary>]) -> Result<()> {
        let is_found = |target_file: &ContainingFile| {
            binaries.iter().any(|binary| binary.target_file == *target_file)
        };
        for target in self.targets.all.iter().filter(|target| !is_found(&target.file)) {
            match &target.file {
                ContainingFile::Path(path) => {
                    bail!(
                        "cannot probe `{}`: there is no file {}\nhelp: check the path",
                        target.name,
                        shown(path)
                    )
                }
                ContainingFile::Name(name) => bail!(
                    "cannot probe `{}`: no program or library \"{}\" was found\nhelp: give its path",
                    target.name,
                    Escaped(name)
                ),
                ContainingFile::OpenSsl => {}
            }
        }
        Ok(())
    }
}

fn shown(path: &Path) -> Escaped<'_> {
    Escaped(path.as_os_str().as_encoded_bytes())
}
