"""The state file by itself: what is read, what is written, and what a failing disk leads to."""

import asyncio
import errno
import json
import os
import threading
from asyncio import sleep
from logging import INFO, WARNING

import pytest

from gateway.points.events import Events
from gateway.safety import state_file
from gateway.safety.signals import State
from gateway.safety.state_file import StateFile, UnreadableState, read_state, write_state
from tests.support.plant import on_fake_clock

IDLE = State(False, frozenset({"b", "a"}), frozenset({"x"}))


def test_what_is_written_is_read_back_in_folders_that_are_made_for_it(tmp_path):
    path = tmp_path / "a/b/state.json"
    assert read_state(path) is None
    for state, text in (
        (IDLE, '{"version": 1, "mode": "idle", "tripped": ["a", "b"], "stored": ["x"]}\n'),
        (State(), '{"version": 1, "mode": "run", "tripped": []}\n'),
    ):
        write_state(path, state)
        assert (read_state(path), path.read_text(), os.listdir(path.parent)) == (state, text, [path.name])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stored": "x"}, "damaged"),
        ({"stored": [1]}, "damaged"),
        ({"mode": "x"}, "damaged"),
        ({"version": 2}, "later release"),
    ],
)
def test_a_file_that_cannot_be_read_says_why_and_the_latest_such_is_kept(tmp_path, change, cause):
    path, kept = tmp_path / "state.json", tmp_path / "state.unreadable"
    for tripped in ([], ["a"]):
        path.write_text(text := json.dumps({"version": 1, "mode": "run", "tripped": tripped} | change))
        with pytest.raises(UnreadableState, match=cause):
            read_state(path)
        write_state(path, IDLE)
        assert (read_state(path), kept.read_text()) == (IDLE, text)


def test_a_folder_in_its_place_is_unreadable_and_a_file_in_its_folders_place_is_a_first_start(tmp_path):
    (tmp_path / "file").touch()
    assert read_state(tmp_path / "file/state.json") is None
    with pytest.raises(UnreadableState, match="directory"):
        read_state(tmp_path)


def test_a_leftover_is_removed_and_not_written_through(tmp_path):
    (tmp_path / "other").write_text("mine")
    (tmp_path / "state.new").symlink_to(tmp_path / "other")
    write_state(tmp_path / "state.json", IDLE)
    assert (tmp_path / "other").read_text() == "mine" and not os.path.lexists(tmp_path / "state.new")


def test_the_whole_file_is_synced_and_then_its_folder_and_both_are_closed(tmp_path, monkeypatch):
    path, synced, before = tmp_path / "state.json", [], os.listdir("/proc/self/fd")
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor)))
    write_state(path, IDLE)
    file, folder = synced
    assert (file.st_size, folder.st_ino) == (path.stat().st_size, tmp_path.stat().st_ino)
    assert os.listdir("/proc/self/fd") == before


class Disk:
    def __init__(self, monkeypatch):
        self.full, self.tries = True, []
        monkeypatch.setattr(state_file, "write_state", self.write)

    def write(self, path, state):
        self.tries.append(state)
        if self.full:
            raise OSError(errno.ENOSPC, "No space left")


@on_fake_clock
async def test_a_failed_write_is_told_once_and_tried_10_s_after_the_last_try(tmp_path, monkeypatch):
    disk, events = Disk(monkeypatch), Events()
    file = StateFile(tmp_path / "state.json", events)
    file.save(State())
    await sleep(5)
    file.save(IDLE)
    await sleep(9)
    assert (disk.tries, file.failure) == ([State(), IDLE], "No space left")
    disk.full = False
    await sleep(30)
    await file.close(1)
    assert (disk.tries, file.failure) == ([State(), IDLE, IDLE], None)
    told = [(each.event, each.source, each.level) for each in events.recent]
    assert told == [("state_file_error", "gateway", WARNING), ("state_file_written", "gateway", INFO)]
    assert "No space left" in events.recent[0].message


@on_fake_clock
async def test_closing_makes_one_last_try_and_none_follows(tmp_path, monkeypatch):
    disk, file = Disk(monkeypatch), StateFile(tmp_path / "state.json", Events())
    file.save(IDLE)
    await file.flushed(1)
    await file.close(1)
    assert disk.tries == [IDLE, IDLE]
    file.save(State())
    await sleep(30)
    assert disk.tries == [IDLE, IDLE]


@on_fake_clock
async def test_of_states_that_come_together_only_the_newest_is_written(tmp_path, monkeypatch):
    disk, file = Disk(monkeypatch), StateFile(tmp_path / "state.json", Events())
    disk.full = False
    file.save(State())
    file.save(IDLE)
    await file.close(1)
    assert disk.tries == [IDLE]


def test_a_disk_that_hangs_does_not_hold_up_the_close(tmp_path, monkeypatch):
    async def save_and_close():
        file = StateFile(tmp_path / "state.json", Events())
        file.save(IDLE)
        await file.close(0.01)
        return ended.is_set()

    def hang(*_):
        released.wait(3)
        ended.set()

    released, ended = threading.Event(), threading.Event()
    monkeypatch.setattr(state_file, "write_state", hang)
    assert not asyncio.run(save_and_close())
    released.set()
