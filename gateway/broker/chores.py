"""Named tasks that run beside a connection, and end with it."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable


class Chores:
    def __init__(self) -> None:
        self.tasks: dict[str, asyncio.Task[None]] = {}

    def begin(self, name: str, chore: Callable[[], Awaitable[None]]) -> None:
        """It takes the place of the last of that name."""

        async def run() -> None:
            with contextlib.suppress(OSError):  # the connection's own task reports its end
                await chore()

        self.end(name)
        self.tasks[name] = asyncio.create_task(run(), name=f"mqtt-{name}")

    def end(self, name: str) -> asyncio.Task[None] | None:
        if task := self.tasks.pop(name, None):
            task.cancel()
        return task

    def end_all(self) -> None:
        for name in tuple(self.tasks):
            self.end(name)
