//! What only this protocol does. The shared test covers its splits, cuts and gaps.

use super::Toward::{Client, Server};
use crate::event::Missing;
use crate::protocol::MessageKind;
use crate::protocol::conformance::Conversation;
use crate::protocol::contact::CONTACT;
use crate::protocol::registry::Transport;

fn conversation(transport: Transport) -> Conversation {
    Conversation {
        wanted: MessageKind::all().filter(|&kind| kind != CONTACT).collect(),
        transport,
        is_server: false,
        details: &[],
    }
}

#[test]
fn the_successor_reads_on_from_the_middle_of_a_call() {
    let calls: &[(_, &[u8])] = &[
        (Server, b"\xe7?\x01\x0a"),
        (Client, b"\xe7!\x01\x00"),
        (Server, b"\xe7>\0\0*1\r\n$4\r\nPING\r\n"),
        (Client, b"+PONG\r\n"),
    ];
    let stream = conversation(Transport::Stream);
    assert_eq!(
        stream.lines(&stream.trace(calls))[2..],
        ["redis_command command=PING number=1", "redis_reply command=PING number=1"]
    );
}

#[test]
fn a_lost_datagram_destroys_the_pairing_but_hides_no_later_datagram() {
    let calls: &[(_, &[u8])] =
        &[(Server, b"\xe7?\x01\x0a"), (Server, b"\xe7?\x01\x14"), (Client, b"\xe7!\x01\x00")];
    let datagrams = conversation(Transport::Datagram);
    let lines = datagrams.lines(&datagrams.trace_without(calls, 1, Missing::Events));
    assert_eq!(lines.last().unwrap(), "example_answer id=1 status=0 key=(unknown)");
}
