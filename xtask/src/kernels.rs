//! Fetches Debian's kernel for the tests that run in a guest. It is unpacked, not installed.

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

use crate::{packages, sudo, target_dir};

pub(crate) fn fetch(shell: &Shell) -> Result<()> {
    let kernel = target_dir().join("kernels/6.1");
    if kernel.exists() {
        return Ok(());
    }
    packages::find("apt-get").with_context(|| {
        format!("put the vmlinuz of Debian 12's cloud kernel at {}", kernel.display())
    })?;
    let sudo = sudo();
    cmd!(shell, "{sudo} apt-get update -qq").run()?;
    let names = cmd!(shell, "apt-cache pkgnames linux-image-6.1.0-").read()?;
    let revision = |name: &str| {
        name.strip_prefix("linux-image-6.1.0-")?.strip_suffix("-cloud-amd64")?.parse::<u32>().ok()
    };
    let newest = names.lines().filter_map(revision).max().with_context(|| {
        format!("apt has no Linux 6.1; put its vmlinuz at {}", kernel.display())
    })?;

    let directory = shell.create_temp_dir()?;
    let _inside = shell.push_dir(directory.path());
    let newest = newest.to_string();
    cmd!(
        shell,
        "apt-get download -qq -o APT::Sandbox::User=root linux-image-6.1.0-{newest}-cloud-amd64"
    )
    .run()?;
    let package = shell.read_dir(".")?.pop().context("apt downloaded nothing")?;
    cmd!(shell, "dpkg-deb --extract {package} .").run()?;
    shell.create_dir(target_dir().join("kernels"))?;
    Ok(shell.copy_file(format!("boot/vmlinuz-6.1.0-{newest}-cloud-amd64"), kernel)?)
}
