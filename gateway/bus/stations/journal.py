"""Counts a station's faults, and tells of them without flooding the log."""

import math
from collections.abc import Callable

from gateway.bus.settings import DeviceSettings
from gateway.points import builtin
from gateway.points.codec import Value
from gateway.points.events import Events
from gateway.points.health import Cause, CommState, DeviceHealth
from gateway.points.store import Store

REPEAT_AFTER = 300.0
"""A cause is reported again only after this long; the counters have the rest."""


class Journal:
    def __init__(
        self, settings: DeviceSettings, store: Store, events: Events, clock: Callable[[], float]
    ) -> None:
        self.figures = DeviceHealth(settings.station.number, settings.profile)
        self._name, self._store, self._events, self._clock = settings.name, store, events, clock
        self._untold: dict[Cause, str] = {}
        """Told when the outcome is known, so that a station that has died is reported once and not twice."""
        self._told_at: dict[Cause, float] = {}
        self._not_kept: set[str] = set()
        self._show_cause(0)

    def count(self, cause: Cause, detail: str) -> None:
        self.figures.errors[cause] += 1
        self.figures.last_error = self._untold[cause] = detail
        self._show_cause(cause.code)

    def note(self, cause: Cause, detail: str) -> None:
        self.count(cause, detail)
        self.tell()

    def tell(self) -> None:
        if not self._untold:
            return
        now = self._clock()
        for cause, detail in self._untold.items():
            if now - self._told_at.get(cause, -math.inf) >= REPEAT_AFTER:
                self._told_at[cause] = math.inf if self.figures.state is CommState.ERROR else now
                count = self.figures.errors[cause]
                so_far = f"; {count} so far" if count > 1 else ""
                self._events.warning("device_fault", self._name, f"{detail}{so_far}")
        self._untold.clear()

    def read_back(self, point: str, written: Value, found: Value, kept: bool) -> None:
        """A point that does not keep its writes is told of once, until it keeps one."""
        if kept:
            self._not_kept.discard(point)
        elif point not in self._not_kept:
            self._not_kept.add(point)
            message = f"the device acknowledged {written}, but it reads {found}"
            self._events.warning("write_not_kept", point, message)

    def lost(self, why: str) -> None:
        """Its causes are not told again until it is back."""
        causes = "; ".join(self._untold.values()) or self.figures.last_error
        self._events.warning("device_error", self._name, f"{why}: {causes}")
        self._told_at.update(dict.fromkeys(self._untold, math.inf))
        self._untold.clear()

    def port_lost(self, why: str) -> None:
        """The bus reports the port once, for all its stations."""
        self.figures.last_error = why
        self._untold.clear()
        self._show_cause(Cause.PORT.code)

    def show(self, state: CommState) -> None:
        if state is CommState.CONNECTED:
            if self.figures.state is CommState.ERROR:
                self._untold.clear()
            self._told_at = {cause: when for cause, when in self._told_at.items() if when < math.inf}
            self._events.info("device_connected", self._name, f"station {self.figures.station} answers")
        self.figures.state = state
        self._store.set(builtin.comm_state(self._name), state.value)

    def _show_cause(self, code: int) -> None:
        if builtin.is_built_in(name := builtin.last_error(self._name), self._store.points):
            self._store.set(name, code)
