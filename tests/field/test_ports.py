"""A port that opens only to close has failed, and one bus's wait for its port is its own."""

import os
from asyncio import sleep

import pytest

from gateway.daemon.plant import Plant
from gateway.sim.line import Line
from gateway.sim.serve import PtyServer, TcpServer
from tests.field.rig import ERROR, TIMEOUT, eventually, in_every_protocol, numbered, oldest_good, shown
from tests.support.daemon import Daemon, Field
from tests.support.plant import bus, config_from, device, on_fake_clock, running
from tests.support.tools import until, wait_until

STALLED_DNS = """
import pathlib, socket, threading
real = socket.getaddrinfo

def getaddrinfo(host, *args, **options):
    if host in ("127.0.0.1", "known.invalid"):
        return real("127.0.0.1", *args, **options)
    pathlib.Path(__file__).with_name(f"asked-{host}").touch()
    threading.Event().wait()

socket.getaddrinfo = getaddrinfo
"""


def served(protocol, at="127.0.0.1:1", name="line", gap="400ms"):
    keys = f'port = "tcp://{at}"\nprotocol = "{protocol}"\ngap = "{gap}"\ntimeout = "{TIMEOUT}s"\n'
    return f"[bus.{name}]\n{keys}" + device(f"on_{name}", 1, 'poll = "100ms"', "a = { address = 0 }", on=name)


@in_every_protocol
@on_fake_clock
async def test_a_server_that_accepts_and_closes_is_one_port_error_and_ends_the_values(tmp_path, protocol):
    async with running(tmp_path, served(protocol), {1: numbered()}) as plant:
        await plant.value("on_line.a")
        plant.line.inject("accepts-and-closes")
        plant.wire.hang_up()
        await sleep(oldest_good(poll=0.1, timeout=TIMEOUT, cycle=0.41))
        assert plant.store.get("on_line.a").quality == "stale"
        opens = plant.wire.opens
        await sleep(60)
        assert shown(plant, "on_line.comm_state") == ERROR and plant.wire.opens - opens <= 2 * 60 + 1
        assert len(plant.told("port_error")) == 1 and not plant.told("port_open")
        plant.line.clear()
        await eventually(lambda: shown(plant, "on_line.a") == 1000)


@pytest.mark.parametrize("gap", ["400ms", "0s"])
async def test_such_a_server_on_a_real_socket(tmp_path, gap):
    line = Line("modbus-rtu", {1: numbered()})
    async with TcpServer(line) as server:
        plant = Plant(config_from(tmp_path, served("modbus-rtu", f"127.0.0.1:{server.port}", gap=gap)))
        plant.start()
        try:
            await until(lambda: shown(plant, "on_line.a") == 1000)
            line.inject("accepts-and-closes")
            server.unplug()
            server.plug()
            await until(lambda: any(told.event == "port_error" for told in plant.events.recent))
            await until(lambda: plant.store.get("on_line.a").quality == "stale")
            line.clear()
            await until(lambda: shown(plant, "on_line.a") == 1000)
        finally:
            await plant.close()


def test_look_ups_that_never_end_hold_up_no_other_port_and_not_the_stop(tmp_path):
    """There are more of them than the event loop's own pool has threads."""
    names = [f"far{number}" for number in range(min(32, os.cpu_count() + 4) + 1)]
    (tmp_path / "sitecustomize.py").write_text(STALLED_DNS)
    with Field() as field:
        adapter = field.serve(PtyServer, Line("modbus-rtu", {1: numbered()}), tmp_path / "adapter")
        server = field.serve(TcpServer, Line("modbus-rtu", {1: numbered()}))
        text = "".join(served("modbus-rtu", f"{name}.invalid:502", name) for name in names)
        text += served("modbus-rtu", f"known.invalid:{server.port}", "known", gap="0s")
        text += bus().replace("/dev/fake-line", "adapter") + device("near", 1, points="a = { address = 0 }")
        with Daemon(config_from(tmp_path, text).path, PYTHONPATH=str(tmp_path)) as daemon:

            def connects(name):
                return sum(line["source"] == name for line in daemon.logged("device_connected"))

            wait_until(lambda: connects("near") and connects("on_known"))
            wait_until(lambda: len(list(tmp_path.glob("asked-*"))) == len(names))
            field.call(adapter.unplug)
            wait_until(lambda: any(line["source"] == "line" for line in daemon.logged("port_error")))
            field.call(adapter.plug)
            wait_until(lambda: connects("near") == 2)
            assert daemon.stop() == 0
