"""A web application: /sleep takes 150 ms, and /query waits for the PostgreSQL that PGPORT names."""

import os
import socket
import struct
import time


def query(statement):
    with socket.create_connection(("127.0.0.1", int(os.environ["PGPORT"]))) as database:
        login = b"\0\3\0\0user\0postgres\0\0"
        for kind, body in [(b"", login), (b"Q", statement + b"\0")]:
            database.sendall(kind + struct.pack("!I", len(body) + 4) + body)
            while not database.recv(4096).endswith(b"Z\0\0\0\5I"):
                pass


def application(environ, start_response):
    if environ["PATH_INFO"] == "/sleep":
        time.sleep(0.15)
    elif environ["PATH_INFO"] == "/query":
        query(b"SELECT pg_sleep(1), 'hunter2'")
    start_response("200 OK", [("Content-Length", "2")])
    return [b"ok"]
