"""Where a broker acknowledges what it throws away, the proof is that one of our own topics comes back."""

import asyncio
from collections.abc import Callable

PATIENCE = 3.0


class Witness:
    """For one connection. `verdict` hears False when the topic fails to come back, and True once it does."""

    def __init__(self, topic: str, verdict: Callable[[bool], None]) -> None:
        self.topic = topic
        self.proved = False
        self._verdict = verdict
        self._doubted = self._awaited = False
        self._timer: asyncio.TimerHandle | None = None

    def sent(self) -> None:
        self._awaited = True

    def acknowledged(self) -> None:
        """The time counts from here, so that a slow link is not taken for a refusal."""
        if self._awaited and not self._timer:
            self._timer = asyncio.get_running_loop().call_later(PATIENCE, self._doubt)

    def heard(self) -> None:
        self.stop()
        doubted, self._doubted, self._awaited, self.proved = self._doubted, False, False, True
        if doubted:
            self._verdict(True)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _doubt(self) -> None:
        self._timer, self._doubted, self.proved = None, True, False
        self._verdict(False)
