"""A real edge node, and a host that reads it with Eclipse Tahu's codec and holds it to the specification."""

import json
import subprocess
from typing import NamedTuple

from gateway.points import builtin
from gateway.points.health import CommState
from gateway.sparkplug.node import EdgeNode
from gateway.sparkplug.settings import SparkplugSettings
from tests.mqtt import rig
from tests.support.broker import node
from tests.support.tools import until

REBIRTH = "Node Control/Rebirth"


class Tahu:
    def __enter__(self):
        self._process = node("tahu.js", stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")
        return self

    def __exit__(self, *_):
        self._process.communicate()

    def decode(self, payload):
        return self._ask({"decode": payload.hex()})

    def encode(self, *metrics):
        return bytes.fromhex(self._ask({"encode": {"timestamp": 1, "metrics": metrics}}))

    def _ask(self, asked):
        print(json.dumps(asked), file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        return json.loads(line, object_hook=lambda found: int(found["long"]) if "long" in found else found)


class Heard(NamedTuple):
    kind: str
    device: str
    metrics: dict
    """By name, which is looked up for an alias. Of several with one name, the last."""
    payload: dict

    @property
    def values(self):
        return {name: metric["value"] for name, metric in self.metrics.items()}

    def property(self, name, key):
        return self.metrics[name]["properties"].get(key, {}).get("value")


class Host:
    def __init__(self, broker, tahu):
        self.peer, self.tahu = broker.peer("spBv1.0/works/#"), tahu
        self._heard, self._read = [], 0
        self._seq, self._names, self._born = None, {}, set()
        self._alive = set()
        """An NBIRTH alone ends no device."""

    def heard(self, kind=None, device=None):
        for message in self.peer.messages[self._read :]:
            self._read += 1
            if "CMD" not in message.topic:
                self._heard.append(self._check(message))
        return [
            heard for heard in self._heard if kind in (None, heard.kind) and device in (None, heard.device)
        ]

    def kinds(self):
        return [f"{heard.kind} {heard.device}".strip() for heard in self.heard()]

    async def wait(self, kind, device=None, count=1):
        await until(lambda: len(self.heard(kind, device)) >= count)
        return self.heard(kind, device)[count - 1]

    def history(self, name):
        metrics = (metric for heard in self.heard() for metric in heard.payload["metrics"])
        return [metric for metric in metrics if metric.get("isHistorical") and metric["name"] == name]

    def command(self, device, *metrics, **options):
        topic = f"spBv1.0/works/DCMD/hall/{device}" if device else "spBv1.0/works/NCMD/hall"
        self.peer.publish(
            topic, metrics[0] if isinstance(metrics[0], bytes) else self.tahu.encode(*metrics), **options
        )

    def ask_for_rebirth(self):
        self.command("", {"name": REBIRTH, "type": "Boolean", "value": True})

    def state(self, online, timestamp):
        self.peer.publish("spBv1.0/STATE/scada", {"online": online, "timestamp": timestamp}, retain=True)

    def _check(self, message):
        _, _, kind, _, device = [*message.topic.split("/"), ""][:5]
        payload = {"metrics": []} | self.tahu.decode(message.payload)
        metrics = payload["metrics"]
        assert (message.qos, message.retained) == (int(kind == "NDEATH"), False)
        if kind == "NDEATH":
            self._alive.clear()
            assert "seq" not in payload and [(m["name"], m["type"]) for m in metrics] == [("bdSeq", "Int64")]
            return Heard(kind, device, {"bdSeq": metrics[0]}, payload)
        if kind == "NBIRTH":
            self._seq, self._names, self._born = -1, {}, set()
        assert payload["timestamp"] and payload["seq"] == (self._seq + 1) % 256
        self._seq = payload["seq"]
        if kind.endswith("BIRTH"):
            self._born.add(device)
            self._alive.add(device)
            for metric in metrics:
                assert ("alias" in metric) == (metric["name"] != REBIRTH)
                named = device, metric["name"]
                assert self._names.setdefault(metric.get("alias"), named) == named
        if kind == "DDEATH":
            self._alive.remove(device)
            self._born.discard(device)
        else:
            assert device in self._born
        for metric in metrics if kind.endswith("DATA") else ():
            assert "name" not in metric and self._names[metric["alias"]][0] == device
            metric["name"] = self._names[metric["alias"]][1]
        live = [metric["timestamp"] for metric in metrics if not metric.get("isHistorical")]
        assert live == sorted(live)
        return Heard(kind, device, {metric["name"]: metric for metric in metrics}, payload)


def with_builtins(*points):
    devices = dict.fromkeys(point.device for point in points if point.device != "var")
    return *points, *builtin.builtin_points((), devices, ())


class Rig(rig.Rig):
    """Its stations are connected to begin with."""

    def __init__(self, endpoint, state_dir, *points, **settings):
        super().__init__(
            endpoint, state_dir, *with_builtins(*points or (rig.PV, rig.SP, rig.NOTE, rig.SECRET))
        )
        settings = {"group": "works", "node": "hall", "client_id": "hall"} | settings
        self.settings = SparkplugSettings(broker=endpoint, state_dir=state_dir, **settings)
        self.client = EdgeNode(self.settings, self.store, self.events, self._write)
        for name in self.store.points:
            if name.endswith(builtin.COMM_STATE):
                self.store.set(name, CommState.CONNECTED.value)

    async def start(self, host=None):
        await self.client.start()
        if host:
            await host.wait("DBIRTH")
        return self
