"""MQTT packet by packet: a tap between a client and a real broker, and a broker that follows a script."""

import asyncio
from contextlib import asynccontextmanager, closing, suppress
from typing import NamedTuple

from gateway.points.listen import Endpoint

CONNECT, PUBLISH, SUBSCRIBE, UNSUBSCRIBE, DISCONNECT = 1, 3, 8, 10, 14


class Packet(NamedTuple):
    first: int
    body: bytes

    @property
    def kind(self):
        return self.first >> 4

    @property
    def topic(self):
        return self.body[2 : 2 + int.from_bytes(self.body[:2])].decode()

    @property
    def level(self):
        """Of a CONNECT: 4 is MQTT 3.1.1."""
        return self.body[6]

    def granted(self, *rest):
        return Packet(0x90, self.body[:2] + bytes(rest))

    def acknowledged(self, *reason):
        start = 2 + len(self.topic.encode())
        return Packet(0x40, self.body[start : start + 2] + bytes(reason))

    def __bytes__(self):
        length, size = bytearray(), len(self.body)
        while size or not length:
            size, digit = divmod(size, 128)
            length.append(digit | (128 if size else 0))
        return bytes([self.first]) + length + self.body


async def _read(reader):
    first, size, shift = (await reader.readexactly(1))[0], 0, 0
    while True:
        digit = (await reader.readexactly(1))[0]
        size, shift = size | (digit & 127) << shift, shift + 7
        if digit < 128:
            return Packet(first, await reader.readexactly(size))


async def _each(reader, writer, change):
    """`change` gives the packets to write for each that is read, or None to hang up."""
    with suppress(ConnectionError, asyncio.IncompleteReadError), closing(writer):
        while (packets := change(await _read(reader))) is not None:
            writer.write(b"".join(map(bytes, packets)))


@asynccontextmanager
async def _serving(serve, **options):
    tasks = set()

    def accept(reader, writer):
        tasks.add(asyncio.create_task(serve(reader, writer)))

    server = await asyncio.start_server(accept, "127.0.0.1", 0, **options)
    try:
        yield Endpoint(*server.sockets[0].getsockname())
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def scripted(answer):
    """It lets every client in, as MQTT 3.1.1 does."""

    def change(packet):
        return [Packet(0x20, b"\0\0")] if packet.kind == CONNECT else answer(packet)

    return _serving(lambda reader, writer: _each(reader, writer, change))


def tapped(
    broker, up=lambda packet: [packet], down=lambda packet: [packet], seen=lambda writer: None, **options
):
    async def serve(reader, writer):
        seen(writer)
        with closing(writer):
            from_broker, to_broker = await asyncio.open_connection(broker.endpoint.host, broker.port)
            await asyncio.gather(_each(reader, to_broker, up), _each(from_broker, writer, down))

    return _serving(serve, **options)
