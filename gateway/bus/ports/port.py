"""What a line needs of a port, serial or TCP."""

from collections.abc import Awaitable, Callable
from typing import Protocol

from gateway.bus.settings import PortSettings


class PortError(Exception):
    """The port cannot be opened. The message is for the user."""

    def __init__(self, message: str, setting_refused: bool = False) -> None:
        super().__init__(message)
        self.setting_refused = setting_refused


class Port(Protocol):
    def write(self, data: bytes) -> None:
        """Send now or never: nothing is kept to be sent later."""

    def give_up(self, waited_out: bool) -> None:
        """The request got no reply, in all or part of its timeout. Make sure that none of it can still go."""

    async def close(self) -> None: ...


Receive = Callable[[bytes], None]
Lose = Callable[[str], None]
OpenPort = Callable[[PortSettings, Receive, Lose], Awaitable[Port]]
