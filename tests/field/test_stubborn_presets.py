"""A preset gets through, and is confirmed only when it has; one that cannot costs nothing else."""

from asyncio import sleep

import pytest

from gateway.sim.instrument import Instrument, Refusal
from tests.field.rig import (
    CONNECTED,
    ERROR,
    TIMEOUT,
    blank,
    eventually,
    history,
    latest_due,
    line_of,
    next_write,
    now,
    on_wire,
    section,
    shown,
)
from tests.support.plant import device, on_fake_clock, running

LINE = line_of("modbus-rtu")
POINTS = "out = { address = 0, writable = true }\npv = { address = 40 }\n"
PRESET = section("output", point="unit.out", preset=7)
DEAD = device("dead", 1, points=POINTS) + section("output", point="dead.out", preset=7)
BESIDE_DEAD = line_of("modbus-rtu", timeout=1) + DEAD + device("well", 2, points=POINTS)


def outputs_at(addresses):
    points = "".join(f"out_{at} = {{ address = {at}, writable = true }}\n" for at in addresses)
    presets = "".join(section("output", point=f"unit.out_{at}", preset=7) for at in addresses)
    return device("unit", 1, points=points + "pv = { address = 40 }") + presets


async def go_idle_during_an_outage(plant):
    assert shown(plant, "unit.comm_state") == CONNECTED
    plant.line.inject("dead")
    await eventually(lambda: shown(plant, "unit.comm_state") == ERROR)
    await plant.write("gateway.mode", "idle")
    await sleep(5)
    plant.line.clear("dead")


@pytest.mark.parametrize("protocol", ["modbus-rtu", "taie"])
@on_fake_clock
async def test_a_lost_station_comes_back_though_it_meets_its_preset_with_silence(tmp_path, protocol):
    unit = blank()
    async with running(tmp_path, line_of(protocol) + outputs_at([0]), {1: unit}) as plant:
        if protocol == "taie":  # which has no other way to refuse
            unit.check = lambda table, address, value: Refusal.NOT_NOW
        else:
            plant.line.inject("silent-address", address=0)
        await sleep(10)
        await go_idle_during_an_outage(plant)
        await eventually(lambda: shown(plant, "unit.pv") == 0)
        assert (shown(plant, "unit.comm_state"), shown(plant, "gateway.outputs_pending")) == (CONNECTED, 1)


@on_fake_clock
async def test_a_lost_station_gets_presets_that_are_too_many_for_one_request(tmp_path):
    unit = blank()
    async with running(tmp_path, LINE + outputs_at(range(10)), {1: unit}) as plant:
        plant.line.inject("silent-too-long")
        await sleep(10)
        await go_idle_during_an_outage(plant)
        await eventually(lambda: shown(plant, "gateway.outputs_pending") == 0)
        assert [unit.holding[at] for at in range(10)] == [7] * 10


@on_fake_clock
async def test_a_lost_station_gets_a_preset_whose_decimals_it_used_to_leave_unanswered(tmp_path):
    points = 'out = { address = 0, writable = true, decimals = "dp" }\ndp = { address = 20 }\n'
    text, unit = LINE + device("unit", 1, points=points + "pv = { address = 40 }") + PRESET, blank()
    async with running(tmp_path, text, {1: unit}) as plant:
        plant.line.inject("silent-address", address=20)
        await sleep(10)
        await go_idle_during_an_outage(plant)
        plant.line.clear()
        await eventually(lambda: shown(plant, "gateway.outputs_pending") == 0, within=60)
        assert unit.holding[0] == 7


@on_fake_clock
async def test_presets_to_silent_addresses_do_not_put_a_live_station_in_error(tmp_path):
    silent, unit = (0, 5, 10), blank()
    async with running(tmp_path, LINE + outputs_at([*silent, 60]), {1: unit}) as plant:
        for address in silent:
            plant.line.inject("silent-address", address=address)
        await sleep(20)
        states = history(plant, "unit.comm_state")
        await plant.write("gateway.mode", "idle")
        await sleep(20)
        assert ERROR not in states and (unit.holding[60], shown(plant, "unit.pv")) == (7, 0)


@pytest.mark.parametrize(("protocol", "keys"), [("modbus-rtu", "write_function = 16"), ("taie", "")])
@on_fake_clock
async def test_a_commands_late_reply_does_not_confirm_the_preset_of_a_bad_point(tmp_path, protocol, keys):
    points = """
    out = { address = 0, writable = true, bad_when = [{ point = "status", mask = 1 }] }
    status = { address = 1 }
    """
    text = line_of(protocol) + device("unit", 1, f'poll = "10s"\n{keys}', points) + PRESET
    unit = Instrument(holding={0: 0, 1: 1})
    async with running(tmp_path, text, {1: unit}) as plant:
        await sleep(2)
        plant.line.inject("late-and-deaf", times=1, delay=1.5 * TIMEOUT)
        plant.submit([("unit.out", 100)])
        await next_write(plant)
        await plant.write("gateway.mode", "idle")
        await sleep(5)
        assert (unit.holding[0], shown(plant, "gateway.outputs_pending")) == (7, 0)


@on_fake_clock
async def test_a_bit_preset_that_is_refused_once_is_written_again_on_a_full_line(tmp_path):
    text = LINE + device("unit", 1, points="run = { address = 0, bit = 0, writable = true }")
    text += device("meter", 2, 'poll = "0s"', POINTS) + section("output", point="unit.run", preset=False)
    unit = Instrument(holding={0: 1})
    async with running(tmp_path, text, {1: unit, 2: blank()}) as plant:
        await sleep(0.5)
        plant.line.inject("write-refused", station=1, times=1)
        await plant.write("gateway.mode", "idle")
        await sleep(2)
        assert plant.told("preset_failed") and unit.holding[0] == 0


@on_fake_clock
async def test_a_preset_goes_under_the_decimals_that_have_just_been_written(tmp_path):
    points = 'dp = { address = 0, writable = true }\nout = { address = 10, decimals = "dp", writable = true }'
    unit = Instrument(holding={0: 1, 10: 0})
    async with running(
        tmp_path, LINE + device("unit", 1, 'poll = "10s"', points) + PRESET, {1: unit}
    ) as plant:
        await sleep(2)
        plant.line.inject("write-shows-late", address=0)
        plant.submit([("unit.dp", 0)])
        await next_write(plant)
        await plant.write("gateway.mode", "idle")
        await sleep(2)
        assert (unit.holding[0], unit.holding[10]) == (0, 7)


@pytest.mark.parametrize(("settle", "keeps_writing"), [("5s", False), ("500ms", True)])
@on_fake_clock
async def test_no_preset_waits_for_a_write_to_a_limit_to_settle(tmp_path, settle, keeps_writing):
    points = f"""
    out = {{ address = 5, max = "high", writable = true }}
    heater = {{ address = 9, writable = true }}
    high = {{ address = 20, writable = true, settle = "{settle}" }}
    far = {{ address = 30, writable = true }}
    """
    text = LINE + device("unit", 1, points=points) + PRESET + section("output", point="unit.heater", preset=0)
    unit = Instrument(holding={5: 100, 9: 1, 20: 400, 30: 0})
    async with running(tmp_path, text, {1: unit}) as plant:
        await sleep(1.5)
        plant.line.inject("write-ignored", address=20)
        plant.submit([("unit.high", 900)])
        await sleep(0.1)
        await plant.write("gateway.mode", "idle")
        due = now() + latest_due(TIMEOUT)
        while now() < due:
            if keeps_writing:
                plant.submit([("unit.high", 900)])
                plant.submit([("unit.far", 1)])
            await sleep(0.2)
        assert (unit.holding[5], unit.holding[9]) == (7, 0)


@on_fake_clock
async def test_a_dead_taie_stations_preset_fails_no_trigger_of_its_neighbour(tmp_path):
    points = POINTS + "go = { address = 9, writable = true, trigger = true }"
    text = line_of("taie", timeout=1) + DEAD + device("well", 2, points=points)
    async with running(tmp_path, text, {1: blank(), 2: blank()}) as plant:
        await sleep(2)
        plant.line.inject("dead", station=1)
        await plant.write("gateway.mode", "idle")
        await sleep(30)
        for value in range(5):
            trigger, behind_it = plant.submit([("well.go", 1)]), plant.submit([("well.out", value)])
            assert (await trigger).ok and (await behind_it).ok
            await sleep(1.37)


@on_fake_clock
async def test_a_station_that_loses_a_reply_is_still_served_beside_a_dead_ones_preset(tmp_path):
    async with running(tmp_path, BESIDE_DEAD, {1: blank(), 2: blank()}) as plant:
        await sleep(2)
        plant.line.inject("dead", station=1)
        await plant.write("gateway.mode", "idle")
        await sleep(30)
        plant.line.inject("lost-reply", station=2, times=1)
        await sleep(10)
        since = now()
        await sleep(20)
        assert len(on_wire(plant, 2, since)) >= 10 and shown(plant, "well.pv") == 0
        assert (await plant.write("well.out", 1)).ok


@on_fake_clock
async def test_a_station_is_found_at_a_start_in_idle_beside_a_dead_ones_preset(tmp_path):
    text = BESIDE_DEAD + '[gateway]\nstart_mode = "idle"\n'
    async with running(tmp_path, text, {1: blank(), 2: blank()}) as plant:
        plant.line.inject("dead", station=1)
        await sleep(10)
        assert shown(plant, "well.pv") == 0


@on_fake_clock
async def test_a_lost_station_comes_back_beside_a_dead_ones_preset(tmp_path):
    async with running(tmp_path, BESIDE_DEAD, {1: blank(), 2: blank()}) as plant:
        await sleep(2)
        plant.line.inject("dead", station=1)
        plant.line.inject("dead", station=2)
        await eventually(lambda: shown(plant, "well.comm_state") == ERROR, within=60)
        await plant.write("gateway.mode", "idle")
        await sleep(10)
        plant.line.clear(station=2)
        await sleep(30)
        assert shown(plant, "well.comm_state") == CONNECTED
