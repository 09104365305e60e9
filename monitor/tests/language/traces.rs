//! Reading and writing trace files.

use monitor::trace::{Entry, Header, Reader};
use monitor::{Event, List, Missing, Spec, Value, Verdict};

use crate::{judge, read};

const LOGINS: &str =
    "event login(user: str, tries: int, ok: bool)  event tick(time: int)  never login";

fn shown(spec: &str, file: &str) -> Vec<String> {
    let show = |event: &Event| format!("{} {} {event}", event.time(), event.pid());
    read(spec, file.as_bytes()).unwrap().iter().map(show).collect()
}

#[test]
fn a_line_needs_only_its_kind() {
    let file = "\u{feff}{\"event\":\"init\"}\r\n\r\n {\"time\":5, \"pid\":2, \"event\":\"exit\", \"code\":null}\n{\"type\":\"summary\"}\n{\"event\":\"fork\"}";
    assert_eq!(shown("tt", file), ["0 1 init", "5 2 exit", "5 1 fork"]);
}

#[test]
fn what_is_written_reads_back_the_same() {
    let events = [
        Event::new("send")
            .at(u64::MAX)
            .with("len", 9)
            .with("data", &b"\xff\0"[..])
            .with("conn", Value::Unknown(Missing::Field)),
        Event::new("exec").with("name", &b"\xfe"[..]).with("argv", List::new(b"\xfd\0\0", true)),
        Event::new("exec")
            .with("tid", 4)
            .with("name", "é\"\n")
            .with("argv", List::new(b"a\0", false)),
        Event::new("recv").with("fd", Value::Int(i128::MAX)),
        Event::new("login").with("user", &b"\xfc"[..]).with("tries", -3).with("ok", true),
    ];
    for event in events {
        let copy = &read(LOGINS, &serde_json::to_vec(&event).unwrap()).unwrap()[0];
        assert_eq!(
            (copy.kind_name(), copy.time(), copy.tid()),
            (event.kind_name(), event.time(), event.tid())
        );
        assert!(event.fields().all(|(name, _)| copy.get(name) == event.get(name)), "{copy:?}");
    }
}

#[test]
fn csv_rows_are_a_kind_and_its_fields() {
    let expected =
        [r#"0 1 login user="a, \"b\"\nc" tries=3 ok"#, "7 1 tick", r#"7 1 login user="d""#];
    assert_eq!(
        shown(LOGINS, "login,\"a, \"\"b\"\"\nc\",3,true\ntick,7\n\nlogin, d ,,0\n"),
        expected
    );
    assert_eq!(
        shown(LOGINS, "login;\"a, \"\"b\"\"\r\nc\";3;TRUE\r\ntick;7;;\r\n;;;\r\nlogin;d;;false"),
        expected
    );
}

#[test]
fn a_header_spaces_and_other_delimiters_change_nothing() {
    let expected = [r#"0 1 login user="a, b" tries=3 ok"#, "7 1 tick"];
    for file in [
        "event,user,tries,ok\nlogin,\"a, b\",3,1\ntick,7\n",
        "Kind ; Arg 1 ; Arg 2 ; Arg 3\rlogin ; \"a, b\" ; 3 ; 1\rtick ; 7\r",
        "what,user,tries,ok\n login , \"a, b\" , 3 , 1 \ntick, 7",
        "login  \"a, b\" 3 1 \ntick 7\n",
        "sep=|\nlogin|a, b|3|1\ntick|7\n",
        "time\tEvent\tok\tnote\ttries\tuser\n0\tlogin\t1\tx\t3\ta, b\n7\ttick\t\t\t\t\n",
    ] {
        assert_eq!(shown(LOGINS, file), expected, "{file:?}");
    }
    assert_eq!(shown("event a  event b(n: int)  tt", "a\nb;2\n"), ["0 1 a", "0 1 b n=2"]);
}

#[test]
fn utf_16_is_read_with_or_without_its_mark() {
    let text = "{\"event\":\"send\",\"data\":\"é😀\"}\r\n".repeat(5_000);
    for (mark, order) in [
        ("\u{feff}", u16::to_le_bytes as fn(u16) -> _),
        ("\u{feff}", u16::to_be_bytes),
        ("", u16::to_le_bytes),
        ("", u16::to_be_bytes),
    ] {
        let bytes: Vec<_> = format!("{mark}{text}").encode_utf16().flat_map(order).collect();
        let events = read("tt", &bytes).unwrap();
        assert!(
            events.len() == 5_000 && events.iter().all(|event| event.get("data") == "é😀".into())
        );
    }
    assert_eq!(read("tt", b"\xff\xfe\n\0\0\xdc").unwrap_err(), "line 2: this is not valid UTF-16");
    assert!(read("tt", b"\xff\xfe\0\0{\0\0\0").unwrap_err().contains("UTF-32"));
    assert!(
        read(LOGINS, b"login,caf\xe9,1,1\n").unwrap_err().starts_with("line 1: this is not UTF-8")
    );
}

#[test]
fn a_trace_can_be_cut_anywhere_in_its_last_line() {
    let json = "{\"event\":\"fork\"}\n{\"event\":\"send\",\"fd\":-12,\"data\":\"é\\u0000\",\"accepted\":true}";
    for (spec, file, last) in [("tt", json, json.len()), (LOGINS, "tick,1\nlogin,\"a b\",3,", 20)] {
        let spec = Spec::parse(spec).unwrap();
        for (cut, padding) in
            (file.find('\n').unwrap() + 2..last).flat_map(|cut| [(cut, 0), (cut, 9)])
        {
            let bytes = [&file.as_bytes()[..cut], &vec![0; padding]].concat();
            let mut reader = Reader::new(&bytes[..], &spec);
            assert!(
                reader.read().unwrap().is_some()
                    && reader.read().unwrap().is_none()
                    && reader.is_cut(),
                "{cut}"
            );
        }
    }
}

#[test]
fn a_declared_kind_hides_the_built_in_one() {
    let spec = "event send(data: int, len: str)  never send(data > 3)";
    assert_eq!(
        judge(spec, &read(spec, br#"{"event":"send","data":4,"len":"x"}"#).unwrap()),
        (Verdict::Violated, 1)
    );
}

#[test]
fn a_kind_that_the_property_does_not_name_is_not_seen() {
    let spec = "event a  event b  a and next a";
    assert_eq!(judge(spec, &read(spec, b"a\nb\na").unwrap()), (Verdict::Satisfied, 2));
}

#[test]
fn a_malformed_line_gets_its_number_and_cause() {
    for (spec, file, expected) in [
        (
            "tt",
            "{\"event\":\"send\"}\n{\"event\":\"send\"\n",
            "line 2: invalid JSON at column 16: EOF while parsing an object",
        ),
        ("tt", r#"{"event":"send"} x"#, "line 1: invalid JSON at column 18: trailing characters"),
        ("tt", r#"{"kind":"send"}"#, "line 1: no \"event\" key"),
        ("tt", r#"{"event":"send","fd":1.5}"#, "line 1: `fd` must be an integer"),
        ("tt", r#"{"event":"send","pid":-1}"#, "line 1: `pid` must be from 0 to 4294967295"),
        ("tt", r#"{"event":"send","data_base64":"!"}"#, "line 1: `data_base64` must be base64"),
        ("tt", r#"{"event":"send","len":1,"data":"ab"}"#, "line 1: `len` is 1, but must be from 2"),
        ("tt", r#"{"event":"exec","argv":[1]}"#, "line 1: `argv` must be a list of strings"),
        ("tt", r#"{"type":"gap","pid":"x"}"#, "line 1: invalid metadata"),
        ("tt", r#"[{"event":"send"}]"#, "line 1: this is a JSON array"),
        ("tt", "login,a", "line 1: not a JSON object; to read CSV, declare its kinds"),
        (LOGINS, "tick,1\nlogon,a,1,1", "line 2: `logon` is not a declared kind"),
        (
            LOGINS,
            "login,a",
            "line 1: `login` is declared with the fields (user, tries, ok), but this row has 1",
        ),
        (LOGINS, "logn,a,1,1\n", "line 1: `logn` is not a declared kind"),
        (LOGINS, "event,tries,user\nlogin,1,a\n", "line 2: the header has no column `ok`"),
        (
            LOGINS,
            "event,user,tries,ok,time\ntick,7,,,\n",
            "line 2: this row does not fit the header",
        ),
        (
            "tt",
            &format!("{{\"event\":\"send\",\"x\":{}\n", "[".repeat(100_000)),
            "line 1: invalid JSON at column",
        ),
        (LOGINS, "login,a,many,1", "line 1: `tries` must be an integer, not \"many\""),
        (LOGINS, "login,\"a", "line 1: a quoted cell does not end"),
    ] {
        let error = read(spec, file.as_bytes()).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn only_a_field_that_the_kind_has_can_be_incomplete() {
    let event = &read("tt", br#"{"event":"exec","incomplete":["exe","nonsense"]}"#).unwrap()[0];
    assert_eq!(event.fields().collect::<Vec<_>>(), [("exe", Value::Unknown(Missing::Field))]);
}

#[test]
fn a_gap_keeps_its_connection() {
    let line =
        r#"{"type":"gap","cause":"tls","time":5,"pid":2,"conn":41,"lost":0,"kinds":["send"]}"#;
    let mut reader = Reader::new(line.as_bytes(), &Spec::parse("never send").unwrap());
    let entry = reader.read().unwrap().unwrap();
    assert!(matches!(entry, Entry::Gap(gap) if gap.conn == Some(41)));
    assert_eq!(serde_json::to_string(&entry).unwrap(), line);
}

#[test]
fn an_address_in_a_trace_has_one_spelling() {
    for (kind, peer, usual) in [
        ("connect", "[::ffff:10.0.0.1]:80", "10.0.0.1:80"),
        ("accept", "[0:0:0:0:0:0:0:1]:80", "[::1]:80"),
        ("send", "0.0.0.0:80", "127.0.0.1:80"),
        ("recv", "0.0.0.0:68", "0.0.0.0:68"),
        ("connect", "0.socket", "0.socket"),
    ] {
        let line = format!(r#"{{"event":"{kind}","peer":"{peer}"}}"#);
        assert_eq!(read("tt", line.as_bytes()).unwrap()[0].get("peer"), usual.into());
    }
    let own = r#"event connect(peer: str)  never connect(peer == "[::0]:1")"#;
    let events = read(own, br#"{"event":"connect","peer":"[0::0]:1"}"#).unwrap();
    assert_eq!(events[0].get("peer"), "[0::0]:1".into());
    assert_eq!(judge(own, &[Event::new("connect").with("peer", "[::]:1")]).0, Verdict::Undecided);
}

#[test]
fn another_tool_may_use_a_newer_key_for_something_else() {
    let line =
        r#"{"event":"send","sent":"today","received":-1.5,"full":1,"truncated":0,"shut_by":[]}"#;
    let events = read("tt", line.as_bytes()).unwrap();
    assert_eq!((events[0].to_string().as_str(), events[0].position()), ("send", None));
    let metadata = b"{\"type\":\"header\",\"fields\":3}\n{\"type\":\"writes\",\"count\":3}";
    assert_eq!(read("tt", metadata).unwrap().len(), 0);
}

#[test]
fn a_recording_of_the_first_release_does_not_say_what_was_emptied() {
    let open = r#"{"event":"open","via":"file","path":"/a","writable":true}"#;
    let new = serde_json::to_string(&Entry::Header(&Header::default())).unwrap();
    for (header, verdict) in
        [(r#"{"type":"header","version":1}"#, Verdict::Inconclusive), (&new, Verdict::Undecided)]
    {
        let events = read("tt", format!("{header}\n{open}").as_bytes()).unwrap();
        assert_eq!(judge("never open(truncated)", &events).0, verdict);
    }
}

#[test]
fn a_field_is_incomplete_wherever_its_key_stands() {
    for mark in ["incomplete", "redacted"] {
        let line = format!(r#"{{"event":"open","{mark}":["path"],"path":"/a"}}"#);
        let events = read("tt", line.as_bytes()).unwrap();
        assert_eq!(judge(r#"never open(path == "/a/b")"#, &events).0, Verdict::Inconclusive);
    }
}
