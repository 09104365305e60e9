//! The command's surroundings: its user, streams, descriptors and signals.

use std::fs;
use std::os::unix::fs::{MetadataExt, lchown, symlink};

use nix::sys::signal::Signal;
use nix::unistd::User;
use serde_json::json;
use tests::{Background, Finished, Sandbox, binary, onlooker, plain, root, run};

/// A user that every Debian system has.
fn daemon() -> User {
    User::from_name("daemon").unwrap().unwrap()
}

/// Onlooker as sudo starts it for [`daemon`].
fn under_sudo(arguments: &[&str]) -> Finished {
    let user = daemon();
    Finished::of(
        onlooker(arguments)
            .env("SUDO_UID", user.uid.to_string())
            .env("SUDO_GID", user.gid.to_string())
            .env("HOME", "/root"),
    )
}

#[test]
fn under_sudo_the_command_and_the_files_are_the_users() {
    let (sandbox, user) = (Sandbox::default(), daemon());
    let (report, recording) = (sandbox.write("report", "old"), sandbox.path("recording"));
    let script = "id; echo $HOME $USER $SUDO_UID; grep CapEff /proc/self/status";
    let finished = under_sudo(&[
        "run",
        "-e",
        "never init(uid == 0)",
        "-o",
        &report,
        "--record",
        &recording,
        "sh",
        "-c",
        script,
    ]);
    let id = Finished::of(plain("id").arg("daemon")).stdout;
    assert_eq!(
        finished.assert_code(0).stdout,
        format!("{id}{} daemon\nCapEff:\t0000000000000000\n", user.dir.display())
    );
    for file in [report, recording].map(|path| fs::metadata(path).unwrap()) {
        assert_eq!(
            (file.uid(), file.gid(), file.mode() & 0o777),
            (user.uid.as_raw(), user.gid.as_raw(), 0o600)
        );
    }
}

#[test]
fn user_overrides_sudo() {
    for (name, expected) in [("root", "0\n"), ("65534", "65534\n")] {
        assert_eq!(
            under_sudo(&["run", "-e", "never fork", "--user", name, "id", "-u"])
                .assert_code(0)
                .stdout,
            expected
        );
    }
    under_sudo(&["run", "-e", "never fork", "--user", "no-such-user", "true"])
        .assert_refusal(&["no user \"no-such-user\""]);
}

#[test]
fn root_does_not_write_through_another_users_link() {
    let sandbox = Sandbox::default();
    let link = sandbox.path("link");
    symlink(sandbox.write("precious", "kept"), &link).unwrap();
    lchown(&link, Some(65534), None).unwrap();
    under_sudo(&["run", "-e", "never fork", "-o", &link, "true"]).assert_refusal(&["is a link"]);
    let detour = sandbox.path("detour");
    symlink(sandbox.path(""), &detour).unwrap();
    lchown(&detour, Some(65534), None).unwrap();
    under_sudo(&["run", "-e", "never fork", "-o", &format!("{detour}/precious"), "true"])
        .assert_refusal(&["lies behind one"]);
    assert_eq!(sandbox.read("precious"), "kept");
}

#[test]
fn under_nohup_a_hang_up_does_not_end_a_trace() {
    let script = "kill -HUP $PPID; grep ^ShdPnd /proc/$PPID/status";
    let finished = Finished::of(plain("nohup").arg(binary()).args([
        "trace",
        "-o",
        "/dev/null",
        "sh",
        "-c",
        script,
    ]));
    assert_eq!(finished.assert_code(0).stdout, "ShdPnd:\t0000000000000000\n");
}

#[test]
fn the_command_starts_as_it_would_alone() {
    let sandbox = Sandbox::default();
    let show =
        r#"ls /proc/self/fd; grep -E "^(Sig(Blk|Ign)|TracerPid|Umask)" /proc/self/status; env"#;
    let in_setting = |prefix: &str| {
        Finished::of(plain("sh").args([
            "-c",
            &format!("trap '' INT PIPE HUP; exec 7</dev/null {prefix} sh -c '{show}'"),
        ]))
    };
    let prefix = format!(
        "{} run -e 'never exit(code != 0)' -o {} --record {} --",
        binary().display(),
        sandbox.path("a"),
        sandbox.path("b")
    );
    assert_eq!(in_setting(&prefix).assert_code(0).stdout, in_setting("").stdout);
}

#[test]
fn the_report_keeps_out_of_the_commands_output() {
    let beside =
        Finished::with_input(&mut onlooker(&["run", "-e", "never fork", "cat"]), b"passed on\n");
    assert_eq!(beside.assert_code(0).stdout, "passed on\n");
    assert!(beside.stderr.starts_with("inline  satisfied"), "{}", beside.stderr);

    let swapped =
        Finished::of(&mut run(&["-e", "never fork"], &["sh", "-c", "echo moved; exit 7"]));
    assert_eq!(swapped.assert_code(0).stderr, "moved\n");
    assert_eq!(swapped.summary()["command"], json!({"code": 7, "signal": 0}));
}

#[test]
fn fail_fast_ends_the_whole_tree() {
    let script = "sleep 1000 & sleep 1000 & echo bad; wait";
    let running = Background::start(&mut run(
        &["--fail-fast", "-e", r#"never send(data == "bad\n")"#],
        &["sh", "-c", script],
    ));
    let finished = running.finish();
    assert_eq!(finished.assert_code(1).verdicts(), ["violated", "undecided", "undecided"]);
    assert_eq!(
        (finished.summary()["command"]["signal"].clone(), finished.stderr.as_str()),
        (json!(15), "bad\n")
    );
}

#[test]
fn an_interrupt_is_passed_on_and_the_last_event_still_counts() {
    let mut running = Background::start(&mut run(
        &["-e", "never send"],
        &["sh", "-c", "echo last; exec sleep 1000"],
    ));
    running.expect_stderr("last");
    running.signal(Signal::SIGINT);
    let finished = running.finish();
    assert_eq!(finished.assert_code(1).summary()["command"], json!({"code": 130, "signal": 2}));
}

#[test]
fn a_command_that_ignores_the_interrupt_is_left_undecided() {
    let mut running = Background::start(&mut run(
        &["-e", "never fork"],
        &["sh", "-c", "trap '' TERM; echo ready; exec sleep 1000"],
    ));
    running.expect_stderr("ready");
    running.signal(Signal::SIGTERM);
    let finished = running.finish();
    assert_eq!(finished.assert_code(0).verdicts(), ["undecided"]);
    assert!(finished.stderr.contains("left running"), "{}", finished.stderr);
}

#[test]
fn verbose_shows_the_probes_diagnostics() {
    let says_following = |flags: &[&str]| {
        let finished = Finished::of(&mut run(&[flags, &["-e", "never fork"]].concat(), &["true"]));
        finished.assert_code(0).stderr.contains("following process")
    };
    assert_eq!((says_following(&["-v"]), says_following(&[])), (true, false));
}

#[test]
fn the_shipped_example_is_caught() {
    let finished = Finished::of(
        run(&["-f", "examples/tokens.hml"], &["sh", "examples/tokens.sh"]).current_dir(root()),
    );
    let verdicts = finished.assert_code(1).of_type("verdict");
    assert_eq!(
        (&verdicts[0]["event"]["data"], &verdicts[0]["bindings"]),
        (&json!("token 3\n"), &json!({"secret": 3}))
    );
    assert_eq!(verdicts[1]["verdict"], "satisfied");
}
