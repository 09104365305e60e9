//! A fleet whose server removes messages, or refuses for good.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tests::{Background, Finished, Nats, binary, echo_server, onlooker, plain, run, wait_for};

use crate::fleet::{CLEAN, Host, fleet_once};

/// A server with a stream for the default fleet, which has these `settings`.
fn with_stream(mut settings: Value) -> Nats {
    let server = Nats::start("");
    settings["name"] = "onlooker-default".into();
    if settings["subjects"].is_null() {
        settings["subjects"] = json!(["onlooker.default.>"]);
    }
    server.ask("STREAM.CREATE.onlooker-default", &settings);
    server
}

fn state(server: &Nats) -> Value {
    server.ask("STREAM.INFO.onlooker-default", &json!({}))["state"].take()
}

fn purge(server: &Nats, subjects: &str) {
    server.ask(
        "STREAM.PURGE.onlooker-default",
        &json!({"filter": format!("onlooker.default.{subjects}")}),
    );
}

/// A host joins, says `word` and leaves.
fn visit(url: &str, host: &str, word: &str) -> Finished {
    let options = ["-e", CLEAN, "--nats", url, "--host", host];
    Finished::of(&mut run(&options, &["echo", word]))
}

fn host(url: &str) -> Host {
    Host::new(echo_server("sh"), plain(binary()), &["--nats", url, "--host=a"])
}

fn watcher(url: &str) -> Background {
    let mut fleet = Background::start(&mut onlooker(&["fleet", "--format=json", "--nats", url]));
    fleet.expect_stderr("watching the fleet");
    fleet
}

#[track_caller]
fn assert_forgotten(report: &Finished) {
    let losses = report.assert_code(3).of_type("loss");
    let is_removal = |loss: &Value| {
        loss["missing"] == "forgotten" && loss["detail"].as_str().unwrap().contains("has removed")
    };
    assert!(losses.iter().any(is_removal), "{report:?}");
}

#[test]
fn a_violation_that_has_aged_out_is_a_loss() {
    let server = with_stream(json!({"max_age": 500_000_000, "duplicate_window": 100_000_000}));
    visit(&server.url(), "a", "bad").assert_code(1);
    wait_for("all to age out", || (state(&server)["messages"] == 0).then_some(()));
    assert_forgotten(&fleet_once(&server.url(), &[]));

    let lasting = json!({"name": "onlooker-default", "subjects": ["onlooker.default.>"]});
    server.ask("STREAM.UPDATE.onlooker-default", &lasting);
    visit(&server.url(), "b", "good").assert_code(0);
    assert_forgotten(&fleet_once(&server.url(), &[]));
}

#[test]
fn a_host_that_is_purged_is_a_loss_wherever_in_the_stream_it_was() {
    for purged in ["a", "b", "c"] {
        let server = Nats::start("");
        for host in ["a", "b", "c"] {
            visit(&server.url(), host, if host == purged { "bad" } else { "good" });
        }
        fleet_once(&server.url(), &[]).assert_code(1);
        purge(&server, &format!("all.*.{purged}"));
        assert_forgotten(&fleet_once(&server.url(), &[]));
    }
}

#[test]
fn what_is_removed_is_a_loss_only_to_one_who_had_not_read_it() {
    let mut server = Nats::start("");
    let [mut present, mut absent] = [(); 2].map(|()| watcher(&server.url()));
    visit(&server.url(), "a", "good").assert_code(0);
    absent.expect_stderr("a has left");
    absent.signal(Signal::SIGSTOP);
    // This ends the request for messages that it may have open.
    server.restart();
    visit(&server.url(), "b", "good").assert_code(0);
    present.expect_stderr("b has left");
    purge(&server, ">");
    absent.signal(Signal::SIGCONT);
    absent.expect("has removed");
    assert_forgotten(&absent.interrupt());
    assert!(present.interrupt().assert_code(0).of_type("loss").is_empty());
}

#[test]
fn a_stream_that_takes_no_more_ends_the_publishing_with_its_reason() {
    let cases = [
        (json!({"max_msgs": 1, "discard": "new"}), "maximum messages exceeded"),
        (json!({"max_bytes": 400, "discard": "new"}), "maximum bytes exceeded"),
        (json!({"max_msg_size": 300}), "is too large"),
        (json!({"subjects": ["other.>"]}), "does not take the subject"),
        (json!({"no_ack": true}), "no_ack"),
        (json!({"retention": "workqueue"}), "requires ack policy"),
        (json!({"max_consumers": 1}), "maximum consumers limit"),
    ];
    std::thread::scope(|scope| {
        for (settings, cause) in cases {
            scope.spawn(move || {
                let server = with_stream(settings);
                let mut host = host(&server.url());
                let warning = host.onlooker.expect_stderr("goes on without the fleet");
                assert!(warning.contains(cause), "{warning}");
                let report = host.onlooker.interrupt();
                assert!(report.assert_code(2).stderr.contains("error: NATS at"), "{report:?}");
            });
        }
    });
}

#[test]
fn a_host_that_is_refused_still_checks_its_own_properties() {
    let server = with_stream(json!({"max_msg_size": 300}));
    let mut host = host(&server.url());
    host.onlooker.expect_stderr("goes on without the fleet");
    host.say("bad");
    host.onlooker.expect("violated");
}

#[test]
fn a_verdict_that_is_too_large_is_left_out_and_is_a_loss() {
    let server = with_stream(json!({"max_msg_size": 600}));
    assert!(visit(&server.url(), "a", "bad").assert_code(1).stderr.contains("is left out"));
    let report = fleet_once(&server.url(), &[]);
    assert_eq!(report.assert_code(3).of_type("loss")[0]["missing"], "overflow");
}

#[test]
fn a_permission_that_is_lacking_is_named() {
    let cases = [
        ("publish", "onlooker.default.all.facts.*", false),
        ("publish", "$JS.API.STREAM.INFO.*", true),
        ("publish", "$JS.API.CONSUMER.MSG.NEXT.>", true),
        ("subscribe", "_INBOX.>", true),
    ];
    std::thread::scope(|scope| {
        for (action, subjects, stops_a_watcher) in cases {
            scope.spawn(move || {
                let server = Nats::start(&format!(
                    r#"authorization {{ users: [{{ user: me, password: own,
                         permissions: {{ {action}: {{ deny: ["{subjects}"] }} }} }}] }}"#
                ));
                let url = format!("nats://me:own@{}", server.address);
                let report = if stops_a_watcher {
                    Finished::of(&mut onlooker(&["fleet", "--nats", &url]))
                } else {
                    visit(&url, "a", "good")
                };
                let errors = &report.assert_code(2).stderr;
                let denied = subjects.trim_end_matches(['*', '>']);
                let names_it =
                    |line: &str| line.contains("Permissions Violation") && line.contains(denied);
                assert!(errors.lines().any(names_it), "{errors}");
            });
        }
    });
}

#[test]
fn a_server_that_comes_back_refusing_ends_a_host_and_a_watcher() {
    let cases: [(fn(&mut Nats), _); 3] = [
        (|server| server.restart_with("authorization { token: new }"), "authorization violation"),
        (Nats::restart_plain, "JetStream"),
        (
            |server| {
                server
                    .restart_with("accounts { plain { users: [{ user: me }] } }\nno_auth_user: me");
            },
            "not enabled for account",
        ),
    ];
    std::thread::scope(|scope| {
        for (change, cause) in cases {
            scope.spawn(move || {
                let mut server = Nats::start("");
                let (mut host, mut fleet) = (host(&server.url()), watcher(&server.url()));
                fleet.expect_stderr("a has joined");
                change(&mut server);
                let warning = host.onlooker.expect_stderr("goes on without the fleet");
                assert!(warning.contains(cause), "{warning}");
                host.onlooker.interrupt().assert_code(2);
                let report = fleet.finish();
                let is_it = |line: &str| line.contains("refuses") && line.contains(cause);
                assert!(report.assert_code(2).stderr.lines().any(is_it), "{report:?}");
            });
        }
    });
}
