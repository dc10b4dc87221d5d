"""A write to one bit neither repeats nor silently undoes a write to the rest of its word."""

from asyncio import sleep

import pytest

from gateway.sim.instrument import Instrument
from tests.field.rig import blank, feed, line_of, monitor, now, on_wire, section
from tests.support.plant import device, on_fake_clock, running

POINTS = """
word = { address = 0, writable = true }
run = { address = 0, bit = 0, writable = true }
lamp = { address = 0, bit = 1, writable = true }
sv = { address = 10, writable = true }
"""
SITE = line_of("modbus-rtu") + device("unit", 1, points=POINTS)
HEARTBEAT = section("heartbeat", point="unit.lamp", every="200ms")


class Doser(Instrument):
    """Bit 0 of word 0 gives one dose, and clears itself."""

    doses = 0

    def store(self, table, address, value, now):
        if address == 0:
            self.doses += value & 1
            value &= ~1
        super().store(table, address, value, now)


@pytest.mark.parametrize("neighbour", ["heartbeat", "preset", "command"])
@on_fake_clock
async def test_a_bit_that_clears_itself_is_not_set_again_by_a_write_to_its_neighbour(tmp_path, neighbour):
    doser = Doser(holding={0: 0, 10: 0})
    more = {"heartbeat": HEARTBEAT, "preset": section("output", point="unit.lamp", preset=True)}
    async with running(tmp_path, SITE + more.get(neighbour, ""), {1: doser}) as plant:
        await sleep(2.05)
        plant.submit([("unit.run", True)])
        await sleep(0.1)
        if neighbour == "preset":
            await plant.write("gateway.mode", "idle")
        elif neighbour == "command":
            plant.submit([("unit.lamp", True)])
            plant.submit([("unit.sv", 1)])
        await sleep(3)
        assert (doser.doses, doser.holding[0]) == (1, 0b10)


@on_fake_clock
async def test_a_late_bit_beside_a_heartbeat_is_answered_as_kept_only_if_it_stays(tmp_path):
    unit = blank()
    async with running(tmp_path, SITE + HEARTBEAT, {1: unit}) as plant:
        await sleep(1.5)
        plant.line.inject("write-shows-late")
        for turn in range(12):  # each meets the heartbeat at another moment
            await sleep(1.03)
            wanted = not unit.holding[0] & 1
            answer = await plant.write("unit.run", wanted)
            await sleep(1)
            assert answer.ok and answer.kept == (unit.holding[0] & 1 == wanted), turn


@pytest.mark.parametrize("protocol", ["modbus-rtu", "cpl"])
@on_fake_clock
async def test_a_late_bit_whose_reading_is_bad_is_not_undone_by_the_next_bit(tmp_path, protocol):
    points = """
    run = { address = 0, bit = 0, writable = true, bad_when = [{ point = "status", mask = 1 }] }
    lamp = { address = 0, bit = 1, writable = true }
    status = { address = 1 }
    """
    unit = Instrument(holding={0: 0, 1: 1})
    async with running(tmp_path, line_of(protocol) + device("unit", 1, points=points), {1: unit}) as plant:
        await sleep(1.5)
        plant.line.inject("write-shows-late")
        assert (await plant.write("unit.run", True)).ok and (await plant.write("unit.lamp", True)).ok
        assert unit.holding[0] == 0b11


@on_fake_clock
async def test_a_write_of_the_whole_word_just_before_a_preset_does_not_come_back_with_another_bit(tmp_path):
    text = SITE + monitor(2) + section("output", point="unit.run", monitor="plc", preset=False)
    async with running(tmp_path, text, {1: blank()}) as plant:
        await feed(plant, 2)
        await sleep(1.998)
        since = now()
        plant.submit([("unit.word", 1)])
        await sleep(0.1)
        plant.submit([("unit.lamp", True)])
        plant.submit([("unit.sv", 1)])
        await sleep(5)
        sent = [r.values[0] for _, r in on_wire(plant, since=since) if r.values and 0 in r.addresses]
        assert sent == [0b01, 0b00, 0b10]


@on_fake_clock
async def test_a_bit_write_outlasts_a_reload_that_adds_another_point(tmp_path):
    unit = blank()
    async with running(tmp_path, SITE, {1: unit}) as plant:
        await sleep(1.5)
        answer = plant.submit([("unit.lamp", True)])
        await sleep(0.001)  # its word is being read
        plant.reload(SITE + "added = { address = 30 }")
        assert (await answer).ok and unit.holding[0] == 0b10


@on_fake_clock
async def test_a_bit_is_written_to_a_station_that_is_slower_than_its_neighbours_heartbeat(tmp_path):
    text = line_of("modbus-rtu", timeout=1) + device("slow", 1, 'poll = "5s"', POINTS)
    text += device("well", 2, points=POINTS) + section("heartbeat", point="well.sv", every="250ms")
    slow = blank()
    slow.turnaround = 0.3
    async with running(tmp_path, text, {1: slow, 2: blank()}) as plant:
        await sleep(2)
        assert (await plant.write("slow.run", True)).ok and slow.holding[0] == 1
