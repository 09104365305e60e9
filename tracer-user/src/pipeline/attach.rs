//! Attaches to processes that are already running.

use std::collections::{HashSet, VecDeque};
use std::fs::File;
use std::os::fd::AsFd;

use anyhow::{Context, Result, bail, ensure};
use foldhash::HashMap;
use monitor::Escaped;
use tracer_ebpf::maps::TracedProcess;
use tracer_ebpf::record::{Fork, Header, kind};

use crate::os::console::print_warning;
use crate::os::{self, Cgroup, Privileges, Running};
use crate::probes::kernel::{Adoption, Probes};
use crate::probes::offload::OffloadPlan;
use crate::probes::records::notice;
use crate::probes::uprobes::Placer;

/// The running processes to attach to. Each target includes the descendants of its processes.
pub(crate) enum Target {
    Pids(Vec<u32>),
    Name(Vec<u8>),
    Cgroup(Cgroup),
    All,
}

/// The processes that an attach has found.
#[derive(Default)]
pub(super) struct Attached {
    /// The processes, by serial number.
    pub(super) processes: HashMap<u32, Running>,
    /// Records that introduce the processes to the root tracer, parents first.
    pub(super) records: Vec<Vec<u8>>,
    /// Whether some processes were left out, since the user may not watch them.
    pub(super) has_forbidden: bool,
}

impl Target {
    /// Whether processes can join the target without descending from one of its processes.
    pub(crate) fn is_open(&self) -> bool {
        matches!(self, Self::Cgroup(cgroup) if cgroup.unified().is_some())
    }

    fn roots(&self) -> Result<Vec<u32>> {
        let process = |&id: &u32| {
            let pid = os::process_of(id).with_context(|| {
                format!("there is no process {id}\nhelp: check the id with `ps`")
            })?;
            ensure!(pid != std::process::id(), "{id} is Onlooker, which never traces itself");
            Ok(pid)
        };
        Ok(match self {
            Self::Pids(ids) => return ids.iter().map(process).collect(),
            Self::Name(name) => {
                os::all_pids().into_iter().filter(|&pid| Running::is_named(pid, name)).collect()
            }
            Self::Cgroup(cgroup) => cgroup.members(),
            Self::All => os::all_pids(),
        })
    }

    /// Starts following the target. With `mutes_echoes`, the transfers of the processes that read
    /// Onlooker's output are left out.
    pub(super) fn attach(
        &self,
        probes: &Probes,
        placer: Option<&Placer>,
        offload_plan: &OffloadPlan,
        mutes_echoes: bool,
    ) -> Result<Attached> {
        os::require_own_procfs()?;
        ensure!(
            !Privileges::are_borrowed() || matches!(self, Self::Pids(_) | Self::Name(_)),
            "--all and --cgroup need root, since they take in other users' processes\nhelp: give -p or --name, or run it with sudo"
        );
        let (time, mut roots) = (probes.clock.now(), self.roots()?);
        let muted = if mutes_echoes { os::echoes(&family(&roots)) } else { HashSet::new() };
        let (mut settled, mut adopted, mut has_forbidden) = (HashSet::new(), Vec::new(), false);
        // A child of a followed process is followed, so this ends once a search finds nothing new.
        let mut is_changing = true;
        while std::mem::take(&mut is_changing) {
            for pid in
                family(&roots).into_iter().filter(|pid| !settled.contains(pid)).collect::<Vec<_>>()
            {
                match adopt(probes, placer, offload_plan, pid, muted.contains(&pid))? {
                    Attempt::Forbidden if roots.contains(&pid) => bail!(forbidden(pid)),
                    Attempt::Forbidden => {
                        print_warning(format_args!(
                            "{pid} is left out, since this user could not ptrace it"
                        ));
                        has_forbidden = true;
                        settled.insert(pid);
                    }
                    Attempt::Again => is_changing = true,
                    Attempt::Over(found) => {
                        is_changing |= found.is_some();
                        adopted.extend(found);
                        settled.insert(pid);
                    }
                }
            }
            if let Self::Cgroup(_) | Self::All = self {
                roots = self.roots()?;
            }
        }
        if let Some(directory) =
            if let Self::Cgroup(cgroup) = self { cgroup.unified() } else { None }
        {
            probes.watch_cgroup(directory.as_fd())?;
        } else if adopted.is_empty() {
            match self {
                Self::Name(name) => bail!(
                    "no process is named \"{}\"\nhelp: the name is that of the file that was run, without its directory",
                    Escaped(name)
                ),
                _ => bail!(
                    "the target has no process that can be traced\nhelp: it may have ended, or be a kernel thread"
                ),
            }
        }
        if let Self::Pids(_) = self {
            let followed: HashSet<_> = probes
                .processes()
                .map(|process| process.pid)
                .chain(adopted.iter().map(|(entry, _)| entry.pid))
                .collect();
            for pid in roots.iter().filter(|pid| !followed.contains(pid)) {
                print_warning(format_args!(
                    "{pid} is not traced; it has ended, or is a kernel thread"
                ));
            }
        }
        if let Some(placer) = placer {
            let followed: HashSet<_> = adopted.iter().map(|(entry, _)| entry.pid).collect();
            placer.finish_attach(|pid| followed.contains(&pid))?;
        }
        Ok(Attached { has_forbidden, ..introduce(adopted, time) })
    }
}

/// `roots` and their descendants, apart from Onlooker.
fn family(roots: &[u32]) -> Vec<u32> {
    let (mut family, mut seen) = (Vec::new(), HashSet::from([std::process::id()]));
    let mut pending: VecDeque<_> = roots.iter().copied().collect();
    while let Some(pid) = pending.pop_front() {
        if seen.insert(pid) {
            family.push(pid);
            pending.extend(os::children(pid));
        }
    }
    family
}

/// The result of one try at attaching to a process.
enum Attempt {
    Again,
    Forbidden,
    Over(Option<(TracedProcess, Running)>),
}

fn forbidden(pid: u32) -> String {
    format!(
        "this user may not watch process {pid}, since it could not ptrace it\nhelp: run it with sudo"
    )
}

fn adopt(
    probes: &Probes,
    placer: Option<&Placer>,
    offload_plan: &OffloadPlan,
    pid: u32,
    muted: bool,
) -> Result<Attempt> {
    let (Ok(directory), Some(mut running)) =
        (File::open(format!("/proc/{pid}")), Running::read(pid))
    else {
        return Ok(Attempt::Over(None));
    };
    if !Privileges::allow_watching(pid)? {
        return Ok(if Running::has_ended(pid) { Attempt::Over(None) } else { Attempt::Forbidden });
    }
    if let Some(Err(error)) = placer.map(|placer| placer.prepare_attach(pid)) {
        return if Running::has_ended(pid) { Ok(Attempt::Over(None)) } else { Err(error) };
    }
    running.uses_io_uring &= !probes.sees_operations();
    let inline = offload_plan.adopted(muted || running.uses_io_uring);
    match probes.attach(directory.as_fd(), muted, inline)? {
        Adoption::Adopted { serial, tgid } => {
            // An exec at about this time may or may not be in the ring.
            if Running::read(pid)
                .is_some_and(|later| later.identity.is_some() && later.identity != running.identity)
            {
                running.identity = None;
            }
            let entry = TracedProcess::adopted(serial, pid, tgid, muted, inline);
            Ok(Attempt::Over(Some((entry, running))))
        }
        // The process has just gained privileges, and some of its events may already be in a ring.
        Adoption::Forbidden => bail!(forbidden(pid)),
        Adoption::Skipped => Ok(Attempt::Over(None)),
        Adoption::TooYoung => Ok(Attempt::Again),
        Adoption::NoRoom => bail!("the target has too many processes\nhelp: raise --max-processes"),
    }
}

/// Makes the records that introduce the `adopted` processes. A process whose parent is followed too is
/// introduced as that parent's child, so that it can join the parent's tree.
fn introduce(adopted: Vec<(TracedProcess, Running)>, time: u64) -> Attached {
    let entries: HashMap<_, _> = adopted.iter().map(|(entry, _)| (entry.pid, *entry)).collect();
    let mut children: HashMap<Option<u32>, Vec<TracedProcess>> = HashMap::default();
    for (entry, running) in &adopted {
        children
            .entry(Some(running.parent).filter(|parent| entries.contains_key(parent)))
            .or_default()
            .push(*entry);
    }
    let (mut records, mut pending) = (Vec::new(), VecDeque::from([None]));
    while let Some(parent) = pending.pop_front() {
        for child in children.remove(&parent).unwrap_or_default() {
            if let Some(parent) = parent.and_then(|parent| entries.get(&parent)) {
                let header = Header { kind: kind::ATTACH, ..notice(parent, time) };
                let body = Fork {
                    serial: child.serial,
                    pid: child.pid,
                    tgid: child.tgid,
                    inherits_perf_events: 0,
                };
                records.push([bytemuck::bytes_of(&header), bytemuck::bytes_of(&body)].concat());
            }
            records.push(bytemuck::bytes_of(&notice(&child, time)).to_vec());
            pending.push_back(Some(child.pid));
        }
    }
    Attached {
        processes: adopted.into_iter().map(|(entry, running)| (entry.serial, running)).collect(),
        records,
        has_forbidden: false,
    }
}
