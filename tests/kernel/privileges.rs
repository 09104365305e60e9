//! Tracing without root, and `doctor`.

use std::process::Command;

use tests::{Background, Finished, Record, Sandbox, binary, echo_server, onlooker, plain};

const NOBODY: [&str; 3] = ["--reuid=65534", "--regid=65534", "--clear-groups"];
const NO_BAD: &str = r#"never send(data == "bad\n")"#;

fn as_nobody(command: &[&str]) -> Command {
    let mut setpriv = plain("setpriv");
    setpriv.args(NOBODY).args(command);
    setpriv
}

/// A copy of Onlooker with these file capabilities.
fn capable(sandbox: &Sandbox, capabilities: &str) -> String {
    let copy = sandbox.install(binary(), capabilities);
    Finished::of(plain("setcap").arg(format!("{capabilities}=ep")).arg(&copy)).assert_code(0);
    copy
}

#[test]
fn bpf_and_perfmon_are_enough_and_neither_is_alone() {
    let sandbox = Sandbox::default();
    let script = "grep CapPrm /proc/self/status; echo bad";
    let judge = |capabilities| {
        Finished::of(&mut as_nobody(&[
            &capable(&sandbox, capabilities),
            "run",
            "-e",
            NO_BAD,
            "sh",
            "-c",
            script,
        ]))
    };
    assert_eq!(
        judge("cap_bpf,cap_perfmon").assert_code(1).stdout,
        "CapPrm:\t0000000000000000\nbad\n"
    );
    judge("cap_bpf").assert_refusal(&["cap_bpf,cap_perfmon"]);
    judge("cap_perfmon").assert_refusal(&["cap_bpf,cap_perfmon"]);
}

#[test]
fn further_capabilities_show_another_users_program_and_allow_functions() {
    let (sandbox, roots) = (Sandbox::default(), echo_server("sh"));
    let copy = sandbox.install(binary(), "onlooker");
    let holding = |more: &str, arguments: &[&str]| {
        let sets = ["inh", "ambient"].map(|set| format!("--{set}-caps=+bpf,+perfmon{more}"));
        Finished::of(as_nobody(&[&sets[0], &sets[1], &copy]).args(arguments))
    };
    let attach = [
        "attach",
        "-p",
        &roots.pid().to_string(),
        "--for=1ms",
        "-e",
        r#"with name == "sh" check never fork"#,
    ];
    holding("", &attach).assert_code(3);
    holding(",+sys_ptrace,+dac_read_search", &attach).assert_code(0);

    let run = ["run", "-e", r#"function exit in "libc.so.6" never call"#, "true"];
    holding("", &run).assert_refusal(&["CAP_SYS_ADMIN"]);
    holding(",+sys_admin", &run).assert_code(1);
}

#[test]
fn file_capabilities_watch_only_what_the_user_could_ptrace() {
    let (sandbox, roots) = (Sandbox::default(), echo_server("sh"));
    // Even capabilities that would allow it are not the user's own.
    let copy = capable(&sandbox, "cap_bpf,cap_perfmon,cap_sys_ptrace,cap_dac_override");
    let watch = |pid: u32| as_nobody(&[&copy, "attach", "-e", NO_BAD, "-p", &pid.to_string()]);
    Finished::of(&mut watch(roots.pid())).assert_refusal(&["could not ptrace"]);
    let function = r#"function getenv in "libc.so.6" never call"#;
    Finished::of(&mut as_nobody(&[&copy, "run", "-e", function, "true"]))
        .assert_refusal(&["need root"]);

    let mut own = Background::start(&mut as_nobody(&[&sandbox.program("consenting")]));
    own.expect("ready");
    let mut watcher = Background::start(&mut watch(own.pid()));
    watcher.expect_stderr("attached to");
    own.finish();
    watcher.finish().assert_code(1);
}

#[test]
fn file_capabilities_stop_at_a_setuid_program() {
    let sandbox = Sandbox::default();
    let (copy, id) =
        (capable(&sandbox, "cap_bpf,cap_perfmon"), sandbox.install("/usr/bin/id", "id"));
    Finished::of(plain("chmod").args(["u+s", &id])).assert_code(0);
    for command in [&[&*id, "-u"][..], &["sh", "-c", &format!("{id} -u; :")]] {
        let options = [&copy, "run", "--format=json", "-o-", "-e", "never send", "--"];
        let finished = Finished::of(&mut as_nobody(&[&options, command].concat()));
        let is_warning = |line: &&str| line.starts_with("warning: ") || line.starts_with("help: ");
        let output = finished.assert_code(3).stderr.lines().filter(|line| !is_warning(line));
        assert_eq!(output.collect::<Vec<_>>(), ["0"]);
        assert!(
            finished.of_type("verdict").iter().any(|verdict| verdict["missing"] == "forbidden"),
            "{finished:?}"
        );
    }
}

fn unwell(finished: &Finished) -> Vec<Record> {
    finished.of_type("check").into_iter().filter(|check| check["status"] != "ok").collect()
}

#[test]
fn doctor_loads_every_program() {
    let finished = Finished::of(&mut onlooker(&["doctor", "--format=json"]));
    assert_eq!(
        (unwell(finished.assert_code(0)), finished.of_type("check").len()),
        (Vec::new(), 10)
    );
}

#[test]
fn doctor_names_each_fault_with_its_remedy() {
    let sandbox = Sandbox::default();
    let copy = sandbox.install(binary(), "onlooker");
    let without_btf = r#"mount -t tmpfs none /sys/kernel/btf && exec "$@""#;
    for (wrapper, name, remedy) in [
        (&[&["setpriv"][..], &NOBODY].concat()[..], "privileges", "sudo"),
        (&["unshare", "--mount", "sh", "-c", without_btf, "sh"], "btf", "CONFIG_DEBUG_INFO_BTF"),
        (&["prlimit", "--as=60000000"], "memory", "--ring-size"),
        (&[&sandbox.program("forbid"), "bpf"], "probes", "seccomp"),
    ] {
        let finished = Finished::of(plain(wrapper[0]).args(&wrapper[1..]).args([
            &copy,
            "doctor",
            "--format=json",
        ]));
        let check = &unwell(finished.assert_code(2))[0];
        assert!(
            check["name"] == name && check["remedy"].as_str().unwrap().contains(remedy),
            "{check}"
        );
    }
}
