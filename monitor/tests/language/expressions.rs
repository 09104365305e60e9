//! What tests mean, on whole, cut and absent values.

use monitor::{Event, Gap, List, Missing, Verdict};

use crate::{judge, property, recv, send};

/// Checks lines of the form `ANSWER TEST` against `event`, where the answer is `+`, `-` or `?`.
#[track_caller]
fn assert_tests(event: &Event, table: &str) {
    for (answer, test) in table.lines().filter_map(|line| line.trim().split_once(' ')) {
        let found = match judge(&format!("any({test})"), std::slice::from_ref(event)).0 {
            Verdict::Satisfied => "+",
            Verdict::Violated => "-",
            _ => "?",
        };
        assert_eq!(found, answer, "{test}");
    }
}

#[test]
fn numbers() {
    assert_tests(
        &send(" 42\n").with("fd", 7),
        r#"
        + 1 + 2 * 3 == fd and (1 + 2) * 3 == 9 and 7 - 2 - 1 == 4 and -fd / 2 == -3 and fd % 4 == 3
        + 0xff == 255 and 1_000 == 1us and 1.5s == 1500ms and 2m == 120s
        + fd in [1, 3 + 4] and not (fd in [])
        + int(data) == 42 and hex(data) == 66 and int("-7") == -7 and str(fd) == "7"
        ? int("1234567890123456789012345678901234567890123") > 0
        ? hex("0XFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF") > 31
        - fd / 0 == 0
        - not (fd / 0 == 0)
        - int("4x") != 4
        - 0x7fffffffffffffffffffffffffffffff + fd != 0"#,
    );
}

#[test]
fn an_absent_field_matches_nothing_unless_the_rest_decides() {
    assert_tests(
        &Event::new("send").with("fd", 1),
        r#"
        - path == "/a"
        - path != "/a"
        - not (path == "/a")
        - $p = path
        - data starts ""
        + path == "/a" or fd == 1
        + not accepted and not spliced and pid == 1 and tid == 1"#,
    );
}

#[test]
fn text() {
    assert_tests(
        &send("GET /a?b HTTP/1.1\r\n"),
        r#"
        + data starts "GET " and data ends "\r\n" and data contains "?b" and data > "GET"
        + data[:3] == "GET" and data[4..6] == "/a" and data[-2:] == "\x0d\x0a" and data[90:] == ""
        + data[0] == 71 and data[0] == "G" and data[-1] == 10 and size(data) == len and len == 19
        + lower(data[:3]) == "get" and upper("é-a") == "é-A" and trim(data) ends "1.1"
        + find(data, "/") == 4 and before(after(data, " "), "?") == "/a" and data starts "GET" + " /"
        + data ~ /(?i)^get (?<path>[^?]+)\?/, $path == "/a", data ~ /HTTP\/1/
        + data ~ /(?<verb>POST)?/
        - data ~ /(?<verb>POST)?/, $verb == ""
        - data[19] >= 0
        - find(data, "z") < 0"#,
    );
}

#[test]
fn binary() {
    assert_tests(
        &Event::new("send").with("data", &b"\x01\x02\xff\xff\xff\xff\xff\xff\xff\xff"[..]),
        r"
        + u8(data, 1) == 2 and be16(data, 0) == 0x0102 and le16(data, 0) == 0x0201
        + be32(data, 0) == 0x0102ffff and le32(data, 0) == 0xffff0201 and le64(data, 0) == 0xffffffffffff0201
        + be64(data, -8) == 18446744073709551615 and data ~ /^\x01.\xff+$/
        - be32(data, 7) >= 0",
    );
}

#[test]
fn json() {
    assert_tests(
        &send(
            r#"{"a": {"b/c": [1, "two\n", true]}, "t": 100.5, "n": null, "big": 18446744073709551615}"#,
        ),
        r#"
        + json(data, "/a/b~1c/0") == 1 and json(data, "/a/b~1c/1") == "two\n" and json(data, "/a/b~1c/2")
        + json(data, "/t") > 100 and json(data, "/t") < 101 and json(data, "/t") * 2 == 201 and int(json(data, "/t")) == 100
        + json(json(data, "/a"), "/b~1c/0") == 1 and json(data, "/big") == 0xffffffffffffffff
        + json(data, "/a/b~1c/0") != "1"
        - json(data, "/n") != 0
        - json(data, "/a/b~1c/3") != 0
        - json("not json", "/a") != 0"#,
    );
}

#[test]
fn lists() {
    let exec = |whole| Event::new("exec").with("argv", List::new(b"ls\0-l\0", whole));
    assert_tests(
        &exec(true),
        r#"
        + argv[0] == "ls" and argv[-1] == "-l" and size(argv) == 2 and argv[1:] == ["-l"]
        + argv contains "-l" and "ls" in argv and not (argv contains "l")
        - argv[2] != """#,
    );
    assert_tests(
        &exec(false),
        r#"
        + argv[1] == "-l" and argv contains "ls" and argv[:1] == ["ls"]
        ? argv contains "-a"
        ? argv[2] == "x"
        ? size(argv) == 2"#,
    );
}

#[test]
fn captured_bytes_settle_what_they_can() {
    assert_tests(
        &send(r#"{"id":12,"x":34"#).with("len", 18),
        r#"
        + data starts "{\"id" and data contains "12" and size(data) == 18 and data[2] == "i" and seen ends "34"
        + json(data, "/id") == 12 and data ~ /:(?<id>\d+),/, $id == "12"
        + data != "short" and data > "z"
        - data starts "["
        - data contains "four"
        - data ~ /^\[/
        - int(data) > 0
        ? data contains "two"
        ? data contains "4567"
        ? data ends "}"
        ? data[16] == 0
        ? json(data, "/x") == 34
        ? json(data, "/y") == 34
        ? data ~ /}$/
        ? data ~ /"x":(?<x>\d+)/, $x == "34"
        - data ends "}", len == 0
        + data ends "}" or len == 18"#,
    );
    assert_tests(
        &Event::new("send").with("len", 5),
        r#"
        ? data starts "a"
        - data starts "longer"
        + seen == """#,
    );
}

#[test]
fn a_stream_is_one_direction_of_one_connection() {
    let spec = r#"never send(stream contains "secret")"#;
    let on = |conn: u8, event: Event| event.with("conn", conn);
    let split = [
        on(1, send("a se")),
        on(2, send("cret")),
        on(1, recv("cret")),
        on(1, send("c")),
        on(1, send("ret")),
    ];
    assert_eq!(judge(spec, &split), (Verdict::Violated, 5));
    assert_eq!(
        judge(r#"on send(len > 1) check never send(stream contains "secret")"#, &split),
        (Verdict::Violated, 3)
    );
    assert_eq!(
        judge(
            r#"always [send(stream contains "ab")] never send(stream contains "ab")"#,
            &[send("ab"), send("c")]
        )
        .0,
        Verdict::Undecided
    );
}

#[test]
fn a_stream_is_unknown_just_after_missing_bytes() {
    let after_gap = |data| {
        let mut monitor =
            property(r#"on recv check always [recv] not recv(stream contains "secret")"#).monitor();
        monitor.gap(&Gap::new(Missing::Events));
        monitor.observe(&recv(data));
        monitor.observe(&recv("cret")).map(monitor::Outcome::verdict)
    };
    assert_eq!(
        [after_gap("se"), after_gap("e"), after_gap("xx")],
        [Some(Verdict::Violated), None, None]
    );
    let cut_first = |data| {
        judge(
            r#"[send] not send(stream contains "secret")"#,
            &[send("").with("len", 9), send(data)],
        )
        .0
    };
    assert_eq!(
        [cut_first("cret"), cut_first("other")],
        [Verdict::Inconclusive, Verdict::Satisfied]
    );
}

#[test]
fn an_address_matches_in_any_spelling() {
    for peer in ["10.1.2.3:80", "[::ffff:10.1.2.3]:80", "[0:0:0:0:0:FFFF:0a01:0203]:80"] {
        assert_tests(
            &send("x").with("peer", peer),
            r#"
            + among(peer, ["10.0.0.0/8"]) and among(peer, ["::ffff:10.0.0.0/104"])
            + among(peer, ["[::ffff:10.1.2.3]:80"]) and among(peer, ["::ffff:0:0/96"])
            - among(peer, ["::ffff:11.0.0.0/104", "[::ffff:10.1.2.3]:81", "::/0", "0.0.0.0"])"#,
        );
    }
    assert_tests(
        &send("x").with("peer", "10.1.2.3:80").with("local", "[::1]:9"),
        r#"
        + peer == "[::ffff:10.1.2.3]:80" and "[0::0001]:9" == local and local in ["[::0:1]:9"]
        - peer != "[::ffff:10.1.2.3]:80"
        + among("10.1.2.3", ["10.0.0.0/8"]) and not among("10.1.2.3", [":80"])"#,
    );
}
