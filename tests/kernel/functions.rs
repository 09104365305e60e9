//! `call` and `return`.

use tests::{
    Background, Finished, Record, Sandbox, attach, check, onlooker, plain, run, trace, wait_for,
};

use crate::{assert_events, events_of};

const NO_MALLORY: &str = r#"never call(account == "mallory")"#;

/// A program, a library that it loads, and the declaration of a function in that.
struct Bank {
    sandbox: Sandbox,
    teller: String,
    library: String,
    withdraw: String,
}

impl Bank {
    fn new() -> Self {
        let sandbox = Sandbox::default();
        let (teller, library) = (sandbox.program("teller"), sandbox.program("libbank"));
        let withdraw =
            format!(r#"function withdraw(account: str, amount: i32) -> i32 in "{library}""#);
        Self { sandbox, teller, library, withdraw }
    }

    fn judge(&self, formula: &str, way: &str) -> Finished {
        Finished::of(&mut run(
            &["-e", &self.withdraw, "-e", formula],
            &[&self.teller, way, &self.library],
        ))
    }

    fn serve(&self, way: &str) -> Background {
        let mut server = Background::start(plain(&self.teller).args([way, &self.library]));
        server.expect("ready");
        server
    }
}

/// Has the server make a call, and gives whether its code has a probe.
fn is_probed(server: &mut Background) -> bool {
    server.say("");
    server.expect("code ") == "code probed"
}

#[test]
fn arguments_results_strings_and_buffers_are_read_and_recorded() {
    let Bank { sandbox: _sandbox, teller, library, withdraw } = Bank::new();
    let functions = format!(
        r#"{withdraw}
        function statement(text: bytes[result], size: u64) -> i64 in "{library}"
        function total(a: i64, b: i8, c: u16, d: bool, _, count: u64) -> i64 in "teller" at "sum""#
    );
    let traced = trace(&["-e", &functions], &[&teller, "calls", &library]);
    let expected = "call withdraw alice 30|return withdraw alice 30 70|call withdraw mallory -5|return withdraw mallory -5 -1
        call statement 16|return statement YQBi/2M= 16 5|call statement 1|return statement 1 -1
        call total 1 -2 65535 d 1|call total 1 -2 65535 d 0|return total 1 -2 65535 d 0 65540|return total 1 -2 65535 d 1 65541";
    assert_events(
        &events_of(&traced),
        "call return",
        "function account amount text_base64 size a b c d count result",
        expected,
    );

    let verdicts = |functions: &str| {
        check(&["-e", functions, "-e", "never return(amount > 50)"], &traced.stdout).verdicts()
    };
    assert_eq!(verdicts(&withdraw), ["satisfied"]);
    assert_eq!(verdicts(&withdraw.replace("amount: i32", "amount: u32")), ["inconclusive"]);
}

#[test]
fn a_command_has_its_probes_from_its_start() {
    let bank = Bank::new();
    assert_eq!(
        bank.judge(NO_MALLORY, "calls").assert_code(1).of_type("verdict")[0]["event"]["amount"],
        -5
    );
    bank.judge("never return(result > 70)", "calls").assert_code(0);
}

/// Whether a child inherits its probes on this kernel.
fn children_inherit() -> bool {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let mut numbers =
        release.split(|own: char| !own.is_ascii_digit()).map(|own| own.parse().unwrap());
    [numbers.next(), numbers.next()] >= [Some(6_u32), Some(12)]
}

#[test]
fn a_child_inherits_its_probes_or_else_is_no_pass() {
    let bank = Bank::new();
    let verdicts = bank.judge(NO_MALLORY, "fork").of_type("verdict");
    let (passed, others): (Vec<_>, Vec<_>) =
        verdicts.iter().partition(|verdict| verdict["verdict"] == "satisfied");
    assert_eq!((passed.len(), others.len()), (1, 1), "{verdicts:?}");
    let is_excused = !children_inherit() && others[0]["missing"] == "unprobed";
    assert!(is_excused || others[0]["verdict"] == "violated", "{verdicts:?}");
    bank.judge(r#"never call(account == "nobody")"#, "fork").assert_code(if children_inherit() {
        0
    } else {
        3
    });
}

#[test]
fn no_call_is_missed_while_descendants_take_turns_and_end() {
    let sandbox = Sandbox::default();
    let step = r#"function step(depth: i32) in "lineage""#;
    let traced = trace(&["--tls", "-e", step], &[&sandbox.program("lineage")]);
    let is_whole = (traced.events("call").len(), traced.of_type("gap").len()) == (4 * 50, 0);
    assert_eq!(is_whole, children_inherit(), "{:?}", traced.of_type("gap"));
}

#[test]
fn an_exec_that_takes_the_probes_away_is_no_pass() {
    let bank = Bank::new();
    // The kernel does not let perf into a program that its user may not read.
    let teller = bank.sandbox.install(&bank.teller, "unreadable");
    std::fs::set_permissions(&teller, std::os::unix::fs::PermissionsExt::from_mode(0o711)).unwrap();
    let command = [&bank.sandbox.program("lineage"), &teller, "calls", &bank.library];
    let finished = Finished::of(&mut run(&["-e", &bank.withdraw, "-e", NO_MALLORY], &command));
    assert!(
        matches!(finished.code, Some(1 | 3)) && finished.summary()["command"]["code"] == 0,
        "{finished:?}"
    );
}

#[test]
fn a_file_that_has_been_written_to_is_no_pass() {
    let bank = Bank::new();
    let script = format!("echo >> {1}; exec {0} calls {1}", bank.teller, bank.library);
    let options = ["-e", &bank.withdraw, "-e", r#"never call(account == "nobody")"#];
    Finished::of(&mut run(&options, &["sh", "-c", &script])).assert_code(3);
}

#[test]
fn a_child_gets_probes_of_its_own() {
    let bank = Bank::new();
    let options =
        ["run", "-o", &bank.sandbox.path("report"), "-e", &bank.withdraw, "-e", NO_MALLORY];
    let mut running =
        Background::start(onlooker(&options).args([&bank.teller, "child", &bank.library]));
    running.expect("ready");
    wait_for("a call to be seen", || {
        is_probed(&mut running);
        std::fs::read_to_string(bank.sandbox.path("report"))
            .ok()?
            .contains("violated")
            .then_some(())
    });
    running.finish().assert_code(1);
}

#[test]
fn a_process_that_outlives_its_first_thread_is_no_pass() {
    Bank::new().judge(r#"never call(account == "nobody")"#, "outlive").assert_code(3);
}

#[test]
fn another_file_of_the_declared_name_is_no_pass() {
    let (bank, elsewhere) = (Bank::new(), Sandbox::default());
    let by_name = r#"function withdraw(account: str) in "libbank""#;
    let command = [&bank.teller, "calls", &elsewhere.install(&bank.library, "libbank")];
    let finished = Finished::of(&mut run(&["-e", by_name, "-e", NO_MALLORY], &command));
    assert!(matches!(finished.code, Some(1 | 3)), "{finished:?}");
}

#[test]
fn only_the_traced_process_is_probed_and_only_while_it_is() {
    let bank = Bank::new();
    let (mut target, mut bystander) = (bank.serve("serve"), bank.serve("serve"));
    // The file that is mapped is probed, even if an upgrade has replaced it.
    std::fs::remove_file(&bank.library).unwrap();
    let pid = target.pid().to_string();
    let watcher =
        attach(&["attach", "-p", &pid, "--fail-fast", "-e", &bank.withdraw, "-e", NO_MALLORY]);
    assert!(!is_probed(&mut bystander));
    is_probed(&mut target);
    assert_eq!(watcher.finish().assert_code(1).verdicts(), ["violated"]);
    assert!(!is_probed(&mut target));
}

#[test]
fn a_return_probe_does_not_trip_a_seccomp_filter() {
    let bank = Bank::new();
    let command =
        [&bank.sandbox.program("forbid"), "uretprobe", &bank.teller, "calls", &bank.library];
    let finished =
        Finished::of(&mut run(&["-e", &bank.withdraw, "-e", "never return(result < 0)"], &command));
    assert_eq!(finished.assert_code(1).summary()["command"]["code"], 0);
}

#[test]
fn go_has_each_call_and_each_return_once() {
    let sandbox = Sandbox::default();
    let gopher = sandbox.program("gopher");
    let descend = r#"function descend(depth: i64, step: i64, mark: bytes[4]) -> i64 in "gopher" at "main.descend""#;
    let in_order = "on call check max X($n = 200). if $n < 0 then [call] ff else <call(depth == $n, step == 2)> X($n - 1)";
    let finished = Finished::of(&mut run(&["-e", descend, "-e", in_order], &[&gopher, "1"]));
    assert_eq!(finished.assert_code(0).summary()["command"]["code"], 0);

    // The mark is on a stack that has moved since the call.
    let traced = trace(&["-e", descend], &[&gopher, "3"]);
    assert_eq!((&traced.summary()["command"]["code"], traced.of_type("gap").len()), (&0.into(), 0));
    let returns = traced.events("return");
    let is_right = |own: &&Record| {
        own["result"] == 2 * own["depth"].as_i64().unwrap() && own["mark"] == "done"
    };
    assert_eq!(
        (returns.len(), returns.iter().filter(is_right).count()),
        (603, 603),
        "{:?}",
        returns.last()
    );
}

#[test]
fn a_return_that_the_kernel_omits_is_counted_as_lost() {
    let bank = Bank::new();
    let sum = r#"function sum(_, _, _, _, _, count: i64) in "teller""#;
    let spec = "always [call($n = count)] eventually return(count == $n)";
    let finished =
        Finished::of(&mut run(&["-e", sum, "-e", spec], &[&bank.teller, "deep", &bank.library]));
    assert_eq!(finished.assert_code(3).summary()["lost"], 100 - 64);
}

#[test]
fn an_address_serves_in_a_stripped_file_and_what_would_do_harm_is_refused() {
    let bank = Bank::new();
    let judge = |function: &str| {
        Finished::of(&mut run(
            &["-e", function, "-e", "never return"],
            &[&bank.teller, "calls", &bank.library],
        ))
    };
    let shown = Finished::of(plain(&bank.teller).args(["address", &bank.library])).stdout;
    let hidden: u64 = shown.parse().unwrap();
    judge(&format!(r#"function f in "teller" at {hidden:#x}"#)).assert_code(1);
    for (function, reason) in [
        (&*format!(r#"function f in "teller" at {}"#, hidden + 1), "inside the function"),
        (r#"function f in "teller" at 0x10"#, "not in its code"),
        (r#"function nothing in "teller""#, "no symbol `nothing`"),
        (r#"function dlopen in "teller""#, "only imports"),
        (r#"function strlen in "libc.so.6""#, "chooses among versions"),
        (r#"function _setjmp in "libc""#, "return address"),
        (r#"function f in "libnothing""#, "give its path"),
    ] {
        judge(function).assert_refusal(&[reason]);
    }
}

#[test]
fn a_file_that_no_process_maps_is_no_pass() {
    let bank = Bank::new();
    let other = bank.sandbox.install(&bank.library, "other");
    let finished = Finished::of(&mut run(
        &["-e", &bank.withdraw, "-e", NO_MALLORY],
        &[&bank.teller, "calls", &other],
    ));
    assert_eq!(finished.assert_code(3).of_type("verdict")[1]["missing"], "unmapped");
}

#[test]
fn a_return_is_probed_only_where_it_is_needed_and_a_recording_says_where() {
    let bank = Bank::new();
    let functions = format!(r#"{} function sum in "teller""#, bank.withdraw);
    let options = [
        "--record",
        &bank.sandbox.path("recording"),
        "-e",
        &functions,
        "-e",
        r#"never return(function == "withdraw", result == 0)"#,
    ];
    Finished::of(&mut run(&options, &[&bank.teller, "deep", &bank.library])).assert_code(0);
    let recording = bank.sandbox.read("recording");
    assert!(!recording.contains(r#""event":"return""#));
    let verdicts = |formula| check(&["-e", &functions, "-e", formula], &recording).verdicts();
    assert_eq!([options[5], "never return"].map(verdicts), [["satisfied"], ["inconclusive"]]);
}
