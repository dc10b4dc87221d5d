"""Periods, cycles, reads on demand, reloads, and lines side by side."""

import asyncio
from asyncio import sleep
from itertools import pairwise

import pytest

from gateway.points.point import Area, Table
from gateway.sim.faults import Fault
from tests.bus.rig import (
    POINTS,
    VALUES,
    asked_during,
    history,
    line_of,
    meter,
    one_meter,
    values,
    wrong_values,
)
from tests.support.plant import ALL_PROTOCOLS, device, on_fake_clock, running


def apart(name, first, count, poll):
    """Points that take a request each: about 6 ms."""
    return f'{name} = {{ address = {first}, count = {count}, stride = 2, poll = "{poll}" }}\n'


def times_of(address, asked):
    return [each.time for each in asked if address in each.addresses]


@on_fake_clock
async def test_each_point_keeps_its_own_period_without_drift(tmp_path):
    station, points = meter(), apart("a", 0, 1, "70ms") + apart("b", 1, 1, "1s") + apart("c", 2, 1, "25s")
    async with one_meter(tmp_path, points=points, station=station):
        asked = await asked_during(69.99, station)
        assert [len(times_of(address, asked)) for address in range(3)] == [1000, 70, 3]


@on_fake_clock
async def test_a_fast_poll_goes_ahead_of_slow_ones_that_were_due_before_it(tmp_path):
    station = meter()
    async with one_meter(
        tmp_path, points=apart("slow", 2, 90, "5s") + apart("fast", 0, 1, "50ms"), station=station
    ) as plant:
        await sleep(1)
        asked = await asked_during(20, station)
        assert max(b - a for a, b in pairwise(times_of(0, asked))) < 0.06
        assert len(times_of(180, asked)) == 4 and not plant.told("overrun")


@pytest.mark.parametrize("poll", ["0s", "20ms"])
@on_fake_clock
async def test_a_slow_poll_keeps_its_period_on_a_line_that_is_full(tmp_path, poll):
    station = meter()
    async with one_meter(
        tmp_path, points=apart("fast", 2, 10, poll) + apart("slow", 0, 1, "2s"), station=station
    ) as plant:
        await plant.becomes("m.slow_1", 1000, within=0.1)
        asked = await asked_during(21.5, station)
        assert len(times_of(0, asked)) == 10
        counts = [len(times_of(address, asked)) for address in range(2, 22, 2)]
        assert max(counts) - min(counts) <= 1


@on_fake_clock
async def test_missed_polls_are_not_made_up_for(tmp_path):
    station = meter()
    async with one_meter(
        tmp_path, keys='timeout = "2s"', points=apart("a", 0, 1, "100ms"), station=station
    ) as plant:
        plant.line.inject(Fault.LOST_REQUEST, times=1)
        await sleep(1)
        assert len(await asked_during(4.05, station)) <= 34  # the 30 that are due, a retry and markers


@pytest.mark.parametrize("beside", ["", apart("fast", 100, 1, "200ms")])
@on_fake_clock
async def test_overrun_is_told_once_after_three_long_cycles_and_once_on_return(tmp_path, beside):
    station = meter()
    async with one_meter(tmp_path, points=apart("a", 0, 10, "1s") + beside, station=station) as plant:
        await sleep(2.5)
        assert plant.health["line"].load < 0.2
        if not beside:
            assert plant.store.get("gateway.cycle_time_line").value == pytest.approx(0.059, abs=0.003)
        station.turnaround = 0.12
        await sleep(3.2)
        assert not plant.told("overrun")
        await sleep(20)
        assert plant.store.get("gateway.overrun_line").value is True
        assert 1 < plant.store.get("gateway.cycle_time_line").value < 2
        assert plant.health["line"].load > 0.99 and plant.store.get("m.a_10").good
        station.turnaround = 0
        await sleep(10)
        assert plant.store.get("gateway.overrun_line").value is False
        assert [told.event for told in plant.told() if told.source == "line"] == [
            "overrun",
            "overrun_cleared",
        ]


@on_fake_clock
async def test_as_fast_as_the_line_allows_is_never_an_overrun(tmp_path):
    async with one_meter(tmp_path, keys='poll = "0s"') as plant:
        await sleep(3)
        assert not plant.told("overrun") and plant.store.get("gateway.cycle_time_line").value > 0


def holding(address, count=1):
    return Area(Table.HOLDING, address, count)


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@on_fake_clock
async def test_a_read_on_demand_keeps_within_the_limits_and_out_of_private_addresses(tmp_path, protocol):
    (tmp_path / "p.toml").write_text(
        "max_read = 8\nprivate = [{ first = 50, last = 59 }]\n[points]\nx = { address = 0 }"
    )
    station = meter()
    async with one_meter(tmp_path, protocol, 'profile = "p.toml"', "", station=station) as plant:
        assert await plant.read_through("m", holding(20, 30)) == tuple(range(1020, 1050))
        assert (await plant.read_through("m", holding(45, 6))).modbus_code == 2
        assert all(len(asked.addresses) <= 8 and asked.addresses[-1] < 50 for asked in station.requests)
        for _ in range(5):
            assert (await plant.read_through("m", holding(900))).error == (
                "timeout" if protocol == "taie" else "rejected"
            )
        assert not plant.told("device_error")


@on_fake_clock
async def test_reads_on_demand_get_a_quarter_of_a_full_line_and_a_bounded_queue(tmp_path):
    station = meter()
    async with one_meter(tmp_path, points=apart("a", 0, 2, "0s"), station=station) as plant:
        await sleep(0.1)
        station.requests.clear()
        answers = await asyncio.gather(*(plant.read_through("m", holding(150)) for _ in range(70)))
        assert answers[:64] == [(1150,)] * 64 and {answer.error for answer in answers[64:]} == {"busy"}
        assert 64 / len(station.requests) == pytest.approx(0.25, abs=0.05)


@on_fake_clock
async def test_a_read_on_demand_is_answered_when_its_station_is_lost(tmp_path):
    async with one_meter(tmp_path) as plant:
        plant.line.inject(Fault.DEAD)
        answers = await asyncio.gather(*(plant.read_through("m", holding(150)) for _ in range(30)))
        assert {answer.error for answer in answers} == {"timeout", "offline"}


ONLY_A, ONLY_B = POINTS.strip().splitlines()
RELOADS = {
    "other points": lambda protocol: line_of(protocol) + device("m", 1, "", ONLY_B),
    "another name": lambda protocol: line_of(protocol) + device("n", 1, "", ONLY_B),
    "another bus": lambda protocol: line_of(protocol, "echo = false") + device("m", 1, "", ONLY_B),
}


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@pytest.mark.parametrize("change", RELOADS)
@on_fake_clock
async def test_a_reply_on_its_way_during_a_reload_lands_in_no_new_point(tmp_path, protocol, change):
    station = meter()
    station.turnaround = 0.1
    async with one_meter(tmp_path, protocol, points=ONLY_A, station=station) as plant:
        wrong = wrong_values(plant)
        await sleep(0.05)
        plant.reload(RELOADS[change](protocol))
        await sleep(2)
        assert wrong == [] and list(values(plant, "n" if change == "another name" else "m").values()) == [
            1100,
            1101,
            1102,
        ]
        assert plant.wire.opens == 1 + (change == "another bus")


@pytest.mark.parametrize("change", RELOADS)
@pytest.mark.parametrize("moment", [0.0, 0.05, 0.15])
@on_fake_clock
async def test_a_write_under_way_during_a_reload_gets_a_true_answer(tmp_path, change, moment):
    station = meter()
    async with one_meter(tmp_path, station=station) as plant:
        await sleep(0.5)
        station.turnaround = 0.1
        answer = plant.submit([("m.a_1", 5)])
        if moment:
            await sleep(moment)
        plant.reload(RELOADS[change]("modbus-rtu"))
        error = (await answer).error
        await sleep(2)
        assert len(station.writes) == bool(moment)
        assert error in ((None, "unconfirmed") if moment else ("offline", "superseded"))


@on_fake_clock
async def test_a_reload_keeps_what_is_unchanged_and_forgets_another_stations_values(tmp_path):
    same = line_of() + device("m", 1, "", POINTS)
    async with running(tmp_path, same + device("n", 2, "", POINTS), {1: meter(), 2: meter(2000)}) as plant:
        await sleep(0.5)
        seen = history(plant, "m.a_1")
        plant.reload(same + device("n", 3, "", POINTS))
        assert plant.store.get("n.a_1").last is None
        await sleep(5)
        assert seen == [] and plant.store.get("n.a_1").value is None


@on_fake_clock
async def test_lines_side_by_side_do_not_slow_each_other(tmp_path):
    stations = {protocol: {1: meter()} for protocol in ALL_PROTOCOLS}
    text = "".join(
        line_of(name, name=name) + device(name, 1, 'poll = "0s"', POINTS, name) for name in stations
    )
    async with running(tmp_path, text, stations) as plant:
        await sleep(1)
        assert all(values(plant, name) == VALUES for name in stations)
        before = len(await asked_during(2, stations["modbus-rtu"][1]))
        plant.wires["cpl"].unplug()
        plant.wires["taie"].line.inject(Fault.DEAD)
        assert len(await asked_during(2, stations["modbus-rtu"][1])) == pytest.approx(before, abs=1)
