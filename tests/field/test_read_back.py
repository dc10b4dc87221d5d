"""A write is read back as the poll reads it, and its answer says what the device holds."""

from asyncio import sleep

import pytest

from gateway.sim.instrument import Instrument
from tests.field.rig import (
    CONNECTED,
    ERROR,
    MODBUS,
    WITH_BLOCKS,
    blank,
    eventually,
    history,
    in_every_protocol,
    line_of,
    now,
    on_wire,
    pauses,
    section,
    shown,
    writes_on_wire,
)
from tests.support.plant import device, on_fake_clock, running

BOARDS = [
    *((fault, "coil", protocol) for fault in ("coils-from-zero", "whole-block-only") for protocol in MODBUS),
    *(("whole-block-only", "holding", protocol) for protocol in WITH_BLOCKS),
]
odd_boards = pytest.mark.parametrize(("fault", "table", "protocol"), BOARDS)
POINTS = """
flag = { address = 0, bit = 0, count = 2, type = "bool", writable = true }
word = { address = 1, writable = true }
other = { address = 10, writable = true }
beat = { address = 11, writable = true }
"""
STRICT = "strict = { address = 20, writable = true, verify = true }"


def relay_board(folder, table, protocol, more=""):
    points = f'relay = {{ table = "{table}", address = 0, count = 8, type = "bool", writable = true }}'
    board = Instrument(**{table: {address: int(address == 0) for address in range(8)}})
    return running(folder, line_of(protocol) + device("b", 1, points=points) + more, {1: board})


def slow_device(folder, protocol, keys="", more="", points=""):
    text = line_of(protocol) + device("d", 1, f'poll = "10s"\n{keys}', POINTS + points) + more
    return running(folder, text, {1: blank()})


@odd_boards
@on_fake_clock
async def test_one_relay_of_a_board_that_reads_only_as_a_whole_shows_its_true_state(
    tmp_path, fault, table, protocol
):
    async with relay_board(tmp_path, table, protocol) as plant:
        plant.line.inject(fault)
        await plant.value("b.relay_4")
        seen = history(plant, "b.relay_4")
        answers = [await plant.write("b.relay_4", state) for state in (True, False)]
        assert seen == [True, False]
        assert [answer.as_json() for answer in answers] == [{"ok": True, "value": state} for state in seen]


@odd_boards
@on_fake_clock
async def test_a_preset_on_such_a_board_is_confirmed_by_one_write(tmp_path, fault, table, protocol):
    async with relay_board(
        tmp_path, table, protocol, section("output", point="b.relay_4", preset=False)
    ) as plant:
        plant.line.inject(fault)
        getattr(plant.line.stations[1], table)[3] = 1
        await plant.value("b.relay_4")
        await plant.write("gateway.mode", "idle")
        await sleep(0.15)
        assert shown(plant, "gateway.outputs_pending") == 0 and shown(plant, "b.relay_4") is False
        await sleep(5)
        assert len(writes_on_wire(plant, 1, 3)) == 1


@odd_boards
@on_fake_clock
async def test_such_a_board_gets_over_lost_replies_and_an_outage(tmp_path, fault, table, protocol):
    async with relay_board(tmp_path, table, protocol) as plant:
        plant.line.inject(fault)
        await plant.value("b.relay_1")
        seen = [history(plant, f"b.relay_{number}") for number in range(2, 9)]
        for times in (1, 2, 3):
            plant.line.inject("lost-reply", times=times)
            await sleep(20)
            assert shown(plant, "b.relay_1") is True and shown(plant, "b.relay_8") is False, times
        plant.line.inject("dead")
        await eventually(lambda: shown(plant, "b.comm_state") == ERROR)
        await sleep(20)
        plant.line.clear("dead")
        await eventually(lambda: shown(plant, "b.relay_8") is False, 60)
        assert shown(plant, "b.comm_state") == CONNECTED and not any(map(any, seen))


@in_every_protocol
@pytest.mark.parametrize("together", [False, True])
@on_fake_clock
async def test_two_bits_of_a_word_that_shows_writes_late_are_both_set(tmp_path, protocol, together):
    async with slow_device(tmp_path, protocol) as plant:
        plant.line.inject("write-shows-late")
        await sleep(1)
        first = plant.submit([("d.flag_1", True)])
        if not together:
            await first
        assert (await plant.write("d.flag_2", True)).ok and (await first).ok
        assert plant.line.stations[1].holding[0] == 3


@in_every_protocol
@pytest.mark.parametrize(("delay", "keys"), [(0.1, ""), (0.4, ""), (1.5, 'settle = "2s"')])
@on_fake_clock
async def test_a_word_that_shows_a_write_late_is_served_new_with_the_answer(tmp_path, protocol, delay, keys):
    async with slow_device(tmp_path, protocol, keys) as plant:
        plant.line.inject("write-shows-late", delay=delay)
        await sleep(1)
        answer = await plant.write("d.word", 5)
        assert answer.ok and shown(plant, "d.word") == 5
        assert answer.as_json() == {"ok": True, "value": 5} and not plant.told("write_not_kept")


@in_every_protocol
@on_fake_clock
async def test_settling_costs_nothing_when_the_first_read_back_agrees(tmp_path, protocol):
    async with slow_device(tmp_path, protocol) as plant:
        await sleep(1)
        since = now()
        assert (await plant.write("d.other", 5)).ok
        assert now() - since < 0.1
        await sleep(1)
        assert len(on_wire(plant, since=since)) == 2


@in_every_protocol
@on_fake_clock
async def test_settling_holds_up_no_other_word_and_no_heartbeat(tmp_path, protocol):
    heartbeat = section("heartbeat", point="d.beat", every="300ms")
    async with slow_device(tmp_path, protocol, 'settle = "3s"', heartbeat) as plant:
        plant.line.inject("write-shows-late", address=1, delay=2)
        plant.line.inject("write-ignored", address=11)
        await sleep(1)
        since, settling = now(), plant.submit([("d.word", 5)])
        assert (await plant.write("d.other", 6)).ok and now() - since < 0.3
        assert (await settling).kept and now() - since > 2
        assert max(pauses([*writes_on_wire(plant, 1, 11), now()])) < 0.45


@in_every_protocol
@on_fake_clock
async def test_a_preset_that_shows_late_is_written_once_and_raises_nothing(tmp_path, protocol):
    async with slow_device(tmp_path, protocol, more=section("output", point="d.word", preset=7)) as plant:
        plant.line.inject("write-shows-late")
        await sleep(1)
        await plant.write("gateway.mode", "idle")
        await sleep(0.7)
        assert shown(plant, "gateway.outputs_pending") == 0 and not plant.told("preset_failed")
        assert len(writes_on_wire(plant, 1, 1)) == 1


@in_every_protocol
@on_fake_clock
async def test_a_write_that_is_acknowledged_and_ignored_is_ok_but_not_kept(tmp_path, protocol):
    async with slow_device(tmp_path, protocol) as plant:
        await sleep(1)
        for episode in (1, 2):
            plant.line.inject("write-ignored")
            for value in (5, 6):
                answer = await plant.write("d.word", value)
                assert answer.as_json() == {"ok": True, "value": episode - 1, "kept": False}
            assert [told.source for told in plant.told("write_not_kept")] == ["d.word"] * episode
            plant.line.clear()
            assert (await plant.write("d.word", episode)).as_json() == {"ok": True, "value": episode}


@in_every_protocol
@pytest.mark.parametrize(("point", "keys"), [("d.strict", ""), ("d.word", "verify = true")])
@on_fake_clock
async def test_with_verify_an_ignored_write_fails_and_is_not_resent(tmp_path, protocol, point, keys):
    async with slow_device(tmp_path, protocol, keys, points=STRICT) as plant:
        await sleep(1)
        plant.line.inject("write-ignored", times=1)
        assert (await plant.write(point, 5)).error == "not_kept"
        await sleep(3)
        assert not plant.line.stations[1].writes
        assert (await plant.write(point, 5)).ok


@in_every_protocol
@on_fake_clock
async def test_an_answer_has_no_value_and_verify_does_not_pass_without_a_read_back(tmp_path, protocol):
    async with slow_device(tmp_path, protocol, "fail_after = 20", points=STRICT) as plant:
        for point, ok in (("d.other", True), ("d.strict", False)):
            await sleep(15)
            answer = plant.submit([(point, 5)])
            writes = len(plant.line.stations[1].writes)
            while len(plant.line.stations[1].writes) == writes:
                await sleep(0.0005)
            plant.line.inject("dead")
            assert ((await answer).ok, (await answer).values, shown(plant, point)) == (ok, {}, None)
            plant.line.clear()


@on_fake_clock
async def test_verify_is_not_passed_by_a_later_write_of_the_old_value(tmp_path):
    points = "x = { address = 0, writable = true, verify = true }\ny = { address = 30, writable = true }"
    async with running(
        tmp_path, line_of("modbus-rtu") + device("d", 1, points=points), {1: blank()}
    ) as plant:
        await plant.value("d.x")
        plant.line.inject("write-ignored", address=0)
        answers = [plant.submit([pair]) for pair in (("d.x", 1), ("d.x", 0), ("d.y", 1))]
        assert [(await answer).error for answer in answers] == ["not_kept", None, None]
