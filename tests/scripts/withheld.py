"""Connects to a port with TLS. After a line of input it encrypts a secret, which it never sends."""

import socket
import ssl
import sys

context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
session = context.wrap_bio(incoming, outgoing)
connection = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
while session.version() is None:
    try:
        session.do_handshake()
    except ssl.SSLWantReadError:
        connection.sendall(outgoing.read())
        incoming.write(connection.recv(65536))
print("ready", flush=True)
input()
session.write(b"secret")
input()
