//! When calls begin, and the verdicts that rest on their order.

use tests::{Background, Finished, Sandbox, attach, echo_server, run, trace};

#[test]
fn a_verdict_is_definite_unless_it_rests_on_the_order_of_calls_that_overlapped() {
    let sandbox = Sandbox::default();
    let program = sandbox.program("overlap");
    for (unit, variant) in [("process", "threads"), ("tree", "fork"), ("run", "fork")] {
        let property = |name, first, second| {
            format!(
                "property {name} per {unit} on {first}, {second} check not {second} until {first}\n"
            )
        };
        let (large, during, after) = ("send(len > 99)", "send(len == 7)", "send(len == 6)");
        let spec = [
            property("a_fed", large, "recv"),
            property("b_contested", large, during),
            property("c_contested", during, large),
            property("d_holds", large, after),
            property("e_fails", after, large),
        ];
        let finished = Finished::of(&mut run(&["-e", &spec.concat()], &[&program, variant]));
        let mut verdicts = finished.assert_code(1).of_type("verdict");
        verdicts.sort_by_key(|record| record["property"].to_string());
        let found = verdicts
            .iter()
            .map(|record| record["missing"].as_str().or(record["verdict"].as_str()).unwrap());
        assert_eq!(
            found.collect::<Vec<_>>(),
            ["satisfied", "overlap", "overlap", "satisfied", "violated"],
            "{unit}"
        );
    }
}

#[test]
fn a_write_that_blocks_for_too_long_makes_what_it_fed_inconclusive() {
    let (sandbox, spec) =
        (Sandbox::default(), "per run on send(len > 99), recv check not recv until send");
    let (program, record) = (sandbox.program("overlap"), sandbox.path("record"));
    let options = ["-e", spec, "--record", &record];
    let mut running = Background::start(&mut run(&options, &[&program, "stall"]));
    running.expect("overlap");
    running.say("");
    running.finish().assert_code(3);
    let again =
        Finished::of(&mut tests::onlooker(&["check", "--format=json", "-e", spec, &record]));
    assert_eq!(again.assert_code(3).of_type("verdict")[0]["missing"], "overlap");
}

#[test]
fn a_write_that_blocks_does_not_concern_a_property_without_sends() {
    let spec = r#"per run on exec(name == "uname") check <exec> never exec"#;
    // Once a byte of this write has been read, it is under way for as long as the reader lives.
    let script = "exec 3<&0 >/dev/null; dd if=/dev/zero bs=1M | { head -c 1; env uname; env uname; cat <&3; }";
    let mut running = Background::start(&mut run(&["-e", spec], &["sh", "-c", script]));
    assert!(running.expect("verdict").contains("violated"));
}

#[test]
fn an_exec_begins_before_the_parent_that_waits_for_it_goes_on() {
    let traced = trace(&[], &[&Sandbox::default().program("overlap"), "spawn"]);
    let (exec, send) = (traced.events("exec").pop().unwrap(), &traced.events("send")[0]);
    assert!(exec["began"].as_u64().unwrap() < send["began"].as_u64().unwrap());
}

#[test]
fn plaintext_begins_before_its_ciphertext_leaves() {
    let traced = trace(&["--tls"], &[&Sandbox::default().program("secure"), "sockets"]);
    let sends = traced.events("send");
    let plain = sends.iter().position(|send| send["via"] == "tls").unwrap();
    assert!(sends[plain]["began"].as_u64().unwrap() < sends[plain - 1]["time"].as_u64().unwrap());
}

#[test]
fn a_write_begins_before_what_it_feeds() {
    let traced = trace(&[], &[&Sandbox::default().program("overlap"), "fork"]);
    let (sends, first) = (traced.events("send"), &traced.events("recv")[0]);
    let large = sends.iter().find(|send| send["len"] == 1 << 20).unwrap();
    let times =
        [&large["began"], &first["time"], &large["time"]].map(|time| time.as_u64().unwrap());
    assert!(times.is_sorted(), "{times:?}");
}

#[test]
fn a_read_that_sleeps_begins_when_it_wakes() {
    let mut servers = [echo_server("sh"), echo_server("sh")];
    let [one, other] = servers.each_ref().map(|server| server.pid().to_string());
    let watcher = attach(&["trace", "-p", &one, "-p", &other]);
    let echo = |server: &mut Background| {
        server.say("x");
        server.expect("x");
        let is_reading = || {
            std::fs::read_to_string(format!("/proc/{}/syscall", server.pid()))
                .unwrap()
                .starts_with("0 ")
        };
        tests::wait_for("the server to read", || is_reading().then_some(()));
    };
    for index in [0, 1, 0] {
        echo(&mut servers[index]);
    }
    let traced = watcher.interrupt();
    let between = traced.events("send")[1]["time"].as_u64().unwrap();
    assert!(traced.events("recv")[4]["began"].as_u64().unwrap() > between);
}
