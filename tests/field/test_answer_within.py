"""A write to a dying station does not hold its client past the monitor that the client feeds."""

import socket
from asyncio import sleep
from contextlib import contextmanager

import pytest

from gateway.sim.line import Line
from gateway.sim.serve import PtyServer
from tests.daemon.hall import ask
from tests.field.rig import blank, in_every_protocol, line_of, next_write, now, on_wire, section
from tests.support.daemon import Daemon, Field
from tests.support.plant import MQTT, bus, config_from, device, on_fake_clock, running
from tests.support.tools import free_endpoint, wait_until

POINTS = "sv = { address = 0, count = 2, writable = true }\nfar = { address = 20, writable = true }"
BEAT, SV, PUMP = 0, 1, 2
NO_REPLY = b"\x86\x0b"


def site(listen="127.0.0.1:5020", keys=""):
    text = bus(keys="retries = 2").replace("/dev/fake-line", "adapter")
    text += device("oven", 1, 'poll = "1h"\nfail_after = 1', POINTS) + device(
        "pump", 2, 'poll = "1h"', POINTS
    )
    text += '[variables]\nbeat = {}\n[monitor.plc]\nwatch = "var.beat"\ntimeout = "2s"\n'
    text += section("output", point="pump.far", monitor="plc", preset=0)
    text += f'[modbus_server]\nlisten = "{listen}"\n{keys}\n[modbus_server.unit.1.holding]\n'
    return text + f'{BEAT} = "var.beat"\n{SV} = "oven.sv_1"\n{PUMP} = "pump.far"\n'


@contextmanager
def plc_whose_oven_dies(folder, keys):
    line, listen = Line("modbus-rtu", {1: blank(), 2: blank()}), free_endpoint()
    with Field() as field:
        field.serve(PtyServer, line, folder / "adapter")
        with (
            Daemon(config_from(folder, site(listen, keys)).path) as daemon,
            socket.create_connection((listen.host, listen.port), 30) as plc,
        ):
            for address in (BEAT, PUMP, SV, BEAT):
                assert ask(plc, 6, address, 1)[0] == 6
            field.call(line.inject, "dead", station=1)
            yield daemon, plc, line.stations[2]


def submit(plant, values, within):
    answer = plant.loop.create_future()
    plant.door.write(values, MQTT, answer.set_result, within=within)
    return answer


def oven(folder, protocol, keys=""):
    text = line_of(protocol, timeout=1) + device("oven", 1, f'poll = "10s"\n{keys}', POINTS)
    return running(folder, text, {1: blank()})


def test_a_plc_keeps_its_monitor_fed_and_its_pump_running_while_the_oven_dies(tmp_path):
    with plc_whose_oven_dies(tmp_path, 'answer_within = "200ms"') as (daemon, plc, pump):

        def cycle():
            assert ask(plc, 6, SV, 2) == NO_REPLY and ask(plc, 6, BEAT, 1)[0] == 6
            return daemon.logged("device_error")

        wait_until(cycle)
        assert not daemon.logged("monitor_tripped") and pump.holding[20] == 1


def test_without_it_the_trip_says_that_a_write_held_the_feeder(tmp_path):
    with plc_whose_oven_dies(tmp_path, "") as (daemon, plc, _):
        assert ask(plc, 6, SV, 2) == NO_REPLY
        message = daemon.wait_for("monitor_tripped")["message"]
        assert "answer_within" in message or "oven" in message, message


@pytest.mark.parametrize(
    ("keys", "warned"), [("", True), ('answer_within = "3s"', True), ('answer_within = "500ms"', False)]
)
def test_check_warns_where_a_write_can_hold_a_feeder_past_its_monitor(tmp_path, keys, warned):
    warnings = config_from(tmp_path, site(keys=keys)).warnings
    assert any("answer_within" in str(warning) for warning in warnings) is warned


@in_every_protocol
@pytest.mark.parametrize("fault", ["lost-request", "lost-reply"])
@on_fake_clock
async def test_after_the_answer_nothing_is_resent_and_no_further_value_is_begun(tmp_path, protocol, fault):
    async with oven(tmp_path, protocol) as plant:
        await sleep(1)
        plant.line.inject(fault, times=1)
        since = now()
        answer = await submit(plant, [("oven.sv_1", 5), ("oven.far", 6)], within=0.3)
        assert answer.error == "unconfirmed" and now() - since == pytest.approx(0.3, abs=0.01)
        await sleep(15)
        assert [list(r.values) for _, r in on_wire(plant, since=since) if r.values] == [[5]]


@in_every_protocol
@on_fake_clock
async def test_a_write_that_is_still_waiting_for_the_line_is_answered_and_never_sent(tmp_path, protocol):
    async with oven(tmp_path, protocol) as plant:
        await sleep(1)
        plant.line.inject("lost-reply", times=1)
        plant.submit([("oven.sv_1", 5)])
        await next_write(plant)
        since = now()
        assert (await submit(plant, [("oven.far", 6)], within=0.3)).error == "timeout"
        assert now() - since <= 0.31
        await sleep(15)
        assert plant.line.stations[1].holding[20] == 0


@in_every_protocol
@pytest.mark.parametrize(("keys", "ok"), [("", True), ("verify = true", False)])
@on_fake_clock
async def test_an_acknowledged_write_is_ok_by_then_unless_it_must_be_verified(tmp_path, protocol, keys, ok):
    async with oven(tmp_path, protocol, keys) as plant:
        await sleep(1)
        since, answer = now(), submit(plant, [("oven.sv_1", 5)], within=0.3)
        await next_write(plant)
        plant.line.inject("dead")
        assert (await answer).ok is ok and now() - since <= 0.31
        assert plant.store.get("oven.sv_1").value != 0, "the old value is not served after the answer"
