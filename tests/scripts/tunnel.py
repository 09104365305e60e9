"""A proxy that speaks CONNECT and SOCKS5, and leads every tunnel to the port on loopback that it is asked for."""
import select, socket, threading


def serve(near):
    greeting = near.recv(4096)
    if greeting.startswith(b"\5"):
        near.sendall(b"\5\0")
        port, grant = int.from_bytes(near.recv(4096)[-2:], "big"), b"\5\0\0\1" + bytes(6)
    else:
        port, grant = int(greeting.split()[1].rpartition(b":")[2]), b"HTTP/1.1 200 OK\r\n\r\n"
    with near, socket.create_connection(("127.0.0.1", port)) as far:
        near.sendall(grant)
        other = {near: far, far: near}
        while data := (ready := select.select(other, [], [])[0][0]).recv(65536):
            other[ready].sendall(data)


listener = socket.create_server(("127.0.0.1", 0))
print("127.0.0.1:%d" % listener.getsockname()[1], flush=True)
while True:
    threading.Thread(target=serve, args=(listener.accept()[0],), daemon=True).start()
