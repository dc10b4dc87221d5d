"""What a port asks of the kernel, so that nothing damaged is read and nothing old is delivered."""

import asyncio
import os
import socket
import termios
from contextlib import suppress

import pytest

from gateway.bus.ports.serial_port import SerialPort
from gateway.bus.ports.tcp_port import TcpPort
from gateway.bus.settings import PortSettings
from gateway.points.listen import Endpoint


async def test_a_serial_port_drops_characters_with_bad_parity():
    """A pseudo-terminal cannot damage a character, so its modes have to show it."""
    far, near = os.openpty()
    try:
        path = os.ttyname(near)
        port = await SerialPort.open(path, PortSettings(path, 9600, "8E1"), print, print)
        input_modes = termios.tcgetattr(near)[0]
        await port.close()
    finally:
        os.close(near)
        os.close(far)
    assert input_modes & termios.INPCK and input_modes & termios.IGNPAR


@pytest.mark.parametrize("how", ["given up", "closed"])
async def test_a_request_that_a_connection_has_not_delivered_never_arrives_later(how):
    loop, arrived, lost = asyncio.get_running_loop(), b"", []
    with socket.socket() as server:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        server.bind(("127.0.0.1", 0))
        server.listen()
        port = await TcpPort.open(Endpoint(*server.getsockname()), print, lost.append)
        with server.accept()[0] as peer:
            port.write(bytes(8000) + b"heater on")  # the peer's window is full before the end
            if how == "given up":
                port.give_up(waited_out=True)
            else:
                await port.close()
            await asyncio.sleep(0)  # asyncio closes the socket on its next turn
            peer.setblocking(False)
            with suppress(ConnectionResetError):
                while data := await loop.sock_recv(peer, 65536):
                    arrived += data
    assert b"heater on" not in arrived and len(lost) == (how == "given up")
