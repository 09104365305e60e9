//! Builds what users install: a .deb, and the crates.

use std::path::Path;

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

use crate::{packages, root, target_dir};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const CRATES: [&str; 4] = ["onlooker-monitor", "onlooker-fleet", "onlooker-ebpf", "onlooker"];
const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "bash-completion/completions/onlooker"),
    ("zsh", "zsh/vendor-completions/_onlooker"),
    ("fish", "fish/vendor_completions.d/onlooker.fish"),
];

pub(crate) fn debian(shell: &Shell, binary: &Path) -> Result<()> {
    packages::require(shell, packages::FOR_PACKAGING)?;
    let directory = target_dir().join("debian");
    shell.remove_path(&directory)?;
    let _inside = shell.push_dir(shell.create_dir(directory.join("root"))?);
    lay_out(shell, binary)?;

    // dpkg-shlibdeps insists on a source package's control file.
    shell.write_file("debian/control", "")?;
    let depends = cmd!(shell, "dpkg-shlibdeps -O usr/bin/onlooker").ignore_stderr().read()?;
    shell.remove_path("debian")?;
    let architecture = cmd!(shell, "dpkg --print-architecture").read()?;
    let size = cmd!(shell, "du -sk .").read()?;
    let control = shell
        .read_file(root().join("packaging/control"))?
        .replace("@VERSION@", VERSION)
        .replace("@ARCHITECTURE@", &architecture)
        .replace("@SIZE@", size.split('\t').next().unwrap_or_default())
        .replace(
            "@DEPENDS@",
            depends.strip_prefix("shlibs:Depends=").context("dpkg-shlibdeps found nothing")?,
        );
    shell.write_file("DEBIAN/control", control)?;
    cmd!(shell, "chmod -R u=rwX,go=rX .").quiet().run()?;
    let package = directory.join(format!("onlooker_{VERSION}_{architecture}.deb"));
    Ok(cmd!(shell, "dpkg-deb --root-owner-group -Zgzip --build . {package}").run()?)
}

fn lay_out(shell: &Shell, binary: &Path) -> Result<()> {
    let (root, run) = (root(), |command: xshell::Cmd<'_>| command.quiet().run());
    run(cmd!(shell, "install -D --strip {binary} usr/bin/onlooker"))?;
    run(cmd!(shell, "install -D -m 644 -t lib/systemd/system {root}/packaging/onlooker@.service"))?;
    for (name, path) in COMPLETIONS {
        shell.write_file(
            Path::new("usr/share").join(path),
            cmd!(shell, "{binary} completions {name}").read()? + "\n",
        )?;
    }
    let (manual, documents) =
        (shell.create_dir("usr/share/man/man1")?, shell.create_dir("usr/share/doc/onlooker")?);
    run(cmd!(shell, "{binary} manual {manual}"))?;
    run(cmd!(shell, "gzip -9nr {manual}"))?;
    run(cmd!(shell, "cp -r {root}/README.md {root}/docs {root}/properties {documents}"))?;
    shell.write_file(documents.join("copyright"), shell.read_file(root.join("LICENSE-MIT"))?)?;
    // They are not documentation, which some systems leave out, since the tutorial runs them.
    shell.create_dir("usr/lib/onlooker")?;
    run(cmd!(shell, "cp -r {root}/examples usr/lib/onlooker"))?;
    Ok(run(cmd!(
        shell,
        "cc -O1 -s -Wall -Werror -o usr/lib/onlooker/examples/render {root}/examples/render.c"
    ))?)
}

/// Packs the published crates, and then builds and runs Onlooker from them, away from the checkout.
pub(crate) fn crates(shell: &Shell) -> Result<()> {
    let selection = CRATES.iter().flat_map(|name| ["--package", name]);
    cmd!(shell, "cargo package --quiet --locked --allow-dirty --no-verify {selection...}").run()?;
    let (outside, packed) = (shell.create_temp_dir()?, target_dir().join("package"));
    let _inside = shell.push_dir(outside.path());
    for name in CRATES {
        // With the old times that a crate gives its files, cargo would reuse an earlier build.
        cmd!(shell, "tar xmf {packed}/{name}-{VERSION}.crate").quiet().run()?;
    }
    // The libraries stand in for their published selves.
    let patches = CRATES[..3]
        .iter()
        .map(|name| format!("--config=patch.crates-io.{name}.path='{name}-{VERSION}'"));
    // With the workspace's own profile, most dependencies are built already.
    let profile = "--config=profile.dev.debug='line-tables-only'";
    let built = target_dir();
    cmd!(shell, "cargo install --quiet --debug --path onlooker-{VERSION} --root . --target-dir {built} {profile} {patches...}").run()?;
    let verdict = cmd!(shell, "bin/onlooker check --use process.no_crash -")
        .stdin(r#"{"event":"exit","signal":11}"#)
        .ignore_status()
        .read()?;
    anyhow::ensure!(
        verdict.starts_with("violated: process.no_crash"),
        "the installed Onlooker said: {verdict}"
    );
    eprintln!("The crates in {} install and run.", packed.display());
    Ok(())
}
