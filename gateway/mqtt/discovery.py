"""Keeps Home Assistant's retained configurations in step with the points."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from functools import partial

from gateway.broker.link import Link
from gateway.broker.message import Message, Refusal, as_json
from gateway.mqtt import entities
from gateway.mqtt.readings import STATUS, Readings
from gateway.points.point import Point
from gateway.points.reading import Reading
from gateway.points.store import Store

DIGESTION = 1.0
"""For Home Assistant to take a configuration in, before the reading that must follow it."""


class Discovery:
    def __init__(self, readings: Readings, store: Store, link: Link, clear: Callable[[str], None]) -> None:
        self._readings = readings
        self._store = store
        self._link = link
        self._clear = clear
        self._due: OrderedDict[str, None] = OrderedDict()
        self._topic_of: dict[str, str] = {}
        self._topics: set[str] = set()
        self._learnt: dict[str, tuple[str | None, int | None]] = {}
        """The unit and decimals that were announced, of points that take them from their device."""
        self._to_repeat: dict[str, None] = {}
        self._announced = asyncio.Event()

    def uses(self, topic: str) -> bool:
        return topic in self._topics

    def restart(self) -> None:
        if self._readings.settings.home_assistant:
            self._due = OrderedDict.fromkeys(self._store.points)
            self._link.wake()

    def announce(self, name: str) -> None:
        if self._readings.settings.home_assistant:
            self._due[name] = None
            self._link.wake()

    def withdraw(self, name: str) -> None:
        self._due.pop(name, None)
        self._learnt.pop(name, None)
        if topic := self._topic_of.pop(name, None):
            self._topics.discard(topic)
            self._clear(topic)

    def changed(self, point: Point, reading: Reading) -> None:
        """Of a point with rules."""
        if self._learnt.get(point.name) != (reading.unit, reading.decimals):
            self.announce(point.name)

    async def repeat_readings(self) -> None:
        """Home Assistant does not look again at a reading that it had before the configuration."""
        while True:
            await self._announced.wait()
            self._announced.clear()
            names, self._to_repeat = self._to_repeat, {}
            await asyncio.sleep(DIGESTION)
            for name in names if self._readings.retained else (*names, STATUS):
                self._readings.send(name)

    def take(self) -> Message | None:
        while self._due and self._readings.settings.home_assistant:
            name, _ = self._due.popitem(last=False)
            if message := self._message(name):
                return message
        return None

    def _message(self, name: str) -> Message | None:
        settings, point = self._readings.settings, self._store.points.get(name)
        component = entities.component_of(point, settings.allow_write) if point else None
        if point is None or component is None:
            self.withdraw(name)
            return None
        topic = entities.config_topic(settings.prefix, point, component)
        if topic != self._topic_of.get(name):
            self.withdraw(name)
            self._topic_of[name] = topic
            self._topics.add(topic)
        reading = self._store.get(name)
        if point.rules:
            if point.rules.unit and reading.last is None and not point.trigger:
                # A sensor that loses its unit at each start would spoil Home Assistant's statistics.
                self._learnt.pop(name, None)
                return None
            self._learnt[name] = reading.unit, reading.decimals
        config = as_json(entities.entity_config(settings, point, reading, component))
        judges = point.rules or component in (entities.Component.NUMBER, entities.Component.SELECT)
        repeat = partial(self._repeat, name) if judges or not self._readings.retained else None
        return Message(
            topic, config, 1, settings.retain, repeat, partial(self._refused, name), family="discovery"
        )

    def _repeat(self, name: str) -> None:
        self._to_repeat[name] = None
        self._announced.set()

    def _refused(self, name: str, _: Refusal) -> None:
        self._link.retries.add(f"discovery of {name}", partial(self.announce, name))
