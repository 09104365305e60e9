//! A compiler for the BPF target. There is no prebuilt `core` for it, so that needs its source.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use xshell::{Cmd, Shell, cmd};

use crate::packages::{self, Need};

const LINKER_VERSION: &str = "0.13.0";
const LLVM_BIN: &str = "/usr/lib/llvm-22/bin";

const DEBIAN_RUST: &[Need] = &[
    ("/usr/bin/rustc", "rustc-web"),
    ("/usr/bin/cargo", "cargo-web"),
    ("/usr/bin/cargo-clippy", "rust-web-clippy"),
    ("/usr/lib/rustlib/src/rust/library/core", "rust-web-src"),
];

const LLVM: &[Need] = &[
    ("/usr/lib/llvm-22/lib/libLLVMCore.a", "llvm-22-dev"),
    ("/usr/lib/llvm-22/lib/libPolly.a", "libpolly-22-dev"),
];

pub(crate) struct Toolchain {
    /// The directory that holds its `cargo` and `rustc`.
    bin: PathBuf,
    pub(crate) sysroot: PathBuf,
    linker: PathBuf,
}

impl Toolchain {
    /// rustup's nightly if it has rust-src, and otherwise Debian's compiler, installed if need be.
    pub(crate) fn find(shell: &Shell) -> Result<Self> {
        let nightly = cmd!(shell, "rustup run nightly rustc --print sysroot")
            .ignore_stderr()
            .read()
            .map(PathBuf::from);
        let sysroot = match nightly {
            Ok(sysroot) if sysroot.join("lib/rustlib/src/rust/library/core").exists() => sysroot,
            _ => {
                packages::require(shell, DEBIAN_RUST)
                    .context("no BPF compiler; `rustup toolchain install nightly -c rust-src -c clippy` gives one too")?;
                PathBuf::from("/usr")
            }
        };
        Ok(Self { bin: sysroot.join("bin"), sysroot, linker: linker(shell)? })
    }

    /// This toolchain's cargo, with nothing left of the one that runs xtask.
    pub(crate) fn cargo<'a>(&self, shell: &'a Shell) -> Result<Cmd<'a>> {
        let first = [self.bin.as_path()].into_iter().chain(self.linker.parent());
        let cargo = shell
            .cmd(self.bin.join("cargo"))
            .env("PATH", path_with(first)?)
            .env("RUSTC_BOOTSTRAP", "1");
        Ok(["CARGO", "RUSTC", "RUSTFLAGS", "RUSTUP_TOOLCHAIN", "LD_LIBRARY_PATH"]
            .into_iter()
            .fold(cargo, Cmd::env_remove))
    }
}

fn linker(shell: &Shell) -> Result<PathBuf> {
    let installed = crate::cargo_home().join("bin/bpf-linker");
    if let Some(linker) =
        packages::find("bpf-linker").or_else(|| installed.exists().then(|| installed.clone()))
    {
        return Ok(linker);
    }
    packages::require(shell, LLVM)
        .context("bpf-linker is not installed, and building it needs LLVM 22")?;
    cmd!(shell, "cargo install bpf-linker --version {LINKER_VERSION} --locked --no-default-features --features llvm-22")
        .env("PATH", path_with([Path::new(LLVM_BIN)])?)
        .run()?;
    Ok(installed)
}

fn path_with<'a>(first: impl IntoIterator<Item = &'a Path>) -> Result<OsString> {
    let rest = std::env::var_os("PATH").unwrap_or_default();
    Ok(std::env::join_paths(
        first.into_iter().map(Path::to_path_buf).chain(std::env::split_paths(&rest)),
    )?)
}
