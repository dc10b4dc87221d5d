"""A write goes by the decimals and limits that the device has now."""

from asyncio import sleep

import pytest

from gateway.sim.catalog import make
from gateway.sim.instrument import Instrument
from tests.field.rig import eventually, in_every_protocol, line_of, section, shown
from tests.support.plant import bus, device, on_fake_clock, running

POINTS = """
dp = { address = 0, writable = true }
sv = { address = 1, decimals = "dp", max = "high", writable = true }
high = { address = 20, decimals = "dp", writable = true }
"""


def controller(folder, protocol, more=""):
    text = line_of(protocol) + device("c", 1, 'poll = "10s"', POINTS) + more
    return running(folder, text, {1: Instrument(holding={0: 1, 1: 0, 20: 4000})})


@pytest.mark.parametrize("protocol", ["modbus-rtu", "taie"])
@on_fake_clock
async def test_a_set_value_follows_an_input_type_that_was_changed_at_the_panel(tmp_path, protocol):
    oven = make("taie-nfy", protocol)
    text = bus(protocol) + device("oven", 1, 'profile = "taie-nfy"\npoll = "10s"')
    async with running(tmp_path, text, {1: oven}) as plant:
        await sleep(5)
        for degrees, word in ((100, 100), (120, 1200)):
            plant.line.inject("decimals-changed", times=1)
            answer = await plant.write("oven.sv", degrees)
            assert answer.ok and oven.writes[-1].words == (word,)
            assert shown(plant, "oven.sv") == degrees


@pytest.mark.parametrize("protocol", ["modbus-rtu", "modbus-tcp"])
@on_fake_clock
async def test_a_recorders_host_value_follows_decimals_in_the_same_write(tmp_path, protocol):
    recorder = make("toho-trm20a", protocol)
    text = bus(protocol) + device("r", 1, 'profile = "toho-trm20a"\nselect = ["host_1", "host_1_decimals"]')
    async with running(tmp_path, text, {1: recorder}) as plant:
        await plant.value("r.host_1")
        assert (await plant.submit([("r.host_1_decimals", 2), ("r.host_1", 25.0)])).ok
        assert (recorder.holding[36], recorder.holding[0]) == (2, 2500)
        assert shown(plant, "r.host_1") == 25.0


@in_every_protocol
@on_fake_clock
async def test_a_value_follows_the_decimals_and_the_limit_before_it_in_the_same_write(tmp_path, protocol):
    async with controller(tmp_path, protocol) as plant:
        words = plant.line.stations[1].holding
        await sleep(2)
        assert (await plant.submit([("c.dp", 2), ("c.sv", 25.0)])).ok
        assert (words[0], words[1]) == (2, 2500)
        assert (await plant.submit([("c.high", 90.0), ("c.sv", 80.0)])).ok
        assert (words[20], words[1]) == (9000, 8000)


@in_every_protocol
@on_fake_clock
async def test_a_limit_that_was_changed_at_the_panel_holds_for_the_next_write(tmp_path, protocol):
    async with controller(tmp_path, protocol) as plant:
        station = plant.line.stations[1]
        await sleep(2)
        station.holding[20] = 1000
        assert (await plant.write("c.sv", 300)).error == "out_of_range" and not station.writes
        station.holding[20] = 6000
        assert (await plant.write("c.sv", 500)).ok and station.holding[1] == 5000


@in_every_protocol
@on_fake_clock
async def test_nothing_is_written_while_the_decimals_cannot_be_read(tmp_path, protocol):
    async with controller(tmp_path, protocol) as plant:
        await sleep(2)
        plant.line.stations[1].holding[0] = 0
        plant.line.inject("silent-address", address=0)
        assert not (await plant.write("c.sv", 100)).ok
        await sleep(5)
        assert not plant.line.stations[1].writes


@in_every_protocol
@pytest.mark.parametrize("writer", ["preset", "link"])
@on_fake_clock
async def test_presets_and_links_follow_the_decimals_too(tmp_path, protocol, writer):
    more, command = {
        "preset": (section("output", point="c.sv", preset=30), ("gateway.mode", "idle")),
        "link": ("[variables]\nwish = {}\n" + section("link", from_="var.wish", to="c.sv"), ("var.wish", 30)),
    }[writer]
    async with controller(tmp_path, protocol, more) as plant:
        station = plant.line.stations[1]
        await sleep(2)
        station.holding[0] = 0
        station.writes.clear()
        await plant.write(*command)
        await eventually(lambda: station.writes)
        assert station.writes[0].words == (30,)
