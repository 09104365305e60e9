//! What the shared test leaves out.

use super::sample::{call, login};
use crate::protocol::Detail;
use crate::protocol::conformance::{Conversation, Script};
use crate::protocol::parser::Toward::{Client, Server};

fn results() -> Conversation {
    Conversation::of(&["sql_result"])
}

fn after_login(script: Script) -> Vec<String> {
    results().read(&[login(), script].concat())
}

const RUN: [&str; 2] = ["B||||||||", "E|||||"];

#[test]
fn a_statement_that_cannot_be_prepared_gives_one_error() {
    let error = ["ESERROR|C42601|Msyntax||", "ZI"];
    let script = vec![
        call(Server, &["Pa|SELEC 1|||", "S"]),
        call(Client, &error),
        call(Server, &["P|SELEC 2|||", RUN[0], RUN[1], "S"]),
        call(Client, &error),
    ];
    assert_eq!(
        after_login(script),
        [
            "sql_result statement=SELEC 1 sqlstate=42601 error=syntax",
            "sql_result statement=SELEC 2 number=1 sqlstate=42601 error=syntax"
        ]
    );
}

#[test]
fn a_commit_that_fails_at_the_sync_fails_its_statement() {
    let script = vec![
        call(Server, &["P|INSERT|||", RUN[0], RUN[1], "S"]),
        call(Client, &["1", "2", "CINSERT 0 1|", "ESERROR|C23505|Mtwice||", "ZI"]),
    ];
    assert_eq!(
        after_login(script),
        ["sql_result statement=INSERT number=1 sqlstate=23505 error=twice"]
    );
}

#[test]
fn a_sync_during_a_copy_is_not_answered() {
    let script = vec![
        call(Server, &["P|COPY|||", RUN[0], RUN[1], "S"]),
        call(Client, &["1", "2", "G|||"]),
        call(Server, &["dQ|||", "S", "c", "S"]),
        call(Client, &["CCOPY 1|", "ZI"]),
        call(Server, &["QCOPY again|", "d1", "c"]),
        call(Client, &["G|||", "CCOPY 1|", "ZT"]),
    ];
    assert_eq!(
        after_login(script),
        [
            "sql_result statement=COPY number=1",
            "sql_result statement=COPY again number=2 in_transaction"
        ]
    );
}

#[test]
fn a_transaction_that_a_later_sync_ends_is_seen_to_end() {
    let script = vec![
        call(Server, &["P|FETCH|||", RUN[0], RUN[1], "H"]),
        call(Client, &["1", "2", "s"]),
        call(Server, &["S"]),
        call(Client, &["ZI"]),
    ];
    assert_eq!(
        after_login(script),
        ["sql_result statement=FETCH number=1 in_transaction", "sql_result"]
    );
}

#[test]
fn a_refused_login_is_an_error_after_a_refusal_of_tls_too() {
    let script = vec![
        (Server, vec![0, 0, 0, 8, 4, 210, 22, 47]),
        (Client, b"N".to_vec()),
        login().remove(0),
        call(Client, &["ESSCHWER|VFATAL|C53300|Mtoo many||"]),
    ];
    assert_eq!(results().read(&script), ["sql_result sqlstate=53300 error=too many"]);
}

#[test]
fn an_older_connection_is_read_from_the_next_turn_of_either_end() {
    let (error, unknown) =
        (["ESERROR|VERROR|C22012|Mzero||", "ZI"], "sql_result statement=(unknown)");
    let query =
        [call(Server, &["B|old|||||||", RUN[1], "S"]), call(Client, &["2", "CSELECT 1|", "ZI"])];
    let read = |first: Vec<u8>| results().read_attached(&[&[(Client, first)], &query[..]].concat());
    assert_eq!(
        read(call(Client, &error).1),
        [format!("{unknown} sqlstate=22012 error=zero"), format!("{unknown} number=1")]
    );
    let inside = read([b"the end of a row".to_vec(), call(Client, &error).1].concat());
    assert!(
        inside[0].starts_with(&format!("?{unknown} sqlstate=22012"))
            && inside[1] == format!("{unknown} number=1"),
        "{inside:?}"
    );
}

#[test]
fn a_template_follows_the_servers_rule_for_backslashes() {
    let script = vec![
        call(Client, &["Sstandard_conforming_strings|off|"]),
        call(Server, &[r"QSELECT 'a\'b', 1|"]),
    ];
    let lines = Conversation { details: &[Detail::Template], ..Conversation::of(&["sql_query"]) }
        .read(&[login(), script].concat());
    assert!(lines[0].ends_with(" template=SELECT ?, ? number=1"), "{lines:?}");
}
