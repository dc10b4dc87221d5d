"""The edge node as the daemon sees it: start, reload and stop."""

from collections.abc import Callable
from operator import attrgetter

from gateway.broker.credentials import check
from gateway.broker.link import soon
from gateway.points.events import Events
from gateway.points.store import Store
from gateway.points.writes import Write
from gateway.sparkplug.host import Host
from gateway.sparkplug.session import SparkplugSession
from gateway.sparkplug.settings import SparkplugSettings

_identity = attrgetter("login", "group", "node", "primary_host", "allow_write")


class EdgeNode:
    def __init__(self, settings: SparkplugSettings, store: Store, events: Events, write: Write) -> None:
        self._store = store
        self._session = SparkplugSession(settings, store, events, write)
        self._link = self._session.link
        self._unsubscribe: Callable[[], None] = lambda: None

    @property
    def connected(self) -> bool:
        return self._link.online

    async def start(self) -> None:
        """Does not wait for the broker. Raises StartError if a password or TLS file cannot be used."""
        await check(self._session.settings)
        await self._link.apply(self._session.settings)
        self._unsubscribe = self._store.subscribe(self._session.reports.changed)
        self._link.connect()

    async def apply(self, settings: SparkplugSettings) -> None:
        """Call after each `store.define`. On StartError the old settings stay, with the new points."""
        session, link = self._session, self._link
        before = session.settings
        link.wake()  # for the births of changed points
        reconnect = _identity(settings) != _identity(before) or bool(settings.spool) != bool(before.spool)
        if reconnect:
            await check(settings)
            await link.hang_up()
            session.host = Host()
        session.reports.settings = settings
        await link.apply(settings)
        if reconnect:
            link.connect()

    async def stop(self) -> None:
        """Takes about 2 s at most, whatever the broker and the disk do."""
        self._session.stopping = True
        await soon(lambda: not (self._session.in_flight and self.connected))
        await self._link.hang_up()
        self._unsubscribe()
        await self._link.close_spool()
