"""`[mqtt]` from the file to the running daemon."""

import json
import signal
import socket
import time

import pytest

from gateway.broker.settings import Version
from gateway.config.problems import ConfigError
from gateway.mqtt.settings import Per
from gateway.points.reading import timestamp
from tests.daemon.hall import Hall, word
from tests.support.daemon import Daemon, Field, command
from tests.support.plant import bus, config_from, device
from tests.support.tools import free_endpoint, wait_until

SITE = bus() + device("d", 1)


def settings(folder, keys, site=SITE):
    return config_from(folder, f"{site}[mqtt]\n{keys}").mqtt


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://h", ("h:1883", False, None)),
        ("ws://h", ("h:80", False, "/mqtt")),
        ("ws://[::1]:9001/", ("[::1]:9001", False, "/")),
        ("WSS://me@h/a/b?token=1", ("h:443", True, "/a/b?token=1")),
        ("wss://h:8884?token=1", ("h:8884", True, "/mqtt?token=1")),
    ],
)
def test_the_url_gives_the_transport(tmp_path, url, expected):
    found = settings(tmp_path, f'url = "{url}"')
    assert (str(found.broker), found.tls, found.websocket_path) == expected


def test_each_key_reaches_the_client(tmp_path):
    keys = 'version = 5\nretain = false\nretained_commands = "ignore"\nclear = false\n'
    keys += 'per = "both"\nevery = "10s"'
    found = settings(tmp_path, f'url = "mqtts://h"\n{keys}\nmax_rate = 100\nalpn = "mqtt"')
    assert (found.version, found.per, found.every, found.max_rate, found.alpn) == (
        Version.V5,
        Per.BOTH,
        10,
        100,
        "mqtt",
    )
    assert not (found.retain or found.obey_retained or found.clear)


@pytest.mark.parametrize(
    ("keys", "site", "cause"),
    [
        ('version = "3"', SITE, '"3.1.1"'),
        ('version = "3.1.1"\nretained_commands = "ignore"', SITE, "only MQTT 5"),
        ('alpn = "mqtt"', SITE, "without TLS"),
        ("max_rate = 0", SITE, "out of range"),
        ('every = "10s"', SITE, 'Set per = "device"'),
        ('per = "device"\nhome_assistant = true', SITE, 'Set per = "both"'),
        *(
            ('per = "device"', bus() + device(name, 1), "Rename the device")
            for name in ("set", "result", "status", "events")
        ),
        ('per = "both"', bus() + device("d", 1) + "history = { address = 9 }\n", "Rename the point"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_are_named(tmp_path, keys, site, cause):
    with pytest.raises(ConfigError, match=cause):
        settings(tmp_path, f'url = "mqtt://h"\n{keys}', site)


def test_a_device_may_be_named_set_as_long_as_it_has_no_message_of_its_own(tmp_path):
    assert settings(tmp_path, 'url = "mqtt://h"', bus() + device("set", 1)).per is Per.POINT


@pytest.fixture
def hall(tmp_path):
    with Field() as field:
        yield Hall(tmp_path, field)


def test_one_command_reaches_two_buses_or_neither(hall, broker):
    hall.save(f'{hall.text}[mqtt]\nurl = "{broker.url}"\nper = "device"\nallow_write = true\n')
    row = json.loads(command("map", hall.config, "--json").stdout)["mqtt"][2]
    assert (row["topic"], row["field"]) == ("hall/meter", "values.temp")
    peer = broker.peer("hall/#")
    with Daemon(hall.config):
        peer.wait_for("hall/meter", lambda message: message.json["values"]["temp"] == 25.3)
        peer.wait_for("hall/relays", lambda message: message.json["values"]["pump"] is True)
        for limit in (401, 50):
            peer.publish("hall/set", {"values": {"relays.pump": False, "meter.limit": limit}, "id": limit})
            result = peer.wait_for("hall/result", lambda message, limit=limit: message.json["id"] == limit)
            expected = (False, 1, 1000) if limit > 400 else (True, 0, 500)
            assert (result.json["ok"], hall.relays.holding[4096], hall.meter.holding[1]) == expected


def test_a_command_that_expires_while_it_waits_for_the_line_is_never_sent(hall, broker):
    ghost = (
        '[device.ghost]\nbus = "one"\nstation = 9\ntimeout = "3s"\npoll = "0s"\npoints.x = { address = 0 }\n'
    )
    hall.save(f'{hall.text}{ghost}[mqtt]\nurl = "{broker.url}"\nallow_write = true\n')
    peer, line = broker.peer("hall/#"), hall.one.line
    asked, receive = [], line.receive
    line.receive = lambda data, *rest: asked.append(data[0]) or receive(data, *rest)
    with Daemon(hall.config):
        peer.wait_for("hall/meter/limit", lambda message: message.json["value"] == 100)
        peer.wait_for("hall/status")
        before = asked.count(9)
        wait_until(lambda: asked.count(9) > before or asked[-1] == 9)
        peer.publish("hall/meter/limit/set", {"value": 1, "expires": timestamp(time.time() + 0.7)})
        result = peer.wait_for("hall/meter/limit/result").json
        assert (result["error"], "waited" in result["message"]) == ("expired", True)
        peer.publish("hall/meter/limit/set", {"value": 2, "expires": timestamp(time.time() + 600)})
        wait_until(lambda: len(peer.on("hall/meter/limit/result")) == 2)
        assert (10,) not in [written.words for written in hall.meter.writes]


def test_two_servers_can_swap_their_addresses_in_one_reload(hall):
    first, second = hall.listen, free_endpoint()
    hall.save(f'{hall.text}[http]\nlisten = "{second}"\n')
    with Daemon(hall.config) as daemon:
        hall.save(f'{hall.text.replace(str(first), str(second))}[http]\nlisten = "{first}"\n')
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for("reloaded")
        with socket.create_connection((second.host, second.port)) as client:
            wait_until(lambda: word(client, 0) == 253)
        with socket.create_connection((first.host, first.port)) as browser:
            browser.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
            assert b"200 OK" in browser.recv(100)
