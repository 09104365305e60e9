//! Containers, around Onlooker or around its target.

use serde_json::json;
use tests::{Background, Finished, Sandbox, attach, binary, plain, wait_for};

#[test]
fn pids_are_those_of_onlookers_namespace() {
    // Onlooker is the first process of its namespace, and the shell is the first of one within it.
    let inner = ["unshare", "--pid", "--fork", "sh", "-c", "echo $$"];
    let traced = Finished::of(
        plain("unshare")
            .args(["--pid", "--fork"])
            .arg(binary())
            .args(["trace", "--format=json", "-o-"])
            .args(inner),
    );
    let (inits, send) = (traced.assert_code(0).events("init"), &traced.events("send")[0]);
    assert_eq!((&inits[0]["parent"], &inits[1]["parent"]), (&json!(1), &inits[0]["pid"]));
    assert_eq!(
        (&send["data"], &send["pid"], &send["tid"]),
        (&json!("1\n"), &inits[1]["pid"], &inits[1]["pid"])
    );
    assert!(send["pid"].as_u64().unwrap() < 100);
}

#[test]
fn inside_a_container_an_attach_goes_by_its_ids() {
    let script = r#"mkfifo "$1"; sh -c 'trap : USR1; read line <"$0"; kill -USR1 $$' "$1" & echo "{\"target\":$!}"
        "$0" attach -p $! --format json -e 'never signal(sender == pid)' 2>&1 | { read attached; echo >"$1"; cat; }"#;
    let sandbox = Sandbox::default();
    let mut inside = plain("unshare");
    inside
        .args(["--pid", "--fork", "--mount-proc", "sh", "-c", script])
        .arg(binary())
        .arg(sandbox.path("fifo"));
    let records = Finished::of(&mut inside).records();
    assert_eq!(
        (&records[1]["verdict"], &records[1]["pid"]),
        (&json!("violated"), &records[0]["target"])
    );
}

#[test]
fn a_target_in_a_container_has_our_ids_and_its_own_files() {
    let (sandbox, hidden) = (Sandbox::default(), Sandbox::default());
    let (teller, library, inside) =
        (sandbox.program("teller"), sandbox.program("libbank"), hidden.path("libbank"));
    let script = format!(
        "mount -t tmpfs none {} && cp {library} {inside} && exec {teller} serve {inside}",
        hidden.path("")
    );
    let mut container = Background::start(plain("unshare").args([
        "--pid",
        "--fork",
        "--mount-proc",
        "sh",
        "-c",
        &script,
    ]));
    container.expect("ready");
    let children = format!("/proc/{0}/task/{0}/children", container.pid());
    let pid: u32 =
        wait_for("its id", || std::fs::read_to_string(&children).ok()?.trim().parse().ok());
    let withdraw = format!(r#"function withdraw(account: str) in "{inside}""#);
    let watcher = attach(&["trace", "-p", &pid.to_string(), "-e", &withdraw]);
    container.say("");
    container.finish().assert_code(0);
    let traced = watcher.finish();
    let (call, send) = (&traced.events("call")[0], &traced.events("send")[0]);
    assert_eq!(
        json!([call["pid"], call["tid"], call["account"], send["pid"]]),
        json!([pid, pid, "mallory", pid])
    );
}
