//! A guarded file is found by any of its names, and an allowed place excuses only what lies in it.

use std::fs;
use std::os::unix::fs::symlink;

use tests::{Background, Finished, Sandbox, onlooker, plain, run};

/// A directory with `conf/app`, `staged`, and other ways to get at files.
fn home() -> Sandbox {
    let sandbox = Sandbox::default();
    let script = "mkdir conf elsewhere box box/data box/old vol vol/v1 vol/v2
        for file in conf/app staged elsewhere/id elsewhere/#1 vol/v1/token vol/v2/token; do echo 1 > $file; done
        ln conf/app hard; ln -s conf/app soft; ln -s ../elsewhere/id conf/id; ln -s ../elsewhere conf/more
        ln -s .. conf/up; ln -s /tmp conf/tmp; ln -s /dev/null conf/masked
        ln -s v1 vol/current; ln -s current/token vol/token";
    Finished::of(plain("sh").args(["-ec", script]).current_dir(sandbox.path(""))).assert_code(0);
    sandbox
}

fn judge_in(home: &Sandbox, options: &[&str], script: &str) -> Finished {
    let mut command = run(options, &["sh", "-ec", script]);
    let finished = Finished::of(command.current_dir(home.path("")).env("HOME", home.path("")));
    assert!(
        finished.stdout.is_empty() || finished.summary()["command"]["code"] == 0,
        "{script}: {}",
        finished.stderr
    );
    finished
}

#[track_caller]
fn assert_codes(property: &str, code: i32, scripts: &[&str]) {
    for script in scripts {
        let finished = judge_in(&home(), &["--use", property], script);
        assert_eq!(
            finished.code,
            Some(code),
            "{property} on {script}\n{}{}",
            finished.stdout,
            finished.stderr
        );
    }
}

/// Runs `script` with `conf` as the volume `/data` of a container.
fn in_container(script: &str) -> String {
    format!(
        "cp /bin/busybox box; unshare -m --propagation private sh -ec 'mount --bind box box; \
         mount --bind conf box/data; cd box; ./busybox pivot_root . old; exec /busybox sh -ec \"{script}\"'"
    )
}

#[test]
fn every_change_to_a_guarded_file_is_found() {
    let changes = [
        "cp staged conf/app",
        "sed -i s/1/2/ conf/app",
        "mv staged conf/app",
        "mv conf/app moved",
        "mv conf moved",
        "rm -r conf",
        "ln -f staged conf/app",
        "ln conf/app another",
        "chmod 600 soft",
        "chown 1 hard",
        "touch -c hard",
        "echo 2 >> hard",
        "perl -e 'truncate q(soft), 0'",
        &in_container("echo 2 > /data/app"),
        &in_container("/busybox rm /data/app"),
    ];
    assert_codes(r#"file.never_writes("conf/app")"#, 1, &changes);
    let within = [
        "mkdir conf/new",
        "ln -s x conf/new",
        "rm conf/more/id",
        "mv staged conf/more/",
        "echo 2 > hard",
    ];
    assert_codes(r#"file.never_writes(["/nonexistent", "~/conf"])"#, 1, &within);
    let innocent = "cat conf/app; ln -s conf/app link; rm hard soft; echo 2 > conf/app2; mv staged conf/app3; chmod 700 conf";
    assert_codes(
        r#"file.never_writes("conf/app")"#,
        0,
        &[innocent, &in_container("echo > /data/other")],
    );
}

#[test]
fn a_guarded_file_is_found_through_links() {
    assert_codes(
        r#"file.never_opens("conf/app")"#,
        1,
        &["cat soft", "cat hard", "ln conf/app new; cat new"],
    );
    assert_codes(
        r#"file.never_opens("conf")"#,
        1,
        &[
            "cat conf/id",
            "cd conf; cat more/id",
            "cat hard",
            "cat $(realpath conf/id)",
            "ln -s ../staged conf/new; cat conf/new",
        ],
    );
    assert_codes(
        r#"file.never_opens("conf")"#,
        0,
        &["cat conf/../staged /dev/null; ls . /tmp; ln staged new; cat new"],
    );
    let rotated = ["cat vol/v1/token", "ln -sfn v2 vol/current; cat vol/token"];
    assert_codes(r#"file.never_opens("vol/token")"#, 1, &rotated);
    assert_codes(r#"file.never_opens("vol/token")"#, 0, &["cat vol/v2/token"]);
    assert_codes(r#"file.never_writes("vol/token")"#, 1, &["ln -sfn v2 vol/current"]);
}

/// The first `cat` has the place searched. A name is made after that, or goes before the search.
#[test]
fn a_hard_link_that_comes_or_goes_is_never_passed() {
    let guard = ["--use", r#"file.never_opens("conf")"#];
    let comes = "ln staged other; cat other; echo 1 > new; ln new conf/new; cat new";
    judge_in(&home(), &guard, comes).assert_code(1);
    let goes = "perl -e 'open my $file, q(<), q(hard); unlink q(conf/app)'";
    assert!(matches!(judge_in(&home(), &guard, goes).code, Some(1 | 3)));
}

/// git gives each new object a second name, and removes the first at once.
#[test]
fn hard_links_elsewhere_cast_no_doubt() {
    let script = "git init -q; git add staged; cp -al vol copy; rm -r copy; echo > new";
    assert_codes(r#"file.never_writes([".env", "conf"])"#, 0, &[script]);
}

#[test]
fn what_lies_behind_a_link_need_not_be_cleaned_up() {
    assert_codes(r#"file.cleans_up("conf")"#, 0, &["touch elsewhere/new"]);
    assert_codes(r#"file.cleans_up("conf")"#, 1, &[&in_container("echo > /data/new")]);
}

/// The link is changed by a process that is not traced, and the file is opened by its own name.
#[test]
fn a_guard_follows_a_link_that_is_rotated() {
    let home = home();
    let script = "while cat vol/v2/token; do read line || sleep 0.01; done";
    let mut command =
        run(&["--fail-fast", r#"--use=file.never_opens("vol/token")"#], &["sh", "-c", script]);
    let mut running = Background::start(command.current_dir(home.path("")));
    running.expect_stderr("1");
    let rotated_at = std::time::SystemTime::now();
    symlink("v2", home.path("vol/next")).unwrap();
    fs::rename(home.path("vol/next"), home.path("vol/current")).unwrap();
    let finished = running.finish();
    let mut violations = finished.assert_code(1).of_type("verdict");
    violations.retain(|record| record["verdict"] == "violated");
    let time = humantime::parse_rfc3339(violations[0]["wall_time"].as_str().unwrap()).unwrap();
    assert!(time > rotated_at);
}

#[test]
fn a_write_through_a_descriptor_from_before_the_attach_is_found() {
    let home = home();
    let script = "exec 3>> conf/app; echo ready; read line; echo x >&3";
    let mut server = Background::start(plain("sh").args(["-c", script]).current_dir(home.path("")));
    server.expect("ready");
    let property = format!("--use=file.never_writes({:?})", home.path("conf"));
    let watcher = tests::attach(&["attach", &property, "-p", &server.pid().to_string()]);
    server.say("");
    assert_eq!(watcher.finish().assert_code(1).of_type("verdict")[0]["event"]["event"], "modify");
}

#[test]
fn an_allowed_place_excuses_only_what_lies_in_it() {
    let allowed = r#"file.writes_only(["conf", "box"])"#;
    let inside = "sed -i s/1/2/ conf/app; rm conf/id; mkdir conf/d; echo > /dev/null; echo > /dev/stderr; cat staged
        echo 500 > /proc/self/oom_score_adj; echo 500 > /proc/$$/oom_score_adj";
    assert_codes(allowed, 0, &[inside, &in_container("echo > /data/new")]);
    let outside = [
        "echo 2 > conf/id",
        "rm conf/more/id",
        "mv staged conf",
        "mv conf/app .",
        "ln staged conf/new",
        "echo 2 > hard",
        "ln 'elsewhere/#1' conf/new",
        "unshare -m sh -c 'mount -n --bind elsewhere box; echo 2 > box/id'",
        "sleep 1000 & echo 500 > /proc/$!/oom_score_adj; kill $!",
        "rm -r box; ln -s elsewhere box; echo 2 > box/id",
    ];
    assert_codes(allowed, 1, &outside);
    let mounted = "mkdir new; unshare -m sh -c 'mount -n --bind elsewhere new; echo 2 > new/id'";
    assert_codes(r#"file.writes_only("new")"#, 1, &[mounted]);
    let as_formula = r#"always (open(writable) -> open(under(path, "conf")))"#;
    judge_in(&home(), &["-e", as_formula], "echo 2 > conf/id").assert_code(1);
    judge_in(&home(), &["--use=file.writes_only", "--set=paths=box,conf"], "touch conf/a box/b")
        .assert_code(0);
}

#[test]
fn a_redirection_by_the_caller_is_allowed() {
    let home = home();
    let script = r#""$0" run --use 'file.writes_only([])' -- sh -c 'exec 5>&1; echo a >&5; echo b >> /dev/stdout' > log"#;
    Finished::of(plain("sh").args(["-c", script]).arg(tests::binary()).current_dir(home.path("")))
        .assert_code(0);
    assert_eq!(home.read("log"), "a\nb\n");
}

#[test]
fn an_exception_covers_only_the_name_that_it_is_about() {
    let property =
        r#"file.never_writes("conf") except under(path, "conf/cache") or name == "touch""#;
    assert_codes(property, 0, &["mkdir conf/cache; mv staged conf/cache/a; touch conf/b"]);
    assert_codes(property, 1, &["mkdir conf/cache; echo > conf/cache/a; mv conf/cache/a conf/app"]);
    // The removal is by an excepted program, and must still count.
    assert_codes(r#"file.cleans_up("conf") except name == "rm""#, 0, &["touch conf/a; rm conf/a"]);
}

#[test]
fn a_literal_means_what_its_author_means_or_is_refused() {
    for formula in [
        r#"path == "~/conf/app""#,
        r#"path starts "conf/""#,
        r#"path starts "box/../conf/a""#,
        r#"path in ["./soft"]"#,
        r#"under(path, ".")"#,
    ] {
        judge_in(&home(), &["-e", &format!("never open({formula})")], "cat conf/app")
            .assert_code(1);
    }
    judge_in(&home(), &["-e", r#"never open(path starts "conf/.")"#], "cat conf/app")
        .assert_code(0);
    for (argument, problem) in
        [(r#""~nobody/x""#, "another user's home"), (r#"["/tmp", ""]"#, "is empty")]
    {
        judge_in(&home(), &["--use", &format!("file.writes_only({argument})")], "true")
            .assert_refusal(&[problem]);
    }
}

#[test]
fn lint_warns_of_literals_that_would_never_match() {
    let home = home();
    for (pattern, codes) in [
        (format!("open(path == {:?})", home.path("soft")), &["link"][..]),
        (format!("unlink(path == {:?})", home.path("soft")), &[]),
        (r#"open(path == "/etc/*.conf")"#.into(), &["glob"]),
        (r#"open(under(path, "/etc/*"))"#.into(), &["glob"]),
        (r#"open(under(path, ["/etc", "/etc/nonexistent"]))"#.into(), &["no_such_path"]),
        (r#"open(not under(path, "/etc/nonexistent"))"#.into(), &[]),
        (r#"connect(peer == "example.com:443")"#.into(), &["host_name"]),
        (r#"connect(peer starts "localhost")"#.into(), &["host_name"]),
        (r#"connect(peer in ["[fe80::1]:80", "10.0.0.1:80", "app.sock", "/run/a.b"])"#.into(), &[]),
    ] {
        let linted = Finished::of(&mut onlooker(&[
            "lint",
            "--format=json",
            "-e",
            &format!("never {pattern}"),
        ]));
        let found: Vec<_> = linted
            .assert_code(0)
            .of_type("warning")
            .iter()
            .map(|own| own["code"].clone())
            .collect();
        assert_eq!(found, codes, "{pattern}");
    }
}
