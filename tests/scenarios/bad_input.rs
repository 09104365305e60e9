//! Whatever keeps Onlooker from starting gets its cause and remedy, and the command is not run.

use std::path::Path;

use tests::{Finished, Sandbox, binary, check, onlooker, plain};

/// Runs `wrapper... onlooker run -e SPEC -- touch MARK`, and checks that nothing was touched.
fn refused(sandbox: &Sandbox, wrapper: &[&str], spec: &str) -> Finished {
    let (mark, copy) = (sandbox.path("mark"), sandbox.install(binary(), "onlooker"));
    let finished = Finished::of(
        plain("env").args(wrapper).args([&copy, "run", "-e", spec, "--", "touch", &mark]),
    );
    assert!(!Path::new(&mark).exists(), "the command was started");
    finished
}

/// A wrapper that runs `setup` in a mount namespace of its own.
fn after_mounting(setup: &str) -> [String; 6] {
    ["unshare", "--mount", "sh", "-c", &format!(r#"{setup} && exec "$@""#), "sh"].map(str::to_owned)
}

#[test]
fn a_mistake_in_a_specification_is_shown_in_place() {
    let expected = "error: `send` has no field `dta`
 --> -e:1:12
  |
1 | never send(dta starts \"x\")
  |            ^^^
  |
  = help: did you mean `data`?
";
    assert_eq!(
        refused(&Sandbox::default(), &[], r#"never send(dta starts "x")"#).assert_code(2).stderr,
        expected
    );
}

#[test]
fn a_declared_kind_cannot_be_checked_live() {
    refused(&Sandbox::default(), &[], "event login never login").assert_refusal(&[
        "-e:1:19",
        "declared kind",
        "onlooker check",
    ]);
}

#[test]
fn without_root() {
    let nobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"];
    refused(&Sandbox::default(), &nobody, "never fork").assert_refusal(&["needs root", "sudo"]);
}

#[test]
fn without_capabilities() {
    let confined = ["setpriv", "--bounding-set=-bpf,-sys_admin"];
    refused(&Sandbox::default(), &confined, "never fork").assert_refusal(&["CAP_BPF", "container"]);
}

#[test]
fn without_btf() {
    let wrapper = after_mounting("mount -t tmpfs none /sys/kernel/btf");
    refused(&Sandbox::default(), &wrapper.each_ref().map(String::as_str), "never fork")
        .assert_refusal(&["BTF", "CONFIG_DEBUG_INFO_BTF"]);
}

#[test]
fn with_ebpf_forbidden() {
    let sandbox = Sandbox::default();
    refused(&sandbox, &[&sandbox.program("forbid"), "bpf"], "never fork")
        .assert_refusal(&["the kernel refused", "seccomp"]);
}

#[test]
fn a_program_that_the_verifier_refuses_is_named_with_its_log() {
    // With two tracepoints' names exchanged, a program is checked against the wrong arguments.
    let mut btf = std::fs::read("/sys/kernel/btf/vmlinux").unwrap();
    let mut rename = |from: &str, to: &str| {
        let at = btf.windows(from.len()).position(|window| window == from.as_bytes()).unwrap();
        btf[at..at + to.len()].copy_from_slice(to.as_bytes());
    };
    rename("\0btf_trace_signal_generate\0", "\0btf_trace_signal_xxxxxxxx\0");
    rename("\0btf_trace_sched_process_free\0", "\0btf_trace_signal_generate\0");
    let sandbox = Sandbox::default();
    let wrapper = after_mounting(&format!(
        "mount --bind {} /sys/kernel/btf/vmlinux",
        sandbox.write("btf", btf)
    ));
    let finished = refused(&sandbox, &wrapper.each_ref().map(String::as_str), "never signal");
    finished.assert_refusal(&["refused the program `signal_sent`", "\n  | ", "help: "]);
}

#[test]
fn a_command_that_cannot_run_leaves_earlier_results_alone() {
    let sandbox = Sandbox::default();
    let (old, new) = (sandbox.write("old", "kept"), sandbox.path("new"));
    let script = sandbox.install(sandbox.write("text", "#!/no/such/shell\n"), "script");
    for (command, cause) in [
        ("no-such-program", "command not found"),
        (&sandbox.path("text"), "ermission denied"),
        (&script, "interpreter"),
    ] {
        let finished = Finished::of(&mut onlooker(&[
            "run",
            "-e",
            "never fork",
            "--record",
            &old,
            "-o",
            &new,
            "--",
            command,
        ]));
        finished.assert_refusal(&["cannot run", cause, "help: "]);
        assert_eq!((sandbox.read("old").as_str(), Path::new(&new).exists()), ("kept", false));
    }
}

#[test]
fn an_output_never_replaces_an_input() {
    let sandbox = Sandbox::default();
    let (spec, trace) =
        (sandbox.write("spec.hml", "never send"), sandbox.write("trace", r#"{"event":"send"}"#));
    for input in [&spec, &trace] {
        Finished::of(&mut onlooker(&["check", "-f", &spec, "-o", input, &trace]))
            .assert_refusal(&["will not overwrite"]);
    }
    let both = sandbox.path("both");
    Finished::of(&mut onlooker(&["run", "-f", &spec, "-o", &both, "--record", &both, "true"]))
        .assert_refusal(&["will not overwrite"]);
    assert_eq!(sandbox.read("spec.hml"), "never send");
}

#[test]
fn specifications_must_be_there_and_have_distinct_names() {
    check(&[], "").assert_refusal(&["no property", "-e"]);
    check(&["-e", "# nothing"], "").assert_refusal(&["no property"]);
    check(&["-f", "/no/such.hml"], "").assert_refusal(&["cannot read /no/such.hml"]);
    check(&["-f", "/dev/zero"], "").assert_refusal(&["larger than 1 MiB"]);
    check(&["-e", "property p check tt", "-e", "property p check ff"], "")
        .assert_refusal(&["already a property named `p`", "-e #2:1:10"]);
}

#[test]
fn a_malformed_line_is_named() {
    check(&["-e", "never fork"], "{\"event\":\"send\"}\n\n{\"event\":\"send\",\"fd\":\"x\"}\n")
        .assert_refusal(&["line 3", "`fd` must be an integer"]);
}
