import errno
import json
import os
import threading
from asyncio import sleep

import pytest

from gateway.safety.signals import State
from gateway.safety.state_file import read_state, write_state
from tests.safety.rig import (
    LINE,
    PRESET,
    board,
    feed,
    heartbeat,
    link,
    messages,
    monitor,
    output,
    override,
    registers,
    set_mode,
    shown,
    started,
    supervised,
    trip,
    written,
)
from tests.support.plant import on_fake_clock, running
from tests.support.tools import until

TEXT = board() + monitor() + supervised(keys='resume = "commanded"')
IDLE_AND_TRIPPED = '{"version": 1, "mode": "idle", "tripped": ["plc"]}\n'
RUN_AND_TRIPPED = '{"version": 1, "mode": "run", "tripped": ["plc", "gone"]}\n'


@pytest.fixture
def state(tmp_path):
    (tmp_path / "state").mkdir()
    return tmp_path / "state" / "state.json"


@on_fake_clock
async def test_format_1_is_written_as_it_always_was(tmp_path, state):
    async with started(tmp_path, TEXT) as (plant, _):
        await trip(plant)
        await plant.write("gateway.mode", "idle")
        assert state.read_text() == IDLE_AND_TRIPPED
        assert os.listdir(state.parent) == ["state.json"]


@pytest.mark.parametrize(
    ("content", "start_mode", "mode"),
    [
        (IDLE_AND_TRIPPED, "last", 0),
        (IDLE_AND_TRIPPED, "run", 1),
        (RUN_AND_TRIPPED, "last", 1),
        (RUN_AND_TRIPPED, "idle", 0),
    ],
)
@on_fake_clock
async def test_format_1_is_read_and_start_mode_clears_no_trip(tmp_path, state, content, start_mode, mode):
    state.write_text(content)
    async with started(tmp_path, TEXT + f'[gateway]\nstart_mode = "{start_mode}"\n') as (plant, io):
        assert (shown(plant, "gateway.mode"), shown(plant, "gateway.monitor_plc")) == (mode, True)
        assert written(io) == [PRESET]


@on_fake_clock
async def test_commands_do_not_survive_a_restart(tmp_path):
    async with started(tmp_path, TEXT) as (plant, _):
        await trip(plant)
        assert (await plant.write("io.a", 50)).deferred
    async with started(tmp_path, TEXT) as (plant, io):
        await feed(plant, 3)
        assert (override(plant), written(io)) == (None, [PRESET])


@on_fake_clock
async def test_it_is_synced_around_its_replacement_and_only_on_a_change(tmp_path, state, monkeypatch):
    at_each_sync = []
    monkeypatch.setattr(os, "fsync", lambda _: at_each_sync.append(state.exists()))
    for _ in range(2):
        async with started(tmp_path, TEXT) as (plant, _):
            await feed(plant, 3)
            await plant.write("io.a", 50)
            await set_mode(plant, "idle")
            await set_mode(plant, "idle")
            plant.reload(LINE + TEXT)
            await plant.stop()
    assert at_each_sync == [False, True]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "damaged"),
        (b'{"version": 1, "mode": "ru', "damaged"),
        (b"\xff\x00\xfe", "damaged"),
        (b"[" * 100_000, "damaged"),
        (b'{"version": 1, "mode": "fast", "tripped": []}', "damaged"),
        (b'{"version": 1, "mode": "run", "tripped": [1]}', "damaged"),
        (b'{"version": 2, "mode": "run", "tripped": []}', "format 2, from a later release"),
    ],
    ids=range(7),
)
@on_fake_clock
async def test_a_file_that_cannot_be_read_means_idle_and_is_kept(tmp_path, state, content, cause):
    state.write_bytes(content)
    async with started(tmp_path, TEXT + '[gateway]\nstart_mode = "run"\n') as (plant, io):
        assert (shown(plant, "gateway.mode"), written(io)) == (0, [PRESET])
        assert cause in messages(plant, "state_file_error")[0]
        assert state.with_suffix(".unreadable").read_bytes() == content
        assert json.loads(state.read_text())["mode"] == "idle"


@on_fake_clock
async def test_a_folder_in_its_place_means_idle(tmp_path, state):
    state.mkdir()
    async with started(tmp_path, TEXT) as (plant, io):
        assert written(io) == [PRESET]
        assert await plant.stop() == []


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
@on_fake_clock
async def test_a_full_or_read_only_disk_is_reported_once_and_stops_no_policy(
    tmp_path, state, monkeypatch, number
):
    def fail(_):
        raise OSError(number, os.strerror(number))

    state.write_text(before := '{"version": 1, "mode": "run", "tripped": []}')
    monkeypatch.setattr(os, "fsync", fail)
    async with started(tmp_path, TEXT) as (plant, io):
        await trip(plant)
        await set_mode(plant, "idle")
        await sleep(60)
        assert (written(io), state.read_text()) == ([PRESET], before)
        (message,) = messages(plant, "state_file_error")
        assert os.strerror(number) in message
        monkeypatch.undo()
        await sleep(11)
        assert plant.told("state_file_written")
        assert state.read_text() == IDLE_AND_TRIPPED


async def test_a_slow_disk_delays_no_preset_and_ends_with_the_newest_state(tmp_path, state, monkeypatch):
    """On the real clock, because the fake one stands still while a thread works."""
    disk, io = threading.Event(), registers()
    monkeypatch.setattr(os, "fsync", lambda _: disk.wait(60))
    async with running(tmp_path, LINE + board() + output(), {1: io}) as plant:
        try:
            answers = [plant.submit([("gateway.mode", mode)]) for mode in (0, 1, 0, 1, 0)]
            await until(lambda: io.holding[0] == PRESET)
            assert all([(await answer).ok for answer in answers])
            assert not state.exists()
            plant.submit([("gateway.mode", 1)])
        finally:
            disk.set()
    await until(lambda: state.exists() and json.loads(state.read_text())["mode"] == "run")


BUSY = TEXT + link("io.c", "io.b") + heartbeat() + "[device.io.settings]\nc = 5\n"


@on_fake_clock
async def test_without_a_daemon_the_saved_state_bars_writes_and_nothing_acts(tmp_path, state):
    state.write_text(RUN_AND_TRIPPED)
    async with started(tmp_path, BUSY, passive=True) as (plant, io):
        assert (await plant.write("io.a", 50)).error == "overridden"
        await sleep(10)
        await plant.stop()
        assert not io.writes


@pytest.mark.parametrize("content", [None, RUN_AND_TRIPPED, IDLE_AND_TRIPPED])
@on_fake_clock
async def test_without_a_daemon_writing_idle_always_applies_the_presets(tmp_path, state, content):
    if content:
        state.write_text(content)
    async with started(tmp_path, BUSY, passive=True) as (plant, io):
        await plant.write("gateway.mode", "idle")
        assert await plant.stop() == []
        assert [(write.address, *write.words) for write in io.writes] == [(0, PRESET)]
        assert json.loads(state.read_text())["mode"] == "idle"


def test_stored_settings_are_kept_in_format_1(tmp_path):
    path, state = tmp_path / "state.json", State(False, frozenset({"plc"}), frozenset({"io.a = 5"}))
    write_state(path, state)
    assert read_state(path) == state
    assert json.loads(path.read_text()) == {
        "version": 1,
        "mode": "idle",
        "tripped": ["plc"],
        "stored": ["io.a = 5"],
    }
