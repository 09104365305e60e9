//! The conversation for the test that all protocols share. Its values look like messages.

use crate::protocol::conformance::Sample;
use crate::protocol::parser::Toward::{Client, Server};

pub(super) const SAMPLE: Sample = Sample {
    calls: &[
        (Server, b"*3\r\n$3\r\nset\r\n$1\r\nk\r\n$14\r\n"),
        (Server, b"*1\r\n$4\r\nKEYS\r\n\r\n"),
        (Client, b"+OK\r\n"),
        (Server, b"*2\r\n$3\r\nGET\r\n$1\r\nk\r\n*2\r\n$4\r\nINCR\r\n$1\r\nk\r\n"),
        (Client, b"$6\r\n"),
        (Client, b"-ERR x\r\n-ERR y\r\n"),
        (Server, b"PING\r\n"),
        (Client, b"+PONG\r\n"),
    ],
    messages: &[
        "redis_command command=SET key=k number=1",
        "redis_reply command=SET number=1",
        "redis_command command=GET key=k number=2",
        "redis_command command=INCR key=k number=3",
        "redis_reply command=GET number=2",
        "redis_reply error=ERR y command=INCR number=3",
        "redis_command command=PING number=4",
        "redis_reply command=PING number=4",
    ],
};
