//! Parameters, named patterns and formulae, `use`, and values from outside.

use monitor::{Event, Source, Spec, Verdict, library};

use crate::{exit, judge, outcome, recv, send};

fn names(text: &str) -> Vec<String> {
    let spec = Spec::parse(text).unwrap_or_else(|error| panic!("{error}"));
    spec.properties().iter().map(|property| property.name().to_owned()).collect()
}

fn with_settings(text: &str, settings: &[(&str, &str)]) -> Result<Spec, String> {
    let builder = Spec::builder().source(Source::new("spec", text));
    let builder = settings.iter().fold(builder, |builder, (name, value)| builder.set(name, value));
    builder
        .compile()
        .map_err(|error| format!("{}: {}; {}", error.location(), error.message(), error.help()))
}

#[test]
fn a_named_pattern_takes_arguments_and_then_more_items() {
    let spec = r#"pattern says($word) = send(data starts $word)
        pattern moves = send or recv
        always [says("a", $n = len)] never moves(len == $n)"#;
    assert_eq!(
        judge(spec, &[send("b1"), send("a12"), recv("b1"), recv("xyz")]),
        (Verdict::Violated, 4)
    );
}

#[test]
fn a_named_pattern_keeps_its_meaning_inside_a_past_operator() {
    for (pattern, first, verdict) in [
        ("send(data == $x) or recv(data == $x)", recv("a"), Verdict::Satisfied),
        ("send(data == $x) or recv(data == $x)", recv("b"), Verdict::Violated),
        ("not send(data == $x)", send("a"), Verdict::Violated),
        ("not send(data == $x)", send("b"), Verdict::Satisfied),
        ("any($n = len) and not recv(len == $n, data == $x)", recv("a"), Verdict::Violated),
        ("any($n = len) and not recv(len == $n, data == $x)", recv("b"), Verdict::Satisfied),
    ] {
        let spec = format!(
            "pattern p($x) = {pattern}  property q check next [send($d = data)] previously previously p($d)"
        );
        assert_eq!(judge(&spec, &[first, send("a"), send("c")]).0, verdict, "{pattern}");
    }
}

#[test]
fn a_definition_neither_sees_nor_captures_the_variables_around_it() {
    let spec =
        "formula again($x) = <recv($n = len)> send(len == $x + $n)  [send($n = len)] again($n)";
    assert_eq!(judge(spec, &[send("a"), recv("bc"), send("def")]), (Verdict::Satisfied, 3));
    for text in [
        "formula f = send(len == $n)  [send($n = len)] f",
        "pattern p = send($n = len)  [p] send(len == $n)",
    ] {
        assert_eq!(Spec::parse(text).unwrap_err().message(), "unknown variable `$n`");
    }
    let recursive = "formula f = max X. [send] X  max X. [recv] (f and X) and [send] X";
    assert_eq!(judge(recursive, &[recv("a"), send("b"), exit(0)]).0, Verdict::Satisfied);
}

#[test]
fn a_verdict_points_into_the_definition_that_decided() {
    let found = outcome("use process.no_crash", &[exit(139).with("signal", 11)]);
    assert_eq!(found.location().unwrap().file(), "properties/process.hml");
    assert_eq!(found.location().unwrap().text(), "crash");
}

#[test]
fn a_property_is_checked_where_it_is_used_and_otherwise_as_it_stands() {
    let templates = "property p($n = 1) check never send(len == $n)  property q($n) check never recv(len == $n) ";
    assert_eq!(names(templates), ["p"]);
    assert_eq!(
        Spec::parse(templates).unwrap().warnings()[0].message(),
        "`q` is not checked, since `$n` has no value"
    );
    assert_eq!(
        names(&format!("{templates} use p(2) use p($n = 3) use q(4) as four")),
        ["p", "p_2", "four"]
    );
    assert_eq!(
        names("use redis"),
        ["redis.no_errors", "redis.replies_within", "redis.no_commands"]
    );
    assert!(
        Spec::parse(r#"use process.no_exec with name == "a""#).unwrap().properties()[0]
            .is_selective()
    );
}

#[test]
fn the_new_words_can_still_name_kinds() {
    let spec = "event use(n: int)  event pattern  always (use(n == 1) -> next pattern) and never exit  let $x = 1";
    assert_eq!(
        judge(spec, &[Event::new("use").with("n", 1), Event::new("pattern")]).0,
        Verdict::Undecided
    );
}

#[test]
fn a_setting_is_read_as_the_type_that_it_replaces() {
    let event = send("12").with("fd", 7);
    for (default, value, test) in [
        ("0", "2", "len == $x"),
        (r#""""#, "12", "data == $x"),
        (r#""""#, r#""\x312""#, "data == $x"),
        (r#""""#, "12 # 3", r#"data + " # 3" == $x"#),
        ("[1]", "6, 7", "fd in $x"),
        (r#"["a"]"#, "11,12", "data in $x"),
        (r#"["a"]"#, r#"["12"]"#, "data in $x"),
    ] {
        let spec =
            with_settings(&format!("let $x = {default}  never send({test})"), &[("x", value)])
                .unwrap();
        assert!(spec.properties()[0].monitor().observe(&event).is_some(), "{value}");
    }
}

#[test]
fn a_property_changes_with_what_it_takes_in() {
    let property = |text: &str, limit| {
        with_settings(text, &[("limit", limit)]).unwrap().properties()[0].clone()
    };
    let text = "let $limit = 1s  pattern p = send  eventually within $limit p";
    assert_eq!(property(text, "2s"), property(&text.replace("  ", " # note\n"), "2s"));
    assert_ne!(property(text, "2s"), property(text, "3s"));
    assert_ne!(property(text, "2s"), property(&text.replace("send", "recv"), "2s"));
}

#[test]
fn a_mistake_is_named_where_it_was_made() {
    let doubling = |step: &str| {
        (1..40)
            .map(|level| {
                step.replace('N', &level.to_string()).replace('M', &(level - 1).to_string())
            })
            .collect::<String>()
    };
    let chain = (1..300)
        .map(|level| format!(" formula f{level} = next f{}", level - 1))
        .collect::<Vec<_>>()
        .concat();
    for (text, setting, expected) in [
        ("use http.replies_within(200)", None, "spec:1:25: expected a duration"),
        (
            "use http.replies_within",
            Some(("limit", "fast")),
            "--set limit:1:1: expected a duration",
        ),
        (
            "use http.replies_within",
            Some(("limt", "1s")),
            "nothing takes a value for `limt`; did you mean `limit`?",
        ),
        ("use http.replies_within(1s)", Some(("limit", "2s")), "gives that parameter itself"),
        ("use http.no_5xx(1)", None, "has no parameter for this"),
        ("use http.no_status", None, "needs a value for `$status`"),
        ("use http.no_5x", None, "did you mean `http.no_5xx`?"),
        ("use no_crash", None, "did you mean `process.no_crash`?"),
        ("use secret", None, "name one of its properties"),
        (r#"use file.never_opens("~nobody/id")"#, None, "give an absolute path"),
        (
            r#"use net.connects_only(["example.org"])"#,
            None,
            "spec:1:23: \"example.org\" is no address",
        ),
        (r#"use "other.hml""#, None, "no file can be read here"),
        ("never process.crsh", None, "did you mean `process.crash`?"),
        ("event own  pattern own = recv  tt", None, "the name `own` is taken"),
        ("formula f = tt  [f] ff", None, "`f` is a formula"),
        ("formula f($x) = tt  f(len)", None, "`len` cannot be read outside a pattern"),
        ("formula f = next g  formula g = f  f", None, "defined in terms of itself"),
        ("let $a = $a  never send(len == $a)", None, "defined in terms of itself"),
        (
            "[recv($d = len)] eventually within $d send",
            None,
            "a deadline cannot depend on an event",
        ),
        (
            &format!("formula f0 = send {} f39", doubling(" formula fN = fM and fM ")),
            None,
            "larger than 4 MiB",
        ),
        (
            &format!(
                "formula f0($x) = send(len == $x) {} [recv($n = len)] f39($n)",
                doubling(" formula fN($x) = fM($x + $x) ")
            ),
            None,
            "larger than 4 MiB",
        ),
        (&format!("formula f0 = send {chain} property p check f299"), None, "nested more than 200"),
    ] {
        let error = with_settings(text, setting.as_slice()).unwrap_err();
        assert!(error.contains(expected), "{text:.60}: {error}");
    }
}

#[test]
fn among_takes_hosts_networks_and_ports() {
    let list = r#"["10.0.0.0/8", "127.0.0.1:5432", ":53", "[::1]:80", "fd00::/8", "192.168.0.1"]"#;
    let is_among = |peer: &str| {
        judge(&format!("never send(among(peer, {list}))"), &[send("").with("peer", peer)]).0
            == Verdict::Violated
    };
    assert!(
        ["10.9.8.7:1", "127.0.0.1:5432", "8.8.8.8:53", "[::1]:80", "[fd00::2]:9", "192.168.0.1:7"]
            .into_iter()
            .all(is_among)
    );
    assert!(
        !["11.0.0.0:1", "127.0.0.1:543", "[::1]:81", "192.168.0.10:7", "/run/socket"]
            .into_iter()
            .any(is_among)
    );
}

#[test]
fn the_library_has_no_lint_and_each_entry_is_a_paragraph() {
    let settings = [
        ("status", "404"),
        ("programs", "a"),
        ("path", "/"),
        ("paths", "/a"),
        ("peers", "::1"),
        ("hosts", "a.test"),
        ("secret", "a"),
    ];
    let entries = library::entries();
    let described: Vec<_> = entries.iter().filter(|entry| entry.description().is_some()).collect();
    let uses: Vec<_> = described.iter().map(|entry| format!("use {}", entry.name())).collect();
    let spec = with_settings(&uses.join(" "), &settings).unwrap();
    assert_eq!(described.len(), spec.properties().len());
    for (entry, property) in described.iter().zip(spec.properties()) {
        assert_eq!(entry.name(), property.name());
        assert!(
            entry.text().matches("\nproperty ").count() <= 1 && entry.text().contains("check "),
            "{}",
            entry.text()
        );
        assert!(property.warnings().is_empty(), "{}", property.warnings()[0]);
    }
}

#[test]
fn a_path_counts_however_it_is_spelt() {
    let folder = tempfile::tempdir().unwrap();
    let real = folder.path().canonicalize().unwrap().join("real");
    std::fs::create_dir(&real).unwrap();
    std::os::unix::fs::symlink(&real, real.with_file_name("link")).unwrap();
    let root = real.parent().unwrap().display();
    for (given, opened, is_violated) in [
        ("link", "real/key", true),
        ("link/later/key", "real/later/key", true),
        ("/./real/", "real", true),
        ("none/../real", "real/a/b", true),
        ("link", "link", true),
        ("real", "really", false),
        ("real/key", "real", false),
    ] {
        let open = Event::new("open").with("path", format!("{root}/{opened}").as_str());
        let found = outcome(&format!(r#"use file.never_opens("{root}/{given}")"#), &[open]);
        assert_eq!(found.verdict() == Verdict::Violated, is_violated, "{given} {opened}");
    }
}
