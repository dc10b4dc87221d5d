"""A real client, store and events, behind a small door that writes straight into the store."""

import asyncio
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

from gateway.mqtt.client import MqttClient
from gateway.mqtt.settings import MqttSettings
from gateway.points.codec import Encoding, Type
from gateway.points.events import Events
from gateway.points.point import Point
from gateway.points.store import Store
from gateway.points.values import check_range, parse
from gateway.points.writes import CONFIRMED, WriteError
from tests.support.tools import until

TENTHS = Encoding(decimals=1)
PV = Point("oven.pv", TENTHS, unit="°C")
SP = Point("oven.sp", TENTHS, unit="°C", writable=True, min=0, max=400)
NOTE = Point("oven.note", Encoding(Type.STRING, length=8), writable=True)
SECRET = Point("oven.decimals", hidden=True, writable=True)


class Rig:
    def __init__(self, endpoint, state_dir, *points, **settings):
        settings = {"gateway_name": "hall", "prefix": "plant", "client_id": "hall", "refresh": 0} | settings
        self.settings = MqttSettings(broker=endpoint, state_dir=state_dir, **settings)
        self.store = Store(points or (PV, SP, NOTE, SECRET))
        self.events = Events()
        self.written = []
        self.held = None
        """A list here collects the answers, which the test then gives."""
        self.client = MqttClient(self.settings, self.store, self.events, self._write)

    @property
    def link(self):
        return self.client._link

    async def start(self, peer=None):
        """With a peer, returns once that has seen `online`."""
        await self.client.start()
        if peer:
            await until(lambda: peer.texts(f"{self.settings.prefix}/status")[-1:] == ["online"])
        return self

    async def reload(self, *points, **settings):
        self.store.define(points or list(self.store.points.values()))
        self.settings = replace(self.settings, **settings)
        await self.client.apply(self.settings)

    async def settle(self, peer):
        """Returns once the peer has all the readings, results and events that are due by now."""
        await asyncio.sleep(0)
        topic, mark = f"{self.settings.prefix}/events", f"mark {len(peer.messages)}"
        await until(lambda: self.link.outbox.empty)
        self.events.info("mark", "test", mark)
        await until(lambda: any(event["message"] == mark for event in peer.objects(topic)))

    def told(self, name):
        return [event.message for event in self.events.recent if event.event == name]

    def _write(self, values, source, answer, within=None):
        self.written += values
        if self.held is not None:
            self.held.append(answer)
            return
        try:
            accepted = {name: parse(self.store.points[name], given) for name, given in values}
            for name, value in accepted.items():
                check_range(self.store.points[name], value)
        except WriteError as error:
            answer(error.answer)
        else:
            for name, value in accepted.items():
                self.store.set(name, value)
            answer(CONFIRMED)


def spooled(folder, name="spool.sqlite3"):
    """The payloads on disk, or None while there is no file."""
    try:
        with closing(sqlite3.connect(f"file:{folder}/state/{name}?mode=ro", uri=True)) as db:
            return [json.loads(payload) for (payload,) in db.execute("SELECT payload FROM changes")]
    except sqlite3.OperationalError:
        return None


def values(peer, topic):
    return [reading["value"] for reading in peer.objects(topic)]
