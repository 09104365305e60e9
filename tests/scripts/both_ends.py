"""An HTTP client and its server, which have one exchange for each line of input.

A line is the response's status. After `pause STATUS`, the body waits for the next line. Beside each
exchange, a file is closed and two calls fail.
"""

import os
import socket
import sys

listener = socket.create_server(("127.0.0.1", 0))
client = socket.create_connection(listener.getsockname())
server = listener.accept()[0]
server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
print("ready", flush=True)


def distract():
    os.close(os.open("/dev/null", os.O_RDONLY))
    for call in (lambda: client.recv(1, socket.MSG_DONTWAIT), lambda: os.stat("/nonexistent")):
        try:
            call()
        except (BlockingIOError, FileNotFoundError):
            pass


for line in sys.stdin:
    *options, status = line.split()
    distract()
    # The body quotes an error, which only a reader that has lost its place takes for one.
    body = b"HTTP/1.1 500 Quoted\r\nContent-Length: 0\r\n\r\n"
    client.send(b"GET / HTTP/1.1\r\n\r\n")
    server.recv(99)
    head = b"HTTP/1.1 %s X\r\nContent-Length: %d\r\n\r\n" % (status.encode(), len(body))
    for part in (head, body):
        server.send(part)
        client.recv(99)
        if options and part is head:
            print("paused", flush=True)
            sys.stdin.readline()
    print("answered", flush=True)
