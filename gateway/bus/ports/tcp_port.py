"""A TCP connection in place of a serial port: a serial server, or an Ethernet device."""

import asyncio
import fcntl
import os
import socket
import struct
import termios
from contextlib import suppress
from functools import partial
from typing import Any, cast

from gateway.bus.ports.port import Lose, PortError, Receive
from gateway.bus.ports.threads import on_own_thread
from gateway.points.listen import Endpoint

CONNECT_TIMEOUT = 5.0
LOOK_UP_KEPT = 2.0
"""So that an answer that comes just too late for one try serves the next."""
SILENT_REQUESTS = 6
"""After this many requests with not a byte in return, the peer may have hung: connect afresh."""

_look_ups: dict[Endpoint, "asyncio.Future[list[Any]]"] = {}
"""One at most for each name: a resolver that hangs cannot be stopped, so the next try waits for the same."""


async def _addresses(endpoint: Endpoint) -> list[str]:
    look_up = _look_ups.get(endpoint)
    if look_up is None or look_up.get_loop() is not asyncio.get_running_loop():
        find = partial(socket.getaddrinfo, endpoint.host, endpoint.port, type=socket.SOCK_STREAM)
        look_up = _look_ups[endpoint] = on_own_thread(find)

        def forget(done: "asyncio.Future[list[Any]]") -> None:
            done.exception()  # seen, even if nobody waits any more
            done.get_loop().call_later(LOOK_UP_KEPT, _look_ups.pop, endpoint, None)

        look_up.add_done_callback(forget)
    addresses = (found[4] for found in await asyncio.shield(look_up))
    return [f"{host}%{rest[2]}" if any(rest[2:]) else host for host, *rest in addresses]  # with an IPv6 scope


class TcpPort(asyncio.Protocol):
    def __init__(self, endpoint: Endpoint, receive: Receive, lose: Lose) -> None:
        self._endpoint, self._receive, self._lose = endpoint, receive, lose
        self._silent = 0
        self._closing = False

    @classmethod
    async def open(cls, endpoint: Endpoint, receive: Receive, lose: Lose) -> "TcpPort":
        port = cls(endpoint, receive, lose)
        awaited = "from the name server"
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                *others, last = await _addresses(endpoint)
                awaited = "from it"
                connect = partial(asyncio.get_running_loop().create_connection, lambda: port)
                for address in others:
                    with suppress(OSError):
                        await connect(address, endpoint.port)
                        return port
                await connect(last, endpoint.port)
        except (OSError, UnicodeError) as error:
            code = getattr(error, "errno", None) or 0
            why = (
                os.strerror(code)
                if code > 0
                else str(error) or f"no answer {awaited} in {CONNECT_TIMEOUT:g} s"
            )
            raise PortError(f"cannot connect to tcp://{endpoint}: {why}") from None
        return port

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._socket = transport.get_extra_info("socket")

    def data_received(self, data: bytes) -> None:
        self._silent = 0
        self._receive(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self._closing:
            self._lose(f"tcp://{self._endpoint} closed the connection")

    def write(self, data: bytes) -> None:
        self._transport.write(data)

    def give_up(self, waited_out: bool) -> None:
        self._silent += waited_out
        if not self._transport.is_closing() and (self._undelivered() or self._silent >= SILENT_REQUESTS):
            self._abort()
            self._lose(f"tcp://{self._endpoint} has stopped answering")

    async def close(self) -> None:
        self._abort()

    def _undelivered(self) -> bool:
        queued = fcntl.ioctl(self._socket.fileno(), termios.TIOCOUTQ, bytes(4))
        return any(queued) or self._transport.get_write_buffer_size() > 0

    def _abort(self) -> None:
        self._closing = True
        if not self._transport.is_closing() and self._undelivered():
            # After a plain close the kernel would go on resending, and a write could arrive minutes late.
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._transport.abort()
