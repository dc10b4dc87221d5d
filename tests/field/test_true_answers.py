"""A write is judged by what the device shows after it. A value goes whole, and under the right decimals."""

from asyncio import sleep

import pytest

from gateway.sim.instrument import Instrument
from tests.field.rig import blank, line_of, next_write, now, section, shown
from tests.support.plant import MQTT, device, on_fake_clock, running

LINE = line_of("modbus-rtu")
TOTAL = 'total = { address = 0, type = "uint32", writable = true, verify = true }'
COUNTER = device("counter", 1, 'write_function = 6\npoll = "10s"', TOTAL)
SCALED = 'dp = { address = 0, writable = true }\nsv = { address = 10, decimals = "dp", writable = true }'
OVEN = device("oven", 1, 'poll = "60s"', SCALED)


@on_fake_clock
async def test_an_ignored_write_in_parts_is_not_verified_by_the_reading_from_before_it(tmp_path):
    counter = blank()
    async with running(tmp_path, LINE + COUNTER, {1: counter}) as plant:
        await sleep(2)
        counter.holding[1] = 5000  # at the panel, since the last poll
        plant.line.inject("write-ignored")
        assert (await plant.write("counter.total", 0)).error == "not_kept"
        assert shown(plant, "counter.total") == 5000


@on_fake_clock
async def test_a_verified_write_that_shows_late_does_not_fail_for_the_next_to_its_point(tmp_path):
    points = "sv = { address = 0, writable = true, verify = true }\nfar = { address = 30, writable = true }"
    oven = blank()
    async with running(tmp_path, LINE + device("oven", 1, points=points), {1: oven}) as plant:
        await sleep(1.5)
        plant.line.inject("write-shows-late")
        answers = [plant.submit([each]) for each in (("oven.sv", 1), ("oven.sv", 2), ("oven.far", 3))]
        assert [(await answer).error for answer in answers] == [None] * 3
        assert (oven.holding[0], oven.holding[30]) == (2, 3)


@on_fake_clock
async def test_a_trigger_does_not_wait_for_writes_to_another_word_to_settle(tmp_path):
    points = """
    sv = { address = 0, writable = true, verify = true, settle = "3s" }
    go = { address = 9, writable = true, trigger = true }
    """
    async with running(tmp_path, LINE + device("oven", 1, points=points), {1: blank()}) as plant:
        await sleep(1)
        plant.line.inject("write-ignored", address=0)
        for value in (1, 2, 3):
            plant.submit([("oven.sv", value)])
        since = now()
        assert (await plant.write("oven.go", 1)).ok and now() - since < 0.5


@on_fake_clock
async def test_a_value_is_not_sent_under_the_old_decimals_when_the_new_cannot_be_read_back(tmp_path):
    oven = Instrument(holding={0: 1, 10: 0})
    async with running(tmp_path, LINE + OVEN, {1: oven}) as plant:
        await sleep(2)
        plant.line.inject("write-shows-late", address=0)
        answer = plant.submit([("oven.dp", 0), ("oven.sv", 100)])
        await next_write(plant)
        plant.line.inject("busy", times=2)
        assert ((await answer).ok, oven.holding[10]) in [(False, 0), (True, 100)]


@on_fake_clock
async def test_a_write_of_the_decimals_alone_rescales_their_values_before_the_next_poll(tmp_path):
    async with running(tmp_path, LINE + OVEN, {1: Instrument(holding={0: 1, 10: 250})}) as plant:
        assert await plant.value("oven.sv") == 25.0
        assert (await plant.write("oven.dp", 2)).ok
        await sleep(0.5)
        assert shown(plant, "oven.sv") == 2.5


@pytest.mark.parametrize("writer", ["link", "client that has its answer"])
@on_fake_clock
async def test_a_stop_waits_for_the_last_word_of_a_value(tmp_path, writer):
    text, name, within = LINE + COUNTER, "counter.total", 0.001
    if writer == "link":
        text += '[variables]\nwish = { type = "uint32" }\n' + section("link", from_="var.wish", to=name)
        name, within = "var.wish", None
    counter = blank()
    async with running(tmp_path, text, {1: counter}) as plant:
        await sleep(1)
        await plant.write(name, 0xFFFF)
        await sleep(2.5)
        plant.door.write([(name, 0x10000)], MQTT, lambda answer: None, within=within)
        await next_write(plant)
        await plant.stop()
        assert (counter.holding[0], counter.holding[1]) == (1, 0)


@on_fake_clock
async def test_a_reload_of_the_bus_between_values_leaves_no_half_of_one(tmp_path):
    counter = Instrument(holding={0: 0, 1: 0xFFFF})
    async with running(tmp_path, LINE + COUNTER, {1: counter}) as plant:
        await sleep(1)
        plant.submit([("counter.total", 0x10000)])
        await next_write(plant)
        await plant.between_values()
        plant.reload(line_of("modbus-rtu", "echo = false") + COUNTER)
        await sleep(3)
        assert shown(plant, "counter.total") == 0x10000
