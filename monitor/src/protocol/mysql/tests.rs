//! What the shared test leaves out.

use super::sample::{COLUMN, EOF, OK, call, login};
use crate::protocol::conformance::{Conversation, Script};
use crate::protocol::parser::Toward::{Client, Server};

fn results() -> Conversation {
    Conversation::of(&["sql_result"])
}

fn after_login(script: Script) -> Vec<String> {
    results().read(&[login(0), script].concat())
}

#[test]
fn a_result_set_ends_with_or_without_its_separators_and_its_columns() {
    const END: &[u8] = b"\xfe\0\0\x02\0\0\0";
    let responses: [&[&[u8]]; 5] = [
        &[b"\x02", COLUMN, COLUMN, EOF, EOF],
        &[b"\x02", COLUMN, COLUMN, END],
        &[b"\x01", COLUMN, b"\0", b"\xfb", END],
        &[b"\x01\x00", EOF, b"\0", EOF],
        &[b"\xff\xff\xff\x01\x01\x01", OK],
    ];
    for response in responses {
        let exchange = [call(Server, 0, &[b"\x03\0\x01SELECT"]), call(Client, 1, response)];
        let expected =
            ["sql_result statement=SELECT number=1", "sql_result statement=SELECT number=2"];
        assert_eq!(after_login([exchange.clone(), exchange].concat()), expected, "{response:?}");
    }
}

#[test]
fn a_statement_can_be_run_before_its_id_is_known() {
    let script = vec![
        call(Server, 0, &[b"\x16DO 1"]),
        call(Server, 0, &[b"\x17\xff\xff\xff\xff\0\x01\0\0\0"]),
        call(Client, 1, &[b"\0\x01\0\0\0\0\0\0\0\0\0\0"]),
        call(Client, 1, &[OK]),
    ];
    assert_eq!(after_login(script), ["sql_result statement=DO 1 number=1"]);
}

#[test]
fn the_packets_of_a_file_are_no_commands() {
    let script = vec![
        call(Server, 0, &[b"\x03LOAD"]),
        call(Client, 1, &[b"\xfbfile"]),
        call(Server, 255, &[b"a", b"\x03DROP", b""]),
        call(Client, 2, &[OK]),
    ];
    assert_eq!(after_login(script), ["sql_result statement=LOAD number=1"]);
}

#[test]
fn a_row_of_several_packets_is_one_row() {
    let full = [&b"\xfe"[..], &vec![0; 0xff_fffe]].concat();
    let script = vec![
        call(Server, 0, &[b"\x03BIG"]),
        call(Client, 1, &[b"\x01", COLUMN, EOF, &full, b"\xff\x01\x04#HY000", EOF]),
    ];
    assert_eq!(after_login(script), ["sql_result statement=BIG number=1"]);
}

#[test]
fn an_error_in_place_of_the_greeting_is_an_error() {
    let script = vec![call(Client, 0, &[b"\xff\x10\x04Too many connections"])];
    assert_eq!(
        results().read(&script),
        ["sql_result sqlstate=HY000 code=1040 error=Too many connections"]
    );
}

#[test]
fn compression_puts_every_message_in_doubt() {
    let query =
        (Server, [&[10, 0, 0, 0, 0, 0, 0], &call(Server, 0, &[b"\x03DO 12"]).1[..]].concat());
    let script = vec![query, (Client, b"anything".to_vec())];
    for lines in
        [results().read(&[login(0x20), script.clone()].concat()), results().read_attached(&script)]
    {
        assert!(
            !lines.is_empty() && lines.iter().all(|line| line.starts_with("?sql_result")),
            "{lines:?}"
        );
    }
}

#[test]
fn an_older_connection_is_read_from_its_next_query() {
    let (_, query) = call(Server, 0, &[b"\x17\x07\0\0\0\0\x01\0\0\0"]);
    let script = vec![
        call(Client, 1, &[b"\xff\x28\x04#42000syntax"]),
        (Server, query[..4].to_vec()),
        (Server, query[4..].to_vec()),
        call(Client, 1, &[OK]),
    ];
    let lines = results().read_attached(&script);
    assert!(lines[0].starts_with("?sql_result statement=(unknown) sqlstate=42000"), "{lines:?}");
    assert_eq!(lines[1..], ["sql_result statement=(unknown) number=1"]);
}

#[test]
fn after_an_error_a_transaction_is_open_only_where_that_follows() {
    let state = |flags: u8, statement: &str, code: u16| {
        let error = [&b"\xff"[..], &code.to_le_bytes(), b"#HY000"].concat();
        let script = vec![
            call(Server, 0, &[b"\x03DO 1"]),
            call(Client, 1, &[&[0, 0, 0, flags, 0, 0, 0]]),
            call(Server, 0, &[&[b"\x03", statement.as_bytes()].concat()]),
            call(Client, 1, &[&error]),
        ];
        let line = after_login(script).remove(1);
        line.split(' ').find(|word| word.starts_with("in_transaction")).map(str::to_owned)
    };
    let (open, unknown) = (Some("in_transaction"), Some("in_transaction=(unknown)"));
    assert_eq!(state(3, "/*app*/ insert", 1062).as_deref(), open);
    assert_eq!(state(3, "INSERT", 1213), None);
    assert_eq!(state(3, "CREATE", 1050).as_deref(), unknown);
    assert_eq!(state(2, "INSERT", 1062), None);
    assert_eq!(state(0, "INSERT", 1062).as_deref(), unknown);
}

#[test]
fn an_error_late_in_a_query_leaves_the_transaction_as_the_statements_before_it_have() {
    for (flags, expected) in [(0x0b, "in_transaction=(unknown)"), (0x0a, "code=1062 error=x")] {
        let script = vec![
            call(Server, 0, &[b"\x03INSERT; MORE"]),
            call(Client, 1, &[&[0, 0, 0, flags, 0, 0, 0], b"\xff\x26\x04#23000x"]),
        ];
        let lines = after_login(script);
        assert!(lines[0].ends_with(expected), "{lines:?}");
    }
}
