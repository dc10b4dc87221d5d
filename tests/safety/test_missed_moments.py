"""What happens while the gateway cannot see it: it is frozen, or the device is away."""

import math
from asyncio import sleep

import pytest

from tests.safety.rig import (
    LINE,
    PRESET,
    board,
    kill,
    link,
    monitor,
    output,
    registers,
    revive,
    set_mode,
    shown,
    started,
    supervised,
    written,
)
from tests.support.plant import on_fake_clock


@on_fake_clock
async def test_a_write_that_comes_too_late_trips_the_monitor_though_its_timer_has_not_run(tmp_path):
    async with started(tmp_path, board() + monitor("latch = true") + supervised()) as (plant, io):
        await plant.write("var.beat", 1)
        plant.loop._jumping.now += 3  # the process is frozen, and the write is the first thing that it sees
        await plant.write("var.beat", 1)
        await sleep(0.2)
        assert len(plant.told("monitor_tripped")) == 1 and written(io) == [PRESET]


@on_fake_clock
async def test_a_preset_is_written_again_to_a_device_that_comes_back_even_if_it_reads_right(tmp_path):
    async with started(tmp_path, board() + output()) as (plant, io):
        await set_mode(plant, "idle")
        await kill(plant)
        await revive(plant)
        assert written(io) == [PRESET, PRESET] and not plant.told("preset_rewritten")


@on_fake_clock
async def test_a_preset_that_is_changed_at_the_device_is_written_again_but_a_failed_read_is_no_change(
    tmp_path,
):
    async with started(tmp_path, board(keys='poll = "100ms"') + output()) as (plant, io):
        for episode in (1, 2):
            await set_mode(plant, "idle")
            io.holding[0] = 3
            await sleep(0.2)
            assert io.holding[0] == PRESET and len(plant.told("preset_rewritten")) == episode
            await set_mode(plant, "run")
        await set_mode(plant, "idle")
        del io.holding[0]
        await sleep(0.2)
        assert len(plant.told("preset_rewritten")) == 2 and shown(plant, "gateway.outputs_pending") == 0


@pytest.mark.parametrize("reload_while", ["answering", "in error", "never seen", "back"])
@on_fake_clock
async def test_a_reload_neither_hides_nor_invents_a_devices_return(tmp_path, reload_while):
    text = board(keys='poll = "100ms"\nfail_after = 1') + output(keys='on_reconnect = "preset"')
    first = text.partition("[[output]]")[0] if reload_while == "answering" else text
    io = registers()
    io.silent_until = math.inf if reload_while == "never seen" else 0
    async with started(tmp_path, first, {1: io}) as (plant, _):
        if reload_while == "answering":
            plant.reload(LINE + text)
        await kill(plant)
        if reload_while in ("in error", "never seen"):
            plant.reload(LINE + text)
        io.silent_until = 0
        await revive(plant)
        if reload_while == "back":
            plant.reload(LINE.replace("38400", "19200") + text)
            await sleep(0.3)
        assert written(io) == ([] if reload_while == "never seen" else [PRESET])


@on_fake_clock
async def test_a_device_that_comes_back_under_hold_is_not_written(tmp_path):
    text = board(keys="fail_after = 1") + output(keys='on_idle = "hold"\non_reconnect = "preset"')
    async with started(tmp_path, text) as (plant, io):
        await set_mode(plant, "idle")
        await kill(plant)
        await revive(plant)
        assert not io.writes


@pytest.mark.parametrize("by", ["a command", "a link", "a reload"])
@on_fake_clock
async def test_a_preset_for_a_devices_return_is_given_up_for_what_comes_later(tmp_path, by):
    text = board(keys="fail_after = 1") + "[variables]\nv = { initial = 50 }\n"
    guarded = text + output(keys='on_reconnect = "preset"')
    async with started(tmp_path, guarded) as (plant, io):
        await kill(plant)
        plant.line.inject("write-refused", times=1)
        await revive(plant)
        assert shown(plant, "gateway.outputs_pending") == 1
        if by == "a command":
            await plant.write("io.a", 50)
        else:
            plant.reload(LINE + (guarded + link("var.v", "io.a") if by == "a link" else text))
        await sleep(1)
        assert written(io) == ([] if by == "a reload" else [50])


@pytest.mark.parametrize("resume", ["next_write", "commanded"])
@on_fake_clock
async def test_a_preset_for_a_devices_return_is_not_followed_by_an_old_command(tmp_path, resume):
    text = board(keys="fail_after = 1") + output(keys=f'on_reconnect = "preset"\nresume = "{resume}"')
    async with started(tmp_path, text) as (plant, io):
        await plant.write("io.a", 50)
        await kill(plant)
        await revive(plant)
        assert written(io) == [50, PRESET]


@on_fake_clock
async def test_a_device_that_is_lost_just_as_a_reload_reopens_its_port_is_preset_on_its_return(tmp_path):
    text = board(keys="fail_after = 1") + output(keys='on_reconnect = "preset"')
    async with started(tmp_path, text) as (plant, io):
        plant.reload(LINE.replace("38400", "19200") + text)
        await kill(plant)
        await revive(plant)
        assert written(io) == [PRESET]


@on_fake_clock
async def test_a_pending_preset_for_a_return_goes_when_a_reload_removes_its_value(tmp_path):
    text = board(keys="fail_after = 1")
    async with started(tmp_path, text + output(keys='on_reconnect = "preset"')) as (plant, io):
        await kill(plant)
        plant.line.inject("write-refused", times=1)
        await revive(plant)
        plant.reload(LINE + text + '[[output]]\npoint = "io.a"\non_idle = "hold"')
        await sleep(1)
        assert not io.writes


@on_fake_clock
async def test_an_outputs_values_are_not_taken_for_its_devices_state(tmp_path):
    async with started(tmp_path, board() + output(keys='on_reconnect = "preset"')) as (plant, io):
        for value in (3, 2):
            await plant.write("io.a", value)
        await sleep(0.1)
        assert written(io) == [3, 2]
