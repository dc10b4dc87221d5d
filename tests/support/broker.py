"""Brokers on loopback to kill, stall and restart, and a synchronous client to watch them with."""

import getpass
import json
import os
import signal
import socket
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as paho
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.support.tools import free_endpoint, tool, wait_until

ALL = "topic readwrite #\n"
NODE_MODULES = Path(__file__).parents[2] / ".venv/node/node_modules"


def node(script, *arguments, **options):
    """Starts one of the scripts in `node/`, or skips the test."""
    if not NODE_MODULES.exists():
        pytest.skip("needs the npm packages that `make test` installs where it finds npm")
    line = [tool("node"), Path(__file__).parent / "node" / script, *arguments]
    return subprocess.Popen(line, env=os.environ | {"NODE_PATH": str(NODE_MODULES)}, **options)


class Broker:
    """`with Broker(tmp_path) as broker:` starts a mosquitto. `config` is more lines for mosquitto.conf.

    With `persistent`, retained messages and lasting sessions survive `stop()`, though not `kill()`.
    """

    def __init__(self, folder, config="allow_anonymous true", persistent=False):
        self.endpoint = free_endpoint()
        self.port = self.endpoint.port
        self.url = f"mqtt://{self.endpoint}"
        self.process = None
        self._peers = []
        folder = Path(folder) / f"mosquitto-{self.port}"
        folder.mkdir(parents=True)
        self.log = folder / "mosquitto.log"
        self._config = folder / "mosquitto.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\n"  # or root's mosquitto drops to a user who cannot read our files
            f"persistence {str(persistent).lower()}\npersistence_location {folder}/\n"
            "max_queued_messages 1000000\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{config}\n"
        )

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()

    def start(self):
        """Returns once it listens, on the same port each time."""
        with self.log.open("ab") as log:
            self.process = self._spawn(stdout=log, stderr=log)
        wait_until(self._listens)
        return self

    def stop(self):
        self._end(signal.SIGTERM)

    def kill(self):
        self._end(signal.SIGKILL)

    def reread(self):
        """Its configuration and access rules, with the connections left open."""
        before = self.log.read_text().count("Reloading config")
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.log.read_text().count("Reloading config") > before)

    def stall(self):
        """Connections stay open, and nothing is answered until `resume()`."""
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def close(self):
        for peer in self._peers:
            peer.close()
        self.kill()

    def peer(self, *filters, **options):
        """A `Peer` that is closed with the broker."""
        self._peers.append(Peer(self.endpoint, *filters, **options))
        return self._peers[-1]

    def retained(self, topic_filter="#", **options):
        """Topic to text, of all that is retained now."""
        with Peer(self.endpoint, topic_filter, **options) as peer:
            peer.sync()
            return {message.topic: message.text for message in peer.messages if message.retained}

    def _spawn(self, **output):
        return subprocess.Popen([tool("mosquitto"), "-c", self._config], **output)

    def _end(self, how):
        if self.process:
            self.process.send_signal(how)
            self.resume()
            self.process.wait()
            self.process = None

    def _listens(self):
        assert self.process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex((self.endpoint.host, self.port)) == 0


class Guarded(Broker):
    """The rules are for the user `hall`. Anonymous clients may do anything."""

    def __init__(self, folder, rules, more=""):
        self._rules = folder / "rules"
        self._rules.write_text(f"{ALL}user hall\n{rules}")
        super().__init__(folder, f"allow_anonymous true\nacl_file {self._rules}\n{more}")

    def allow(self, rules):
        self._rules.write_text(f"{ALL}user hall\n{rules}")
        self.reread()


class Aedes(Broker):
    """It speaks only MQTT 3.1.1, and hangs up on the client `hall` at filters and topics that match."""

    def __init__(self, folder, filters="^$", topics="^$"):
        super().__init__(folder)
        self.forbidden = filters, topics

    def _spawn(self, **output):
        return node("aedes.js", str(self.port), *self.forbidden, **output)


class Received(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    qos: int
    correlation: bytes | None = None

    @property
    def text(self):
        return self.payload.decode()

    @property
    def json(self):
        return json.loads(self.payload)


class Peer:
    """Subscribed by the time it is made. A thread fills `messages`, and reconnects after a restart.

    With `session`, the broker keeps messages for it under that client id while it is away.
    """

    def __init__(self, endpoint, *filters, session=None, login=None, tls=None, v5=False, max_qos=2):
        self.messages = []
        self._filters = filters
        self._mark = f"sync/{id(self)}"
        self._marked = threading.Event()
        self._subscribed = threading.Event()
        self._max_qos = max_qos
        kind = {"protocol": paho.MQTTv5} if v5 else {"clean_session": not session}
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, session or "", **kind)
        self._client.on_connect = self._subscribe
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_disconnect = lambda *_: self._subscribed.clear()
        self._client.on_message = self._receive
        self._client.reconnect_delay_set(0.05, 0.2)
        if login:
            self._client.username_pw_set(*login)
        if tls:
            self._client.tls_set_context(tls)
        self._client.connect(endpoint.host, endpoint.port)
        self._client.loop_start()
        self.wait_subscribed()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._client.disconnect()
        # paho's thread forgets itself as it ends, which can fall between `loop_stop`'s test and its join.
        with suppress(AttributeError):
            self._client.loop_stop()

    def wait_subscribed(self):
        assert self._subscribed.wait(30), "the broker never took the subscription"

    def publish(self, topic, payload, retain=False, qos=1, **properties):
        """Returns once the broker has it. A dict is sent as JSON. `properties` are MQTT 5's."""
        self.wait_subscribed()
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        stated = Properties(PacketTypes.PUBLISH) if properties else None
        for name, value in properties.items():
            setattr(stated, name, value)
        self._client.publish(topic, payload, min(qos, self._max_qos), retain, stated).wait_for_publish(30)

    def sync(self):
        """Returns once all that the broker had for this peer has arrived."""
        self._marked.clear()
        self.publish(self._mark, "mark")
        assert self._marked.wait(30), "the broker never answered"

    def on(self, topic):
        """The messages so far whose topic matches the filter."""
        if "+" in topic or "#" in topic:
            return [message for message in self.messages if paho.topic_matches_sub(topic, message.topic)]
        return [message for message in self.messages if message.topic == topic]

    def texts(self, topic):
        return [message.text for message in self.on(topic)]

    def objects(self, topic):
        """The JSON payloads so far, without the empty ones that clear a topic."""
        return [message.json for message in self.on(topic) if message.payload]

    def wait_for(self, topic, accept=lambda message: True, timeout=30):
        """The first message on the topic, past or to come, that `accept` likes."""
        return wait_until(lambda: next(filter(accept, self.on(topic)), None), timeout)

    def _subscribe(self, client, *_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe([(topic, 1) for topic in (*self._filters, self._mark)])

    def _receive(self, _client, _userdata, message):
        if message.topic == self._mark:
            self._marked.set()
        elif not message.topic.startswith("sync/"):
            flags = bool(message.retain), message.qos, getattr(message.properties, "CorrelationData", None)
            self.messages.append(Received(message.topic, message.payload, *flags))
