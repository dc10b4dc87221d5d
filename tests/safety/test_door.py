"""What the door refuses by itself, and how it answers for several devices and at the end."""

import asyncio
import gc
import json
from asyncio import sleep

import pytest

from gateway.bus.jobs.command import Command
from gateway.points.health import CommState
from tests.safety.rig import (
    PRESET,
    board,
    heartbeat,
    kill,
    monitor,
    next_frame,
    output,
    set_mode,
    shown,
    started,
    written,
)
from tests.support.plant import MQTT, on_fake_clock

TWO = board() + board("other", 2, "verify = true")
LIMITED = board(points='sv = { address = 5, max = "c", writable = true }\nro = { address = 6 }')


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("io.no", 1, "unknown_point"),
        ("io.ro", 1, "read_only"),
        ("io.a", "x", "invalid"),
        ("io.a", -1, "out_of_range"),
        ("gateway.mode", 2, "out_of_range"),
    ],
)
@on_fake_clock
async def test_what_cannot_be_written_is_answered_at_once_by_name(tmp_path, name, value, error):
    async with started(tmp_path, LIMITED) as (plant, _):
        answer = plant.submit([(name, value)]).result()
        assert answer.error == error and name in answer.message


@pytest.mark.parametrize("first", [None, "io.b", "other.a", "var.beat", "deferred"])
@on_fake_clock
async def test_the_last_reading_of_a_limit_counts_only_where_a_part_would_not_wait_for_a_fresh_one(
    tmp_path, first
):
    text = LIMITED + board("other", 2) + monitor() + output("io.a", 'resume = "commanded"')
    async with started(tmp_path, text, (1, 2)) as (plant, io, _):
        if first == "deferred":
            await set_mode(plant, "idle")
        io.holding[2] = 9
        values = [(first.replace("deferred", "io.a"), 1)] if first else []
        answer = await plant.submit([*values, ("io.sv", 5)])
        assert answer.error == (None if first in (None, "io.b") else "out_of_range")


@pytest.mark.parametrize(
    ("faults", "error", "values", "kept"),
    [
        ((None, None), None, {"io.a": 1, "other.a": 2}, True),
        (("write-ignored", None), None, {"io.a": 0, "other.a": 2}, False),
        ((None, "write-ignored"), "not_kept", {"io.a": 1, "other.a": 0}, False),
        ((None, "write-refused"), "rejected", {"io.a": 1}, True),
    ],
)
@on_fake_clock
async def test_a_write_to_two_devices_has_one_answer_for_both(tmp_path, faults, error, values, kept):
    async with started(tmp_path, TWO, (1, 2)) as (plant, *_):
        for station, fault in enumerate(faults, 1):
            if fault:
                plant.line.inject(fault, station=station)
        answer = await plant.submit([("io.a", 1), ("other.a", 2)])
        assert (answer.error, answer.values, answer.kept, answer.several) == (error, values, kept, True)


@pytest.mark.parametrize(("begun", "error"), [(False, "superseded"), (True, "unconfirmed")])
@on_fake_clock
async def test_such_a_write_that_is_taken_back_says_whether_a_part_has_acted(tmp_path, begun, error):
    text = TWO + '[[output]]\npoint = "other.a"\non_idle = "hold"'
    async with started(tmp_path, text, (1, 2)) as (plant, io, other):
        answer = plant.submit([("io.a", 1), ("other.a", 2)])
        if begun:
            await next_frame(plant)
        await set_mode(plant, "idle")
        assert (await answer).error == error and "other.a went to hold" in answer.result().message
        assert len(io.writes) + len(other.writes) == begun


@on_fake_clock
async def test_no_part_acts_if_one_device_is_in_error_and_reconnect_probes_it(tmp_path):
    text = board(keys='reconnect = "never"') + board("other", 2) + monitor()
    async with started(tmp_path, text, (1, 2)) as (plant, _, other):
        await kill(plant)
        assert (await plant.submit([("var.beat", 5), ("other.a", 1), ("io.a", 1)])).error == "offline"
        plant.line.clear()
        assert (await plant.write("io.reconnect", False)).ok
        await sleep(0.5)
        assert not other.writes and shown(plant, "var.beat") != 5
        assert shown(plant, "io.comm_state") == CommState.ERROR
        assert (await plant.submit([("var.beat", 5), ("io.reconnect", True)])).ok
        await plant.becomes("io.comm_state", CommState.CONNECTED, within=0.5)
        assert shown(plant, "var.beat") == 5


@on_fake_clock
async def test_a_disabled_device_cannot_be_reconnected(tmp_path):
    async with started(tmp_path, board(keys="enabled = false") + board("other", 2), (1, 2)) as (
        plant,
        _,
        other,
    ):
        assert (await plant.submit([("other.a", 1), ("io.reconnect", True)])).error == "offline"
        await sleep(0.1)
        assert not other.writes


@on_fake_clock
async def test_a_stop_takes_back_what_waits_refuses_what_comes_and_ends_when_the_presets_are_in(tmp_path):
    async with started(tmp_path, board() + output()) as (plant, io):
        began, waiting = plant.loop.time(), plant.submit([("io.b", 1)])
        assert await plant.door.stop() == [] and plant.loop.time() - began < 0.1
        answers = [await waiting, await plant.write("io.b", 2)]
        await plant.close()
        answers.append(plant.submit([("io.b", 3)]).result())
        assert [answer.error for answer in answers] == ["offline"] * 3
        assert [(write.address, *write.words) for write in io.writes] == [(0, PRESET)]


@on_fake_clock
async def test_a_stop_waits_for_the_answer_to_a_write_on_the_wire(tmp_path):
    async with started(tmp_path, board()) as (plant, _):
        answer = plant.submit([("io.b", 1)])
        await next_frame(plant)
        await plant.stop()
        assert answer.result().values == {"io.b": 1}


@on_fake_clock
async def test_a_change_of_mode_is_on_the_disk_when_it_is_answered_even_at_the_end(tmp_path):
    def answered(_):
        found.append(json.loads((tmp_path / "state/state.json").read_text())["mode"])

    found = []
    async with started(tmp_path, board()) as (plant, _):
        plant.door.write([("gateway.mode", 0)], MQTT, answered)
        assert await plant.door.unsaved() is None
        await sleep(0.1)
        plant.door.write([("gateway.mode", 1)], MQTT, answered)
    assert found == ["idle", "run"]


@on_fake_clock
async def test_only_an_answer_with_something_to_save_and_time_to_spare_waits_for_the_disk(tmp_path):
    async with started(tmp_path, board() + monitor()) as (plant, _):
        answers = []
        plant.door.write([("gateway.mode", 0)], MQTT, answers.append, 0)
        plant.door.write([("var.beat", 1)], MQTT, answers.append)
        plant.door.write([("gateway.mode", 1)], MQTT, answers.append, 0.5)
        assert len(answers) == 2
        await sleep(0.1)
        assert len(answers) == 3


@on_fake_clock
async def test_rules_that_fail_stop_the_gateway_with_the_first_error(tmp_path, monkeypatch):
    errors = [KeyError("second"), KeyError("first")]

    def fail(*_):
        raise errors.pop()

    with pytest.raises(KeyError, match="first"):
        async with started(tmp_path, board()) as (plant, _):
            monkeypatch.setattr("gateway.safety.rules.Rules.step", fail)
            plant.door.flush()
    assert errors == []


@on_fake_clock
async def test_after_the_end_no_monitor_trips_and_no_state_is_saved(tmp_path):
    async with started(tmp_path, board() + monitor()) as (plant, _):
        pass
    await sleep(3)
    plant.door.flush()
    assert not plant.told("monitor_tripped")


@on_fake_clock
async def test_an_answer_to_one_point_has_one_value_and_one_that_fails_defers_nothing(tmp_path):
    async with started(tmp_path, board() + output(keys='resume = "commanded"')) as (plant, _):
        assert shown(plant, "gateway.mode") == 1
        assert (await plant.write("io.b", 1)).as_json() == {"ok": True, "value": 1}
        await set_mode(plant, "idle")
        plant.line.inject("write-refused")
        assert not (await plant.submit([("io.a", 1), ("io.b", 2)])).deferred


@on_fake_clock
async def test_an_answer_may_make_the_next_write_and_each_is_heard_in_order(tmp_path):
    def answered(_):
        plant.door.write([("var.beat", 2)], MQTT, lambda _: order.append("second"))
        order.append("first")

    order = []
    async with started(tmp_path, board() + monitor()) as (plant, _):
        plant.door.write([("var.beat", 1)], MQTT, answered)
        assert order == ["first", "second"] and shown(plant, "var.beat") == 2


@on_fake_clock
async def test_once_the_buses_have_let_go_a_write_is_offline_and_a_preset_stays_pending(tmp_path):
    async with started(tmp_path, board() + output()) as (plant, io):
        closing = plant.loop.create_task(plant.close())
        await sleep(0)
        answer = plant.submit([("gateway.mode", 0), ("io.b", 1)])
        await closing
        assert answer.result().error == "offline" and not io.writes and not plant.crash.done()
        assert shown(plant, "gateway.outputs_pending") == 1


@on_fake_clock
async def test_a_state_that_cannot_be_saved_is_known_as_soon_as_it_is_asked_for(tmp_path):
    (tmp_path / "state").touch()
    async with started(tmp_path, board()) as (plant, _):
        plant.submit([("gateway.mode", 0)])
        assert "exists" in await plant.door.unsaved()
        (tmp_path / "state").unlink()
    assert json.loads((tmp_path / "state/state.json").read_text())["mode"] == "idle"


@pytest.mark.parametrize("mode", ["run", "idle"])
@on_fake_clock
async def test_without_a_daemon_only_a_write_of_idle_makes_anything_act(tmp_path, mode):
    text = board(keys='poll = "100ms"') + output(keys='resume = "commanded"') + heartbeat()
    async with started(tmp_path, text + '[gateway]\nstart_mode = "idle"', passive=True) as (plant, io):
        assert shown(plant, "gateway.mode") == 1
        await set_mode(plant, mode)
        assert (tmp_path / "state/state.json").exists() == (mode == "idle")
        if mode == "idle":
            assert (await plant.write("io.a", 50)).error == "overridden"
        io.holding[0] = 3
        await sleep(0.3)
        await plant.stop()
        assert [write.words for write in io.writes] == [(PRESET,)] * (2 if mode == "idle" else 0)


@on_fake_clock
async def test_after_the_end_even_a_bad_write_has_one_answer(tmp_path):
    async with started(tmp_path, board()) as (plant, _):
        answers = []
    plant.door.write([("io.no", 1)], MQTT, answers.append)
    assert [answer.error for answer in answers] == ["offline"]


@on_fake_clock
async def test_nothing_is_kept_of_writes_that_have_been_answered(tmp_path):
    async def held_after_more():
        for mode in (0, 1) * 3:
            await plant.submit([("gateway.mode", mode)])
            await plant.write("io.a", 1)
        await sleep(0.1)
        gc.collect()
        return sum(type(each) in (Command, asyncio.Task) for each in gc.get_objects())

    async with started(tmp_path, board(keys='poll = "1h"')) as (plant, _):
        assert await held_after_more() >= await held_after_more()


@on_fake_clock
async def test_each_mode_in_one_write_has_its_turn(tmp_path):
    async with started(tmp_path, board() + monitor() + output("var.beat")) as (plant, _):
        assert (await plant.submit([("gateway.mode", 0), ("gateway.mode", 1)])).ok
        assert shown(plant, "var.beat") == PRESET and shown(plant, "gateway.mode") == 1


@on_fake_clock
async def test_idle_a_second_time_writes_no_preset_again(tmp_path):
    async with started(tmp_path, board() + output()) as (plant, io):
        await set_mode(plant, "idle")
        await set_mode(plant, "idle")
        assert written(io) == [PRESET]


@on_fake_clock
async def test_without_a_daemon_a_damaged_state_file_is_left_as_it_is(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/state.json").write_text("?")
    async with started(tmp_path, board(), passive=True) as (plant, _):
        assert shown(plant, "gateway.mode") == 0
    assert (tmp_path / "state/state.json").read_text() == "?"
