//! Where a running Onlooker has its programs.

use std::fs;

use crate::{Finished, plain};

/// These only leave a pointer for a program on a perf event.
const HELPERS: [&str; 2] = ["task_newtask", "sched_prepare_exec"];

/// The tracepoints that the process has programs on, directly or through perf events, in order.
pub fn tracepoints(pid: u32) -> Vec<String> {
    let entries = |name| fs::read_dir(format!("/proc/{pid}/{name}")).unwrap().flatten();
    let direct = |entry: fs::DirEntry| {
        let info = fs::read_to_string(entry.path()).ok()?;
        Some(info.split_once("tp_name:")?.1.split_whitespace().next()?.to_owned())
    };
    let mut names: Vec<_> = entries("fdinfo").filter_map(direct).collect();
    names.retain(|name| !HELPERS.contains(&name.as_str()));
    let is_perf_event = |entry: fs::DirEntry| {
        fs::read_link(entry.path()).is_ok_and(|target| target == *"anon_inode:[perf_event]")
    };
    // Only a call of `bpf` names the tracepoint of a perf event.
    if entries("fd").any(is_perf_event) {
        let listed = Finished::of(plain("bpftool").args(["--json", "perf", "show"]));
        let all: Vec<serde_json::Value> = serde_json::from_str(&listed.stdout).unwrap();
        let own = all.iter().filter(|own| own["pid"] == pid && own["fd_type"] == "tracepoint");
        names.extend(own.filter_map(|own| own["tracepoint"].as_str()).map(str::to_owned));
    }
    names.sort();
    names
}
