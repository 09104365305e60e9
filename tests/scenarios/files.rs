//! Specifications and traces as people save them.

use std::fs;

use tests::{Finished, Sandbox, binary, onlooker, plain, root};

const SPEC: &str = "# é\nproperty p\n  check never send(data == \"é\")\n";

/// `script` makes the file `$1` from `$0`.
fn converted(sandbox: &Sandbox, script: &str, original: &str) -> String {
    let copy = sandbox.path("converted");
    Finished::of(plain("bash").args([
        "-o",
        "pipefail",
        "-c",
        &format!("({script}) < $0 > $1"),
        original,
        &copy,
    ]))
    .assert_code(0);
    copy
}

/// Its last event is a violation.
fn long_trace(sandbox: &Sandbox) -> String {
    let line = |number: u64| {
        format!(
            "{{\"event\":\"send\",\"data\":\"{:x}\"}}\n",
            number.wrapping_mul(0x9e37_79b9_7f4a_7c15)
        )
    };
    sandbox.write(
        "trace",
        (0..30_000).map(line).collect::<String>() + "{\"event\":\"send\",\"data\":\"é\"}\n",
    )
}

fn check(spec: &str, trace: &str) -> Finished {
    Finished::of(&mut onlooker(&["check", "--format", "json", "-f", spec, trace]))
}

#[test]
fn every_form_gives_the_result_of_the_clean_file() {
    let sandbox = Sandbox::default();
    let (spec, trace) = (sandbox.write("spec", SPEC), long_trace(&sandbox));
    let clean = check(&spec, &trace);
    for script in [
        r"printf '\xef\xbb\xbf'; cat",
        r"sed 's/$/\r/'",
        r"tr '\n' '\r'",
        "sed G",
        "iconv -f UTF-8 -t UTF-16",
        "iconv -f UTF-8 -t UTF-16BE | gzip",
        "zstd -19",
        "split -C 100k --filter=gzip",
        "split -C 100k --filter=zstd",
        "pzstd -q",
    ] {
        assert_eq!(
            check(&spec, &converted(&sandbox, script, &trace)).assert_code(1).stdout,
            clean.stdout,
            "{script}"
        );
        assert_eq!(
            check(&converted(&sandbox, script, &spec), &trace).assert_code(1).summary(),
            clean.summary(),
            "{script}"
        );
    }
    for (script, cause) in [
        ("iconv -f UTF-8 -t UTF-32", "UTF-32"),
        ("gzip | gzip", "compressed twice"),
        ("iconv -f UTF-8 -t LATIN1", "line"),
    ] {
        check(&spec, &converted(&sandbox, script, &trace)).assert_refusal(&[cause]);
        check(&converted(&sandbox, script, &spec), &trace).assert_refusal(&[cause, "help: "]);
    }
}

#[test]
fn a_compressed_trace_is_read_up_to_a_cut_and_refused_if_damaged() {
    let sandbox = Sandbox::default();
    let (spec, trace) = (sandbox.write("spec", SPEC), long_trace(&sandbox));
    for tool in ["gzip", "zstd"] {
        let mut bytes = fs::read(converted(&sandbox, tool, &trace)).unwrap();
        let cut = check(&spec, &sandbox.write("cut", &bytes[..bytes.len() * 3 / 4]));
        assert!(cut.assert_code(0).stderr.contains("was cut off"), "{}", cut.stderr);
        assert!(
            cut.summary()["cut"] == true && cut.summary()["events"].as_u64().unwrap() > 15_000,
            "{}",
            cut.summary()
        );
        let checksum = bytes.len() - if tool == "gzip" { 8 } else { 4 };
        bytes[checksum] ^= 1;
        check(&spec, &sandbox.write("damaged", bytes)).assert_refusal(&["checksum"]);
    }
}

#[test]
fn a_recording_that_fills_the_disk_is_checked_as_far_as_it_goes() {
    let sandbox = Sandbox::default();
    let script = r#"mount -t tmpfs -o size=16k none "$1" && cd "$1"
        "$0" run --record recording -- dd if=/dev/zero of=/dev/null bs=100 count=200; echo "status $?"
        "$0" check -e 'never send' recording"#;
    let finished = Finished::of(
        plain("unshare").args(["--mount", "sh", "-c", script]).arg(binary()).arg(sandbox.path("")),
    );
    assert!(
        finished.assert_code(1).stdout.contains("status 2\n")
            && finished.stdout.contains("the trace was cut off")
    );
    assert!(finished.stderr.contains("No space left"), "{}", finished.stderr);
}

#[test]
fn a_sample_of_each_version_of_the_recording_still_opens_whole() {
    let current =
        Finished::of(&mut onlooker(&["run", "--record", "-", "true"])).records()[0]["version"]
            .as_u64()
            .unwrap();
    for version in 1..=current {
        let sample = root().join(format!("tests/recordings/version-{version}"));
        let (spec, recording) = (sample.with_extension("hml"), sample.with_extension("jsonl"));
        let checked = check(spec.to_str().unwrap(), recording.to_str().unwrap());
        let events = fs::read_to_string(recording).unwrap().matches("{\"event\":").count();
        assert_eq!((&checked.summary()["events"], &*checked.stderr), (&events.into(), ""));
        for record in checked.of_type("verdict") {
            assert!(
                record["property"]
                    .as_str()
                    .unwrap()
                    .starts_with(record["verdict"].as_str().unwrap()),
                "{record}"
            );
        }
        assert_eq!(checked.summary().get("unmatched"), None);
    }
}

#[test]
fn use_reads_each_file_once_from_beside_the_one_that_names_it() {
    let sandbox = Sandbox::default();
    fs::create_dir(sandbox.path("lib")).unwrap();
    let common = sandbox.write("lib/common.hml", "use \"../main.hml\"\nlet $word = \"a\"\npattern rude = send(data == $word)\nproperty quiet check never fork");
    let main = sandbox.write(
        "main.hml",
        "use \"lib/common.hml\"\nuse \"./lib/common.hml\"\nproperty polite check never rude",
    );
    let checked = tests::check(&["-f", &main, "--set", "word=b"], r#"{"event":"send","data":"b"}"#);
    assert_eq!(checked.verdicts(), ["violated", "undecided"]);
    tests::check(&["-f", &main, "-o", &common], "").assert_refusal(&["will not overwrite"]);
    sandbox.write("lib/common.hml", "pattern rude = send(dta == 1)");
    tests::check(&["-f", &main], "").assert_refusal(&["common.hml:1:21"]);
    tests::check(&["-e", r#"use "/no/such.hml""#], "")
        .assert_refusal(&["cannot read /no/such.hml", "-e:1:5"]);
}
