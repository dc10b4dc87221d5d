"""The MQTT side as the daemon sees it: start, reload and stop."""

import asyncio
from collections.abc import Callable
from operator import attrgetter

from gateway.broker.chores import Chores
from gateway.broker.credentials import check
from gateway.broker.link import soon
from gateway.mqtt import topics
from gateway.mqtt.session import MqttSession
from gateway.mqtt.settings import MqttSettings
from gateway.points.events import Events
from gateway.points.listen import StartError
from gateway.points.point import Point
from gateway.points.reading import Reading
from gateway.points.store import Store
from gateway.points.writes import Write

POINTS_PER_TURN = 100

_connection = attrgetter("login", "prefix", "per", "retain")
_entities = attrgetter("plain", "allow_write", "home_assistant", "gateway_name")
_rounds = attrgetter("refresh", "every", "per")


class MqttClient:
    def __init__(self, settings: MqttSettings, store: Store, events: Events, write: Write) -> None:
        self._store = store
        self._events = events
        self._session = MqttSession(settings, store, events, write)
        self._link, self._readings = self._session.link, self._session.readings
        self._points = store.points
        self._published: list[str] = []
        """Both as of the last start or reload."""
        self._chores = Chores()
        """Those that go on through an outage."""
        self._subscriptions: list[Callable[[], None]] = []

    @property
    def connected(self) -> bool:
        return self._link.online

    async def start(self) -> None:
        """Does not wait for the broker. Raises StartError if a password or TLS file cannot be used."""
        settings, queue = self._session.settings, self._session.event_queue
        await check(settings)
        self._points, self._published = self._store.points, self._readings.names()
        for event in self._events.recent:
            queue.add(event)
        self._subscriptions = [self._store.subscribe(self._changed), self._events.subscribe(queue.add)]
        await self._link.apply(settings)
        self._chores.begin("sample", self._readings.sample)
        self._link.connect()

    async def apply(self, settings: MqttSettings) -> None:
        """Call after each `store.define`. On StartError the old settings stay, with the new points."""
        session, link = self._session, self._link
        before = session.settings
        reconnect = _connection(settings) != _connection(before)
        if reconnect:
            try:
                await check(settings)
            except StartError:
                await self._follow_points(before)
                raise
            await self._hang_up()
        self._readings.apply(settings)
        await link.apply(settings)
        await self._follow_points(before)
        if settings.broker != before.broker:
            session.leftovers.forget()  # on another broker, those topics may be somebody else's
        if reconnect:
            link.connect()
        elif link.online:
            session.report_shortfalls()
            if settings.allow_write and not before.allow_write:
                link.chores.begin("commands", session.await_commands)
            if settings.home_assistant != before.home_assistant:
                session.follow_home_assistant()

    async def stop(self) -> None:
        """Takes about 2 s at most, whatever the broker and the disk do."""
        commands = self._session.commands
        commands.stopping = True
        await soon(lambda: not (commands.in_flight and self.connected))
        self._session.give_last_answers()
        if sampling := self._chores.end("sample"):
            await asyncio.wait([sampling])
        await self._hang_up()
        while self._subscriptions:
            self._subscriptions.pop()()
        self._flush_devices()
        await self._link.close_spool()

    def _changed(self, point: Point, reading: Reading) -> None:
        if not point.hidden:
            self._readings.changed(point, reading)
            if point.rules:
                self._session.discovery.changed(point, reading)

    def _flush_devices(self) -> None:
        if self._session.settings.per.devices:
            self._readings.devices.flush()

    async def _hang_up(self) -> None:
        self._flush_devices()
        await self._link.hang_up()

    async def _follow_points(self, before: MqttSettings) -> None:
        """Bring the broker from the old points and settings to the new."""
        session, readings, settings = self._session, self._readings, self._session.settings
        old, new, was_published = self._points, self._store.points, self._published
        self._points, self._published = new, readings.names()
        moved = settings.prefix != before.prefix
        for name in was_published:
            if not readings.publishes(name):
                readings.forget(name)
            if moved or not readings.publishes(name):
                session.leftovers.clear(topics.reading(before.prefix, name), found=before.retain)
        for count, name in enumerate(old | new, 1):
            was, point = old.get(name), new.get(name)
            gone = point is None or point.hidden
            if gone or moved or not settings.home_assistant:
                session.discovery.withdraw(name)
            if not gone and (point != was or settings.plain != before.plain):
                readings.send(name)
            if not gone and (point != was or _entities(settings) != _entities(before)):
                session.discovery.announce(name)
            if count % POINTS_PER_TURN == 0:
                await asyncio.sleep(0)
        if self._published != was_published or _rounds(settings) != _rounds(before):
            self._chores.begin("sample", readings.sample)
            if self.connected:
                self._link.chores.begin("refresh", readings.refresh)
