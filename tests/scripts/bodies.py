"""Serves itself large HTTP responses on one connection, while its parent is stopped.

The arguments name the exchange that comes last, and its status.
"""

import os
import signal
import socket
import sys

BODY = b"x" * 15_000 + b"\r\n\r\nHTTP/1.1 500 no response\r\n\r\nneedle" + b"x" * 15_000
GET, HEAD = b"GET / HTTP/1.1\r\n\r\n", b"HEAD / HTTP/1.1\r\n\r\n"


def head(status, length=len(BODY)):
    return b"HTTP/1.1 %d X\r\nContent-Length: %d\r\n\r\n" % (status, length)


def exchange(requests, *writes):
    client.sendall(requests)
    server.recv(len(requests))
    for data in writes:
        server.sendall(data)
        client.recv(len(data), socket.MSG_WAITALL)


listener = socket.create_server(("127.0.0.1", 0))
client = socket.create_connection(listener.getsockname())
server = listener.accept()[0]
server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

os.kill(os.getppid(), signal.SIGSTOP)
for _ in range(40):
    exchange(GET, head(200) + BODY)
    exchange(GET, head(200, 2 * len(BODY)) + BODY, BODY)
for status in (200, int(sys.argv[2])):
    last = head(status) + BODY
    chunked = head(200, 99_999)[:-2] + b"Transfer-Encoding:gzip, chunked\r\n\r\n"
    quote = head(200, 999_999) + BODY
    exchange(*{
        "single": (GET, last),
        "pipelined": (GET * 2, head(200) + BODY + last),
        "straddling": (GET * 2, head(200) + BODY[:9000], BODY[9000:] + last),
        "after HEAD": (HEAD + GET, head(200, 99_999) + last),
        "after chunks": (GET * 2, chunked + b"%x\r\n%s\r\n0\r\n\r\n" % (len(BODY), BODY) + last),
        "quoted": (GET * 2, head(200, len(quote) + len(BODY)), quote, BODY + last),
    }[sys.argv[1]])
os.kill(os.getppid(), signal.SIGCONT)
