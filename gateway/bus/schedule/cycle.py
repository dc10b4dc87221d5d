"""A line's cycle time, and the TRM20A's rule for overruns (its manual, 3.7)."""

import math
from collections.abc import Callable

from gateway.points import builtin
from gateway.points.events import Events
from gateway.points.health import BusHealth
from gateway.points.store import Store

CYCLES_TO_TELL = 3
SHOWN_EVERY = 1.0


class Cycle:
    """A cycle starts when a poll is due, and ends when none is due or when one comes round again.

    A fast poll that comes round ahead of slower ones that still wait has kept its period, and ends nothing.
    """

    def __init__(self, bus: str, health: BusHealth, store: Store, events: Events) -> None:
        self._bus, self._health, self._store, self._events = bus, health, store, events
        self._polled: dict[object, float] = {}
        """Each with the period that the cycle must fit in."""
        self._started = self._ended = 0.0
        self.work = 0.0
        """The time that the last cycle's answered polls took."""
        self._worked = 0.0
        self._against = 0
        self._shown_at = -math.inf
        store.set(builtin.overrun(bus), False)

    def poll_starts(
        self, poll: object, period: float, due: float, now: float, overtakes: Callable[[], bool]
    ) -> None:
        if poll in self._polled:
            if overtakes():
                self._polled[poll] = math.inf
                return
            self.end(now)
        if not self._polled:
            self._started = max(due, self._ended)
        self._polled[poll] = period or math.inf

    def answered(self, seconds: float) -> None:
        self._worked += seconds

    def length(self, due: float, now: float) -> float:
        """Of the last cycle, or of the present one if that is already longer. The next poll is `due`."""
        return max(self._health.cycle_time, now - (self._started if self._polled else due))

    def end(self, now: float) -> None:
        if not self._polled:
            return
        period = min(self._polled.values())
        self._polled.clear()
        self._ended, self.work, self._worked = now, self._worked, 0.0
        took = self._health.cycle_time = now - self._started
        if now - self._shown_at >= SHOWN_EVERY - 0.1:
            self._shown_at = now
            self._store.set(builtin.cycle_time(self._bus), min(round(took, 3), builtin.LONGEST_CYCLE))
        if period == math.inf:
            return  # "as fast as the line allows" cannot be overrun
        self._against = self._against + 1 if (took > period) != self._health.overrun else 0
        if self._against == CYCLES_TO_TELL:
            self._against, self._health.overrun = 0, not self._health.overrun
            self._store.set(builtin.overrun(self._bus), self._health.overrun)
            figures = f"the cycle takes {took:.3f} s, and the period is {period:g} s"
            if self._health.overrun:
                self._events.warning(
                    "overrun", self._bus, f"{figures}. Poll less often, or raise the baud rate"
                )
            else:
                self._events.info("overrun_cleared", self._bus, figures)
