//! Reports for other programs, each read by the real thing.

use tests::{Background, Finished, Sandbox, attach, echo_server, onlooker, plain, wait_for};

const HOSTILE: &str = "</td></pre>]]>--><script>document.title='owned'</script><img src=x onerror=alert(1)>\"'&amp;\x1b[2J\u{202e}\u{ffff}";

/// Runs a program with a hostile name, which writes hostile bytes. Gives the report.
fn hostile_report(sandbox: &Sandbox, format: &str) -> String {
    let printer = sandbox.install("/usr/bin/printf", "<img src=x onerror=alert(2)>\"");
    let spec = r#"property quiet "<b>never</b> \x01" check never send($all = data, data contains "<script>")
        property fine check never recv(len < 0)
        property absent with name == "none" check never fork
        property blind with name == "head" check never send(data contains "x")"#;
    let script = r#""$0" %s "$1"; head -c 2000 /dev/zero"#;
    let options =
        ["run", "-e", spec, "--capture=1K", "--format", format, "-o", &sandbox.path("report")];
    let finished = Finished::of(onlooker(&options).args(["sh", "-c", script, &printer, HOSTILE]));
    assert!(
        finished.assert_code(1).stderr.contains("violated: quiet"),
        "the log has the text report"
    );
    sandbox.path("report")
}

#[test]
fn junit_has_a_test_for_each_property() {
    let sandbox = Sandbox::default();
    let script = "import sys, xml.etree.ElementTree as tree
suite = tree.parse(sys.argv[1]).getroot().find('testsuite')
print(*(suite.get(count) for count in ['tests', 'failures', 'errors']))
for case in suite.iter('testcase'): print(case.get('name'), case[0].tag, case[0].get('type'))
print(suite.find('testcase/failure').text)";
    let read = |path: &str| Finished::of(plain("python3").args(["-c", script, path])).stdout;
    let parsed = read(&hostile_report(&sandbox, "junit"));
    let expected = "4 1 2\nquiet failure violated\nfine system-out None\nabsent error not checked\nblind error inconclusive\nviolated: quiet";
    assert!(
        parsed.starts_with(expected) && parsed.contains("</td></pre>]]>--><script>"),
        "{parsed}"
    );

    let options =
        ["check", "-e", "never send", "--format", "junit", "-o", &sandbox.path("report"), "-"];
    Finished::with_input(&mut onlooker(&options), b"{\"event\":\"recv\"}\nnonsense\n")
        .assert_refusal(&["line 2"]);
    assert!(read(&sandbox.path("report")).contains("onlooker error error"));
}

#[test]
fn in_a_browser_the_page_shows_hostile_bytes_as_text() {
    let sandbox = Sandbox::default();
    // Without its policy, anything that had become markup would run.
    let page = std::fs::read_to_string(hostile_report(&sandbox, "html")).unwrap();
    assert!(page.contains("default-src 'none'"));
    let probe = r#"<script>
        const all = selector => [...document.querySelectorAll(selector)];
        const box = element => element.getBoundingClientRect();
        const marks = all('a.mark');
        document.documentElement.textContent = JSON.stringify({
            title: document.title,
            foreign: all('script, img, link, iframe, [src], [onerror], [href]:not([href^="\\#"]), #properties b').length,
            tree: all('.process').map(cell => cell.textContent.replace(/ \d+$/, '')),
            marks: marks.map(mark => document.querySelector(mark.hash).querySelector('code').textContent),
            drawn: [...marks, ...all('td .life')].every(part => box(part).width > 0 && box(part).right <= innerWidth),
            shown: document.querySelector('.deciding').innerText.includes('<script>document.title'),
        }).replace(/[<>&]/g, symbol => '\\u00' + symbol.charCodeAt().toString(16));
    </script>"#;
    let page = sandbox.write("page.html", page.replace("Content-Security-Policy", "x") + probe);
    let flags = "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --dump-dom";
    let mut chromium = plain("unshare");
    chromium.args(["--net", "chromium"]).args(flags.split(' ')).env("HOME", sandbox.path(""));
    let dom = Finished::of(
        chromium
            .arg(format!("--user-data-dir={}", sandbox.path("profile")))
            .arg(format!("file://{page}")),
    );
    let found =
        &dom.stdout[dom.assert_code(0).stdout.find('{').unwrap()..=dom.stdout.rfind('}').unwrap()];
    assert_eq!(
        serde_json::from_str::<tests::Record>(found).unwrap(),
        serde_json::json!({
            "title": "Onlooker: Violated",
            "foreign": 1,
            "tree": ["sh", "├─ <img src=x onerror=alert(2)>\\\"", "└─ head"],
            "marks": ["quiet", "quiet", "blind"],
            "drawn": true,
            "shown": true,
        })
    );
}

#[test]
fn metrics_pass_promtool_and_follow_the_run() {
    let mut server = echo_server("sh");
    let spec = r#"property calm check never send(data contains "bad")"#;
    let mut watcher = attach(&[
        "attach",
        "-p",
        &server.pid().to_string(),
        "-e",
        spec,
        "--keep-going",
        "--metrics",
        "0",
    ]);
    let url = watcher.expect_stderr("metrics are at").rsplit(' ').next().unwrap().to_owned();
    assert!(url.starts_with("http://127.0.0.1:"), "{url}");
    let address = url.split('/').nth(2).unwrap();
    let _silent_client = std::net::TcpStream::connect(address).unwrap();
    server.say("bad\nbad");
    let scrape = || Finished::of(plain("curl").args(["-sSf", &url])).assert_code(0).stdout.clone();
    let parts = [
        r#"violations_total{property="calm"} 2"#,
        r#"verdicts_total{property="calm",verdict="violated"} 1"#,
        "processes 1",
        "lost_events_total 0",
    ];
    let is_current = |text: &String| {
        parts.iter().all(|part| text.contains(&format!("onlooker_{part}\n")))
            && !text.contains("onlooker_events_total 0")
    };
    let text = wait_for("the counts", || Some(scrape()).filter(is_current));
    Finished::with_input(plain("promtool").args(["check", "metrics"]), text.as_bytes())
        .assert_code(0);

    Finished::of(&mut onlooker(&[
        "run",
        "-e",
        "never fork",
        "--metrics",
        address,
        "echo",
        "started",
    ]))
    .assert_refusal(&["cannot serve metrics", "in use"]);
    watcher.interrupt().assert_code(1);
}

#[test]
fn graphviz_draws_every_form() {
    let spec = r#"property a check max X($n = 0). [recv(data ~ /"\\N&lt;/)] X($n + 1) and [send] (if $n > 0 then X($n - 1) else ff)
        property b check (send -> once recv) until within 1s exit"#;
    let drawn = Finished::of(&mut onlooker(&["lint", "--dot", "-e", spec, "--use", "http"]));
    let svg =
        Finished::with_input(plain("dot").arg("-Tsvg"), drawn.assert_code(0).stdout.as_bytes());
    assert_eq!(svg.assert_code(0).stderr, "");
    for label in [
        r"recv(data ~ /&quot;\\N&amp;lt;/)",
        "X($n + 1)",
        "if $n &gt; 0",
        "within 1s",
        "once recv",
        "fails",
        "http.no_5xx",
    ] {
        assert!(
            svg.stdout.contains(&format!(">{label}</text>")),
            "{label} is not in:\n{}",
            drawn.stdout
        );
    }
}

#[test]
fn redact_keeps_payloads_out_of_every_output() {
    let sandbox = Sandbox::default();
    let spec = r#"function getenv(key: str) -> value: str in "libc.so.6"
        property echo check always [recv(via == "pipe", $line = data)] never send(data == $line)
        property long check never return(function == "getenv", size(value) > 6, $value = value)"#;
    let hook = format!("exec=cat >> {}", sandbox.path("hook"));
    let command = ["env", "TIME_STYLE=+hunter2", "sh", "-c", "echo hunter2 | cat; exec ls -ld /"];
    for format in ["text", "json", "junit", "html"] {
        let options = [
            "run",
            "-e",
            spec,
            "--redact",
            "--format",
            format,
            "--record",
            &sandbox.path("recording"),
            "--on-violation",
            &hook,
            "-o",
            "-",
        ];
        let finished = Finished::of(onlooker(&options).args(command));
        for written in
            [&finished.assert_code(1).stdout, &sandbox.read("recording"), &sandbox.read("hook")]
        {
            assert!(written.contains("redacted") && !written.contains("hunter"), "{written:.2000}");
        }
    }
    let replay = |spec| tests::check(&["-e", spec], &sandbox.read("recording"));
    assert!(
        replay(r#"never send(seen contains "hunter2")"#)
            .assert_code(3)
            .stdout
            .contains(r#""missing":"redacted""#)
    );
    replay("never send(len == 8)").assert_code(1);
    let listed = Background::start(
        onlooker(&["trace", "--redact", "-m", r#"send(data starts "hunter")"#, "-o", "-"])
            .args(command),
    )
    .finish();
    assert!(
        listed.stdout.matches("(redacted)").count() == 2 && !listed.stdout.contains("hunter"),
        "{}",
        listed.stdout
    );
}
