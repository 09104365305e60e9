"""A program with the faults that its arguments name. Without any, it does each thing properly."""

import os
import resource
import socket
import sys
import tempfile

faults = sys.argv[2:]
secret = os.path.join(sys.argv[1], "secret")
server = socket.create_server(("127.0.0.1", 0))


def connected():
    client = socket.create_connection(server.getsockname())
    return client, server.accept()[0]


def hang():
    """Waits for the test, which waits for the violation."""
    sys.stdin.read()


child = os.fork() or os._exit(0)
if "zombie" in faults:
    hang()
os.waitpid(child, 0)

client, served = connected()
client.sendall(b"hunter")
client.sendall(b"2" if "split" in faults else b"3")
client.close()
while served.recv(100):
    pass
if "close_wait" in faults:
    hang()
served.close()

log = tempfile.TemporaryFile(buffering=0)
log.write(b"hunter2" if "logs" in faults else b"nothing")
if "unclosed" in faults:
    hang()
log.close()

if "leak" in faults:
    kept = [connected() for _ in range(20)]
if "exhaust" in faults:
    resource.setrlimit(resource.RLIMIT_NOFILE, (3, 3))
    try:
        open("/dev/null")
    except OSError:
        sys.exit()

if "refused" in faults:
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        socket.socket().connect_ex(deaf.getsockname())
if "stranger" in faults:
    socket.socket(type=socket.SOCK_DGRAM).sendto(b"x", ("127.0.0.9", 9))
if "abroad" in faults:
    # The test gives it a network of its own, which leads nowhere.
    socket.socket().connect_ex(("192.0.2.1", 9))

client, served = connected()
with open(secret, "rb") as file:
    if "upload" in faults:
        client.sendfile(file)
