//! The conversation for the test that all protocols share, and the means to write others.

use crate::protocol::conformance::{Sample, Script};
use crate::protocol::parser::Toward::{self, Client, Server};

pub(super) const COLUMN: &[u8] = b"\x03def\0\0\0";
pub(super) const EOF: &[u8] = b"\xfe\0\0\x02\0";
pub(super) const OK: &[u8] = b"\0\0\0\x02\0\0\0";

/// One call, whose `packets` are numbered from `first`.
pub(super) fn call(toward: Toward, first: u8, packets: &[&[u8]]) -> (Toward, Vec<u8>) {
    let framed = |(index, packet): (usize, &&[u8])| {
        let sequence = first.wrapping_add(index.to_le_bytes()[0]);
        [&packet.len().to_le_bytes()[..3], &[sequence], packet].concat()
    };
    (toward, packets.iter().enumerate().flat_map(framed).collect())
}

/// The handshake of a client whose capabilities start with this byte.
pub(super) fn login(capabilities: u8) -> Script {
    vec![
        call(Client, 0, &[b"\x0a10.11.0-MariaDB\0thread and the salt"]),
        call(Server, 1, &[&[capabilities, 2, 0, 0, b'u', 0]]),
        call(Client, 2, &[OK]),
    ]
}

pub(super) fn sample() -> Sample {
    let rest = [
        call(Server, 0, &[b"\x03BEGIN; SELECT 1"]),
        call(
            Client,
            1,
            &[b"\0\0\0\x0b\0\0\0", b"\x01", COLUMN, b"\xfe\0\0\x03\0", b"\0", b"\xfe\0\0\x03\0"],
        ),
        call(Server, 0, &[b"\x16SELECT ?"]),
        call(Client, 1, &[b"\0\x07\0\0\0\x01\0\x01\0\0\0\0", COLUMN, EOF, COLUMN, EOF]),
        call(Server, 0, &[b"\x17\x07\0\0\0\0\x01\0\0\0"]),
        call(Client, 1, &[b"\x01", COLUMN, EOF, b"\xff\xbd\x04#40001Deadlock"]),
        call(Server, 0, &[b"\x0e"]),
        call(Client, 1, &[OK]),
    ];
    Sample::new(
        [login(0), rest.to_vec()].concat(),
        &[
            "sql_query statement=BEGIN; SELECT 1 number=1",
            "sql_result statement=BEGIN; SELECT 1 number=1 in_transaction",
            "sql_prepare statement=SELECT ? number=1",
            "sql_prepared number=1 in_transaction",
            "sql_query statement=SELECT ? number=2 prepared",
            "sql_result statement=SELECT ? number=2 sqlstate=40001 code=1213 error=Deadlock",
        ],
    )
}
