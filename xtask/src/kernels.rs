//! Fetches Debian's kernels for the tests that run in a guest. They are unpacked, not installed.

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

use crate::{packages, sudo, target_dir};

/// Debian 12 packages the first two. The last is the newest of Linux 7 in Debian's unstable suite.
pub(crate) const VERSIONS: [&str; 3] = ["6.1", "6.12", UNSTABLE];
const UNSTABLE: &str = "7";
const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";

pub(crate) fn fetch(shell: &Shell, version: &str) -> Result<()> {
    let kernel = target_dir().join("kernels").join(version);
    if kernel.exists() {
        return Ok(());
    }
    let by_hand =
        || format!("put the vmlinuz of Debian's cloud kernel {version} at {}", kernel.display());
    packages::find("apt-get").with_context(by_hand)?;
    let sudo = sudo();
    cmd!(shell, "{sudo} apt-get update -qq").run()?;

    let directory = shell.create_temp_dir()?;
    let _inside = shell.push_dir(directory.path());
    let (options, package) = if version == UNSTABLE {
        (&use_unstable(shell).with_context(by_hand)?, "linux-binary-")
    } else {
        (&Vec::new(), "linux-image-")
    };
    let prefix = format!("{package}{version}.");
    let names = cmd!(shell, "apt-cache {options...} pkgnames {prefix}").read()?;
    let numbers = |name: &&str| -> Vec<u32> {
        name.split(|c: char| !c.is_ascii_digit()).filter_map(|number| number.parse().ok()).collect()
    };
    let newest = names.lines().filter(|name| name.ends_with("-cloud-amd64")).max_by_key(numbers);
    let newest = newest.with_context(|| format!("apt has no Linux {version}; {}", by_hand()))?;

    shell.create_dir("package")?;
    let _inside = shell.push_dir("package");
    cmd!(shell, "apt-get {options...} download -qq -o APT::Sandbox::User=root {newest}").run()?;
    let package = shell.read_dir(".")?.pop().context("apt downloaded nothing")?;
    cmd!(shell, "dpkg-deb --extract {package} .").run()?;
    let image = cmd!(shell, "find . -type f -name 'vmlinuz*'").read()?;
    shell.create_dir(target_dir().join("kernels"))?;
    Ok(shell.copy_file(image, kernel)?)
}

/// Fetches the index of Debian's unstable suite into the current directory, from the mirror that
/// this machine uses, and gives apt's options for it. The machine's own sources stay as they are.
fn use_unstable(shell: &Shell) -> Result<Vec<String>> {
    let format = "$(REPO_URI)";
    let mirrors = cmd!(shell, "apt-get indextargets --format {format} 'Label: Debian'").read()?;
    let mirror = mirrors.lines().next().context("apt has no mirror of Debian")?;
    shell.write_file("sources.list", format!("deb [signed-by={KEYRING}] {mirror} sid main\n"))?;
    shell.create_dir("lists/partial")?;
    shell.create_dir("parts")?;
    let places = [
        ("Etc::SourceList", "sources.list"),
        ("Etc::SourceParts", "parts"),
        ("State::Lists", "lists"),
        ("Cache", ""),
    ];
    let option = |(key, name)| format!("-oDir::{key}={}", shell.current_dir().join(name).display());
    let options = places.map(option).to_vec();
    let own = &options;
    cmd!(shell, "apt-get {own...} update -qq -o APT::Sandbox::User=root").run()?;
    Ok(options)
}
