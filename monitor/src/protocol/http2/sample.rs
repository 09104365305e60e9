//! The conversation for the test that all protocols share, and the means to write others.

use httlib_hpack::Encoder;

use super::frame::{CONTINUATION, DATA, GOAWAY, HEADERS, PREFACE, RST_STREAM, SETTINGS};
use crate::protocol::conformance::Sample;
use crate::protocol::parser::Toward::{Client, Server};

pub(super) const END_STREAM: u8 = 0x01;
const END_HEADERS: u8 = 0x04;

pub(super) fn frame(kind: u8, flags: u8, stream: u32, body: &[u8]) -> Vec<u8> {
    let len = u32::try_from(body.len()).unwrap().to_be_bytes();
    [&len[1..], &[kind, flags], &stream.to_be_bytes(), body].concat()
}

/// The sender of one direction. It puts every header in its table.
#[derive(Default)]
pub(super) struct Sender(Encoder<'static>);

impl Sender {
    /// `headers` has a line for each, with a space after its name.
    fn block(&mut self, headers: &str) -> Vec<u8> {
        let (mut block, flags) =
            (Vec::new(), Encoder::HUFFMAN_VALUE | Encoder::WITH_INDEXING | Encoder::BEST_FORMAT);
        for (name, value) in headers.lines().filter_map(|line| line.split_once(' ')) {
            self.0.encode((Vec::from(name), Vec::from(value), flags), &mut block).unwrap();
        }
        block
    }

    pub(super) fn headers(&mut self, stream: u32, flags: u8, headers: &str) -> Vec<u8> {
        frame(HEADERS, flags | END_HEADERS, stream, &self.block(headers))
    }

    pub(super) fn get(&mut self, stream: u32, path: &str) -> Vec<u8> {
        self.headers(stream, END_STREAM, &format!(":method GET\n:path {path}\n:authority h"))
    }

    /// A call of gRPC with one message.
    pub(super) fn call(&mut self, stream: u32, more: &str) -> Vec<u8> {
        let headers = format!(":method POST\n:path /s/M\ncontent-type application/grpc\n{more}");
        [self.headers(stream, 0, &headers), frame(DATA, END_STREAM, stream, b"\0\0\0\0\x02hi")]
            .concat()
    }
}

/// What a client starts with.
pub(super) fn preface() -> Vec<u8> {
    [&PREFACE[..], &frame(SETTINGS, 0, 0, &[])].concat()
}

pub(super) fn sample() -> Sample {
    let (mut client, mut server) = (Sender::default(), Sender::default());
    let first = [client.get(1, "/a"), client.get(3, "/b")].concat();
    let split = server.block(":status 503\nserver s");
    let (start, rest) = split.split_at(2);
    let script = vec![
        (Client, frame(SETTINGS, 0, 0, &[0, 3, 0, 0, 0, 100])),
        (Server, [preface(), first].concat()),
        (
            Client,
            [frame(HEADERS, END_STREAM, 3, start), frame(CONTINUATION, END_HEADERS, 3, rest)]
                .concat(),
        ),
        // The body looks like a frame.
        (
            Client,
            [
                server.headers(1, 0, ":status 200"),
                frame(DATA, 0, 1, &frame(HEADERS, 5, 1, b"\x8e")),
            ]
            .concat(),
        ),
        (Server, [client.call(5, ""), client.get(7, "/a")].concat()),
        (
            Client,
            [server.headers(5, 0, ":status 200"), frame(DATA, 0, 5, b"\0\0\0\0\x01")].concat(),
        ),
        (
            Client,
            [
                frame(DATA, 0, 5, b"!"),
                server.headers(5, END_STREAM, "grpc-status 5\ngrpc-message no"),
            ]
            .concat(),
        ),
        (Server, [frame(RST_STREAM, 0, 7, &[0, 0, 0, 8]), client.get(9, "/b")].concat()),
        (Client, frame(GOAWAY, 0, 0, &[0, 0, 0, 7, 0, 0, 0, 0])),
    ];
    Sample::new(
        script,
        &[
            "http_request method=GET target=/a number=1",
            "http_request method=GET target=/b number=2",
            "http_response status=503 method=GET target=/b number=2",
            "http_end status=503 method=GET target=/b number=2 complete",
            "http_response status=200 method=GET target=/a number=1",
            "grpc_call method=/s/M number=3",
            "grpc_message method=/s/M number=3 len=2",
            "http_request method=POST target=/s/M number=3",
            "grpc_request method=/s/M number=3",
            "http_request method=GET target=/a number=4",
            "http_response status=200 method=POST target=/s/M number=3",
            "grpc_reply method=/s/M number=3",
            "grpc_message method=/s/M number=3 len=1 from_server",
            "http_end status=200 method=POST target=/s/M number=3 complete",
            "grpc_result method=/s/M number=3 status=5 error=no",
            "http_cancel method=GET target=/a number=4",
            "http_request method=GET target=/b number=5",
            "http_cancel method=GET target=/b number=5 refused",
            "http_end status=200 method=GET target=/a number=1",
        ],
    )
}
