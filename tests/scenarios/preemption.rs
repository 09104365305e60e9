//! Linux 7 can preempt a task inside a probe, and then skips that probe for the others on its CPU.

use tests::{Guest, Machine};

/// Checks ten runs of a program that closes its files, and then 600 short processes, beside a busy
/// process that is not traced. `onlooker` is the command that stands for Onlooker.
fn check_beside_a_hog(parameters: &str, onlooker: &str) -> String {
    let guest = Guest::default();
    guest.add_test_program("preempted");
    guest.add("/usr/bin/setpriv".as_ref(), "usr/bin/setpriv");
    let script = format!(
        r#"{onlooker} doctor | grep preemption
        /programs/preempted hog &
        {onlooker} run --use 'fd.closes_files(1s) with name == "preempted"' \
            sh -c 'for round in $(seq 10); do /programs/preempted files; done; true'
        echo "files: $?"
        {onlooker} run --use process.no_crash /programs/preempted children
        echo "children: $?""#
    );
    guest.run(Machine { kernel: "7", cpus: 1, parameters }, &script)
}

#[track_caller]
fn assert_definite(console: &str) {
    let counts =
        ["run on perf events", " 10 satisfied", "files: 0", "601 satisfied", "children: 0"]
            .map(|part| console.matches(part).count());
    assert_eq!(counts, [1; 5], "{console}");
}

#[test]
fn a_busy_host_gets_definite_verdicts_with_default_preemption() {
    assert_definite(&check_beside_a_hog("", "onlooker"));
}

#[test]
fn a_busy_host_gets_definite_verdicts_with_full_preemption() {
    assert_definite(&check_beside_a_hog("preempt=full", "onlooker"));
}

#[test]
fn probes_on_functions_that_preempt_each_other_keep_their_stacks() {
    let guest = Guest::default();
    guest.add_test_program("lineage");
    let script = r#"onlooker run -e 'function step(depth: i32) -> i32 in "/programs/lineage"' -e 'never return(depth > 3)' \
        sh -c 'for round in $(seq 8); do /programs/lineage & done; wait'
        echo "status: $?""#;
    let console =
        guest.run(Machine { kernel: "7", cpus: 1, parameters: "preempt=full oops=panic" }, script);
    assert!(console.contains("status: 0") && console.contains(" 0 lost"), "{console}");
}

#[test]
fn without_perf_events_a_skip_is_a_gap_and_the_run_ends() {
    // Without this capability Onlooker cannot mount tracefs.
    let console =
        check_beside_a_hog("preempt=full", "/usr/bin/setpriv --bounding-set -sys_admin onlooker");
    let count = |part| console.matches(part).count();
    assert_eq!(count("can preempt and skip the probes"), 1, "{console}");
    assert_eq!(count("files: 0") + count("files: 3"), 1, "{console}");
    assert_eq!(count("children: 0") + count("children: 3"), 1, "{console}");
    assert!(count("the kernel skipped a probe") > 0, "{console}");
}
