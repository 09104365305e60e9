//! What people see: `trace`, the status line, the full screen and the progress of `check`.

use tests::{Background, Finished, Terminal, check, echo_server, onlooker, plain, trace, wait_for};

#[test]
fn trace_has_columns_whatever_the_names() {
    let sandbox = tests::Sandbox::default();
    let long = sandbox.install("/bin/cat", "a-name-that-is-too-long\x1b[2J");
    let options = [
        "trace",
        "-o",
        "-",
        "-s",
        "4",
        "--match",
        r#"send(via == "pipe")"#,
        "-m",
        r#"recv(via == "pipe")"#,
    ];
    let traced = Finished::of(onlooker(&options).args(["sh", "-c", r#"echo hello | "$0""#, &long]));
    let mut columns: Vec<_> = traced
        .assert_code(0)
        .stdout
        .lines()
        .take(3)
        .map(|line| [&line[20..35], &line[36..56], &line[80..]])
        .collect();
    columns.sort_unstable();
    assert_eq!(
        columns,
        [
            ["a-name-that-is-", "recv      0 pipe  <-", r#"      6 "hell"..."#],
            ["a-name-that-is-", "send      1 pipe  ->", r#"      6 "hell"..."#],
            ["sh             ", "send      1 pipe  ->", r#"      6 "hell"..."#],
        ]
    );
}

#[test]
fn a_match_says_what_it_could_not_judge_and_gives_no_pass_later() {
    let traced = trace(
        &["--capture=4", "--match", r#"send(name == "sh", data contains "b")"#],
        &["sh", "-c", "echo ab; echo c; echo aaaaab"],
    );
    assert_eq!(
        traced.records().iter().filter_map(|record| record["data"].as_str()).collect::<Vec<_>>(),
        ["ab\n"]
    );
    assert!(traced.stderr.contains("1 more event may have matched"), "{}", traced.stderr);
    assert_eq!(
        check(&["-e", r#"never send(data == "c\n")"#], &traced.stdout)
            .assert_code(3)
            .of_type("verdict")[0]["missing"],
        "filtered"
    );
    Finished::of(&mut onlooker(&["trace", "--match", "send(dta)", "true"]))
        .assert_refusal(&["--match:1:6", "`data`"]);
}

#[test]
fn colours_need_a_terminal_and_respect_no_color() {
    for (setting, has_colour) in [("NO_COLOR=", true), ("NO_COLOR=1", false)] {
        let terminal = Terminal::default();
        terminal.log("log");
        terminal.enter(&format!("{setting} $O trace -m send -- echo word"));
        let log = wait_for("the summary", || {
            Some(terminal.sandbox.read("log")).filter(|log| log.contains("0 lost"))
        });
        assert_eq!(
            (log.contains("\x1b[92msend"), log.contains('\x1b')),
            (has_colour, has_colour),
            "{log}"
        );
    }
}

#[test]
fn the_status_line_stays_below_the_violations_and_then_goes() {
    let (terminal, mut server) = (Terminal::default(), echo_server("sh"));
    terminal.enter(&format!(
        r#"$O attach -p {} -e 'never send(data contains "bad")'; echo "status $?""#,
        server.pid()
    ));
    terminal.expect(&["watching for", "1 process, 1 event, 0 lost; no verdict yet"]);
    server.say("good\nbad");
    let screen = terminal.expect(&["3 events, 0 lost; 1 violated", "\nviolated: inline"]);
    assert!(
        screen.matches("watching for").count() == 1 && screen.trim_end().ends_with("1 violated"),
        "{screen}"
    );
    drop(server);
    assert!(!terminal.expect(&["status 1"]).contains("watching for"));
}

#[test]
fn the_full_screen_shows_the_tree_and_explains_the_chosen_violation() {
    let terminal = Terminal::default();
    let mut server = Background::start(plain("sh").args(["-c", "cat | tr -d z"]));
    let spec = r#"property one with name == "cat" check never send(data contains "first")
        property two check never recv(data contains "second", name == "cat")"#;
    terminal.sandbox.write("spec", spec);
    terminal.enter(&format!(r#"stty -g > before; $O attach --tui -f spec -p {}; echo "status $?"; stty -g | cmp - before && echo re'stored'"#, server.pid()));
    terminal.expect(&[
        &format!("{} sh two watching", server.pid()),
        "├─ ",
        " cat one watching",
        "└─ ",
        " tr two watching",
        "Nothing to explain",
    ]);
    server.say("first \x1b[2J\x1b]0;title\x07");
    terminal.expect(&[
        "cat one violated",
        "> violated: one (cat",
        r#""first \x1b[2J\x1b]0;title\x07\n""#,
    ]);
    server.say("second");
    terminal.expect(&["two violated", "2 violated"]);
    terminal.press(&["Down"]);
    assert!(!terminal.expect(&["> violated: two (cat", r#""second\n""#]).contains("first"));
    terminal.press(&["BTab", "Down", "Enter"]);
    terminal.expect(&["> violated: one (cat", "spec:1:"]);
    terminal.press(&["q"]);
    let after = terminal.expect(&[
        "violated: one",
        "violated: two",
        "one violated 1 violated",
        "status 1",
        "restored",
    ]);
    assert!(!after.contains("Explanation"), "{after}");
}

#[test]
fn the_full_screen_needs_a_terminal() {
    let server = echo_server("sh");
    let options = ["attach", "--tui", "-e", "never fork", "-p", &server.pid().to_string()];
    Finished::of(plain("setsid").arg("--wait").arg(tests::binary()).args(options))
        .assert_refusal(&["--tui needs a terminal"]);
}

#[test]
fn check_shows_its_progress_on_a_long_file_and_leaves_only_the_report() {
    let terminal = Terminal::default();
    let trace = terminal.sandbox.write("trace", "{\"event\":\"recv\"}\n".repeat(1 << 20));
    terminal.log("log");
    terminal.enter("$O check -e 'never send' trace");
    assert!(!terminal.expect(&["1048576 events"]).contains("checking"));
    wait_for("the bar", || terminal.sandbox.read("log").contains("% of 17.00 MiB").then_some(()));
    assert_eq!(Finished::of(&mut onlooker(&["check", "-e", "never send", &trace])).stderr, "");
}
