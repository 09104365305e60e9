"""Talks with itself on one connection: at length in one protocol, and then in another.

The first two arguments name those. Twice, it makes a folder in the third argument and waits for a line of input.
"""

import ctypes
import os
import socket
import sys

GET, OK = b"GET / HTTP/1.1\r\n\r\n", b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"
FAILURE = OK.replace(b"200", b"503")
PING, ERROR = b"*1\r\n$4\r\nPING\r\n", b"-ERR planted\r\n"
# The start of PostgreSQL, a query, and the server's word that it is ready.
LOGIN, QUERY, READY = b"\0\0\0\x10\0\3\0\0user\0a\0\0", b"Q\0\0\0\5\0", b"Z\0\0\0\5I"
RECORD = b"\x17\x03\x03\x00\x01x"
# The hello offers HTTP/2, and names no server.
HELLO = bytes.fromhex("160301003a 01000036 0303" + "00" * 32 + "00 00021301 0100 000b 00100007000502683201 78")

# Each is the first exchange, and the one that is repeated. An exchange has the client's writes and the server's.
FIRST = {
    "binary": [([b"\0\0\0\1"], [b"\0\0\0\2"]), ([b"\0\0\0\1", b"TEXT in a turn"], [b"\0\0\0\2", b"more"])],
    "http": [([GET], [OK])] * 2,
    "sql": [([LOGIN], [b"R\0\0\0\x08\0\0\0\0" + READY]), ([QUERY], [b"I\0\0\0\4" + READY])],
    "tls": [([HELLO], [RECORD]), ([RECORD], [RECORD])],
    "upload": [([b"\0" * 600], []), ([b"\0" * 600], [])],
}
SECOND = {
    "nothing": [],
    "http": [([b"\0"], [b"\0"]), ([GET], [FAILURE])],
    "split http": [([b"G", GET[1:]], [FAILURE[:3], FAILURE[3:]])],
    "tls": [([HELLO], [RECORD])],
    "connect": [([b"CONNECT a:1 HTTP/1.1\r\n\r\n"], [b"HTTP/1.1 200 OK\r\n\r\n"]), ([PING], [ERROR])],
}


def talk(exchanges):
    for requests, responses in exchanges:
        for sender, receiver, writes in ((client, server, requests), (server, client, responses)):
            for data in writes:
                sender.sendall(data)
                receiver.recv(len(data), socket.MSG_WAITALL)


listener = socket.create_server(("127.0.0.1", 0))
client = socket.create_connection(listener.getsockname())
server = listener.accept()[0]
for end in (client, server):
    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

opening, usual = FIRST[sys.argv[1]]
talk([opening])
for folder in "ab":
    talk([usual] * 100)
    os.mkdir(os.path.join(sys.argv[3], folder))
    input()
talk([usual] * 5000)
if sys.argv[2] == "discarded":
    client.sendall(GET)
    server.recv_into(bytearray(len(GET)), len(GET), socket.MSG_TRUNC)
elif sys.argv[2] == "reconnected":
    # The address of AF_UNSPEC ends the connection, and leaves the socket.
    ctypes.CDLL(None).connect(client.fileno(), bytes(16), 16)
    client.connect(listener.getsockname())
    server = listener.accept()[0]
    talk([([HELLO.replace(b"h2", b"zz")], [RECORD])])
else:
    talk(SECOND[sys.argv[2]])
