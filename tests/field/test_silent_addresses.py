"""A station that is silent to some reads stays connected, and only the points at fault go bad."""

from asyncio import sleep

import pytest

from tests.field.rig import (
    CONNECTED,
    eventually,
    history,
    in_every_protocol,
    in_protocols_with_blocks,
    line_of,
    now,
    numbered,
    on_wire,
    section,
    shown,
)
from tests.support.plant import device, on_fake_clock, running

SILENT = {
    "one of the only block": ((0,), (5,)),
    "the first of the only block": ((0,), (0,)),
    "one in each of three blocks": ((0, 100, 200), (3, 100, 207)),
}


def meter(blocks, count=8, keys="", name="m", station=1):
    points = (f"at{at} = {{ address = {at}, writable = true }}" for b in blocks for at in range(b, b + count))
    return device(name, station, keys, "\n".join(points))


def qualities(plant):
    points = (point for point in plant.store.points.values() if point.area and point.device == "m")
    return {point.area.address: plant.store.get(point.name).quality for point in points}


def isolated(plant, silent):
    return all(quality == ("bad" if at in silent else "good") for at, quality in qualities(plant).items())


@in_every_protocol
@pytest.mark.parametrize("case", SILENT)
@pytest.mark.parametrize("answered_once", [False, True])
@on_fake_clock
async def test_only_the_silent_points_go_bad_are_asked_for_less_and_come_back(
    tmp_path, protocol, case, answered_once
):
    blocks, silent = SILENT[case]
    text = line_of(protocol, timeout=1) + meter(blocks, keys='poll = "8s"')
    text += section("output", point="m.at1", preset=7, on_reconnect="preset")
    async with running(tmp_path, text, {1: numbered()}) as plant:
        if answered_once:
            await sleep(2)
        for address in silent:
            plant.line.inject("silent-address", address=address)
        await eventually(lambda: isolated(plant, silent), 150)
        await sleep(120)
        since, beside = now(), history(plant, "m.at6")
        await sleep(180)
        for address in silent:
            asked = [when for when, request in on_wire(plant, since=since) if address in request.addresses]
            assert 1 <= len(asked) <= 2 * (180 / 30 + 1), "each time, with its retry"
        assert beside == [] and isolated(plant, silent) and shown(plant, "m.comm_state") == CONNECTED
        assert not plant.told("reconnect_preset") and not (answered_once and plant.told("device_error"))
        plant.line.clear()
        await eventually(lambda: isolated(plant, ()), 121)
        assert [shown(plant, f"m.at{at}") for at in silent] == [1000 + at for at in silent]


@in_protocols_with_blocks
@on_fake_clock
async def test_a_block_that_is_too_long_to_be_answered_is_split_and_later_tried_whole(tmp_path, protocol):
    text = line_of(protocol, timeout=1) + meter((0, 100, 200), count=24, keys='poll = "10s"')
    async with running(tmp_path, text, {1: numbered()}) as plant:
        plant.line.inject("silent-too-long")
        await eventually(lambda: isolated(plant, ()), 150)
        seen, states = history(plant, "m.at123"), history(plant, "m.comm_state")
        await sleep(600)
        assert seen == states == [] and shown(plant, "m.at123") == 1123
        plant.line.clear()
        await sleep(1800)
        assert {len(request.addresses) for _, request in on_wire(plant, since=now() - 20)} == {24}


@in_every_protocol
@on_fake_clock
async def test_the_neighbour_on_a_full_line_keeps_most_of_its_rate(tmp_path, protocol):
    blocks, silent = SILENT["one in each of three blocks"]
    text = line_of(protocol, timeout=1, baud=2400) + meter(blocks, keys='poll = "0s"')
    text += meter(blocks, keys='poll = "0s"', name="near", station=2)
    async with running(tmp_path, text, {1: numbered(), 2: numbered()}) as plant:

        async def rate(seconds):
            """In words a second."""
            plant.line.stations[2].requests.clear()
            await sleep(seconds)
            return sum(len(request.addresses) for request in plant.line.stations[2].requests) / seconds

        before = await rate(20)
        for address in silent:
            plant.line.inject("silent-address", station=1, address=address)
        await eventually(lambda: isolated(plant, silent), 300)
        assert await rate(60) >= 0.8 * before
        assert not plant.told("device_error")
