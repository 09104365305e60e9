//! Fetches Debian's kernels for the tests that run in a guest. They are unpacked, not installed.

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

use crate::{packages, sudo, target_dir};

/// Those that Debian 12 packages.
pub(crate) const VERSIONS: [&str; 2] = ["6.1", "6.12"];

pub(crate) fn fetch(shell: &Shell, version: &str) -> Result<()> {
    let kernel = target_dir().join("kernels").join(version);
    if kernel.exists() {
        return Ok(());
    }
    let by_hand =
        || format!("put the vmlinuz of Debian's cloud kernel {version} at {}", kernel.display());
    packages::find("apt-get").with_context(by_hand)?;
    let (sudo, prefix) = (sudo(), format!("linux-image-{version}."));
    cmd!(shell, "{sudo} apt-get update -qq").run()?;
    let names = cmd!(shell, "apt-cache pkgnames {prefix}").read()?;
    let numbers = |name: &&str| -> Vec<u32> {
        name.split(|c: char| !c.is_ascii_digit()).filter_map(|number| number.parse().ok()).collect()
    };
    let newest = names.lines().filter(|name| name.ends_with("-cloud-amd64")).max_by_key(numbers);
    let newest = newest.with_context(|| format!("apt has no Linux {version}; {}", by_hand()))?;

    let directory = shell.create_temp_dir()?;
    let _inside = shell.push_dir(directory.path());
    cmd!(shell, "apt-get download -qq -o APT::Sandbox::User=root {newest}").run()?;
    let package = shell.read_dir(".")?.pop().context("apt downloaded nothing")?;
    cmd!(shell, "dpkg-deb --extract {package} .").run()?;
    shell.create_dir(target_dir().join("kernels"))?;
    Ok(shell.copy_file(newest.replace("linux-image", "boot/vmlinuz"), kernel)?)
}
