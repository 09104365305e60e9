//! `onlooker doctor`: whether tracing can work here, and if not, what to do.

use anyhow::{Result, ensure};
use monitor::{Source, Spec};
use tracer_ebpf::functions::{Pointee, SLOTS};

use super::inputs::OutputTarget;
use crate::cli::arguments::DoctorArgs;
use crate::os::{self, Privileges};
use crate::output::report::checkup::{self, Check, Health};
use crate::pipeline::Status;
use crate::probes::kernel::{self, ArgumentTable, Probes, Release, Ring, Setup, Uprobe};
use crate::probes::offload::FilterTable;
use crate::probes::records::CapturePlan;

/// What the maps and Onlooker itself take beside the rings, roughly.
const OTHER_MEMORY: u64 = 48 << 20;

pub(crate) fn doctor(arguments: &DoctorArgs) -> Result<Status> {
    let mut output = OutputTarget::new(arguments.report.output.as_deref(), false, &[])?.claim()?;
    let setup = super::probing::default_setup();
    let vital = |name, result| Check::new(name, result, Health::Failed);
    let mut checks = vec![
        vital(
            "architecture",
            kernel::require_architecture().map(|()| tracer_ebpf::arch::NAME.to_owned()),
        ),
        // An older kernel may have had the features added, so only the load can tell.
        Check::new("kernel", release(), Health::Warning),
        vital(
            "btf",
            kernel::require_btf().map(|()| "it has every field that the probes read".to_owned()),
        ),
        vital("privileges", privileges()),
        vital("lockdown", kernel::require_no_lockdown()),
        vital("memory", memory(setup)),
        Check::new(
            "proc",
            os::require_own_procfs().map(|()| "running processes can be looked up".to_owned()),
            Health::Warning,
        ),
    ];
    if checks.iter().any(|check| check.health == Health::Failed) {
        checks.push(Check::skipped("probes", "not tried, because of the above"));
    } else {
        match load(setup) {
            Ok(probes) => checks.extend([
                vital("probes", Ok("all were loaded and attached".to_owned())),
                Check::new(
                    "preemption",
                    probes.require_no_preemption().map(str::to_owned),
                    Health::Warning,
                ),
            ]),
            Err(error) => checks.push(vital("probes", Err(error))),
        }
        checks.push(Check::new("functions", load_uprobes(setup), Health::Warning));
    }
    checkup::write(&mut output, arguments.report.format, &checks);
    output.close()?;
    Ok(if checks.iter().any(|check| check.health == Health::Failed) {
        Status::Error
    } else {
        Status::Clean
    })
}

fn release() -> Result<String> {
    let (release, [major, minor, _]) = (Release::running(), Release::OLDEST);
    ensure!(
        release.version >= Release::OLDEST,
        "Linux {release} is too old\nhelp: use Linux {major}.{minor} or later"
    );
    let [major, minor] = Release::NEWEST;
    Ok(if release.is_newer_than_tested() {
        format!("Linux {release}; the newest that the probes are tested on is {major}.{minor}")
    } else {
        format!("Linux {release}")
    })
}

fn privileges() -> Result<String> {
    kernel::require_privileges()?;
    Ok(match (nix::unistd::geteuid().is_root(), Privileges::are_borrowed()) {
        (true, _) => "root",
        (false, true) => "file capabilities, for the processes that this user could ptrace",
        (false, false) => "capabilities",
    }
    .to_owned())
}

/// Since Linux 5.11 maps count against the cgroup, and not against the limit on locked memory.
fn memory(setup: Setup) -> Result<String> {
    let (needed, limit) = (setup.ring_memory() + OTHER_MEMORY, os::memory_limit());
    let mebibytes = needed >> 20;
    let Some((limit, source)) = limit else {
        return Ok(format!("no limit; the defaults need about {mebibytes}M"));
    };
    ensure!(
        limit >= needed,
        "{source} is {}M, and the defaults need about {mebibytes}M\nhelp: raise it, or lower --ring-size and --workers",
        limit >> 20
    );
    Ok(format!("{source} is {}M; the defaults need about {mebibytes}M", limit >> 20))
}

/// Loads and configures the probes. No process is followed, so they read nothing.
fn load(setup: Setup) -> Result<Probes> {
    let (probes, _rings) = load_with_filter(setup)?;
    probes.want(
        CapturePlan { spec: &Spec::default(), functions: &[], is_listing: true, setup }.config(),
    )?;
    Ok(probes)
}

/// Loads the probes with a sample filter. Without one, the verifier would skip the filtering code.
fn load_with_filter(setup: Setup) -> Result<(Probes, Vec<Ring>)> {
    let spec =
        Spec::compile(&[Source::new("doctor", r#"never send(via == "tcp", data starts "x")"#)])?;
    let table = FilterTable::new(&super::probing::default_offload_plan(&spec));
    Probes::load(setup, &table.filter, table.rows(), &ArgumentTable::of_kinds()?)
}

fn load_uprobes(mut setup: Setup) -> Result<String> {
    kernel::require_uprobes(true)?;
    (setup.functions, setup.has_tls) = (1, true);
    let (probes, _rings) = load_with_filter(setup)?;
    probes.load_uprobes(&Uprobe::ALL, &[[Pointee::default(); SLOTS]])?;
    Ok("`call`, `return` and --tls are available".to_owned())
}
