//! Installs the system packages that a task needs, or else names them.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use xshell::{Shell, cmd};

/// A program or a file, and the Debian package that has it.
pub(crate) type Need = (&'static str, &'static str);

pub(crate) const FOR_TESTS: &[Need] = &[
    ("cc", "gcc"),
    ("/usr/include/stdio.h", "libc6-dev"),
    ("bpftool", "bpftool"),
    ("/bin/busybox", "busybox-static"),
    ("qemu-system-x86_64", "qemu-system-x86"),
    ("redis-server", "redis-server"),
    ("curl", "curl"),
    ("git", "git"),
    ("go", "golang-go"),
    ("javac", "default-jdk-headless"),
    ("node", "nodejs"),
    ("openssl", "openssl"),
    ("/usr/include/openssl/ssl.h", "libssl-dev"),
    ("setcap", "libcap2-bin"),
    ("ip", "iproute2"),
    ("nats-server", "nats-server"),
    ("nginx", "nginx-light"),
    ("python3", "python3"),
    ("setpriv", "util-linux"),
    ("strace", "strace"),
    ("sudo", "sudo"),
    ("tar", "tar"),
    ("chromium", "chromium"),
    ("dot", "graphviz"),
    ("dpkg-shlibdeps", "dpkg-dev"),
    ("groff", "groff-base"),
    ("promtool", "prometheus"),
    ("tmux", "tmux"),
    ("zstd", "zstd"),
    ("doas", "opendoas"),
    ("make", "make"),
    ("npm", "npm"),
    ("script", "bsdutils"),
    ("sqlite3", "sqlite3"),
    ("vim", "vim"),
    ("/usr/include/liburing.h", "liburing-dev"),
    ("fio", "fio"),
    ("caddy", "caddy"),
    ("wget", "wget"),
    ("/usr/lib/python3/dist-packages/uvicorn", "python3-uvicorn"),
    ("dig", "bind9-dnsutils"),
    ("dnsmasq", "dnsmasq-base"),
    ("etcd", "etcd-server"),
    ("etcdctl", "etcd-client"),
    ("gunicorn", "gunicorn"),
    ("h2load", "nghttp2-client"),
    ("nghttpx", "nghttp2-proxy"),
    ("mariadbd", "mariadb-server"),
    ("pg_ctlcluster", "postgresql"),
    ("sysbench", "sysbench"),
    ("/usr/lib/python3/dist-packages/pip", "python3-pip"),
    ("/usr/lib/python3/dist-packages/jsonschema", "python3-jsonschema"),
];

pub(crate) const FOR_PACKAGING: &[Need] =
    &[("cc", "gcc"), ("/usr/include/stdio.h", "libc6-dev"), ("dpkg-shlibdeps", "dpkg-dev")];

pub(crate) const FOR_BENCHMARKS: &[Need] = &[
    ("bpftrace", "bpftrace"),
    ("cc", "gcc"),
    ("/usr/include/stdio.h", "libc6-dev"),
    ("go", "golang-go"),
    ("nginx", "nginx-light"),
    ("redis-server", "redis-server"),
    ("openssl", "openssl"),
    ("redis-benchmark", "redis-tools"),
    ("strace", "strace"),
    ("time", "time"),
    ("wrk", "wrk"),
    ("curl", "curl"),
    ("dnsmasq", "dnsmasq-base"),
    ("etcd", "etcd-server"),
    ("h2load", "nghttp2-client"),
    ("ip", "iproute2"),
    ("mariadbd", "mariadb-server"),
    ("pg_ctlcluster", "postgresql"),
    ("sysbench", "sysbench"),
];

pub(crate) const FOR_THE_SOAK: &[Need] =
    &[("nginx", "nginx-light"), ("redis-server", "redis-server")];

/// Finds a program, in the administrator's directories too. An absolute path is only checked.
pub(crate) fn find(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path)
        .chain(["/usr/sbin".into()])
        .map(|directory| directory.join(name))
        .find(|file| file.exists())
}

pub(crate) fn require(shell: &Shell, needs: &[Need]) -> Result<()> {
    let missing: Vec<_> = needs
        .iter()
        .filter(|(name, _)| find(name).is_none())
        .map(|&(_, package)| package)
        .collect();
    if missing.is_empty() {
        return Ok(());
    }
    if !Path::new("/usr/bin/apt-get").exists() {
        bail!(
            "install your distribution's equivalent of these Debian packages, and try again: {}",
            missing.join(" ")
        );
    }
    let sudo = crate::sudo();
    cmd!(shell, "{sudo} apt-get update -qq").run()?;
    // Debian starts a server as soon as it is installed, unless its policy script says no.
    let policy = Path::new("/usr/sbin/policy-rc.d");
    let needs_policy = !policy.exists();
    if needs_policy {
        cmd!(shell, "{sudo} install -m 755 /dev/stdin {policy}")
            .stdin("#!/bin/sh\nexit 101\n")
            .run()?;
    }
    let installed = cmd!(shell, "{sudo} env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends {missing...}").run();
    if needs_policy {
        cmd!(shell, "{sudo} rm {policy}").run()?;
    }
    Ok(installed?)
}
