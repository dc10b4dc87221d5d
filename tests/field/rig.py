"""What these tests see of the gateway: its store, its events, its answers and the wire."""

import asyncio
from itertools import pairwise

import pytest

from gateway.sim.instrument import Instrument
from gateway.sim.line import PROTOCOLS
from tests.support.plant import ALL_PROTOCOLS, bus

MODBUS = ("modbus-rtu", "modbus-ascii", "modbus-tcp")
WITH_BLOCKS = (*MODBUS, "cpl")
CONNECTED, ERROR = 2, 3
TIMEOUT = 0.2
FEEDABLE = '[variables]\nbeat = {}\n[mqtt]\nurl = "mqtt://127.0.0.1:1"\nallow_write = true\n'

in_every_protocol = pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
in_protocols_with_blocks = pytest.mark.parametrize("protocol", WITH_BLOCKS)
in_modbus = pytest.mark.parametrize("protocol", MODBUS)


def line_of(protocol, keys="", timeout=TIMEOUT, **options):
    return bus(protocol, f'timeout = "{timeout}s"\n{keys}', **options)


def section(kind, **keys):
    """`section("link", from_="a.x", to="b.x")`"""
    lines = (f"{key.rstrip('_')} = {_toml(value)}\n" for key, value in keys.items())
    return f"[[{kind}]]\n{''.join(lines)}"


def _toml(value):
    return f'"{value}"' if isinstance(value, str) else str(value).lower()


def monitor(timeout=2):
    return f'{FEEDABLE}[monitor.plc]\nwatch = "var.beat"\ntimeout = "{timeout}s"\n'


def blank(size=64):
    return Instrument(holding=dict.fromkeys(range(size), 0))


def numbered(size=400):
    """Each word is 1000 more than its address."""
    return Instrument(holding={address: 1000 + address for address in range(size)})


def oldest_good(poll, timeout, retries=1, cycle=0.0):
    """The stated bound on the age of a good value."""
    return 3 * max(poll, min(cycle, 60)) + 3 * (retries + 1) * timeout


def latest_due(timeout):
    """The stated bound on the delay of a healthy station's heartbeat or preset."""
    return timeout + 1


def now():
    return asyncio.get_running_loop().time()


async def eventually(condition, within=30):
    """On the fake clock, in steps that are cheap over long waits."""
    end = now() + within
    while not (result := condition()):
        assert now() < end, f"the condition did not hold within {within} s"
        await asyncio.sleep(min(0.05, within / 100) if within <= 120 else 0.5)
    return result


def shown(plant, name):
    return plant.store.get(name).value


def history(plant, name):
    """Fills with each value that the point takes from now on; None while it is not good."""
    seen = []
    plant.store.subscribe(lambda point, reading: point.name == name and seen.append(reading.value))
    return seen


def on_wire(plant, station=None, since=0.0):
    """The (time, request) of each frame sent, as the simulator reads it, heard by its station or not."""
    take = PROTOCOLS[plant.line.protocol].take
    requests = ((when, take(bytearray(frame))) for when, frame in plant.wire.sent if when >= since)
    return [(when, request) for when, request in requests if station in (None, request.station)]


def writes_on_wire(plant, station, address, since=0.0):
    """The times."""
    requests = on_wire(plant, station, since)
    return [when for when, request in requests if request.values is not None and address in request.addresses]


def pauses(times):
    return [after - before for before, after in pairwise(times)]


async def next_write(plant):
    """Returns while the next write is on the wire."""
    since = now()
    while not any(request.values is not None for _, request in on_wire(plant, since=since)):
        assert now() < since + 10, "no write was sent"
        await asyncio.sleep(0.0005)


async def feed(plant, seconds):
    """Returns at the moment of the last write."""
    for _ in range(round(seconds / 0.25)):
        await asyncio.sleep(0.25)
        await plant.write("var.beat", 1)
