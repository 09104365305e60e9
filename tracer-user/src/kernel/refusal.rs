//! Says why the probes cannot be loaded here, and what to do about it.

use std::io;

use anyhow::{Error, Result, anyhow, bail};
use aya::programs::ProgramError;
use nix::errno::Errno;

pub(super) const BTF_PATH: &str = "/sys/kernel/btf/vmlinux";

const CAP_SYS_ADMIN: u32 = 21;
const CAP_PERFMON: u32 = 38;
const CAP_BPF: u32 = 39;
/// The end of a verifier's log has the cause.
const LOG_LINES: usize = 12;

pub(super) fn require_support() -> Result<()> {
    if !cfg!(target_arch = "x86_64") {
        bail!("tracing works only on x86-64\nhelp: `onlooker check` and `onlooker lint` work here");
    }
    // If this cannot be read, the kernel's own answer decides.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let effective = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    let has = |capability: u32| effective.is_none_or(|set| set >> capability & 1 == 1);
    match (has(CAP_SYS_ADMIN) || has(CAP_BPF) && has(CAP_PERFMON), nix::unistd::geteuid().is_root())
    {
        (true, _) => Ok(()),
        (false, false) => bail!(
            "tracing needs root, to load eBPF programs\nhelp: run it again with sudo; the command will still run as you"
        ),
        (false, true) => bail!(
            "tracing needs the capabilities CAP_BPF and CAP_PERFMON, which this root user lacks\n\
             help: in a container, add them, or start it with --privileged"
        ),
    }
}

pub(super) fn no_btf(cause: &dyn std::fmt::Display) -> Error {
    anyhow!(
        "cannot read the kernel's type information (BTF) at {BTF_PATH}: {cause:#}\n\
         help: use Linux 6.1 or later built with CONFIG_DEBUG_INFO_BTF=y, as most distributions' is; in a container, mount /sys"
    )
}

/// `what` could not be loaded or attached.
pub(super) fn refused(what: &str, error: impl Into<Error>) -> Error {
    let error = error.into();
    let errno = error
        .chain()
        .find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error())
        .map(Errno::from_raw);
    let (cause, log) = match error.downcast_ref() {
        Some(ProgramError::LoadError { io_error, verifier_log }) => {
            (io_error.to_string(), verifier_log.to_string())
        }
        _ => (format!("{error:#}"), String::new()),
    };
    log::debug!("the verifier's whole log:\n{log}");
    let lockdown = std::fs::read_to_string("/sys/kernel/security/lockdown").unwrap_or_default();
    let help = match errno {
        _ if lockdown.contains("[confidentiality]") => {
            "the kernel is in lockdown, which forbids reading its memory; boot with lockdown=integrity, or turn Secure Boot off"
        }
        _ if !log.trim().is_empty() => {
            "Onlooker needs Linux 6.1 or later; on such a kernel, please report this with the output of -v"
        }
        Some(Errno::ENOMEM) => {
            "lower --ring-size or --max-processes, or raise the cgroup's memory limit"
        }
        Some(Errno::EPERM | Errno::EACCES) => {
            "a seccomp filter, a security module or a user namespace forbids eBPF here; run on the host, or in a privileged container"
        }
        _ => {
            "Onlooker needs Linux 6.1 or later, built with CONFIG_BPF_SYSCALL and CONFIG_BPF_EVENTS"
        }
    };
    let lines: Vec<_> = log.lines().collect();
    let tail = lines[lines.len().saturating_sub(LOG_LINES)..]
        .iter()
        .fold(String::new(), |tail, line| tail + "\n  | " + line);
    anyhow!("the kernel refused {what}: {cause}{tail}\nhelp: {help}")
}
