"""Exchanges large HTTP messages with itself on one connection, while its parent is stopped.

The arguments name the exchange that comes last, and its status.
"""

import atexit
import os
import signal
import socket
import sys

BODY = b"x" * 15_000 + b"\r\n\r\nHTTP/1.1 500 no response\r\n\r\nneedle" + b"x" * 15_000
PADDING = b"Padding: %s\r\n" % (b"x" * 500)
GET, HEAD = b"GET / HTTP/1.1\r\n\r\n", b"HEAD / HTTP/1.1\r\n\r\n"
POST = b"POST / HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % len(BODY)
IN_CHUNKS = b"Transfer-Encoding: chunked\r\n\r\n"
STREAM, UPLOAD, LAST = b"HTTP/1.1 200 X\r\n" + IN_CHUNKS, b"PUT / HTTP/1.1\r\n" + IN_CHUNKS, b"0\r\n\r\n"


def head(status, length=len(BODY)):
    return b"HTTP/1.1 %d X\r\nContent-Length: %d\r\n\r\n" % (status, length)


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


def move(sender, receiver, *writes):
    for data in writes:
        # The probes have to find their way through several buffers too.
        assert sender.sendmsg([data[:1], data[1:-1], data[-1:]]) == len(data)
        receiver.recv(len(data), socket.MSG_WAITALL)


def exchange(requests, *writes):
    move(client, server, requests)
    move(server, client, *writes)


listener = socket.create_server(("127.0.0.1", 0))
client = socket.create_connection(listener.getsockname())
server = listener.accept()[0]
for end in (client, server):
    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

os.kill(os.getppid(), signal.SIGSTOP)
atexit.register(os.kill, os.getppid(), signal.SIGCONT)
for _ in range(20):
    exchange(GET, head(200) + BODY)
    exchange(GET, head(200, 2 * len(BODY)) + BODY, BODY)
    exchange(POST + BODY, head(200), BODY)
    exchange(POST, b"HTTP/1.1 100 Continue\r\n\r\n")
    exchange(BODY, head(200, 0))
    exchange(GET, STREAM + chunk(BODY), chunk(b"small") + chunk(BODY), LAST)
    exchange(GET, STREAM, chunk(BODY)[:6], chunk(BODY)[6:-2], b"\r\n" + chunk(BODY)[:4000], chunk(BODY)[4000:], LAST)
    move(client, server, UPLOAD + chunk(BODY), chunk(BODY))
    exchange(LAST, head(200, 0))
bare = chunk(b"\n\nHTTP/1.1 500 no response\r\n\r\n".ljust(0x1000))[:-2] + b"\n"
exchange(GET, STREAM, bare, bare, LAST)
exchange(GET, STREAM, bare + bare[:1], bare[1:], LAST)
exchange(GET, STREAM, bare[:100], bare[100:] + bare[:1], bare[1:], LAST)
for status in (200, int(sys.argv[2])):
    last = head(status) + BODY
    chunked = head(200, 99_999)[:-2] + b"Transfer-Encoding:gzip, chunked\r\n\r\n"
    quote = head(200, 999_999) + BODY
    exchange(*{
        "single": (GET, last),
        "pipelined": (GET * 2, head(200) + BODY + last),
        "straddling": (GET * 2, head(200) + BODY[:9000], BODY[9000:] + last),
        "after HEAD": (HEAD + GET, head(200, 99_999) + last),
        "after HEAD alone": (HEAD + GET, head(200, 99_999), last[:-len(BODY) - 2] + PADDING + b"\r\n" + BODY),
        "after an upload": (POST + BODY + GET, head(200, 0), last),
        "after chunks": (GET * 2, chunked + b"%x\r\n%s\r\n0\r\n\r\n" % (len(BODY), BODY) + last),
        "after a stream": (GET * 2, STREAM + chunk(BODY), chunk(BODY) + chunk(BODY), chunk(BODY) + LAST + last),
        "after a last chunk": (GET * 2, STREAM + chunk(BODY), LAST + last),
        "after HEAD of a stream": (HEAD + GET, STREAM, last),
        "quoted": (GET * 2, head(200, len(quote) + len(BODY)), quote, BODY + last),
    }[sys.argv[1]])
