"""A healthy station's heartbeats, writes and presets keep their time, whatever its neighbours do."""

import asyncio
from asyncio import sleep
from random import Random

import pytest

from gateway.points.point import Area, Table
from tests.field.rig import (
    ERROR,
    blank,
    eventually,
    feed,
    in_every_protocol,
    latest_due,
    line_of,
    monitor,
    now,
    pauses,
    section,
    shown,
    writes_on_wire,
)
from tests.support.plant import device, on_fake_clock, running

POINTS = "a = { address = 0, count = 2, writable = true }\nb = { address = 10, writable = true }\n"
POINTS += "c = { address = 20, writable = true }"
AILMENTS = {
    "dies": ("dead", {}),
    "is always late": ("late-reply", {"delay": 5}),
    "loses half its replies": ("lost-reply", {"chance": 0.5}),
    "is silent to an address": ("silent-address", {"address": 10}),
}


def usual_timeout(protocol):
    return 2 if protocol == "cpl" else 1


def linked_neighbour(folder, protocol):
    text = line_of(protocol, timeout=usual_timeout(protocol)) + "[variables]\nwish = {}\n"
    text += device("sick", 1, points=POINTS) + device("well", 2, points=POINTS)
    text += "".join(
        section("link", from_="var.wish", to=f"sick.{to}", every="1s") for to in ("a_1", "b", "c")
    )
    text += section("heartbeat", point="well.b", every="500ms")
    return running(folder, text, {1: blank(), 2: blank()})


@in_every_protocol
@pytest.mark.parametrize("ailment", AILMENTS)
@on_fake_clock
async def test_heartbeats_and_writes_go_on_beside_a_station_with_three_links(tmp_path, protocol, ailment):
    async with linked_neighbour(tmp_path, protocol) as plant:
        bound = latest_due(usual_timeout(protocol))
        await sleep(2.9)
        fault, options = AILMENTS[ailment]
        plant.line.inject(fault, station=1, **options)
        for value in range(1, 30):
            await sleep(0.7)
            assert (await plant.write("well.c", value)).ok
        assert max(pauses([*writes_on_wire(plant, 2, 10), now()])) <= 0.5 + bound


@in_every_protocol
@pytest.mark.parametrize("asker", ["writes", "pass-through", "reconnect"])
@on_fake_clock
async def test_heartbeats_go_on_whoever_keeps_asking_a_dead_station(tmp_path, protocol, asker):
    async with linked_neighbour(tmp_path, protocol) as plant:
        await sleep(2.9)
        plant.line.inject("dead", station=1)
        for value in range(200):
            await sleep(0.15)
            if asker == "pass-through":
                plant.fetch("sick", Area(Table.HOLDING, 30 + value % 20, 1), lambda _: None)
            else:
                plant.submit([("sick.a_2", value) if asker == "writes" else ("sick.reconnect", True)])
        beats = writes_on_wire(plant, 2, 10)
        assert max(pauses([*beats, now()])) <= 0.5 + latest_due(usual_timeout(protocol))


def nine_outputs(folder, protocol, trips_after):
    text = line_of(protocol, timeout=usual_timeout(protocol)) + monitor(trips_after)
    for number in range(1, 10):
        text += device(f"d{number}", number, points="a = { address = 0, count = 2, writable = true }")
        text += section("output", point=f"d{number}.a_1", monitor="plc", preset=7)
    return running(folder, text, {number: blank() for number in range(1, 10)})


@in_every_protocol
@pytest.mark.parametrize("live", [1, 5, 9])
@pytest.mark.parametrize("trips_after", [0.5, 2, 5])
@on_fake_clock
async def test_the_one_station_that_keeps_its_power_is_preset_in_time(tmp_path, protocol, live, trips_after):
    async with nine_outputs(tmp_path, protocol, trips_after) as plant:
        stations = plant.line.stations
        await feed(plant, 2.5)
        due = now() + trips_after
        for number in stations.keys() - {live}:
            plant.line.inject("dead", station=number)
        await eventually(lambda: stations[live].writes, 60)
        assert 0 <= stations[live].writes[0].time - due <= latest_due(usual_timeout(protocol))
        await sleep(10)
        plant.line.clear()
        await eventually(lambda: shown(plant, "gateway.outputs_pending") == 0, 60)
        assert all(station.holding[0] == 7 for station in stations.values())


@in_every_protocol
@on_fake_clock
async def test_a_station_that_is_slow_to_answer_a_write_still_has_its_preset_confirmed(tmp_path, protocol):
    async with nine_outputs(tmp_path, protocol, 2) as plant:
        await feed(plant, 2.5)
        await sleep(1.9)
        plant.line.stations[3].turnaround = 0.8 * usual_timeout(protocol)
        await eventually(lambda: shown(plant, "gateway.monitor_plc"))
        await eventually(lambda: shown(plant, "gateway.outputs_pending") == 0, 15)
        assert all(station.holding[0] == 7 for station in plant.line.stations.values())
        assert not plant.told("device_error")


@in_every_protocol
@pytest.mark.parametrize("fault", ["lost-reply", "lost-request"])
@on_fake_clock
async def test_other_writes_go_between_the_tries_of_a_preset_that_never_reads_back(tmp_path, protocol, fault):
    text = line_of(protocol, timeout=usual_timeout(protocol)) + device("d", 1, 'poll = "10s"', POINTS)
    async with running(tmp_path, text + section("output", point="d.b", preset=7), {1: blank()}) as plant:
        plant.line.inject("write-ignored", address=10)
        await sleep(1)
        await plant.write("gateway.mode", "idle")
        for value, pause in enumerate((2.1, 2.5, 2.8, 3.3), 1):
            await sleep(pause)
            plant.line.inject(fault, times=1)
            await sleep(6)
            assert (await plant.write("d.c", value)).ok
        assert shown(plant, "gateway.outputs_pending") == 1


@in_every_protocol
@on_fake_clock
async def test_the_gap_is_kept_after_giving_up_on_a_silent_station(tmp_path, protocol):
    """By a timeout that is shorter than the gap, or for a live station's preset."""
    text = line_of(protocol, 'gap = "400ms"', timeout=0.15) + section("output", point="well.b", preset=7)
    text += device("sick", 1, 'reconnect = "100ms"', POINTS) + device("well", 2, points=POINTS)
    async with running(tmp_path, text, {1: blank(), 2: blank()}) as plant:
        plant.line.inject("dead", station=1)
        await eventually(lambda: shown(plant, "sick.comm_state") == ERROR, 60)
        for turn in range(30):
            await asyncio.gather(plant.write("gateway.mode", turn % 2), sleep(1.37))
        assert writes_on_wire(plant, 2, 10) and plant.line.shortest_silence >= 0.4 - 1e-6


def crowd(folder, protocol, timeout):
    """Stations 1 to 4 have all that asks for the line. Station 5 has a heartbeat, and station 6 an output."""
    text = line_of(protocol, timeout=timeout) + monitor(2)
    for number in range(1, 5):
        name = f"sick{number}"
        text += device(name, number, 'poll = "2s"', POINTS) + f"[device.{name}.settings]\na_2 = 5\n"
        text += section("link", from_="beats.a_1", to=f"{name}.a_1", every="2s")
        text += section("heartbeat", point=f"{name}.b", every="2s")
        text += section("output", point=f"{name}.c", monitor="plc", preset=7)
    text += device("beats", 5, 'poll = "2s"', POINTS) + section("heartbeat", point="beats.b", every="1s")
    text += device("safe", 6, 'poll = "2s"', POINTS) + section(
        "output", point="safe.c", monitor="plc", preset=7
    )
    return running(folder, text, {number: blank() for number in range(1, 7)})


@in_every_protocol
@pytest.mark.parametrize("seed", [1, 2])
@on_fake_clock
async def test_the_bound_holds_with_a_long_timeout_beside_four_stations_that_ail_at_random(
    tmp_path, protocol, seed
):
    random, timeout = Random(seed), 2
    ailments = [*AILMENTS.values(), ("late-and-deaf", {"delay": 3, "chance": 0.3}), ("write-ignored", {})]
    async with crowd(tmp_path, protocol, timeout) as plant:
        await feed(plant, 1.5)
        for _ in range(8):
            plant.line.clear()
            await feed(plant, random.uniform(0.5, 6))
            for number in random.sample(range(1, 5), random.randint(1, 4)):
                fault, options = random.choice(ailments)
                plant.line.inject(fault, station=number, **options)
            await feed(plant, random.uniform(0.25, 3))
            due = now() + 2
            await sleep(random.uniform(6, 10))
            assert min(writes_on_wire(plant, 6, 20, since=due - 0.01)) - due <= latest_due(timeout)
        assert max(pauses([*writes_on_wire(plant, 5, 10), now()])) <= 1 + latest_due(timeout)


@in_every_protocol
@pytest.mark.parametrize("phase", [0.25, 0.5, 0.75, 1])
@on_fake_clock
async def test_a_heartbeat_does_not_wait_for_a_slow_preset_and_then_for_its_lost_read_back(
    tmp_path, protocol, phase
):
    text = line_of(protocol, timeout=2) + section("output", point="sick.c", monitor="plc", preset=7)
    text += device("sick", 1, 'poll = "1h"', POINTS) + device("well", 2, 'poll = "1h"', POINTS)
    text += monitor(2) + section("heartbeat", point="well.b", every="1s")
    async with running(tmp_path, text, {1: blank(), 2: blank()}) as plant:
        sick = plant.line.stations[1]
        await feed(plant, 1 + phase)
        sick.turnaround = 1.95
        await eventually(lambda: sick.writes)
        plant.line.inject("dead", station=1)
        await sleep(10)
        assert max(pauses([*writes_on_wire(plant, 2, 10), now()])) <= 1 + latest_due(2)


@in_every_protocol
@pytest.mark.parametrize("slow_from", ["the start", "the trip"])
@on_fake_clock
async def test_the_bound_holds_beside_stations_that_answer_only_just_in_time(tmp_path, protocol, slow_from):
    async with crowd(tmp_path, protocol, timeout=2) as plant:
        await feed(plant, 1.5)
        for number in range(1, 5):
            plant.line.stations[number].turnaround = 1.5
        await feed(plant, 30 if slow_from == "the start" else 0.25)
        due = now() + 2
        await sleep(25)
        preset = min(writes_on_wire(plant, 6, 20, since=due - 0.01)) - due
        heartbeat = max(pauses([*writes_on_wire(plant, 5, 10), now()])) - 1
        assert max(preset, heartbeat) <= latest_due(2), (preset, heartbeat)


@on_fake_clock
async def test_a_late_reply_from_one_station_does_not_buy_a_dead_one_its_whole_timeout(tmp_path):
    async with nine_outputs(tmp_path, "modbus-rtu", 2) as plant:
        await feed(plant, 2.5)
        await sleep(1.95)
        due = now() + 0.05
        plant.line.stations[1].turnaround = 1.03
        for number in range(2, 9):
            plant.line.inject("dead", station=number)
        writes = await eventually(lambda: writes_on_wire(plant, 9, 0))
        assert writes[0] - due <= latest_due(1)
