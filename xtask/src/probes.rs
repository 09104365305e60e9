//! Builds the probe object, which is kept in the repository so that users need only stable Rust.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};
use xshell::{Cmd, Shell, cmd};

use crate::toolchain::Toolchain;
use crate::{cargo_home, packages, root, target_dir};

const OBJECT: &str = "tracer-ebpf/object/x86_64.o";
/// The digest of the sources from which the object was built.
const STAMP: &str = "tracer-ebpf/object/sources.sha256";

pub(crate) fn build(shell: &Shell, toolchain: &Toolchain) -> Result<()> {
    cargo(shell, toolchain, "build")?.run()?;
    let built = target_dir().join("probes/bpfel-unknown-none/probes/probes");
    let objcopy =
        ["/usr/lib/llvm-22/bin/llvm-objcopy", "llvm-objcopy"].into_iter().find_map(packages::find);
    let objcopy = objcopy.context("install llvm-objcopy, which Debian has in the package llvm")?;
    // BTF is derived from the DWARF, which is then of no more use.
    cmd!(shell, "{objcopy} --strip-debug {built} {OBJECT}").run()?;
    cmd!(shell, "chmod 644 {OBJECT}").quiet().run()?;
    Ok(shell.write_file(STAMP, digest()?)?)
}

pub(crate) fn build_baseline(shell: &Shell, toolchain: &Toolchain) -> Result<()> {
    Ok(cargo(shell, toolchain, "build")?.arg("--example=baseline").quiet().run()?)
}

pub(crate) fn lint(shell: &Shell, toolchain: &Toolchain) -> Result<()> {
    Ok(cargo(shell, toolchain, "clippy")?
        .args(["--bins", "--lib", "--examples", "--", "-D", "warnings"])
        .run()?)
}

fn cargo<'a>(shell: &'a Shell, toolchain: &Toolchain, subcommand: &str) -> Result<Cmd<'a>> {
    let mut flags = ["--cfg=bpf_target_arch=\"x86_64\"", "-Ctarget-cpu=v3", "-Clink-arg=--btf"]
        .map(str::to_owned)
        .to_vec();
    // BTF names the source of each line. The object should not tell where it was built.
    let mut remap =
        |from: &Path, to: &str| flags.push(format!("--remap-path-prefix={}={to}", from.display()));
    remap(&toolchain.sysroot.join("lib/rustlib/src/rust").canonicalize()?, "rust");
    remap(&toolchain.sysroot.join("lib/rustlib/src/rust"), "rust");
    for registry in std::fs::read_dir(cargo_home().join("registry/src"))? {
        remap(&registry?.path(), "crates");
    }
    remap(root(), ".");
    remap(&target_dir(), "target");
    let arguments = "--locked --package onlooker-ebpf --features probes --profile probes --target bpfel-unknown-none -Zbuild-std=core";
    let cargo = toolchain.cargo(shell)?.arg(subcommand).args(arguments.split(' '));
    Ok(cargo
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
        .env("CARGO_TARGET_DIR", target_dir().join("probes")))
}

/// Git keeps no times, so the object's age is judged by content.
fn digest() -> Result<String> {
    let mut sources = vec![root().join("tracer-ebpf/Cargo.toml")];
    collect(&root().join("tracer-ebpf/src"), &mut sources)?;
    sources.sort();
    let mut hasher = Sha256::new();
    for source in sources {
        hasher.update(source.strip_prefix(root())?.as_os_str().as_encoded_bytes());
        hasher.update(std::fs::read(source)?);
    }
    let mut hex = String::new();
    hasher.finalize().iter().try_for_each(|byte| write!(hex, "{byte:02x}"))?;
    Ok(hex + "\n")
}

fn collect(directory: &Path, sources: &mut Vec<PathBuf>) -> Result<()> {
    for entry in std::fs::read_dir(directory)? {
        let path = entry?.path();
        if path.is_dir() {
            collect(&path, sources)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            sources.push(path);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_probe_object_is_as_new_as_its_sources() {
        let stamp = std::fs::read_to_string(root().join(STAMP)).unwrap();
        assert_eq!(stamp, digest().unwrap(), "the probes have changed: run `cargo xtask probes`");
    }

    #[test]
    fn the_probe_object_names_no_directory_of_its_builder() {
        let object =
            String::from_utf8_lossy(&std::fs::read(root().join(OBJECT)).unwrap()).into_owned();
        for path in [root(), &cargo_home(), Path::new("/registry/src/"), Path::new("/usr/")] {
            assert!(
                !object.contains(path.to_str().unwrap()),
                "{} is in the object",
                path.display()
            );
        }
    }
}
