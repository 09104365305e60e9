//! What the shared test leaves out.

use super::frame::{DATA, GOAWAY, RST_STREAM, SETTINGS};
use super::sample::{END_STREAM, Sender, frame, preface};
use crate::protocol::Detail;
use crate::protocol::conformance::Conversation;
use crate::protocol::parser::Toward::{Client, Server};

fn http() -> Conversation {
    Conversation::of(&["http_request", "http_response"])
}

#[test]
fn an_upgrade_gives_one_response_to_its_request() {
    let (mut client, mut server) = (Sender::default(), Sender::default());
    let switch = b"HTTP/1.1 101 Switching\r\nUpgrade: h2c\r\n\r\n";
    let script = vec![
        (Server, b"GET /old HTTP/1.1\r\n\r\n".to_vec()),
        (Client, b"HTTP/1.1 204 Done\r\n\r\n".to_vec()),
        (Server, b"GET /up HTTP/1.1\r\nHost: first\r\nUpgrade: h2c\r\n\r\n".to_vec()),
        (
            Client,
            [
                &switch[..],
                &frame(SETTINGS, 0, 0, &[]),
                &server.headers(1, END_STREAM, ":status 500"),
            ]
            .concat(),
        ),
        (Server, [preface(), client.get(3, "/new")].concat()),
    ];
    assert_eq!(
        Conversation { details: &[Detail::Host], ..http() }.read(&script)[2..],
        [
            "http_request method=GET target=/up number=2 host=first",
            "http_response status=500 method=GET target=/up number=2 host=first",
            "http_request method=GET target=/new number=3 host=h",
        ]
    );
}

#[test]
fn both_versions_list_their_headers_alike() {
    let listing =
        Conversation { details: &[Detail::Headers], ..Conversation::of(&["http_response"]) };
    let old = vec![
        (Server, b"GET / HTTP/1.1\r\n\r\n".to_vec()),
        (Client, b"HTTP/1.1 204 Done\r\n".to_vec()),
        (Client, b"X-One:  a\r\n  b\r\nEtag: c\r\n\r\n".to_vec()),
    ];
    let new = vec![
        (Server, [preface(), Sender::default().get(1, "/")].concat()),
        (Client, frame(SETTINGS, 0, 0, &[])),
        (Client, Sender::default().headers(1, 0, ":status 103\nlink early")),
        (Client, Sender::default().headers(1, END_STREAM, ":status 204\nx-one a b\netag c")),
    ];
    for script in [old, new] {
        assert_eq!(
            listing.read(&script),
            ["http_response status=204 method=GET target=/ number=1 headers=[x-one: a b, etag: c]"]
        );
    }
}

#[test]
fn an_older_connection_gives_what_needs_no_earlier_header() {
    let (mut client, mut server) = (Sender::default(), Sender::default());
    let _before_the_attach = (client.get(1, "/old"), server.headers(1, 0, ":status 503"));
    let script = vec![
        (Client, server.headers(3, END_STREAM, ":status 404")),
        (Server, [client.get(5, "/old"), client.get(7, "/new"), client.get(9, "/new")].concat()),
        (
            Client,
            [
                server.headers(5, END_STREAM, ":status 200"),
                server.headers(9, END_STREAM, ":status 503"),
            ]
            .concat(),
        ),
    ];
    assert_eq!(
        http().read_attached(&script),
        [
            "http_response status=404 method=(unknown) target=(unknown) number=2",
            "http_request method=GET target=(unknown) number=3",
            "http_request method=GET target=/new number=4",
            "http_request method=GET target=/new number=5",
            "http_response status=200 method=GET target=(unknown) number=3",
            "http_response status=(unknown) method=GET target=/new number=5",
        ]
    );
}

#[test]
fn the_rest_of_a_frame_from_before_the_attach_may_hide_a_response() {
    let mut server = Sender::default();
    let script = vec![
        (
            Client,
            [b"the end of a body".to_vec(), server.headers(1, END_STREAM, ":status 500")].concat(),
        ),
        (Client, server.headers(3, END_STREAM, ":status 200")),
    ];
    let lines = http().read_attached(&script);
    assert!(
        lines[0].starts_with("http_response status=200") && lines[1].starts_with("?http_response"),
        "{lines:?}"
    );
}

#[test]
fn a_call_on_an_older_connection_is_known_by_its_messages() {
    let (mut client, mut server) = (Sender::default(), Sender::default());
    let _before_the_attach = (client.call(1, ""), server.headers(1, END_STREAM, "grpc-status 0"));
    let script = vec![
        (
            Server,
            [
                client.call(3, ""),
                client.headers(5, 0, ":method POST\n:path /s/M"),
                frame(DATA, END_STREAM, 5, b"{}"),
            ]
            .concat(),
        ),
        (
            Client,
            [server.headers(3, 0, ":status 200"), server.headers(3, END_STREAM, "grpc-status 0")]
                .concat(),
        ),
    ];
    assert_eq!(
        Conversation::of(&["grpc_request", "grpc_reply", "grpc_result"]).read_attached(&script),
        [
            "grpc_request method=(unknown) number=2",
            "grpc_reply method=(unknown) number=2",
            "grpc_result method=(unknown) number=2 status=(unknown) error=(unknown)",
        ]
    );
}

#[test]
fn a_call_without_a_status_gets_the_one_that_its_client_sees() {
    let (mut client, mut server) = (Sender::default(), Sender::default());
    let calls = [
        client.call(1, ""),
        client.call(3, "grpc-timeout 1S"),
        client.call(5, "grpc-timeout 1n"),
        client.call(7, ""),
    ];
    let cancel = |stream| frame(RST_STREAM, 0, stream, &[0, 0, 0, 8]);
    let script = vec![
        (Server, [preface(), calls.concat()].concat()),
        (
            Client,
            [frame(SETTINGS, 0, 0, &[]), server.headers(1, END_STREAM, ":status 502")].concat(),
        ),
        (Server, [cancel(3), cancel(5)].concat()),
    ];
    let statuses = ["1 status=14", "2 status=1 cancelled", "3 status=4", "4 status=14"];
    assert_eq!(
        Conversation::of(&["grpc_result"]).read(&script),
        statuses.map(|rest| format!("grpc_result method=/s/M number={rest}"))
    );
}

#[test]
fn a_response_that_is_read_before_its_request_is_stamped_waits_for_it() {
    let script = vec![
        (Server, preface()),
        (
            Client,
            [frame(SETTINGS, 0, 0, &[]), Sender::default().headers(1, END_STREAM, ":status 200")]
                .concat(),
        ),
        (Server, Sender::default().get(1, "/")),
    ];
    assert_eq!(
        Conversation { is_server: false, ..http() }.read(&script),
        [
            "http_request method=GET target=/ number=1",
            "http_response status=200 method=GET target=/ number=1"
        ]
    );
}

#[test]
fn a_malformed_frame_puts_the_rest_of_its_connection_in_doubt() {
    let script = vec![
        (Server, [preface(), frame(RST_STREAM, 0, 0, b"x")].concat()),
        (Client, frame(SETTINGS, 0, 0, &[])),
    ];
    let kinds: Vec<_> = http()
        .read(&script)
        .iter()
        .map(|line| line.split(' ').next().unwrap().to_owned())
        .collect();
    assert_eq!(kinds, ["?http_request", "?http_response"]);
}

#[test]
fn only_a_refusal_or_the_clients_own_doing_excuses_a_missing_response() {
    let cancels = |last| {
        let script = vec![
            (Server, [preface(), Sender::default().get(1, "/")].concat()),
            (Client, frame(SETTINGS, 0, 0, &[])),
            last,
        ];
        Conversation::of(&["http_cancel"]).read(&script).len()
    };
    let reset = |error| (Client, frame(RST_STREAM, 0, 1, &[0, 0, 0, error]));
    let leave = |error| (Server, frame(GOAWAY, 0, 0, &[0, 0, 0, 0, 0, 0, 0, error]));
    assert_eq!([reset(7), reset(1), reset(2), leave(2), leave(0)].map(cancels), [1, 1, 0, 1, 0]);
}
