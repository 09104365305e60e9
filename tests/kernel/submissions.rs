//! The operations of `io_uring` and of kernel AIO, on the real kernel.

use tests::{Background, Finished, Record, Sandbox, attach, plain, run, trace};

use crate::{assert_events, events_of};

/// Has `watch` run a program that takes these `steps` in a directory of its own.
fn submit(steps: &str, watch: impl FnOnce(&[&str]) -> Finished) -> Finished {
    let sandbox = Sandbox::default();
    let (directory, program) = (sandbox.path(""), sandbox.program("submissions"));
    let finished = watch(&["sh", "-c", &format!("cd {directory} && exec {program} {steps}")]);
    assert_eq!(finished.summary()["command"]["code"], 0, "{steps}: {}", finished.stderr);
    finished
}

/// The kinds of each gap, with `|` between two gaps.
fn gaps_of(traced: &Finished) -> String {
    let describe = |gap: &Record| {
        assert!(gap["cause"] == "async_io" && gap["lasting"] == true, "{gap}");
        let kinds = gap["kinds"].as_array().unwrap().iter().map(|kind| kind.as_str().unwrap());
        kinds.chain((gap["only_files"] == true).then_some("in files")).collect::<Vec<_>>().join(" ")
    };
    traced.of_type("gap").iter().map(describe).collect::<Vec<_>>().join("|")
}

#[test]
fn an_operation_gives_the_events_of_its_system_call() {
    for ring in ["ring", "polled"] {
        let traced =
            submit(&format!("{ring} epoll converse replace unlink"), |command| trace(&[], command));
        assert_eq!(gaps_of(&traced), "", "{ring}");
        let mut events = events_of(&traced);
        let start = events.iter().rposition(|event| event["event"] == "connect").unwrap();
        events.drain(..start);
        for event in &mut events {
            if let Some(name) = event["path"].as_str().and_then(|path| path.rsplit('/').next()) {
                event["path"] = name.into();
            }
        }
        // The receive overlaps the send that is a system call.
        events[2..4].sort_by_key(|event| event["event"] == "recv");
        let expected = "connect|accept accepted|send a secret|recv a secret accepted|send a secret accepted|close accepted
            recv a secret|eof|open new|send one two new|fsync new|rename new|close file|unlink file|fail file ENOENT";
        let kinds = "connect accept send recv close eof open fsync rename unlink fail";
        assert_events(&events, kinds, "data accepted path errno", expected);
    }
}

#[test]
fn a_linked_close_is_described_when_its_turn_comes() {
    let mut closes = submit("ring duplicates", |command| trace(&[], command)).events("close");
    assert_events(
        &closes.split_off(closes.len() - 2),
        "close",
        "via duplicate",
        "close tcp duplicate|close tcp",
    );
}

#[test]
fn an_operation_that_is_not_followed_hides_only_what_it_can_do() {
    for (steps, expected) in [
        ("ring registered", "send fail modify"),
        ("ring provided", "recv eof fail"),
        ("polled multishot", "recv eof fail"),
        ("ring silent silent", "send fail modify in files"),
        ("ring reused", "recv eof fail"),
        ("ring readdressed", "send connect fail"),
        ("ring moved", "fail unlink"),
        ("ring behind", "close fail"),
        ("ring stalled", "send connect fail"),
        ("ring receive", ""),
        ("ring silent fork silent", "send fail modify in files|send fail modify in files"),
        ("aio_read aio_write aio_write", "recv eof fail in files|send fail modify in files"),
        ("aio_send", "send fail modify|send fail modify in files"),
    ] {
        assert_eq!(gaps_of(&submit(steps, |command| trace(&[], command))), expected, "{steps}");
    }
}

#[test]
fn a_property_is_in_doubt_only_if_an_unfollowed_operation_concerns_it() {
    const INLINE: &str = r#"never send(data starts "secret")"#;
    const ON_SOCKETS: &str = r#"never send(via == "tcp", data contains "secret")"#;
    const SYNCED: &str = "on modify, fsync, rename check always (rename -> previously fsync)";
    for (steps, spec, code) in [
        ("ring epoll converse", INLINE, 0),
        ("ring send", INLINE, 1),
        ("polled send", ON_SOCKETS, 1),
        ("ring silent", INLINE, 3),
        ("ring silent", ON_SOCKETS, 0),
        ("ring registered", ON_SOCKETS, 3),
        ("ring overflow", INLINE, 3),
        ("ring stalled", INLINE, 3),
        ("ring registered", "never unlink", 0),
        ("ring unlink", "never unlink", 1),
        ("ring replace", SYNCED, 0),
        ("aio_write", INLINE, 3),
        ("aio_write", "never modify", 3),
        ("aio_write aio_read", ON_SOCKETS, 0),
        ("aio_send", ON_SOCKETS, 3),
    ] {
        let finished = submit(steps, |command| Finished::of(&mut run(&["-e", spec], command)));
        assert_eq!(finished.code, Some(code), "{steps}, {spec}: {}", finished.stdout);
    }
    let raced = submit("ring race", |command| Finished::of(&mut run(&["-e", SYNCED], command)));
    assert!(matches!(raced.code, Some(1 | 3)), "{}", raced.stdout);
}

#[test]
fn a_ring_that_is_older_than_the_attach_hides_only_what_was_under_way() {
    for (steps, expected) in [
        ("ring pause epoll send pause", ""),
        ("ring receive pause feed pause", "recv eof fail"),
        ("ring multishot pause feed pause", "recv eof fail|accept fail"),
    ] {
        let sandbox = Sandbox::default();
        let mut command = plain(sandbox.program("submissions"));
        let mut program =
            Background::start(command.args(steps.split(' ')).current_dir(sandbox.path("")));
        program.expect("ready");
        let watcher = attach(&["trace", "-p", &program.pid().to_string()]);
        program.say("");
        program.expect("ready");
        assert_eq!(gaps_of(&watcher.interrupt()), expected, "{steps}");
    }
}
