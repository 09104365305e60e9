//! The properties that `use MODULE` leaves out, each on programs that keep it and on programs that break it.

use tests::{Background, Finished, Sandbox, plain, root, run, target_dir};

pub(crate) struct Case {
    property: &'static str,
    keep: &'static [&'static str],
    r#break: &'static [&'static str],
}

impl Case {
    pub(crate) fn is_the_only_test_of(&self, name: &str) -> bool {
        self.property.split('(').next() == Some(name)
    }
}

/// Each script runs in a directory and a network namespace of its own. `$NOBODY` runs a command as that user.
pub(crate) const CASES: &[Case] = &[
    Case {
        property: r#"file.writes_only(["out"])"#,
        keep: &["mkdir out; tar cf out/a.tar /etc/passwd"],
        r#break: &["tar cf a.tar /etc/passwd"],
    },
    Case {
        property: r#"file.replaces_atomically("conf")"#,
        keep: &[
            "echo 1 > new; sync new; mv new conf; sync .",
            "dd if=/etc/passwd of=new oflag=sync; mv new conf; sync .",
            "echo 1 > conf; echo 2 > a; sync a; mv a b; mv b conf; sync .",
            "echo 1 > a; sync a; ln a b; mv b conf; sync .",
            "echo 1 > a; ln a b; sync a; mv b conf; sync .",
            "ln -s a b; mv b conf; sync .",
        ],
        r#break: &[
            "echo 1 > conf; sed -i s/1/2/ conf; sync .",
            "echo 1 > new; sync new; mv new conf",
            "exec 3> new; echo 1 >&3; sync new; echo 2 >&3; mv new conf; sync .",
            "echo 1 > conf; echo 2 > conf",
            "echo 1 > a; mv a b; mv b conf; sync .",
            "echo 1 > a; ln a b; mv b conf; sync .",
            "echo 1 > a; mv a b; echo 2 > a; sync a; mv b conf; sync .",
            "echo 1 > conf; echo 2 > a; sync a; rm conf; mv a conf; sync .",
            "echo 1 > conf; rm conf; ln -s a conf",
            "echo 1 > conf; echo 2 > a; sync a; mv a conf; sync .; echo 3 >> conf",
            "echo 1 > conf; install /etc/passwd conf",
            "echo 1 > conf; mv conf old; echo 2 > conf",
            "echo 1 > conf; truncate -s 0 conf",
            "echo 1 > new; sync new; mv new conf; sync .; dd if=/etc/passwd of=conf conv=notrunc",
            "echo 1 > new; sync new; python3 -c 'import mmap; mmap.mmap(3, 0)[0] = 1' 3<> new; mv new conf; sync .",
        ],
    },
    Case {
        property: r#"file.replaces_atomically(".")"#,
        keep: &[
            "for round in 1 2; do echo 1 >> log; echo 1 > new; sync new; mv new conf; sync .; done; touch lock; rm lock; touch lock",
        ],
        r#break: &["echo 1 > conf; rm conf; echo 2 > conf"],
    },
    Case {
        property: r#"file.cleans_up(".")"#,
        keep: &[
            "mkdir -p a/b; touch a/b/c; ln -s c a/b/d; mv a e; rm -r e",
            "echo 'int main(void) {}' | TMPDIR=$PWD cc -x c -o /dev/null -",
            "python3 -c 'import tempfile; tempfile.TemporaryFile(dir=\".\")'",
        ],
        r#break: &["mktemp -p .", "touch a; mv a b", "mkfifo a"],
    },
    Case {
        property: "net.never_listens",
        keep: &["curl -s http://127.0.0.1:9 || true"],
        r#break: &[
            "python3 -c 'import socket; socket.create_server((\"127.0.0.1\", 0))'",
            "python3 -c 'import socket; socket.socket(type=socket.SOCK_DGRAM).bind((\"127.0.0.1\", 53))'",
        ],
    },
    Case {
        property: "process.no_new_privileges",
        keep: &[
            "$NOBODY id",
            "python3 -c 'import os; os.seteuid(1); os.seteuid(0)'",
            "cp /usr/bin/id .; chmod u+s id; ./id",
            "$NOBODY unshare -r id || true",
        ],
        r#break: &[
            "cp /usr/bin/id .; chmod u+s id; $NOBODY ./id",
            "cp /usr/bin/id .; chmod g+s id; $NOBODY ./id",
            "cp /usr/bin/id .; setcap cap_net_raw=ep id; $NOBODY ./id",
            "python3 -c 'import os; os.setresuid(1, 1, 0); os.seteuid(0)'",
        ],
    },
    Case {
        property: r#"process.none_left(10ms) with name == "env""#,
        keep: &["env true"],
        r#break: &["env setsid -f sleep 1000"],
    },
    Case { property: "process.none_left(1m)", keep: &["sleep 0.1 & id"], r#break: &[] },
    Case {
        property: "process.none_left(10ms)",
        keep: &["sleep 0.1 & wait"],
        r#break: &["setsid -f sleep 1000", "(sleep 1000; true) &"],
    },
    Case {
        property: r#"process.none_left(500ms) except name in ["sh", "sleep"]"#,
        keep: &["sleep 1 &"],
        r#break: &["tail -f /dev/null &"],
    },
    Case {
        property: "fd.no_double_close",
        keep: &[
            "python3 -c 'import ctypes; [ctypes.CDLL(None).close(fd) for fd in [-1, *range(3, 99)]]'",
        ],
        r#break: &[
            "python3 -c 'import ctypes, os; fd = os.dup(0); [ctypes.CDLL(None).close(fd) for _ in \"ab\"]'",
        ],
    },
    Case {
        property: "fd.no_spin(100, 1s)",
        keep: &["dd if=/dev/zero bs=1 count=5000 | cat > /dev/null"],
        r#break: &[
            "python3 -c 'import os\nwhile True: os.read(0, 1)' < /dev/null",
            "python3 -c 'import os\nfd = os.pipe2(os.O_NONBLOCK)[0]\nwhile True:\n try: os.read(fd, 1)\n except OSError: pass'",
        ],
    },
    Case {
        property: "fd.not_inherited",
        keep: &["id | cat > /dev/null"],
        r#break: &["exec 7< /etc/passwd; id"],
    },
    Case {
        property: r#"secret.not_in_arguments(env("TOKEN"))"#,
        keep: &["echo $TOKEN | curl -s -H @- http://127.0.0.1:9 || true"],
        r#break: &["curl -s -H \"Token: $TOKEN\" http://127.0.0.1:9 || true"],
    },
];

fn judge(sandbox: &Sandbox, property: &str, script: &str) -> Finished {
    let script = format!("busybox ip link set lo up; {script}");
    let mut command =
        run(&["--fail-fast", "--use", property], &["unshare", "--net", "sh", "-ec", &script]);
    command
        .env("TOKEN", "hunter2")
        .env("NOBODY", "setpriv --reuid=65534 --regid=65534 --clear-groups");
    // The test's own caller may have left descriptors open.
    let mut closing = plain("python3");
    closing.args(["-c", "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"]);
    closing.arg(command.get_program()).args(command.get_args());
    closing.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    Finished::of(closing.current_dir(sandbox.path("")))
}

#[track_caller]
fn assert_judged(case: &Case) {
    for (scripts, code) in [(case.keep, 0), (case.r#break, 1)] {
        for script in scripts {
            let finished = judge(&Sandbox::default(), case.property, script);
            let said =
                format!("{} on {script}\n{}{}", case.property, finished.stdout, finished.stderr);
            assert_eq!(finished.code, Some(code), "{said}");
            assert!(code == 1 || finished.summary()["command"]["code"] == 0, "{said}");
        }
    }
}

#[test]
fn each_later_property_holds_and_fails_as_its_name_says() {
    CASES.iter().for_each(assert_judged);
}

#[test]
fn the_older_properties_take_links_prompt_exits_and_raw_sockets_into_account() {
    let ping = "busybox ip address add 10.0.0.1/32 dev lo; busybox ping -c 1 10.0.0.1";
    assert_judged(&Case {
        property: "net.loopback_only",
        keep: &["busybox ping -c 1 127.0.0.1"],
        r#break: &[],
    });
    judge(&Sandbox::default(), "net.loopback_only", ping).assert_code(1);
    assert_judged(&Case {
        property: "fd.closes_files",
        keep: &["exec 3< /etc/passwd"],
        r#break: &[],
    });

    let sandbox = Sandbox::default();
    std::os::unix::fs::symlink("/usr/bin/id", sandbox.path("link")).unwrap();
    let only = r#"process.execs_only(["sh", "busybox", "./link"])"#;
    judge(&sandbox, only, "./link").assert_code(0);
    judge(&sandbox, only, "whoami").assert_code(1);
}

/// The probes do not find out which file an `msync` is about.
#[test]
fn a_file_that_may_have_been_synced_through_its_mapping_is_no_violation() {
    let script = "echo 1 > new; python3 -c 'import mmap; mmap.mmap(3, 0).flush()' 3<> new; mv new conf; sync .";
    judge(&Sandbox::default(), r#"file.replaces_atomically("conf")"#, script).assert_code(3);
}

#[test]
fn threads_that_replace_files_at_once_get_a_definite_verdict() {
    let sandbox = Sandbox::default();
    let mut go = plain("go");
    go.env("GOCACHE", target_dir().join("go")).args(["build", "-o", &sandbox.path("replacer")]);
    Finished::of(go.arg(root().join("tests/scripts/replacer.go"))).assert_code(0);
    judge(&sandbox, r#"file.replaces_atomically("conf")"#, "./replacer conf").assert_code(0);
}

#[test]
fn a_spin_is_found_after_an_attach() {
    let script = "import os\nprint('ready', flush=True)\nfd = os.open('/dev/null', 0)\nwhile True: os.read(fd, 1)";
    let mut spinner = Background::start(plain("python3").args(["-c", script]));
    spinner.expect("ready");
    let watcher = tests::attach(&[
        "attach",
        "--fail-fast",
        "--use=fd.no_spin",
        "-p",
        &spinner.pid().to_string(),
    ]);
    watcher.finish().assert_code(1);
}
