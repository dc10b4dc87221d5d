"""Spaces messages evenly, so that no second holds more than `max_rate` and a result never waits long."""

import math

SLACK = 0.01
"""How much of a late timer is made up for."""


class Pace:
    def __init__(self) -> None:
        self.rate: int | None = None
        self._next = -math.inf

    def wait(self, now: float) -> float:
        """Seconds until the next message may go."""
        return max(self._next - now, 0) if self.rate else 0

    def spend(self, now: float) -> None:
        if self.rate:
            self._next = max(self._next, now - SLACK) + (1 + SLACK) / self.rate
