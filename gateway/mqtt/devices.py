"""One message for a device: when it is due, and what it holds."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from gateway.broker.link import Link
from gateway.broker.news import is_news
from gateway.broker.spool import LONGEST_WAIT
from gateway.mqtt import topics
from gateway.mqtt.payloads import device_message
from gateway.points.point import Point
from gateway.points.reading import Quality, Reading
from gateway.points.store import Store

LONGEST_GATHERING = 0.5
"""A poll may take several requests. Its message waits this long for the rest, or half the poll period."""
GATHERING_STEP = 0.02


@dataclass(slots=True)
class _Device:
    name: str
    """As `topics.whole` gives it."""
    points: dict[str, Point] = field(default_factory=dict)
    """By short name, as are `shown` and `changes`."""
    patience: float = LONGEST_GATHERING
    shown: dict[str, Reading] = field(default_factory=dict)
    """What was last published or, if newer, found worth publishing."""
    changes: dict[str, Reading] = field(default_factory=dict)
    gathering: asyncio.Handle | None = None
    urgent: bool = False
    """A value is no longer good, which waits for no poll."""
    spooled: tuple[bytes, float] | None = None
    """The message that the spool holds unsent, and the time after which that is history."""


class Devices:
    def __init__(self, store: Store, link: Link, send: Callable[[str], None]) -> None:
        self.periodic = False
        """Only a change of quality then makes a message of its own."""
        self._store = store
        self._link = link
        self._send = send
        self._defined: Mapping[str, Point] | None = None
        self._devices: dict[str, _Device] = {}
        self._places: dict[str, tuple[_Device, str]] = {}

    @property
    def names(self) -> Mapping[str, object]:
        return self._current()

    def changed(self, point: Point, reading: Reading) -> None:
        if self._defined is not self._store.points:
            self._current()
        place = self._places.get(point.name)
        if place is None:
            return
        device, name = place
        earlier = device.changes.get(name)
        if earlier or not device.gathering:  # otherwise it only joins a message that is on its way
            before = earlier or device.shown.get(name)
            same_quality = before is not None and before.quality is reading.quality
            if (self.periodic and same_quality) or not is_news(point, before, reading):
                return
            if earlier and self._link.spool:  # or that value would be missing from history
                self._close(device, {name: earlier})
        device.changes[name] = reading
        device.urgent |= reading.quality is not Quality.GOOD
        if device.gathering is None:
            loop = asyncio.get_running_loop()
            device.gathering = loop.call_soon(self._gather, device, loop.time() + device.patience)

    def sample(self, name: str) -> None:
        """Make its message due now, changed or not."""
        if device := self._current().get(name):
            self._close(device)

    def catch_up(self, point: str) -> None:
        """Make the message due if subscribers lack the point's value: even one within the deadband."""
        self._current()
        if point in self._places:
            device, name = self._places[point]
            shown = device.shown.get(name)
            if name in device.changes or shown is None or shown.value != self._store.get(point).value:
                self._close(device)

    def payload(self, name: str) -> tuple[bytes, bool]:
        """With whether it is the one that the spool holds."""
        device = self._current()[name]
        spooled, device.spooled = device.spooled, None
        if spooled and asyncio.get_running_loop().time() < spooled[1]:
            return spooled[0], True
        return self._snapshot(device), False

    def flush(self) -> None:
        """Wait for no poll to finish."""
        for device in self._current().values():
            if device.changes:
                self._close(device)

    def _gather(self, device: _Device, deadline: float) -> None:
        loop = asyncio.get_running_loop()
        if self._current().get(device.name) is not device:
            return
        if loop.time() < deadline and not device.urgent and self._poll_goes_on(device):
            device.gathering = loop.call_later(GATHERING_STEP, self._gather, device, deadline)
        else:
            self._close(device)

    def _poll_goes_on(self, device: _Device) -> bool:
        """Whether a point is about to be read."""
        soon = self._store.wall_time() + device.patience
        for name in device.points.keys() - device.changes.keys():
            point = device.points[name]
            reading = self._store.get(point.name)
            if point.area and reading.good and reading.time + point.poll < soon:
                return True
        return False

    def _close(self, device: _Device, earlier: Mapping[str, Reading] | None = None) -> None:
        if device.gathering:
            device.gathering.cancel()
        device.shown |= device.changes
        device.gathering, device.changes, device.spooled, device.urgent = None, {}, None, False
        if spool := self._link.spool:
            payload = self._snapshot(device, earlier)
            spool.hold(device.name, lambda: payload, len(device.points))
            if not earlier:
                device.spooled = payload, asyncio.get_running_loop().time() + LONGEST_WAIT
        self._send(device.name)

    def _snapshot(self, device: _Device, earlier: Mapping[str, Reading] | None = None) -> bytes:
        get = self._store.get
        device.shown = {name: get(point.name) for name, point in device.points.items()}
        device.shown |= earlier or {}
        return device_message(device.shown)

    def _current(self) -> dict[str, _Device]:
        """A reload replaces the store's points before anybody is told."""
        if self._defined is not self._store.points:
            self._defined, before = self._store.points, self._devices
            self._devices = {}
            for point in self._store.published():
                if not point.trigger:  # it has no value
                    name = topics.whole(point.device)
                    device = self._devices.get(name) or self._devices.setdefault(name, _Device(name))
                    device.points[point.short_name] = point
                    device.patience = min(device.patience, point.poll / 2) if point.area else device.patience
            for name, device in self._devices.items():
                if name in before and before[name].points == device.points:
                    before[name].points = device.points
                    self._devices[name] = before[name]
                elif name in before and before[name].changes:
                    self._close(device)  # or the spool would miss them
                else:
                    self._send(name)
            self._places = {
                point.name: (device, name)
                for device in self._devices.values()
                for name, point in device.points.items()
            }
        return self._devices
