//! Builds the small programs that the tests trace.

use std::path::PathBuf;

use crate::{Finished, plain, root, target_dir};

/// If it is set, it names a directory that has them all, since a guest has no compiler.
pub(crate) const BUILT: &str = "ONLOOKER_PROGRAMS";

fn directory() -> PathBuf {
    root().join("tests/programs")
}

pub(crate) fn names() -> impl Iterator<Item = String> {
    let sources = std::fs::read_dir(directory()).unwrap().map(|entry| entry.unwrap().path());
    let sources =
        sources.filter(|source| source.extension().is_some_and(|extension| extension != "h"));
    sources.map(|source| source.file_stem().unwrap().to_str().unwrap().to_owned())
}

/// A C program is static, so that it reads no libraries, unless a line `// cc: FLAGS` says otherwise.
/// A Go program is stripped.
pub(crate) fn build(name: &str, output: &str) {
    let source = directory().join(name).with_extension("c");
    let Ok(text) = std::fs::read_to_string(&source) else {
        let mut go = plain("go");
        go.env("GOCACHE", target_dir().join("go"))
            .env("CGO_ENABLED", "0")
            .env("HOME", "/nonexistent");
        Finished::of(
            go.args(["build", "-ldflags=-s -w", "-o", output]).arg(source.with_extension("go")),
        )
        .assert_code(0);
        return;
    };
    let own = text.lines().find_map(|line| line.strip_prefix("// cc:")).unwrap_or("-static");
    let flags = ["-O1", "-Wall", "-Wextra", "-Werror", "-pthread", "-o", output];
    Finished::of(plain("cc").args(flags).arg(source).args(own.split_whitespace())).assert_code(0);
}
