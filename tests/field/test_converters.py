"""A converter's "no reply" is no reply."""

from asyncio import sleep

import pytest

from tests.field.rig import (
    CONNECTED,
    ERROR,
    blank,
    eventually,
    history,
    in_modbus,
    line_of,
    numbered,
    section,
    shown,
)
from tests.support.plant import device, on_fake_clock, running

POINTS = "a = { address = 0, count = 2, writable = true }"
converters = pytest.mark.parametrize("fault", ["converter-0a", "converter-0b"])


def behind_a_converter(folder, protocol, timeout=1):
    text = line_of(protocol, timeout=timeout) + section(
        "output", point="far.a_1", preset=7, on_reconnect="preset"
    )
    text += device("far", 1, 'poll = "250ms"', POINTS) + device("near", 2, 'poll = "250ms"', POINTS)
    return running(folder, text, {1: blank(), 2: numbered()})


@in_modbus
@converters
@on_fake_clock
async def test_its_dead_station_goes_into_error_spares_the_neighbour_and_is_preset_on_return(
    tmp_path, protocol, fault
):
    async with behind_a_converter(tmp_path, protocol) as plant:
        far, near = plant.line.stations.values()
        await sleep(1)
        assert shown(plant, "far.comm_state") == CONNECTED
        plant.line.inject(fault, station=1)
        await eventually(lambda: shown(plant, "far.comm_state") == ERROR, 10)
        assert plant.store.get("far.a_1").quality == "stale"
        assert (await plant.write("far.a_2", 1)).error == "offline"
        assert shown(plant, "far.last_error") != 0 and shown(plant, "near.last_error") == 0
        near.requests.clear()
        await sleep(60)
        assert len(near.requests) >= 0.9 * 60 * 4
        plant.line.clear()
        await eventually(lambda: far.holding[0] == 7)


@in_modbus
@converters
@on_fake_clock
async def test_a_write_that_meets_it_is_unconfirmed_not_rejected(tmp_path, protocol, fault):
    async with behind_a_converter(tmp_path, protocol) as plant:
        await sleep(1.1)
        plant.line.inject(fault, station=1)
        assert (await plant.write("far.a_2", 1)).error == "unconfirmed"


@in_modbus
@converters
@on_fake_clock
async def test_one_that_waits_longer_than_the_timeout_puts_only_its_dead_station_in_error(
    tmp_path, protocol, fault
):
    async with behind_a_converter(tmp_path, protocol, timeout=0.3) as plant:
        await sleep(1)
        states, values = history(plant, "near.comm_state"), history(plant, "near.a_1")
        plant.line.inject(fault, station=1)
        await eventually(lambda: shown(plant, "far.comm_state") == ERROR, 15)
        far_states = history(plant, "far.comm_state")
        await sleep(60)
        assert states == far_states == [] and set(values) <= {1000, None} and shown(plant, "near.a_1") == 1000
