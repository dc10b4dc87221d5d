"""Nothing is written, or shown after a write, from words or limits that are out of date."""

from asyncio import sleep
from itertools import takewhile

import pytest

from gateway.sim.instrument import Instrument
from tests.field.rig import eventually, line_of, next_write, now, on_wire, section, shown
from tests.support.plant import MQTT, device, on_fake_clock, running

LIMITED = """
sv = { address = 1, max = "high", writable = true }
high = { address = 20, writable = true }
"""


def limited(folder, more=""):
    text = line_of("modbus-rtu") + device("c", 1, 'poll = "10s"', LIMITED) + more
    return running(folder, text, {1: Instrument(holding={1: 0, 20: 50})})


@on_fake_clock
async def test_a_value_is_not_sent_if_the_device_has_ignored_the_limit_that_was_raised_for_it(tmp_path):
    async with limited(tmp_path) as plant:
        await plant.value("c.sv")
        plant.line.inject("write-ignored", address=20)
        answer = await plant.submit([("c.high", 90), ("c.sv", 80)])
        assert answer.error == "out_of_range" and "may have acted" in answer.message
        assert plant.line.stations[1].holding == {1: 0, 20: 50}


@on_fake_clock
async def test_a_preset_beyond_the_devices_limit_is_reported_and_not_sent(tmp_path):
    async with limited(tmp_path, section("output", point="c.sv", preset=80)) as plant:
        await plant.value("c.sv")
        await plant.write("gateway.mode", "idle")
        await sleep(1.5)
        [told] = plant.told("preset_failed")
        assert "above 50" in told.message and not plant.line.stations[1].writes


@on_fake_clock
async def test_the_old_value_does_not_outlast_an_answer_that_cannot_wait_for_the_read_back(tmp_path):
    async with limited(tmp_path) as plant:
        assert await plant.value("c.high") == 50
        answer = plant.loop.create_future()
        plant.door.write([("c.high", 90)], MQTT, answer.set_result, 0.1)
        await next_write(plant)
        plant.line.inject("lost-request", times=1)
        assert (await answer).ok and plant.store.get("c.high").quality == "stale"
        await plant.becomes("c.high", 90)


@pytest.mark.parametrize("fault", ["late-reply", "lost-request"])
@on_fake_clock
async def test_a_bits_preset_reads_its_word_behind_a_marker_while_a_like_reply_is_owed(tmp_path, fault):
    points = 'on = { address = 0, bit = 0, type = "bool", writable = true }\nfar = { address = 200 }'
    text = line_of("modbus-rtu") + device("d", 1, 'poll = "10s"\nretries = 0', points)
    station = Instrument(holding={0: 0x0011, 200: 0xFF01})
    async with running(tmp_path, text + section("output", point="d.on", preset=False), {1: station}) as plant:
        await sleep(1)
        plant.line.inject(fault, times=1, delay=0.3)
        owed = plant.loop.create_task(plant.read_through("d", plant.store.points["d.far"].area))
        await eventually(lambda: plant.line.struck[fault], 0.1)
        since = now()
        await plant.write("gateway.mode", "idle")
        await owed
        await sleep(0.3)
        assert [write.words for write in station.writes] == [(0x0010,)]
        assert shown(plant, "gateway.outputs_pending") == 0
        asked = takewhile(lambda request: request.values is None, (r for _, r in on_wire(plant, since=since)))
        *ahead, word = ((request.command, len(request.addresses)) for request in asked)
        assert any(marker != word for marker in ahead)


def scaled(folder):
    points = (
        LIMITED.replace("writable", 'decimals = "dp", writable') + "dp = { address = 40, writable = true }"
    )
    text = line_of("modbus-rtu") + device("c", 1, 'poll = "1h"', points)
    return running(folder, text, {1: Instrument(holding={1: 10, 20: 400, 40: 0})})


@on_fake_clock
async def test_the_values_that_follow_new_decimals_are_read_again_at_once(tmp_path):
    async with scaled(tmp_path) as plant:
        await sleep(0.2)
        assert (await plant.write("c.dp", 1)).ok
        await plant.becomes("c.high", 40.0, within=0.2)


@pytest.mark.parametrize(("value", "error"), [(30, None), (100, "out_of_range")])
@on_fake_clock
async def test_a_value_meets_its_limit_under_the_decimals_before_it_as_soon_as_those_show(
    tmp_path, value, error
):
    async with scaled(tmp_path) as plant:
        await sleep(0.2)
        since = now()
        assert (await plant.submit([("c.dp", 1), ("c.sv", value)])).error == error and now() - since < 0.3
        assert plant.line.stations[1].holding[1] == (10 if error else 300)
