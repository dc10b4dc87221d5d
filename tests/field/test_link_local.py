"""A link-local IPv6 address means nothing without its interface."""

import asyncio
import socket

from gateway.bus.ports.tcp_port import TcpPort
from gateway.points.listen import Endpoint


def test_a_name_that_resolves_to_a_link_local_address_keeps_its_scope(monkeypatch):
    found = (socket.AF_INET6, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", ("fe80::1", 502, 0, 3))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *args, **options: [found])
    asked = []

    async def connect(factory, host, port):
        asked.append((host, port))

    async def open_port():
        monkeypatch.setattr(asyncio.get_running_loop(), "create_connection", connect)
        await TcpPort.open(Endpoint("converter.invalid", 502), lambda data: None, lambda why: None)

    asyncio.run(open_port())
    assert asked == [("fe80::1%3", 502)]
