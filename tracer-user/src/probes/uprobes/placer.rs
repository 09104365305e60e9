//! Places each process's probes: at once for the command and for attached processes, and on a
//! background thread for later processes.

use std::ffi::OsString;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, Weak};
use std::thread;

use anyhow::{Result, bail};
use foldhash::{HashMap, HashSet};
use monitor::Escaped;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::binaries::Binaries;
use super::binary::Binary;
use super::files::{may_have_session_bio, program_of, shown};
use super::placement::{FileProbes, Placement, ProbedFile};
use super::remover::{Removals, Remover};
use super::search::{Search, named_programs};
use super::target::{ContainingFile, ProbedFunctions};
use crate::os::console::print_warning;
use crate::os::{locked, root_of};
use crate::probes::kernel::{Probes, require_uprobes};

/// How many different failures are reported.
const WARNINGS: usize = 64;

pub(crate) struct Placer {
    pub(super) probes: Arc<Probes>,
    pub(crate) targets: ProbedFunctions,
    pub(super) binaries: Mutex<Binaries>,
    /// The processes that got their probes before they were followed, by id.
    first: Mutex<HashMap<u32, Arc<Mutex<Placement>>>>,
    /// The containing files that some process has mapped.
    mapped_files: Mutex<Vec<ContainingFile>>,
    pub(super) has_warned: AtomicBool,
    /// The failures that have been reported.
    failures: Mutex<Vec<String>>,
    jobs: Sender<PlacementJob>,
    pub(super) removals: Removals,
}

/// A request to place probes in a process.
pub(super) struct PlacementJob {
    pub(super) placement: Weak<Mutex<Placement>>,
    pub(super) pid: u32,
    /// The process's tgid and serial.
    pub(super) process: (u32, u32),
    pub(super) task: Task,
}

/// The files that are to get probes.
pub(super) enum Task {
    /// Every relevant file that the process has mapped, and these, which it may map later.
    Mapped(Vec<Arc<Binary>>),
    /// Every relevant file that the process has mapped, and the probed files of this parent.
    Child(Arc<Mutex<Placement>>),
    /// Every relevant file that the process has mapped. The job fails unless one of them has this inode.
    File(u64),
    /// The program, if it has a TLS library linked in. Few do, so the process counts as covered until that is known.
    Program,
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
        let (binaries, first, mapped_files, has_warned, failures) = Default::default();
        let placer = Arc::new(Self {
            probes: Arc::clone(probes),
            targets,
            binaries,
            first,
            mapped_files,
            has_warned,
            failures,
            jobs,
            removals,
        });
        let this = Arc::downgrade(&placer);
        thread::Builder::new().name("placer".into()).spawn(move || {
            for job in queue {
                this.upgrade().inspect(|this| this.work(job));
            }
        })?;
        Ok(placer)
    }

    /// Reads the files that the command is likely to map, and returns a function that places probes
    /// in them.
    pub(crate) fn prepare_launch(
        &self,
        command: &[OsString],
    ) -> Result<impl FnOnce(u32) -> Result<()> + Send> {
        let search = Search::for_command(command[0].as_ref());
        let mut binaries = Vec::new();
        locked(&self.binaries).is_predicting = true;
        for target_file in self.targets.target_files() {
            binaries.extend(self.read_predicted(&search, target_file)?);
        }
        self.require_files_found(&binaries)?;
        self.look_for_exceptions(&search.program, &search.program);
        for program in named_programs(command) {
            binaries.extend(self.linked_libraries(&program, false));
        }
        locked(&self.binaries).is_predicting = false;
        Ok(move |pid| self.place_first(pid, Placement::default(), binaries))
    }

    /// Places the probes for a running process, before it is followed.
    pub(crate) fn prepare_attach(&self, pid: u32) -> Result<()> {
        if locked(&self.first).contains_key(&pid) {
            return Ok(());
        }
        let program = program_of(pid);
        self.look_for_exceptions(&program, Path::new(&format!("process {pid}")));
        let mut binaries = self.mapped(pid, &self.targets.target_files())?;
        binaries.extend(self.linked_libraries(&program, false));
        let has_tls = binaries.iter().any(|binary| binary.target_file.is_tls());
        let has_session_bio = has_tls && may_have_session_bio(pid)?;
        if has_tls && !has_session_bio {
            binaries.extend(self.for_older_sessions(pid)?);
        }
        for target_file in self.targets.target_files().into_iter().filter(|own| !own.is_tls()) {
            if binaries.iter().all(|binary| binary.target_file != *target_file) {
                binaries.extend(self.read_predicted(&Search::under(root_of(pid)), target_file)?);
            }
        }
        self.place_first(pid, Placement { has_session_bio, ..Placement::default() }, binaries)
    }

    /// Removes the probes of the processes that are not followed after all, and checks that the
    /// other processes have the declared files.
    pub(crate) fn finish_attach(&self, was_adopted: impl Fn(u32) -> bool) -> Result<()> {
        let followed: HashSet<_> = self.probes.processes().map(|process| process.pid).collect();
        let mut first = locked(&self.first);
        first.retain(|&pid, _| was_adopted(pid) || followed.contains(&pid));
        // The rest have been followed since their fork, which came before their probes.
        for (_, placement) in first.iter().filter(|&(&pid, _)| !was_adopted(pid)) {
            locked(placement).settled = self.probes.clock.now();
        }
        let binaries: Vec<_> = first
            .values()
            .flat_map(|own| locked(own).binaries().cloned().collect::<Vec<_>>())
            .collect();
        if first.is_empty() { Ok(()) } else { self.require_files_found(&binaries) }
    }

    /// A declared function whose file no process has mapped.
    pub(crate) fn unmapped(&self) -> Option<&str> {
        let mapped_files = locked(&self.mapped_files);
        let target = self
            .targets
            .all
            .iter()
            .find(|target| !target.file.is_tls() && !mapped_files.contains(&target.file));
        target.map(|target| target.name.as_str())
    }

    pub(super) fn mark_file_mapped(&self, target_file: &ContainingFile) {
        let mut mapped_files = locked(&self.mapped_files);
        if !mapped_files.contains(target_file) {
            mapped_files.push(target_file.clone());
        }
    }

    /// The probes that a process got before it was followed, if it did.
    pub(super) fn take_first(&self, pid: u32) -> Option<Arc<Mutex<Placement>>> {
        locked(&self.first).remove(&pid)
    }

    /// Queues `job`. Unless it is for the program, the caller has counted it as pending.
    pub(super) fn request(&self, job: PlacementJob) {
        _ = self.jobs.send(job);
    }

    fn work(&self, PlacementJob { placement, pid, process, task }: PlacementJob) {
        let Some(placement) = placement.upgrade() else { return };
        let is_alive = || self.probes.entry(process.0, process.1).is_some();
        let start = self.probes.clock.now();
        let (binaries, inode) = match &task {
            Task::Mapped(binaries) => (binaries.clone(), None),
            Task::Child(parent) => (
                locked(parent).binaries().filter(|own| own.is_needed_by_child()).cloned().collect(),
                None,
            ),
            &Task::File(inode) => (Vec::new(), Some(inode)),
            Task::Program => {
                let mut binaries = self.linked_libraries(&program_of(pid), false);
                let mut placement = locked(&placement);
                binaries.retain(|new| !placement.binaries().any(|own| Arc::ptr_eq(own, new)));
                placement.examined = self.probes.clock.now();
                if binaries.is_empty() {
                    return;
                }
                placement.pending += 1;
                (binaries, None)
            }
        };
        let result = is_alive().then(|| {
            self.place(&placement, pid, binaries)?;
            self.place(&placement, pid, self.mapped(pid, &self.targets.target_files())?)
        });
        // If the process has ended, its id may have passed to another process, which must not keep
        // the probes.
        let has_lasted = is_alive();
        let mut placement = locked(&placement);
        let has_file = inode.is_none_or(|inode| placement.binaries().any(|own| own.inode == inode));
        placement.files.retain(|file| has_lasted || file.since <= start);
        placement.has_failed |= !(has_lasted && has_file && matches!(result, Some(Ok(()))));
        (placement.pending, placement.settled) = (placement.pending - 1, self.probes.clock.now());
        drop(placement);
        if let (Some(Err(error)), true) = (result, has_lasted) {
            self.warn(&error);
        }
    }

    pub(super) fn warn(&self, error: &anyhow::Error) {
        let (failure, mut reported) = (format!("{error:#}"), locked(&self.failures));
        if reported.len() < WARNINGS && !reported.contains(&failure) {
            print_warning(&failure);
            reported.push(failure);
        }
    }

    fn place_first(
        &self,
        pid: u32,
        placement: Placement,
        binaries: Vec<Arc<Binary>>,
    ) -> Result<()> {
        // Each probe takes a descriptor. The command has been forked, so it keeps its own limit.
        if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
            _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
        }
        let placement = Arc::new(Mutex::new(placement));
        self.place(&placement, pid, binaries)?;
        locked(&self.first).insert(pid, placement);
        Ok(())
    }

    fn place(
        &self,
        placement: &Mutex<Placement>,
        pid: u32,
        binaries: Vec<Arc<Binary>>,
    ) -> Result<()> {
        let has_session_bio = locked(placement).has_session_bio;
        for binary in binaries
            .into_iter()
            .filter(|own| !(has_session_bio && own.target_file.is_for_new_sessions()))
        {
            let known = locked(placement).files.clone();
            let mut twins = known.iter().filter(|ProbedFile { binary: other, .. }| {
                (&other.target_file, other.fingerprint) == (&binary.target_file, binary.fingerprint)
            });
            if twins.clone().any(|other| other.binary.inode == binary.inode) {
                continue;
            }
            let probes = if let Some(twin) = twins.next() {
                Arc::clone(&twin.probes)
            } else {
                let mut probes = FileProbes { placed: Vec::new(), removals: self.removals.clone() };
                binary.place(&self.probes, pid, &mut probes.placed)?;
                probes.into()
            };
            locked(placement).files.push(ProbedFile {
                binary,
                since: self.probes.clock.now(),
                probes,
            });
        }
        Ok(())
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
                ContainingFile::Tls(_) => {}
            }
        }
        Ok(())
    }
}
