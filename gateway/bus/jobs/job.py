"""Work for a line: a series of steps with one station, each depending on the last one's outcome."""

import math
from collections.abc import Callable
from enum import IntEnum, auto
from typing import Self

from gateway.bus.stations.device import Device
from gateway.bus.stations.steps import Ask, Step, Steps, Wait
from gateway.protocols.messages import Outcome


class Rank(IntEnum):
    """The order in which work for stations that answer is done."""

    PRESET = auto()
    CONFIRMATION = auto()
    HEARTBEAT = auto()
    REPEATED_PRESET = auto()
    WRITE = auto()
    FETCH = auto()
    PROBE = auto()
    POLL = auto()

    @property
    def urgent(self) -> bool:
        return self <= Rank.HEARTBEAT


class Job:
    """The schedule sends one request at a time, so that more urgent work can go in between."""

    def __init__(self, device: Device, rank: Rank, since: float, long_shot: bool = False) -> None:
        self.device, self.rank = device, rank
        self.since = since
        """When it began to wait for the line."""
        self.long_shot = long_shot
        """Whether the station is likely to leave it unanswered, however well it is."""
        self.step: Step | None = None
        self.sent_at: float | None = None
        """When its first request went."""
        self.on_wire = False
        self.send_by = math.inf
        """From then on, its present step must be thought over before it goes."""

    @property
    def begun(self) -> bool:
        return self.sent_at is not None

    def begin(self, steps: Steps[None]) -> Self:
        self._steps = steps
        self._advance(lambda: next(steps))
        return self

    def ready_at(self, now: float) -> float:
        """When its next request may go. If it ends instead, it has no `step`."""
        while isinstance(self.step, Wait):
            if (until := self.step.until()) > now:
                return until
            self._advance(lambda: next(self._steps))
        return self.device.clear_at(self.step, now) if self.step else now

    def take(self, ask: Ask, outcome: Outcome) -> None:
        """Go on from a request's outcome, which arrives even if the job was dropped meanwhile."""
        if self.step is ask:
            self._advance(lambda: self._steps.send(outcome))

    def overtaken(self) -> None:
        """The line has been idle, or used by another job, since this one's last request."""

    @property
    def mid_value(self) -> bool:
        """Whether the station may hold part of a value, so that nothing else may be asked of it."""
        return False

    @property
    def holds_word(self) -> bool:
        """Whether its next request rests on a word that it has just read, and would have to read again."""
        return False

    def drop(self) -> None:
        self.step = None

    def _advance(self, move: Callable[[], Step]) -> None:
        self.step = _UNDER_WAY
        try:
            step = move()
        except StopIteration:
            step = None
        if self.step is _UNDER_WAY:  # else it has been dropped on the way
            self.step = step


_UNDER_WAY = Wait(lambda: math.inf)
