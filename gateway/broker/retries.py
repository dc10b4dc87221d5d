"""What a broker has refused is tried again on the same connection, since its rules may be mended."""

import asyncio
from collections.abc import Callable

FIRST_PAUSE = 5.0
LONGEST_PAUSE = 60.0


class Retries:
    def __init__(self) -> None:
        self._waiting: dict[str, Callable[[], object]] = {}
        self._wanted = asyncio.Event()

    def add(self, name: str, again: Callable[[], object]) -> None:
        """It takes the place of the last of that name."""
        self._waiting[name] = again
        self._wanted.set()

    def clear(self) -> None:
        self._waiting.clear()
        self._wanted.clear()

    async def run(self) -> None:
        loop, pause = asyncio.get_running_loop(), FIRST_PAUSE
        while True:
            since = loop.time()
            await self._wanted.wait()
            if loop.time() - since > LONGEST_PAUSE:
                pause = FIRST_PAUSE
            await asyncio.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE)
            due = tuple(self._waiting.values())
            self.clear()
            for again in due:
                again()
