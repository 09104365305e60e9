//! The tools that people wrap: what they change is seen as strace sees it, and a right list of places passes.

use std::path::Path;

use tests::{Finished, Sandbox, plain, root, run, target_dir};

/// `prepare` makes the tool's inputs. `work` changes only its working directory, which is also its home.
fn vet(prepare: &str, work: &str) {
    let toolchain = Path::new(env!("CARGO")).parent().unwrap().display();
    let start = format!(
        "export HOME=$PWD TMPDIR=$PWD/tmp PATH={toolchain}:/usr/bin:/bin:$PATH; unset CARGO_HOME"
    );
    let prepared = || {
        let sandbox = Sandbox::default();
        let script = format!("{start}; mkdir tmp; {prepare}");
        let mut shell = plain("sh");
        shell
            .args(["-ec", &script])
            .env("GOCACHE", target_dir().join("go"))
            .env("TESTS", root().join("tests"));
        Finished::of(shell.current_dir(sandbox.path(""))).assert_code(0);
        sandbox
    };
    let (work, outside) = (format!("{start}; {work}"), Sandbox::default());
    let judge = |options: &[&str], wrapper: &[&str]| {
        let (sandbox, command) = (prepared(), [wrapper, &["sh", "-ec", &work]].concat());
        let mut onlooker = run(&[&["--strict"], options].concat(), &command);
        onlooker.env_clear().env("PATH", std::env::var_os("PATH").unwrap());
        Finished::of(onlooker.current_dir(sandbox.path("")))
    };

    let (log, recording) = (outside.path("log"), outside.path("recording"));
    let strace = [
        "strace",
        "-fyzqq",
        "-s0",
        "--seccomp-bpf",
        "-e",
        "%file,%desc",
        "-e",
        "signal=none",
        "-o",
        &log,
    ];
    judge(&["--record", &recording, "--capture=0", "--ring-size=256M", "--workers=1"], &strace)
        .assert_code(0);
    let compared = Finished::of(
        plain("python3").arg(root().join("tests/scripts/changes.py")).args([log, recording]),
    );
    assert!(
        compared.assert_code(0).stdout.trim().parse::<u32>().is_ok_and(|count| count > 1),
        "{}",
        compared.stdout
    );

    for _ in 0..std::env::var("ONLOOKER_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap()) {
        judge(&[r#"--use=file.writes_only(["."])"#], &[]).assert_code(0);
    }
    judge(&[r#"--use=file.writes_only(["tmp"])"#], &[]).assert_code(1);
}

#[test]
fn pip() {
    let wheel = r"mkdir -p w/p w/p-1.dist-info; cd w; echo 'def main(): pass' > p/__init__.py; cd p-1.dist-info
        printf 'Metadata-Version: 2.1\nName: p\nVersion: 1\n' > METADATA; : > RECORD
        printf 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n' > WHEEL
        printf '[console_scripts]\np = p:main\n' > entry_points.txt
        cd ..; python3 -m zipfile -c ../p-1-py3-none-any.whl *";
    vet(
        wheel,
        "/usr/bin/python3 -B -m pip install --quiet --no-index --target site p-1-py3-none-any.whl",
    );
}

#[test]
fn npm() {
    let package = r#"mkdir package; echo '#!/bin/sh' > package/run; echo '{}' > package.json
        echo '{"name":"p","version":"1.0.0","bin":"run","scripts":{"postinstall":"touch built"}}' > package/package.json
        tar czf p.tgz package"#;
    vet(package, "npm install --offline --no-audit --no-fund --no-update-notifier ./p.tgz");
}

#[test]
fn cargo() {
    vet(
        "cargo new --quiet --vcs none p",
        "cd p; cargo build --quiet --offline; cargo clean --quiet",
    );
}

#[test]
fn make() {
    let project = r"echo 'int main(void) {}' | tee a.c > b.c
        printf 'all: a b\n\tinstall -D a out/bin/a\n\tln -sf a out/bin/c\n\tchmod 700 out/bin/c\n' > Makefile";
    vet(project, "make -s -j2");
}

#[test]
fn git() {
    let work = "git init -q r; cd r; mkdir d; echo 1 > d/a; git add d; git -c user.name=n -c user.email=e commit -qm m
        git gc -q; git mv d e; git clone -q . ../copy";
    vet("", work);
}

#[test]
fn dpkg_deb() {
    let tree = r"mkdir -p p/DEBIAN p/usr/bin; cp /bin/true p/usr/bin/a; ln -s a p/usr/bin/b; ln p/usr/bin/a p/usr/bin/c
        printf 'Package: p\nVersion: 1\nArchitecture: all\nMaintainer: m\nDescription: d\n' > p/DEBIAN/control";
    vet(tree, "dpkg-deb --build p p.deb; dpkg-deb --raw-extract p.deb out");
}

#[test]
fn sqlite3() {
    vet(
        "",
        "sqlite3 db 'create table t(a); pragma journal_mode=wal; insert into t values(1); vacuum'",
    );
}

#[test]
fn vim() {
    vet(
        "echo a > file",
        "vim -u NONE -i info --cmd 'set nocp writebackup' -es -c s/a/b/ -c wq file",
    );
}

#[test]
fn a_static_go_program() {
    vet("CGO_ENABLED=0 go build -o replacer $TESTS/scripts/replacer.go", "./replacer conf");
}
