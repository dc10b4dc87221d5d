"""Stations that fail and come back, and when their values stop being good."""

from asyncio import sleep
from itertools import pairwise

import pytest

from gateway.sim.faults import Fault
from tests.bus.rig import (
    POINTS,
    TIMEOUT,
    VALUES,
    asked_during,
    errors,
    history,
    line_of,
    meter,
    one_meter,
    values,
    warnings,
)
from tests.support.plant import ALL_PROTOCOLS, bus, device, on_fake_clock, running

CONNECTING, CONNECTED, ERROR = 1, 2, 3
ONE = "a = { address = 0, writable = true }"


async def kill(plant):
    """Returns the time at which the station left the cycle."""
    await plant.becomes("m.comm_state", CONNECTED)
    plant.line.inject(Fault.DEAD, station=1)
    await plant.becomes("m.comm_state", ERROR)
    plant.wire.sent.clear()
    return plant.loop.time()


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@pytest.mark.parametrize(
    ("keys", "attempts"), [("", 6), ("fail_after = 1", 2), ("fail_after = 2\nretries = 3", 8)]
)
@on_fake_clock
async def test_a_station_leaves_the_cycle_after_fail_after_requests(tmp_path, protocol, keys, attempts):
    async with one_meter(tmp_path, protocol, keys, ONE) as plant:
        assert plant.store.get("m.comm_state").value == CONNECTING
        await kill(plant)
        assert errors(plant) == {"timeout": attempts}
        assert plant.store.get("m.a").quality == "stale" and plant.store.get("m.a").last == 1000
        assert (await plant.write("m.a", 1)).error == "offline"
        await sleep(1000)
        [told] = warnings(plant)
        assert told.event == "device_error" and "timeout" in told.message
        plant.line.clear()
        await plant.becomes("m.a", 1000, within=11)
        assert len(plant.told("device_connected")) == 2 and plant.wire.opens == 1


@on_fake_clock
async def test_one_valid_reply_starts_the_count_again(tmp_path):
    async with one_meter(tmp_path, points=ONE) as plant:
        states = history(plant, "m.comm_state")
        for _ in range(5):
            plant.line.inject(Fault.DEAD, times=5)
            await sleep(4)
        assert [state.value for state in states] == [CONNECTED]


@pytest.mark.parametrize(
    ("keys", "pauses"),
    [("", [1, 2, 4, 8, 10, 10]), ('reconnect = "6s"', [6] * 6), ('reconnect = "never"', [])],
)
@on_fake_clock
async def test_probes_are_single_requests_at_the_pace_that_reconnect_sets(tmp_path, keys, pauses):
    async with one_meter(tmp_path, keys=keys) as plant:
        left_at = await kill(plant)
        await sleep(40)
        times = [left_at - TIMEOUT, *(time for time, _ in plant.wire.sent)]
        assert [b - a - TIMEOUT for a, b in pairwise(times)] == pytest.approx(pauses, abs=0.02)


@on_fake_clock
async def test_the_reconnect_trigger_probes_once_and_at_once(tmp_path):
    async with one_meter(tmp_path, keys='reconnect = "never"') as plant:
        await kill(plant)
        assert (await plant.write("m.reconnect", True)).ok
        await sleep(30)
        assert len(plant.wire.sent) == 1
        plant.line.clear()
        await plant.write("m.reconnect", True)
        await plant.becomes("m.b_3", 1102, within=0.1)


@on_fake_clock
async def test_a_disabled_device_is_never_asked(tmp_path):
    async with one_meter(tmp_path, keys="enabled = false") as plant:
        await sleep(5)
        assert (
            (await plant.write("m.a_1", 1)).error
            == (await plant.write("m.reconnect", True)).error
            == "offline"
        )
        assert plant.store.get("m.comm_state").value == 0 and plant.store.get("m.a_1").quality == "unknown"
        assert not plant.wire.sent


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@on_fake_clock
async def test_a_device_with_nothing_to_poll_fails_and_comes_back(tmp_path, protocol):
    async with one_meter(
        tmp_path, protocol, points="go = { address = 5, writable = true, trigger = true }"
    ) as plant:
        await kill(plant)
        plant.line.clear()
        await plant.becomes("m.comm_state", CONNECTED)
        assert not plant.line.stations[1].writes and (await plant.write("m.go", 1)).ok


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@on_fake_clock
async def test_dead_stations_take_a_twenty_fifth_of_a_full_line_and_all_come_back(tmp_path, protocol):
    stations = {number: meter() for number in range(1, 9)}
    text = bus(protocol, baud=9600) + "".join(device(f"d{n}", n, 'poll = "0s"', ONE) for n in stations)
    async with running(tmp_path, text, stations) as plant:

        async def rate(seconds):
            for station in stations.values():
                station.requests.clear()
            await sleep(seconds)
            return sum(len(station.requests) for station in stations.values()) / seconds

        whole, live = await rate(5), history(plant, "d8.a")
        for number in range(1, 6):
            plant.line.inject(Fault.DEAD, station=number)
        for number in range(1, 6):
            await plant.becomes(f"d{number}.comm_state", ERROR, within=200)
        assert 0.95 < await rate(200) / whole < 0.98
        assert live == []
        plant.line.clear()
        await sleep(55)
        assert all(plant.store.get(f"d{number}.a").good for number in stations)


@on_fake_clock
async def test_the_timeouts_of_other_stations_make_nothing_stale(tmp_path):
    dead = "".join(device(f"d{n}", n, 'timeout = "3s"\nretries = 3', POINTS) for n in range(2, 8))
    text = line_of() + device("m", 1, 'poll = "100ms"', POINTS) + dead
    async with running(tmp_path, text, {1: meter()}) as plant:
        seen = history(plant, "m.b_1")
        await plant.becomes("d7.comm_state", ERROR, within=400)
        await sleep(60)
        assert [reading.quality for reading in seen] == ["good"]


@on_fake_clock
async def test_a_value_goes_stale_after_three_periods_and_their_timeouts(tmp_path):
    async with one_meter(tmp_path, keys="fail_after = 1000", points=ONE) as plant:
        read = await plant.reading("m.a")
        plant.line.inject(Fault.DEAD)
        await plant.becomes("m.a", None)
        stale = plant.store.get("m.a")
        assert stale.time - read.time == pytest.approx(3 * 1 + 3 * 2 * TIMEOUT, abs=0.01)
        assert stale.quality == "stale" and "timeout" in stale.reason
        plant.line.clear()
        await plant.becomes("m.a", 1000, within=2)


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@on_fake_clock
async def test_a_lost_port_is_reported_once_for_all_and_overrules_reconnect_never(tmp_path, protocol):
    async with one_meter(tmp_path, protocol, 'reconnect = "never"\npoll = "0s"') as plant:
        await sleep(0.5)
        plant.wire.unplug()
        await sleep(0.001)
        assert plant.store.get("m.a_1").quality == "stale"
        await sleep(600)
        cycles = history(plant, "gateway.cycle_time_line")
        plant.wire.plug()
        assert await asked_during(3, plant.line.stations[1]) and values(plant) == VALUES
        assert {told.event for told in warnings(plant)} == {"port_error"} and len(warnings(plant)) <= 2
        assert len(plant.told("port_open")) == 1 and all(cycle.value < 1 for cycle in cycles)


def beside_six_silent(keys=""):
    return bus() + "".join(device(f"s{number}", number, keys, ONE) for number in range(1, 8))


def pauses(plant, station):
    times = [when for when, frame in plant.wire.sent if frame[0] == station]
    return [later - earlier for earlier, later in pairwise(times)]


@on_fake_clock
async def test_a_live_station_is_polled_between_the_timeouts_of_failing_ones(tmp_path):
    async with running(tmp_path, beside_six_silent(), {1: meter()}) as plant:
        await plant.becomes("s7.comm_state", ERROR, within=60)
        first, *rest = pauses(plant, 1)
        assert first < 6.2  # none of them is known to be silent yet
        assert max(rest) < 2.1  # one timeout, and at worst a probe


@pytest.mark.parametrize(("keys", "every"), [("", 10), ('reconnect = "8s"', 8)])
@on_fake_clock
async def test_probes_keep_their_period_where_they_cost_no_poll(tmp_path, keys, every):
    async with running(tmp_path, beside_six_silent(keys), {1: meter()}) as plant:
        await sleep(200)
        plant.wire.sent.clear()
        await sleep(100)
        assert max(pause for station in range(2, 8) for pause in pauses(plant, station)) < every + 2.1
        assert len(pauses(plant, 1)) >= 97


@on_fake_clock
async def test_a_silent_stations_own_timeouts_do_not_count_twice_toward_stale(tmp_path):
    text = bus() + device("m", 1, 'poll = "200ms"\nfail_after = 100', ONE)
    async with running(tmp_path, text, {1: meter()}) as plant:
        await plant.value("m.a")
        plant.line.inject(Fault.DEAD)
        await sleep(3 * 0.2 + 6 - 0.3)
        assert plant.store.get("m.a").good
        await sleep(0.4)
        assert plant.store.get("m.a").quality == "stale"
