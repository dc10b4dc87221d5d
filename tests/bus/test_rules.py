"""A value is served only with the decimals and the status that it was read under."""

from asyncio import sleep

import pytest

from gateway.sim.faults import Fault
from gateway.sim.instrument import Instrument
from tests.bus.rig import asked_during, history, one_meter
from tests.support.plant import on_fake_clock
from tests.support.tools import until

RULED = 'decimals = "dp", bad_when = { point = "status", mask = 1 }, writable = true'


class Scaled(Instrument):
    """It always measures 5, and changes as a given request arrives."""

    def __init__(self, value, decimals, status):
        super().__init__(holding=dict.fromkeys(range(200), 0))
        self.at, self.changes, self.asked = (value, decimals, status), {}, 0
        self.points = f"""
        v = {{ address = {value}, {RULED} }}
        dp = {{ address = {decimals} }}
        status = {{ address = {status} }}
        """
        self.set(1, 0)

    def set(self, decimals, status):
        self.holding.update(
            zip(self.at, (999 if status & 1 else 5 * 10**decimals, decimals, status), strict=True)
        )

    def advance(self, now):
        self.asked += 1
        if self.asked in self.changes:
            self.set(*self.changes[self.asked])


LAYOUTS = {
    "one block": ((0, 1, 2), "", ()),
    "sources above": ((0, 50, 100), "", ()),
    "sources below": ((100, 50, 0), "", ()),
    "split by a refusal": ((4, 0, 2), "", (1, 3)),
    "crossed": ((100, 0, 1), 'w = { address = 2, decimals = "dw" }\ndw = { address = 101 }', ()),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("protocol", ["modbus-rtu", "taie"])
@pytest.mark.parametrize("change", [(2, 0), (1, 1)], ids=["decimals", "fault"])
@on_fake_clock
async def test_no_moment_of_change_gives_a_wrong_value(tmp_path, layout, protocol, change):
    addresses, more, holes = LAYOUTS[layout]
    station = Scaled(*addresses)
    for hole in holes:
        del station.holding[hole]
    for turn in range(1, 25):  # 31 shares no factor with the length of a poll, so every moment comes
        station.changes[turn * 31] = change if turn % 2 else (1, 0)
    async with one_meter(
        tmp_path, protocol, 'poll = "0s"\nmax_hole = 1', station.points + more, station=station
    ) as plant:
        seen = history(plant, "m.v")
        await sleep(6)
        assert {reading.value for reading in seen if reading.good} == {5} and len(seen) >= 24


@pytest.mark.parametrize("change", [(2, 0), (1, 1)], ids=["decimals", "fault"])
@on_fake_clock
async def test_the_read_after_a_write_reads_the_rules_afresh(tmp_path, change):
    station = Scaled(0, 50, 100)
    async with one_meter(tmp_path, keys='poll = "1h"', points=station.points, station=station) as plant:
        assert await plant.value("m.v") == 5
        seen = history(plant, "m.v")
        answer = plant.submit([("m.v", 5)])
        await until(lambda: station.writes)
        station.changes[station.asked + 1] = change
        assert (await answer).ok
        assert [reading.value for reading in seen] == [None if change[1] else 5]


@on_fake_clock
async def test_a_value_waits_for_its_decimals(tmp_path):
    station = Scaled(0, 50, 100)
    async with one_meter(tmp_path, points=station.points, station=station) as plant:
        plant.line.inject(Fault.REFUSED_ADDRESS, address=50)
        await sleep(5)
        reading = plant.store.get("m.v")
        assert reading.quality == "bad" and reading.last is None and "m.dp" in reading.reason
        plant.line.clear()
        await plant.becomes("m.v", 5, within=2)


@on_fake_clock
async def test_decimals_that_never_hold_still_leave_the_value_to_go_stale(tmp_path):
    station = Scaled(0, 50, 100)
    async with one_meter(tmp_path, points=station.points, station=station) as plant:
        await plant.value("m.v")
        station.changes = {asked: (asked % 4, 0) for asked in range(1000)}
        await sleep(10)
        assert plant.store.get("m.v").quality == "stale" and "keep changing" in plant.store.get("m.v").reason


@on_fake_clock
async def test_status_bits_that_no_rule_tests_cost_no_second_read(tmp_path):
    station = Scaled(0, 50, 100)
    station.changes = {asked: (1, asked << 1) for asked in range(1000)}
    async with one_meter(tmp_path, points=station.points, station=station) as plant:
        await sleep(0.5)
        assert len(await asked_during(10, station)) == 30 and plant.store.get("m.v").value == 5


@on_fake_clock
async def test_a_source_that_is_polled_faster_than_its_value_shows_its_own_time(tmp_path):
    points = 'dp = { address = 50 }\nv = { address = 0, decimals = "dp", poll = "1h" }'
    async with one_meter(tmp_path, points=points, station=Scaled(0, 50, 100)) as plant:
        await sleep(10.5)
        assert plant.store.wall_time() - plant.store.get("m.dp").time < 1
