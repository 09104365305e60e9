//! The conversation for the test that all protocols share. Its bodies look like messages.

use crate::protocol::conformance::Sample;
use crate::protocol::parser::Toward::{Client, Server};

pub(super) const SAMPLE: Sample = Sample {
    calls: &[
        (Server, b"POST /a HTTP/1.1\r\nHost: h\r\nContent-Length: 21\r\n\r\n"),
        (Server, b"GET /not HTTP/1.1\r\n\r\n"),
        (Client, b"HTTP/1.1 200 OK\r\nContent-Length: 18\r\n\r\n"),
        (Client, b"HTTP/1.1 500 x\r\n\r\n"),
        (Server, b"HEAD /b HTTP/1.1\r\n\r\nGET /c HTTP/1.1\r\n\r\n"),
        (Client, b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n"),
        (Client, b"HTTP/1.1 404 No\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n"),
        (Server, b"GET /d HTTP/1.0\r\n\r\n"),
        (Client, b"HTTP/1.0 503 Busy\r\n\r\nuntil the close"),
    ],
    messages: &[
        "http_request method=POST target=/a number=1",
        "http_response status=200 method=POST target=/a number=1",
        "http_end status=200 method=POST target=/a number=1 complete",
        "http_request method=HEAD target=/b number=2",
        "http_request method=GET target=/c number=3",
        "http_response status=200 method=HEAD target=/b number=2",
        "http_end status=200 method=HEAD target=/b number=2 complete",
        "http_response status=404 method=GET target=/c number=3",
        "http_end status=404 method=GET target=/c number=3 complete",
        "http_request method=GET target=/d number=4",
        "http_response status=503 method=GET target=/d number=4",
        "http_end status=503 method=GET target=/d number=4 complete",
    ],
};
