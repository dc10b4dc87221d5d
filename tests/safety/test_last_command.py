"""When an output's last command is kept, and when it is forgotten."""

import logging
from asyncio import sleep

import pytest

from tests.safety.rig import (
    LINE,
    PRESET,
    board,
    kill,
    link,
    output,
    override,
    revive,
    set_mode,
    started,
    written,
)
from tests.support.plant import on_fake_clock

RESTORED = output(keys='on_reconnect = "restore"')
RESUMED = output(keys='resume = "commanded"')


@on_fake_clock
async def test_a_point_that_a_reload_moves_does_not_take_its_command_along(tmp_path):
    async with started(tmp_path, board() + RESUMED) as (plant, io):
        await plant.write("io.a", 50)
        await set_mode(plant, "idle")
        plant.reload(LINE + board().replace("address = 0", "address = 5") + RESUMED)
        await sleep(0.2)
        assert override(plant) == "preset"
        await set_mode(plant, "run")
        assert written(io, 5) == [PRESET]


@pytest.mark.parametrize(("stop", "restored"), [([("io.a", 0)], [50]), ([("io.a", 0), ("io.far", 1)], [0])])
@on_fake_clock
async def test_a_write_that_is_refused_part_way_is_not_undone_by_an_older_command(tmp_path, stop, restored):
    async with started(tmp_path, board() + RESTORED) as (plant, io):
        await plant.write("io.a", 50)
        plant.line.inject("write-refused", address=8 if len(stop) > 1 else 0, times=1)
        assert (await plant.submit(stop)).error == "rejected"
        await kill(plant)
        await revive(plant)
        assert written(io) == [50, *restored]


@on_fake_clock
async def test_a_reload_that_moves_nothing_keeps_the_command_the_override_and_the_quiet(tmp_path):
    async with started(tmp_path, board() + RESUMED) as (plant, io):
        await plant.write("io.a", 50)
        plant.reload(LINE + board() + output(keys='resume = "commanded"', preset=8))
        await set_mode(plant, "idle")
        plant.reload(LINE + board(keys='poll = "2s"') + output(keys='resume = "commanded"', preset=8))
        await sleep(0.2)
        assert override(plant) == "preset"
        await set_mode(plant, "run")
        assert written(io) == [50, 8, 50] and override(plant) is None and not plant.told("resume_failed")


@pytest.mark.parametrize(("value", "restored"), [(50, [50]), (0, [])])
@pytest.mark.parametrize("point", ["io.a", "io.twin"])
@on_fake_clock
async def test_a_write_that_may_have_acted_ends_the_command_unless_it_repeats_it(
    tmp_path, point, value, restored
):
    text = board(points="twin = { address = 0, writable = true }") + RESTORED
    async with started(tmp_path, text) as (plant, io):
        await plant.write("io.a", 50)
        plant.line.inject("lost-request", times=2)
        assert (await plant.write(point, value)).error == "unconfirmed"
        await kill(plant)
        await revive(plant)
        assert written(io)[1:] == (restored if point == "io.a" else [])


@on_fake_clock
async def test_a_write_through_another_point_ends_the_command(tmp_path):
    async with started(tmp_path, board(points="twin = { address = 0, writable = true }") + RESUMED) as (
        plant,
        io,
    ):
        await plant.write("io.a", 50)
        await plant.write("io.twin", 60)
        await set_mode(plant, "idle")
        assert (await plant.write("io.twin", 70)).error == "overridden"
        await set_mode(plant, "run")
        assert written(io) == [50, 60, PRESET]


@on_fake_clock
async def test_a_deferred_command_is_written_though_its_override_ends_before_the_rest_of_its_write(tmp_path):
    async with started(tmp_path, board() + RESUMED) as (plant, io):
        await plant.write("io.a", 50)
        await set_mode(plant, "idle")
        answer = plant.submit([("io.a", 60), ("io.far", 1)])
        await set_mode(plant, "run")
        assert ((await answer).deferred, answer.result().several) == (True, True)
        assert written(io) == [50, PRESET, 60]


@on_fake_clock
async def test_the_later_of_two_commands_counts_whichever_is_answered_first(tmp_path):
    async with started(tmp_path, board() + RESUMED) as (plant, io):
        await set_mode(plant, "idle")
        plant.submit([("io.a", 60), ("io.far", 1)])
        assert (await plant.write("io.a", 70)).as_json() == {"ok": True, "deferred": True}
        await sleep(0.2)
        await set_mode(plant, "run")
        assert written(io) == [PRESET, 70]


@on_fake_clock
async def test_a_write_that_ends_an_override_and_fails_brings_no_older_command_back(tmp_path):
    async with started(tmp_path, board() + RESUMED) as (plant, io):
        await plant.write("io.a", 50)
        await set_mode(plant, "idle")
        plant.line.inject("write-refused", times=1)
        assert (await plant.submit([("gateway.mode", 1), ("io.a", 0)])).error == "rejected"
        await sleep(0.3)
        assert written(io) == [50, PRESET]


@pytest.mark.parametrize("by", ["the device", "an override"])
@on_fake_clock
async def test_a_command_that_is_not_resumed_is_reported_unless_an_override_stops_it(tmp_path, by):
    async with started(tmp_path, board() + RESUMED) as (plant, io):
        await plant.write("io.a", 50)
        await set_mode(plant, "idle")
        if by == "the device":
            plant.line.inject("write-refused", times=1)
        plant.submit([("gateway.mode", 1)])
        await set_mode(plant, "run" if by == "the device" else "idle")
        told = [
            (each.source, each.level, "exception 04" in each.message) for each in plant.told("resume_failed")
        ]
        assert told == [("io.a", logging.WARNING, True)] * (by == "the device") and written(io).count(50) == 1


@pytest.mark.parametrize("by", ["a preset", "a link"])
@on_fake_clock
async def test_a_command_that_has_been_overwritten_is_not_restored(tmp_path, by):
    text = board(keys="fail_after = 1") + "[variables]\nv = { initial = 7 }\n" + RESTORED
    async with started(tmp_path, text) as (plant, io):
        await plant.write("io.a", 50)
        if by == "a preset":
            await set_mode(plant, "idle")
            await set_mode(plant, "run")
        else:
            plant.reload(LINE + text + link("var.v", "io.a"))
            await sleep(0.1)
            plant.reload(LINE + text)
        await kill(plant)
        await revive(plant)
        assert written(io) == [50, 7]


@on_fake_clock
async def test_a_pending_preset_ends_with_its_override_or_with_a_reload_that_leaves_it_no_value(tmp_path):
    async with started(tmp_path, board() + output()) as (plant, io):
        for last in (False, True):
            plant.line.inject("write-refused", times=1)
            await set_mode(plant, "idle")
            if last:
                plant.reload(LINE + board() + '[[output]]\npoint = "io.a"\non_idle = "hold"')
            else:
                await set_mode(plant, "run")
            await sleep(1)
        assert not io.writes and "never confirmed" not in plant.told("override_started")[0].message


SLOW = board("slow", 2, 'settle = "9s"\npoll = "1h"')


@pytest.mark.parametrize(("returns", "after"), [(False, 50), (True, PRESET)])
@on_fake_clock
async def test_a_command_that_is_answered_after_a_whole_override_is_resumed_unless_a_return_presets(
    tmp_path, returns, after
):
    text = board(keys='fail_after = 1\npoll = "100ms"') + SLOW + RESUMED + 'on_reconnect = "preset"'
    async with started(tmp_path, text, (1, 2)) as (plant, io, _):
        plant.line.inject("write-shows-late", station=2, delay=2.5)
        answer = plant.submit([("io.a", 50), ("slow.a", 1)])
        await sleep(0.1)
        await set_mode(plant, "idle")
        await set_mode(plant, "run")
        if returns:
            await kill(plant)
            await revive(plant)
        assert not answer.done() and (await answer).ok
        await sleep(0.1)
        assert written(io) == [50, PRESET, after]


@on_fake_clock
async def test_a_preset_for_a_return_takes_back_the_rest_of_a_write_to_its_output(tmp_path):
    text = board(keys='fail_after = 1\npoll = "100ms"') + SLOW + output(keys='on_reconnect = "preset"')
    async with started(tmp_path, text, (1, 2)) as (plant, _, slow):
        plant.line.inject("write-shows-late", station=2, delay=4)
        plant.submit([("slow.a", 1)])
        answer = plant.submit([("io.a", 50), ("slow.a", 2)])
        await sleep(0.1)
        await kill(plant)
        await revive(plant)
        assert "came back" in (await answer).message and written(slow) == [1]


@on_fake_clock
async def test_a_command_that_is_answered_as_deferred_is_written_though_a_later_one_was_refused(tmp_path):
    async with started(tmp_path, board() + SLOW + RESUMED, (1, 2)) as (plant, io, _):
        await set_mode(plant, "idle")
        plant.line.inject("write-shows-late", station=2, delay=0.5)
        answer = plant.submit([("io.a", 60), ("slow.a", 1)])
        plant.line.inject("write-refused", station=1, times=1)
        assert not (await plant.submit([("gateway.mode", 1), ("io.a", 70)])).ok and (await answer).deferred
        await sleep(0.1)
        assert written(io) == [PRESET, 60]
