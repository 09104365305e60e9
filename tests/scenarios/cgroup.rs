//! `--cgroup`, and the processes that join it after the attach.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use nix::sys::signal::Signal;
use tests::{Background, Finished, attach, echo_server, plain, wait_for};

const NO_BAD: &str = r#"never send(data == "bad\n")"#;

/// A cgroup of the test's own, with another inside it. It must outlive its processes.
struct Cgroup {
    name: String,
    directory: String,
}

impl Cgroup {
    fn new(test: &str) -> Self {
        let mount = ["/sys/fs/cgroup", "/sys/fs/cgroup/unified"]
            .into_iter()
            .find(|mount| Path::new(mount).join("cgroup.controllers").exists())
            .unwrap();
        let name = format!("/onlooker-{test}-{}", std::process::id());
        let directory = format!("{mount}{name}");
        fs::create_dir_all(format!("{directory}/inner")).unwrap();
        Self { name, directory }
    }

    fn admit(&self, place: &str, process: &Background) {
        let members = format!("{}/{place}/cgroup.procs", self.directory);
        fs::write(members, process.pid().to_string()).unwrap();
    }

    fn watch(&self, spec: &str) -> Background {
        attach(&["attach", "--cgroup", &self.name, "-e", spec])
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        _ = (fs::remove_dir(format!("{}/inner", self.directory)), fs::remove_dir(&self.directory));
    }
}

fn interrupt(watcher: Background) -> Finished {
    watcher.signal(Signal::SIGINT);
    watcher.finish()
}

#[test]
fn it_includes_those_who_join_it_later() {
    let cgroup = Cgroup::new("later");
    let (mut first, mut outsider) = (echo_server("sh"), echo_server("sh"));
    cgroup.admit("inner", &first);
    let watcher = cgroup.watch(&format!(r#"with name == "sh" check {NO_BAD}"#));
    let mut later = echo_server("sh");
    cgroup.admit(".", &later);
    for server in [&mut first, &mut outsider, &mut later] {
        server.say("bad");
        server.expect("bad");
    }
    let verdicts = interrupt(watcher).assert_code(1).of_type("verdict");
    assert!(verdicts.iter().all(|verdict| verdict["verdict"] == "violated"));
    assert_eq!(
        verdicts.iter().map(|verdict| verdict["pid"].as_u64().unwrap()).collect::<HashSet<_>>(),
        HashSet::from([first.pid().into(), later.pid().into()])
    );
}

#[test]
fn a_newcomer_that_only_ends_is_seen_to_end_once() {
    let cgroup = Cgroup::new("ends");
    let watcher = cgroup.watch("never exit(signal == 9)");
    let script = "import signal, threading
for _ in range(8): threading.Thread(target=signal.pause).start()
print('ready', flush=True)
signal.pause()";
    let mut threaded = Background::start(plain("python3").args(["-c", script]));
    threaded.expect("ready");
    for process in [echo_server("sh"), threaded] {
        cgroup.admit(".", &process);
        process.signal(Signal::SIGKILL);
        process.finish();
    }
    assert_eq!(interrupt(watcher).verdicts(), ["violated", "violated"]);
}

#[test]
fn a_newcomer_is_not_taken_for_the_program_that_it_runs_next() {
    let cgroup = Cgroup::new("execs");
    let watcher = cgroup.watch(&format!(r#"with name == "cat" check {NO_BAD}"#));
    watcher.signal(Signal::SIGSTOP);
    let status = || fs::read_to_string(format!("/proc/{}/status", watcher.pid())).unwrap();
    wait_for("Onlooker to stop", || status().contains("stopped").then_some(()));
    let mut joiner = Background::start(plain("sh").args(["-c", "read line; echo bad; exec cat"]));
    cgroup.admit(".", &joiner);
    joiner.say("go");
    joiner.expect("bad");
    joiner.say("good");
    joiner.expect("good");
    watcher.signal(Signal::SIGCONT);
    assert_eq!(interrupt(watcher).verdicts(), ["inconclusive"]);
}
