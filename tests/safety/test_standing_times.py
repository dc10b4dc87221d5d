"""When links, heartbeats and settings write, wait and are taken back."""

import json
from asyncio import sleep

import pytest

from tests.safety.rig import (
    LINE,
    PRESET,
    board,
    heartbeat,
    kill,
    link,
    monitor,
    output,
    registers,
    revive,
    set_mode,
    started,
    written,
)
from tests.support.plant import bus, device, on_fake_clock, running

QUIET = board(keys='poll = "1h"')
VARIABLE = '[variables]\nv = { initial = 5 }\nflag = { type = "bool", initial = true }\n'
HOURLY = 'every = "1h"'


@on_fake_clock
async def test_a_link_writes_at_each_change_and_at_its_period_and_passes_a_bool_as_a_number(tmp_path):
    text = board(keys='poll = "1h"', points="t = { address = 5, decimals = 1, writable = true }") + VARIABLE
    async with started(
        tmp_path, text + link("var.v", "io.a", 'every = "2s"') + link("var.flag", "io.t", HOURLY)
    ) as (plant, io):
        await plant.write("var.v", 6)
        await sleep(1.9)
        assert (written(io), written(io, 5)) == ([5, 6], [10])
        await sleep(0.2)
        assert written(io) == [5, 6, 6]


@pytest.mark.parametrize(
    ("fault", "times", "after"), [("lost-request", 2, [5, 6]), ("write-refused", 1, [5])]
)
@on_fake_clock
async def test_a_link_tries_again_after_a_second_unless_it_was_refused(tmp_path, fault, times, after):
    async with started(tmp_path, QUIET + VARIABLE + link("var.v", "io.a", HOURLY)) as (plant, io):
        plant.line.inject(fault, times=times)
        await plant.write("var.v", 6)
        await sleep(1)
        assert written(io) == [5]
        await sleep(0.5)
        assert written(io) == after


@on_fake_clock
async def test_a_link_writes_at_once_after_an_override_or_an_outage_in_place_of_a_preset_or_a_command(
    tmp_path,
):
    text = board() + VARIABLE + link("var.v", "io.a", HOURLY) + output(keys='resume = "commanded"')
    async with started(tmp_path, text) as (plant, io):
        await set_mode(plant, "idle")
        await plant.write("io.a", 50)
        await set_mode(plant, "run")
        await kill(plant)
        await revive(plant)
        assert written(io) == [5, PRESET, 5, 5]


@on_fake_clock
async def test_a_links_write_that_still_waits_goes_with_its_link_and_the_others_stay(tmp_path):
    kept = QUIET + VARIABLE + link("var.v", "io.far", HOURLY)
    async with started(tmp_path, kept + link("var.v", "io.a", HOURLY)) as (plant, io):
        plant.submit([("var.v", 6)])
        plant.reload(LINE + kept)
        await sleep(0.2)
        assert (written(io), written(io, 8)) == ([5], [5, 6]) and not plant.told("link_failed")


@on_fake_clock
async def test_a_link_whose_point_a_reload_moves_writes_at_the_new_place(tmp_path):
    rest = VARIABLE + link("var.v", "io.a", HOURLY)
    async with started(tmp_path, QUIET + rest) as (plant, io):
        plant.reload(LINE + QUIET.replace("address = 0", "address = 5") + rest)
        await sleep(0.2)
        assert written(io, 5) == [5]


@on_fake_clock
async def test_a_heartbeat_passes_a_full_queue_and_one_that_waits_is_taken_back_in_idle(tmp_path):
    async with started(tmp_path, QUIET + heartbeat(every="1h")) as (plant, io):
        await set_mode(plant, "idle")
        plant.submit([("gateway.mode", 1)])
        await set_mode(plant, "idle")
        assert written(io, 8) == [1] and not plant.told("heartbeat_failed")
        for _ in range(256):
            plant.submit([("io.a", 1)])
        plant.submit([("gateway.mode", 1)])
        await sleep(0.05)
        assert io.writes[1].address == 8


@on_fake_clock
async def test_a_heartbeat_waits_for_its_monitor_and_for_presets_on_its_own_device_only(tmp_path):
    beats = heartbeat(keys='monitor = "plc"') + heartbeat("other.far")
    text = QUIET + board("other", 2, 'poll = "1h"') + monitor() + beats + output("other.a", 'monitor = "plc"')
    async with started(tmp_path, text, (1, 2)) as (plant, io, other):
        assert (written(io, 8), written(other, 8)) == ([], [1])
        plant.line.inject("write-refused", station=2, address=0)
        await plant.write("var.beat", 1)
        await sleep(2.1)
        counts = len(written(io, 8)), len(written(other, 8))
        await sleep(1.1)
        assert counts == (len(written(io, 8)), len(written(other, 8))) == (4, 5)


@on_fake_clock
async def test_a_link_that_sets_the_mode_acts_on_the_other_standing_writes_at_once(tmp_path):
    text = (
        QUIET + VARIABLE + link("var.v", "io.a", HOURLY) + output() + link("var.flag", "gateway.mode", HOURLY)
    )
    async with started(tmp_path, text) as (plant, io):
        for flag in (False, True):
            await plant.write("var.flag", flag)
            await sleep(0.1)
        assert written(io) == [5, PRESET, 5] and "a link" in plant.told("mode_changed")[0].message


@on_fake_clock
async def test_the_count_of_pending_settings_follows_a_reload(tmp_path):
    async with started(tmp_path, QUIET) as (plant, _):
        plant.line.inject("write-refused")
        for settings, count in (("a = 1\nb = 0\nc = 2", 2), ("a = 1", 1), ("", 0)):
            plant.reload(f"{LINE}{QUIET}[device.io.settings]\n{settings}")
            await sleep(0.1)
            assert plant.store.get("io.settings_pending").value == count


@on_fake_clock
async def test_a_reload_changes_a_monitors_timeout_and_a_new_one_counts_from_its_startup_delay(tmp_path):
    async with started(tmp_path, QUIET + monitor()) as (plant, _):
        new = '[monitor.new]\nwatch = "var.beat"\ntimeout = "1s"\n[gateway]\nstartup_delay = "2s"'
        plant.reload(LINE + QUIET + monitor().replace('"2s"', '"1s"') + new)
        for wait, tripped in ((0.7, []), (0.2, ["plc"]), (2, ["plc"]), (0.2, ["plc", "new"])):
            await sleep(wait)
            assert [told.source for told in plant.told("monitor_tripped")] == tripped


@on_fake_clock
async def test_a_link_from_a_source_that_has_not_been_read_yet_presets_nothing(tmp_path):
    async with started(tmp_path, QUIET + link("io.b", "io.a", HOURLY) + output()) as (plant, io):
        assert written(io) == [0] and not plant.told("override_started")


@pytest.mark.parametrize("target", ["var.small", "gateway.mode"])
@on_fake_clock
async def test_a_link_within_the_gateway_is_refused_out_of_range_and_told_of_each_time_anew(tmp_path, target):
    text = f"{QUIET}{VARIABLE}small = {{ max = 1, initial = 1 }}\n{link('var.v', target, HOURLY)}"
    async with started(tmp_path, text) as (plant, _):
        for value in (1, 5):
            await plant.write("var.v", value)
        assert len(plant.told("link_failed")) == 2 and plant.store.get(target).value == 1


@on_fake_clock
async def test_a_link_writes_at_once_to_a_device_that_may_have_restarted(tmp_path):
    text = board(keys='restart_time = "1s"\nfail_after = 20\npoll = "100ms"') + VARIABLE
    async with started(tmp_path, text + link("var.v", "io.a", HOURLY)) as (plant, io):
        io.lose_power(plant.loop.time(), off_for=0.2)
        await sleep(2)
        assert written(io) == [5, 5]


@on_fake_clock
async def test_the_state_file_names_a_setting_only_while_it_is_stored_and_wanted(tmp_path):
    def text(value):
        points = "a = { address = 0, writable = true, eeprom = true }"
        return f"{bus('taie')}{device('io', 1, points=points)}[device.io.settings]\na = {value}"

    def stored():
        return json.loads((tmp_path / "state/state.json").read_text()).get("stored", [])

    async with running(tmp_path, text(0), {1: (io := registers())}) as plant:
        await sleep(0.3)
        [first] = stored()
        plant.line.inject("late-reply", times=1, delay=0.05)
        plant.reload(text(1))
        await sleep(0.01)
        assert stored() == []
        await sleep(0.3)
        [second] = stored()
        assert first != second and written(io) == [0, 1]


@on_fake_clock
async def test_the_count_of_pending_settings_is_shown_for_a_device_that_a_reload_brings_back(tmp_path):
    settings = "[device.io.settings]\na = 1\n"
    other = board("other", 2)
    async with started(tmp_path, QUIET + settings + other, (1, 2)) as (plant, io, _):
        plant.line.inject("write-refused")
        io.holding[0] = 0
        for text in (QUIET.replace('"1h"', '"2h"') + settings, "", QUIET + settings):
            plant.reload(LINE + text + other)
            await sleep(0.1)
        assert plant.store.get("io.settings_pending").value == 1
