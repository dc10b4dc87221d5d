"""However urgent a slow station's work is, its neighbour is still polled and written."""

from asyncio import sleep

import pytest

from tests.field.rig import blank, line_of, now, on_wire, section
from tests.support.plant import device, on_fake_clock, running

POINTS = "a = { address = 0, writable = true }\nb = { address = 10, writable = true }\n"
WELL = 40
LINE = line_of("modbus-rtu", timeout=1, baud=9600) + device("well", WELL, points=POINTS)


def stations(count, turnaround):
    made = {number: blank() for number in range(1, count + 1)}
    for station in made.values():
        station.turnaround = turnaround
    return made | {WELL: blank()}


async def neighbour_is_served(plant):
    since = now()
    answer = await plant.write("well.a", 1)
    await sleep(20)
    return answer.ok and len(on_wire(plant, WELL, since)) > 10 and plant.store.get("well.b").good


@pytest.mark.parametrize("second", ["d1.a", "d2.b"])
@on_fake_clock
async def test_two_heartbeats_that_are_slower_than_their_period(tmp_path, second):
    text = LINE + device("d1", 1, points=POINTS) + device("d2", 2, points=POINTS)
    text += "".join(section("heartbeat", point=point, every="500ms") for point in ("d1.b", second))
    async with running(tmp_path, text, stations(2, 0.6)) as plant:
        await sleep(10)
        assert await neighbour_is_served(plant)


@pytest.mark.parametrize(("count", "turnaround", "restart_time"), [(12, 0.005, "1s"), (3, 0.6, "4s")])
@on_fake_clock
async def test_stations_that_are_asked_often_for_their_restart_time(
    tmp_path, count, turnaround, restart_time
):
    keys = f'restart_time = "{restart_time}"\npoll = "10s"'
    text = LINE + "".join(device(f"d{number}", number, keys, POINTS) for number in range(1, count + 1))
    async with running(tmp_path, text, stations(count, turnaround)) as plant:
        await sleep(10)
        assert await neighbour_is_served(plant)


@on_fake_clock
async def test_presets_that_never_read_back_beside_a_station_that_loses_one_reply(tmp_path):
    text = LINE + device("d1", 1, 'poll = "600s"', POINTS) + section("output", point="d1.a", preset=7)
    async with running(tmp_path, text, stations(1, 0.6)) as plant:
        plant.line.inject("write-ignored", station=1)
        await plant.write("gateway.mode", "idle")
        await sleep(10)
        plant.line.inject("lost-reply", station=WELL, times=1)
        await sleep(5)
        assert await neighbour_is_served(plant)


@on_fake_clock
async def test_a_client_that_never_stops_writing_beside_a_heartbeat(tmp_path):
    text = LINE + device("d1", 1, points=POINTS) + section("heartbeat", point="d1.b", every="200ms")
    async with running(tmp_path, text, stations(1, 0.04)) as plant:
        await sleep(3)
        since = now()
        for value in range(100):
            await plant.write("d1.a", value)
        assert len(on_wire(plant, WELL, since)) > now() - since
