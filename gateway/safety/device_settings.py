"""`[device.NAME.settings]`: compared at each connect, and written until they hold, sparing the EEPROM."""

import math
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto

from gateway.points.codec import Value
from gateway.points.point import Point
from gateway.points.reading import Quality, Reading
from gateway.points.values import holds
from gateway.points.writes import Answer, Failure
from gateway.safety.settings import Setting
from gateway.safety.signals import Tell
from gateway.safety.standing import RETRY_AFTER, Order, Scene, Standing

TRIES = 3
"""At one connect, of writes that may have reached the EEPROM in vain. Some devices refuse by silence."""
WORN_RETRY = 3600.0
"""After those, one try this often: under 9,000 writes a year."""
TRIES_IN_HAND = 12
"""However often it connects, it gets no more tries in vain than these, and one more each `WORN_RETRY`."""
SLOWEST_RETRY = 300.0
"""Of a write that is refused or not sent, which wears nothing."""
_WEARS = (Failure.UNCONFIRMED, Failure.NOT_KEPT)


class Progress(Enum):
    DUE = auto()
    """To be compared, and written if it differs. The settings after it wait."""
    RETRYING = auto()
    """The same, but the others no longer wait for it."""
    DONE = auto()
    """Until the next connect."""


class StandingSetting(Standing):
    kind = "setting"

    def __init__(self, setting: Setting, point: Point, stored: set[str]) -> None:
        super().__init__(point)
        self._setting, self._stored = setting, stored
        self.after: StandingSetting | None = None
        """The one before it in the file. A device's settings go one at a time, in order."""
        self._progress, self._turn = Progress.DUE, False
        self._unreadable = False
        self._done_before = True
        self._in_vain = self._refusals = 0
        self._rested_at = -math.inf
        """When it will have all its tries in hand again."""

    def allowed(self, scene: Scene) -> bool:
        return True

    def pause(self) -> None:
        pass  # only a connect brings it forward

    def connected(self) -> None:
        self._progress, self.due_at, self._in_vain, self._refusals = Progress.DUE, 0.0, 0, 0

    def is_pending(self, readings: Mapping[str, Reading]) -> bool:
        """Whether the device is not known to hold it. Where that cannot be read, the acknowledgement does."""
        reading = readings[self.point.name]
        if self.point.verify is False or reading.quality is Quality.BAD:
            return self._progress is not Progress.DONE
        return not self._is_held(reading)

    def take_due(self, scene: Scene, now: float) -> Value | None:
        self._turn = self.after is None or self.after.lets_next_go
        done_before = self.after is None or self.after.all_done
        if done_before and not self._done_before and self._progress is Progress.RETRYING and not self.ticket:
            self.connected()  # it may have failed for want of an earlier one, such as an unlock code
        self._done_before = done_before
        reading = scene.readings[self.point.name]
        if (
            self._progress is Progress.DONE
            or not self._turn
            or reading.quality in (Quality.UNKNOWN, Quality.STALE)
        ):
            return None
        if self._is_held(reading):
            self._end()
            return None
        if (in_hand_at := self._rested_at - (TRIES_IN_HAND - 1) * WORN_RETRY) > now:
            self._progress, self.due_at = Progress.RETRYING, max(self.due_at, in_hand_at)
        # One that the device will not show cannot be compared. Writing it at least gets a refusal reported.
        self._unreadable = reading.quality is Quality.BAD
        return self._setting.value if now >= self.due_at else None

    @property
    def lets_next_go(self) -> bool:
        return self._turn and self._progress is not Progress.DUE

    @property
    def all_done(self) -> bool:
        return self._done_before and self._progress is Progress.DONE

    def landed(self, answer: Answer, now: float) -> Tell | None:
        if answer.ok and not answer.kept and self.point.verify is not False:
            message = f"it reads {answer.values[self.point.name]} after a write of {self._setting.value}"
            answer = replace(answer, error=Failure.NOT_KEPT, message=message)
        elif answer.ok and not answer.values and self.point.verify is not False and not self._unreadable:
            answer = Answer(Failure.UNCONFIRMED, "it was acknowledged, but could not be read back")
        if answer.ok:
            self._stored.update(filter(None, [self._setting.stored_as]))
            self._end()
        elif answer.error in _WEARS:
            self._in_vain += 1
            self._rested_at = max(self._rested_at, now) + WORN_RETRY
            self.due_at = now + (RETRY_AFTER if self._in_vain < TRIES else WORN_RETRY)
            if self._in_vain >= TRIES or answer.error is Failure.NOT_KEPT:
                self._progress = Progress.RETRYING
        else:
            self.due_at = now + min(SLOWEST_RETRY, RETRY_AFTER * 2 ** min(self._refusals, 10))
            self._refusals += 1
            if answer.error in (Failure.REJECTED, Failure.OUT_OF_RANGE) or self._refusals >= TRIES:
                self._progress = Progress.RETRYING
        return self._report(answer)

    def _is_held(self, reading: Reading) -> bool:
        stored_as = self._setting.stored_as
        return holds(self.point, reading, self._setting.value) and (
            not stored_as or stored_as in self._stored
        )

    def _end(self) -> None:
        self._progress, self.due_at, self._rested_at, self._failing = (
            Progress.DONE,
            math.inf,
            -math.inf,
            False,
        )


def link_in_order(standing: Mapping[Order, Standing]) -> dict[str, list[StandingSetting]]:
    """Puts each device's settings one after another, and returns them by device."""
    by_device: dict[str, list[StandingSetting]] = {}
    for setting in standing.values():
        if isinstance(setting, StandingSetting):
            before = by_device.setdefault(setting.point.device, [])
            setting.after = before[-1] if before else None
            before.append(setting)
    return by_device
