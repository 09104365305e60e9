"""Fetches /large over four connections at once, and posts it back to itself with sendfile."""
import asyncio
import sys


async def fetch(host, port):
    reader, writer = await asyncio.open_connection(host, port)
    writer.writelines([b"GET /large ", b"HTTP/1.0\r\n\r\n"])
    assert len(await reader.read()) > 1_000_000
    writer.close()


async def main(host, port, path):
    await asyncio.gather(*(fetch(host, port) for _ in range(4)))
    received = asyncio.Queue()

    async def take(reader, writer):
        await received.put(len(await reader.read()))
        writer.close()

    server = await asyncio.start_server(take, host, 0)
    _, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
    with open(path, "rb") as file:
        sent = await asyncio.get_running_loop().sendfile(writer.transport, file)
    writer.close()
    assert await received.get() == sent


asyncio.run(main(*sys.argv[1:]))
