//! Says why the probes cannot be loaded here, and what to do about it.

use std::io;

use anyhow::{Error, Result, anyhow, bail, ensure};
use aya::programs::ProgramError;
use nix::errno::Errno;
use tracer_ebpf::arch;

use crate::os::Privileges;

pub(super) const BTF_PATH: &str = "/sys/kernel/btf/vmlinux";

const LOCKDOWN: &str = "lockdown forbids reading the kernel's memory; boot with lockdown=integrity, or turn Secure Boot off";
/// The end of a verifier's log has the cause.
const LOG_LINES: usize = 12;

pub(crate) fn require_architecture() -> Result<()> {
    ensure!(
        arch::IS_SUPPORTED,
        "tracing works only on {}, not yet on {}\nhelp: `onlooker check` and `onlooker lint` work here",
        arch::NAME,
        std::env::consts::ARCH
    );
    Ok(())
}

pub(crate) fn require_privileges() -> Result<()> {
    match (Privileges::allow_tracing(), nix::unistd::geteuid().is_root()) {
        (true, _) => Ok(()),
        (false, false) => bail!(
            "tracing needs root, to load eBPF programs\nhelp: run it again with sudo; the command will still run as you. Or give Onlooker's file `setcap cap_bpf,cap_perfmon=ep`"
        ),
        (false, true) => bail!(
            "tracing needs the capabilities CAP_BPF and CAP_PERFMON, which this root user lacks\n\
             help: in a container, add them, or start it with --privileged"
        ),
    }
}

/// Gives the kernel's mode of lockdown, if that allows tracing.
pub(crate) fn require_no_lockdown() -> Result<String> {
    let modes = std::fs::read_to_string("/sys/kernel/security/lockdown").unwrap_or_default();
    let mode = modes.split(['[', ']']).nth(1);
    ensure!(
        mode != Some("confidentiality"),
        "the kernel is locked down for confidentiality\nhelp: {LOCKDOWN}"
    );
    Ok(mode.unwrap_or("none is reported").to_owned())
}

pub(super) fn no_btf(cause: &dyn std::fmt::Display) -> Error {
    anyhow!(
        "cannot read the kernel's type information (BTF) at {BTF_PATH}: {cause:#}\n\
         help: use Linux 6.1 or later built with CONFIG_DEBUG_INFO_BTF=y, as most distributions' is; in a container, mount /sys"
    )
}

/// Explains why `what` could not be loaded or attached, with a remedy.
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
    let help = match errno {
        // Lockdown shows this way where securityfs is not mounted.
        _ if log.contains("unknown func bpf_probe_read")
            || log.contains("cannot use helper bpf_probe_read") =>
        {
            LOCKDOWN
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
