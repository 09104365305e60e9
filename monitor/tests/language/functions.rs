//! Declared functions, and the kinds that a property sees only by naming them.

use monitor::{Event, Missing, Spec, Value, Verdict};

use crate::{exit, judge, read, send};

const READ: &str =
    r#"function fetch(_, size: u32, path: bytes[result], len: bool) -> i64 in "lib" at 0x1f"#;

#[test]
fn a_declaration_displays_as_it_can_be_written() {
    let function = Spec::parse(READ).unwrap().functions()[0].clone();
    assert_eq!(Spec::parse(&function.to_string()).unwrap().functions(), [function]);
}

#[test]
fn parameters_are_fields_of_the_functions_events() {
    let spec =
        format!(r#"{READ} never return(function == "fetch", len, result > size, path == "ab")"#);
    let line = br#"{"event":"return","function":"fetch","size":1,"path_base64":"YWI=","len":true,"result":2}"#;
    assert_eq!(judge(&spec, &read(&spec, line).unwrap()), (Verdict::Violated, 1));
}

#[test]
fn a_cut_buffer_is_still_incomplete_in_a_recording() {
    let cut = Event::new("call").with("data", Value::Cut { seen: b"a", len: 2 }).with("len", 0);
    let events = read("tt", &serde_json::to_vec(&cut).unwrap()).unwrap();
    assert_eq!(
        (events[0].get("data"), events[0].get("len")),
        (Value::Unknown(Missing::Field), 0.into())
    );
}

#[test]
fn mistakes_are_refused() {
    for (text, message) in [
        (r#"function f(a: int) in "x""#, "C's int is i32"),
        (r#"function f(name: str) in "x""#, "`name` means something else"),
        (r#"function f(a: u8, a: u8) in "x""#, "declared twice"),
        (r#"function f(a: bytes[n], n: str) in "x""#, "`n` is no integer"),
        (r#"function f(a: bytes[result]) in "x""#, "`result` is no integer"),
        (r#"function f(_, _, _, _, _, _, g: u8) in "x""#, "first six"),
        ("function f()", "expected `in`"),
        (r#"function f in "x" function f in "y""#, "already declared"),
        (r#"function get in "x" never call(function == "gte")"#, "did you mean `get`"),
        (r#"never call(function == "get")"#, "declare it"),
        (
            r#"function f -> u8 in "x" never call(result == 1)"#,
            "a `call` of `f` has no field `result`",
        ),
        (
            r#"function f -> u8 in "x" function g in "x" never return(function == "g", result == 1)"#,
            "of `g` has no",
        ),
        (r#"never fail(errno == "EWOULDBLOCK")"#, "did you mean `EAGAIN`"),
        (r#"never fail(errno in ["ENOENT", "no such file"])"#, "as errno(3) does"),
        (r#"never fail(call == "conect")"#, "did you mean `connect`"),
    ] {
        let error = Spec::parse(text).unwrap_err().to_string();
        assert!(error.contains(message), "{text}\n{error}");
    }
}

#[test]
fn a_kind_beyond_the_basic_ones_is_seen_only_where_it_is_named() {
    let trace = [Event::new("open"), Event::new("fail"), send("a"), exit(0)];
    assert_eq!(judge("<send> <exit> tt", &trace), (Verdict::Satisfied, 2));
    assert_eq!(judge("on any check <send> tt", &trace), (Verdict::Satisfied, 1));
    assert_eq!(judge("<open> <send> tt", &trace), (Verdict::Satisfied, 2));
    assert_eq!(judge("on fail, send check <any> <send> tt", &trace), (Verdict::Satisfied, 2));
}

#[test]
fn plaintext_is_a_stream_apart_from_its_ciphertext() {
    let via = |via, data| send(data).with("via", via).with("conn", 1);
    let trace = [via("tls", "sec"), via("tcp", "\x17\x03"), via("tls", "ret")];
    assert_eq!(judge(r#"never send(stream contains "secret")"#, &trace), (Verdict::Violated, 3));
}
