//! The conversation for the test that all protocols share, and the means to write others.

use crate::protocol::conformance::Sample;
use crate::protocol::parser::Toward::{Client, Server};
use crate::protocol::registry::Transport;

pub(super) fn message(
    id: u8,
    flags: [u8; 2],
    host: &str,
    record: u8,
    addresses: &[[u8; 4]],
) -> Vec<u8> {
    let len = |len: usize| u8::try_from(len).unwrap();
    let mut bytes = vec![0, id, flags[0], flags[1], 0, 1, 0, len(addresses.len()), 0, 0, 0, 0];
    for label in host.split('.') {
        bytes.extend([len(label.len())].iter().chain(label.as_bytes()));
    }
    bytes.extend([0, 0, record, 0, 1]);
    for address in addresses {
        bytes.extend([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4].iter().chain(address));
    }
    bytes
}

pub(in crate::protocol) fn query(id: u8, host: &str) -> Vec<u8> {
    message(id, [1, 0], host, 1, &[])
}

/// An answer with these `addresses`. Without any, the name does not exist.
pub(in crate::protocol) fn answer(id: u8, host: &str, addresses: &[[u8; 4]]) -> Vec<u8> {
    message(id, [0x81, if addresses.is_empty() { 0x83 } else { 0x80 }], host, 1, addresses)
}

pub(super) fn sample(transport: Transport) -> Sample {
    let mut script = vec![
        (Server, query(1, "A.Test")),
        (Server, message(2, [1, 0], "b.test", 28, &[])),
        (Client, message(2, [0x81, 0x82], "b.test", 28, &[])),
        (Client, answer(1, "A.Test", &[[10, 0, 0, 1], [10, 0, 0, 2]])),
    ];
    for (_, bytes) in script.iter_mut().filter(|_| transport == Transport::Stream) {
        bytes.splice(..0, u16::try_from(bytes.len()).unwrap().to_be_bytes());
    }
    Sample::new(
        script,
        &[
            "dns_query host=a.test record=A number=1",
            "dns_query host=b.test record=AAAA number=2",
            "dns_answer rcode=SERVFAIL host=b.test record=AAAA number=2 addresses=[]",
            "dns_answer rcode=NOERROR host=a.test record=A number=1 addresses=[10.0.0.1, 10.0.0.2]",
        ],
    )
}
