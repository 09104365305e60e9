//! What a finding tells, in each format that a CI job takes.

use std::time::SystemTime;

use serde_json::json;
use tests::{Finished, Record, Sandbox, onlooker, plain, run, target_dir};

/// `env` runs a shell, whose grandchild offends three times, in another directory.
fn offend(sandbox: &Sandbox, options: &[&str]) -> Finished {
    std::fs::create_dir_all(sandbox.path("package")).unwrap();
    sandbox.write("package/install", "for round in 1 2 3; do touch '```](x){y}' -c; done; true");
    sandbox.write("package/```](x){y}", "");
    let checks = ["run", "--use", r#"file.never_writes("package")"#, "--use", "process.no_crash"];
    let command = ["--", "env", "sh", "-c", "cd package; sh install; true"];
    let finished = Finished::of(
        onlooker(&[&checks, options, &command].concat()).current_dir(sandbox.path("")),
    );
    finished.assert_code(1);
    finished
}

#[test]
fn a_finding_says_what_happened_who_did_it_and_when() {
    let (sandbox, start) = (Sandbox::default(), SystemTime::now());
    let text = offend(&sandbox, &["--record=recording"]).stderr;
    let lines: Vec<_> = text.lines().collect();
    assert!(lines[0].starts_with("violated: file.never_writes (touch, pid "), "{text}");
    assert_eq!(lines[1], r#"  expected: nothing at "package" is written, made, moved or removed"#);
    let time = humantime::parse_rfc3339(lines[2].split_whitespace().next().unwrap()).unwrap();
    assert!((start..SystemTime::now()).contains(&time));
    let starts = [
        r#"command: touch "```](x){y}" -c  (pid"#,
        "from: sh install  (pid",
        "from: sh -c ",
        "from: env sh -c ",
        "--> ",
    ];
    assert!(
        lines[3..].iter().zip(starts).all(|(line, start)| line.trim().starts_with(start)),
        "{text}"
    );
    assert!(lines[4].ends_with(&format!(", in {})", sandbox.path("package"))), "{text}");
    assert_eq!(text.matches("expected:").count(), 1);
    assert!(text.contains("violated 3 times: file.never_writes (touch)"), "{text}");

    let mut check =
        onlooker(&["check", "--format=json", r#"--use=file.never_writes("package")"#, "recording"]);
    let mut records = Finished::of(check.current_dir(sandbox.path(""))).of_type("verdict");
    records.retain(|record| record["verdict"] == "violated");
    assert_eq!(records.len(), 3);
    assert_eq!(records[0]["ancestry"][1]["argv"], json!(["sh", "install"]));
    let recorded = humantime::parse_rfc3339(records[0]["wall_time"].as_str().unwrap()).unwrap();
    assert!((start..SystemTime::now()).contains(&recorded));
    assert!(!offend(&sandbox, &["--redact"]).stderr.contains("install"));
}

#[test]
fn sarif_follows_its_schema() {
    let sandbox = Sandbox::default();
    let unmatched = "--use=process.no_exec with name == \"none\"";
    offend(
        &sandbox,
        &[
            "--format=sarif",
            "-o",
            "log",
            unmatched,
            "--capture=1",
            "-e",
            "never recv(data contains \"ab\")",
        ],
    );
    let mut validate = plain("/usr/bin/python3");
    validate
        .args(["-m", "jsonschema", "--instance", &sandbox.path("log")])
        .arg(target_dir().join("sarif/schema.json"));
    Finished::of(&mut validate).assert_code(0);

    let log: Record = serde_json::from_str(&sandbox.read("log")).unwrap();
    let results = log["runs"][0]["results"].as_array().unwrap();
    let of =
        |rule: &str| results.iter().filter(|result| result["ruleId"] == rule).collect::<Vec<_>>();
    let [violation] = of("file.never_writes")[..] else { panic!("{log}") };
    assert_eq!((&violation["level"], &violation["occurrenceCount"]), (&json!("error"), &json!(3)));
    assert!(!violation["message"]["text"].as_str().unwrap().contains("]("));
    assert_eq!(
        violation["locations"][0]["physicalLocation"]["artifactLocation"]["uri"],
        "--use%20%231"
    );
    assert!(of("process.no_crash").is_empty());
    assert_eq!(of("process.no_exec")[0]["level"], "warning");
}

#[test]
fn markdown_keeps_a_programs_bytes_inside_their_block() {
    let page = offend(&Sandbox::default(), &["--format=markdown", "-o", "-"]).stdout;
    assert!(page.starts_with("## Onlooker: 1 of 2 properties did not pass"), "{page}");
    assert!(page.contains("| file.never\\_writes | **violated** |"), "{page}");
    let [before, block, after] = page.split("````").collect::<Vec<_>>()[..] else {
        panic!("{page}")
    };
    assert!(block.contains("```](x){y}") && block.contains("This happened 3 times."), "{page}");
    assert!(!before.contains("(x)") && after.trim().is_empty(), "{page}");
}

#[test]
fn a_secret_from_outside_is_in_no_report() {
    let sandbox = Sandbox::default();
    let from_file =
        format!("--set=secret=file({:?})", sandbox.write("token", "hunter2-and-more\n"));
    let script =
        "/bin/echo x$TOKEN > /dev/null; { printf ${TOKEN%and*}; printf ${TOKEN#*2-}; } | wc";
    for source in [r#"--set=secret=env("TOKEN")"#, &from_file] {
        let options = [
            source,
            "--use=secret.never_sent",
            "--use=secret.not_in_arguments",
            "--use=process.no_exec",
        ];
        let finished =
            Finished::of(run(&options, &["sh", "-c", script]).env("TOKEN", "hunter2-and-more"));
        assert!(
            finished.assert_code(1).stdout.contains("x****************"),
            "{}",
            finished.stdout
        );
        assert!(
            !finished.stdout.contains("hunter2") && !finished.stdout.contains("and-more"),
            "{}",
            finished.stdout
        );
    }
    Finished::of(&mut run(&[r#"--use=secret.never_sent(env("UNSET"))"#], &["true"]))
        .assert_refusal(&["UNSET is not set", "--sudo"]);
}

#[test]
fn a_secret_is_hidden_however_it_is_tested_split_or_shown() {
    let spec = r#"property starts($text) "nothing starts with $text" check never send(data starts $text)
        property keyed per key data on send check never send
        use starts(env("OUTER")) use secret.not_in_arguments(env("SPACED")) use secret.never_sent(env("INNER"))"#;
    let secrets =
        [("OUTER", "xxxx-inner-yyyy"), ("INNER", "inner"), ("SPACED", "correct horse battery")];
    let mut misused = run(&[r#"--use=net.connects_only([env("OUTER")])"#], &["true"]);
    Finished::of(misused.envs(secrets)).assert_refusal(&[r#""****" is no address"#]);
    for format in ["text", "json", "html"] {
        let script = "/bin/true $SPACED; echo $OUTER > /dev/null";
        let mut command =
            onlooker(&["run", "--format", format, "-o", "-", "-e", spec, "--", "sh", "-c", script]);
        let report = Finished::of(command.envs(secrets)).assert_code(1).stdout.clone();
        assert!(["xxxx", "yyyy", "horse"].iter().all(|part| !report.contains(part)), "{report}");
    }
}
