//! A step that an ordinary user wraps, with the real sudo and doas.

use tests::{Background, Finished, Installed, onlooker, run};

const CHECK: &str = "--use process.no_crash";

#[test]
fn with_the_option_the_command_has_all_that_is_its_callers() {
    let mut machine = Installed::default();
    let show = r"#!/bin/sh\nenv | sort; id; pwd; umask; ulimit -n; ls /proc/self/fd; cat; cat <&7";
    machine.run(&format!(
        "mkdir bin; printf '{show}' > bin/show; chmod +x bin/show; echo seventh > file"
    ));
    machine.run(
        "export PATH=~/bin:$PATH TOKEN=hunter2 LD_LIBRARY_PATH=/opt; umask 027; ulimit -n 321",
    );
    let [bare, wrapped] = ["env".to_owned(), format!("onlooker run --sudo -o report {CHECK} --")]
        .map(|wrapper| machine.run(&format!("echo input | {wrapper} show 7< file | grep -v ^_=")));
    assert!(bare.contains("TOKEN=hunter2") && bare.ends_with("input\nseventh\n"), "{bare}");
    assert_eq!(wrapped, bare);
    assert_eq!(machine.run("stat -c %U report; tail -c 14 report"), "reader\nexited with 0\n");

    for (arguments, code) in [
        (r#"--use 'secret.never_sent(env("TOKEN"))' -- sh -c 'echo $TOKEN'"#, "1"),
        (r#"--use 'file.never_writes("~")' -- touch new"#, "1"),
        ("--strict -f <(echo never fork) -- false", "4"),
        (r#"-e 'function getenv(key: str) in "libc.so.6" never call' -- ls"#, "1"),
        ("-e nonsense -- true", "2"),
        ("-e 'never fork' -- nonexistent", "2"),
    ] {
        let said = machine.run(&format!("onlooker run --sudo {arguments}; echo $?"));
        assert_eq!(said.lines().last(), Some(code), "{said}");
    }
    // The pid of the caller is the one that a script or a CI runner signals.
    let signalled = machine.run(&format!(
        "mkfifo ready; onlooker run --sudo {CHECK} -- sh -c 'echo > ready; exec sleep 1000' & cat ready; kill $!; wait $!"
    ));
    assert!(signalled.contains("interrupted; the command was killed by SIGTERM"), "{signalled}");
}

#[test]
fn the_command_can_open_its_terminal_again() {
    let mut machine = Installed::default();
    machine.run("sudo sh -c 'echo Defaults use_pty > /etc/sudoers.d/pty; echo permit nopass reader > /etc/doas.conf'");
    machine.run("echo 'tty; id -un; echo x > /dev/stderr; echo y > /dev/tty' > step");
    for (wrapper, is_same) in
        [("onlooker run --sudo", true), ("sudo onlooker run", false), ("doas onlooker run", true)]
    {
        let said = machine.run(&format!(
            "script -qec 'tty; {wrapper} --strict {CHECK} -- sh -e step' /dev/null; echo $?"
        ));
        let lines: Vec<_> = said.lines().map(str::trim).collect();
        assert_eq!(
            (&lines[2..5], lines.last()),
            (&["reader", "x", "y"][..], Some(&"0")),
            "{wrapper}: {said}"
        );
        assert_eq!(lines[0] == lines[1], is_same, "{wrapper}: {said}");
    }
}

/// The real pkexec needs polkit's daemon, so this gives only the variable that it sets.
#[test]
fn pkexec_drops_root_too() {
    let mut command = onlooker(&["run", "-e", "never fork", "id", "-u"]);
    assert_eq!(Finished::of(command.env("PKEXEC_UID", "1")).assert_code(0).stdout, "1\n");
}

#[test]
fn a_daemon_is_named_and_time_can_be_limited() {
    let daemon = ["sh", "-c", "sleep 1000 > /dev/null 2>&1 &"];
    let mut waiting = Background::start(&mut run(&["-e", "never exit(code == 1)"], &daemon));
    waiting.expect_stderr("the command has ended; waiting for sleep (pid ");
    waiting.interrupt().assert_code(0);

    let limited = |command: &[&str]| {
        Background::start(&mut run(
            &["-e", "never exit(code != 0)", "--strict", "--for=1s"],
            command,
        ))
        .finish()
    };
    assert!(limited(&daemon).assert_code(0).stderr.contains("1 process left running: sleep (pid "));
    let summary = limited(&["sleep", "1000"]).assert_code(3).summary();
    assert_eq!(
        (&summary["interrupted"], &summary["command"]["signal"]),
        (&true.into(), &15.into())
    );
}

#[test]
fn an_offender_can_be_killed() {
    let kill = |property: &str, script: &str| {
        Background::start(&mut run(
            &["--on-violation=kill", "--use", property],
            &["sh", "-c", script],
        ))
        .finish()
    };
    let stopped_first = kill("process.no_exec", "sleep 1000; echo status $?");
    assert!(stopped_first.assert_code(1).stderr.contains("status 137"), "{}", stopped_first.stderr);
    assert_eq!(
        kill("process.none_left(10ms)", "sleep 1000 &").assert_code(1).summary()["command"]["code"],
        0
    );
}
