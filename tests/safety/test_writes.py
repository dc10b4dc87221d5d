"""The one path of a write: permission, range, policy, bus, answer."""

from asyncio import gather, sleep
from itertools import groupby

import pytest

from gateway.bus.schedule.agenda import MAX_COMMANDS
from gateway.sim.instrument import Instrument
from tests.safety.rig import (
    board,
    kill,
    next_frame,
    output,
    registers,
    revive,
    set_mode,
    shown,
    started,
    written,
)
from tests.support.plant import ALL_PROTOCOLS, MQTT, bus, device, on_fake_clock, running
from tests.support.tools import until

TRIGGER = "go = { address = 5, writable = true, trigger = true }"


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@on_fake_clock
async def test_a_write_is_read_back_before_it_is_answered(tmp_path, protocol):
    io = registers()
    async with running(tmp_path, bus(protocol) + board(keys='poll = "1h"'), {1: io}) as plant:
        await plant.value("io.a")
        seen = plant.loop.create_future()
        plant.door.write([("io.a", 50)], MQTT, lambda _: seen.set_result(shown(plant, "io.a")))
        assert (await seen, written(io)) == (50, [50])


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("io.nothing", 1, "unknown_point"),
        ("io.comm_state", 1, "read_only"),
        ("io.b", "fast", "invalid"),
        ("io.b", float("nan"), "invalid"),
        ("io.b", 40000, "out_of_range"),
        ("io.a", -1, "out_of_range"),
        ("gateway.mode", 0.5, "out_of_range"),
        ("io.a", 1, "overridden"),
    ],
)
@on_fake_clock
async def test_one_value_that_may_not_be_written_stops_the_whole_write(tmp_path, name, value, error):
    async with started(tmp_path, board() + output(keys='on_idle = "hold"')) as (plant, io):
        await set_mode(plant, "idle")
        assert (await plant.submit([("io.c", 1), (name, value)])).error == error
        await sleep(10)
        assert not io.writes


@on_fake_clock
async def test_the_mode_acts_before_the_other_values_of_its_write(tmp_path):
    async with started(tmp_path, board() + output(keys='on_idle = "hold"')) as (plant, io):
        assert (await plant.submit([("io.a", 1), ("gateway.mode", 0)])).error == "overridden"
        assert (await plant.submit([("io.a", 2), ("gateway.mode", 1)])).ok
        assert written(io) == [2]


@on_fake_clock
async def test_a_write_to_a_device_in_error_fails_at_once_and_is_never_sent(tmp_path):
    async with started(tmp_path, board() + board("live", 2), [1, 2]) as (plant, io, live):
        await kill(plant)
        assert plant.submit([("live.a", 1), ("io.a", 1)]).result().error == "offline"
        await revive(plant)
        assert not io.writes and not live.writes


@on_fake_clock
async def test_a_write_that_has_not_started_within_5_s_times_out_and_is_never_sent(tmp_path):
    text = board() + board("slow", 2, 'timeout = "8s"')
    async with started(tmp_path, text) as (plant, io):
        began = plant.loop.time()
        assert (await plant.write("io.a", 1)).error == "timeout"
        assert plant.loop.time() - began == pytest.approx(5)
        await sleep(60)
        assert not io.writes


@pytest.mark.parametrize(("lost", "error"), [(1, None), (2, "unconfirmed")])
@on_fake_clock
async def test_a_write_with_no_reply_is_retried_and_then_unconfirmed(tmp_path, lost, error):
    async with started(tmp_path, board(keys='poll = "1h"')) as (plant, io):
        plant.line.inject("lost-reply", times=lost)
        assert (await plant.write("io.a", 50)).error == error
        await sleep(10)
        assert (written(io), shown(plant, "io.a")) == ([50, 50], 50)


@on_fake_clock
async def test_queued_writes_fail_as_offline_when_their_station_dies(tmp_path):
    async with started(tmp_path, board()) as (plant, io):
        plant.line.inject("dead", station=1)
        answers = await gather(*(plant.submit([("io.a", value)]) for value in range(6)))
        assert [errors for errors, _ in groupby(each.error for each in answers)] == ["unconfirmed", "offline"]
        await revive(plant)
        assert not io.writes


@on_fake_clock
async def test_if_the_read_back_fails_the_write_is_confirmed_and_the_point_stale(tmp_path):
    async with started(tmp_path, board()) as (plant, _):
        answer = plant.submit([("io.a", 50)])
        await next_frame(plant)
        plant.line.inject("lost-request", times=2)
        assert (await answer).ok
        assert plant.store.get("io.a").quality == "stale"
        await plant.becomes("io.a", 50)


@on_fake_clock
async def test_a_refusal_carries_the_code_and_says_if_an_earlier_part_acted(tmp_path):
    async with started(tmp_path, board()) as (plant, io):
        del io.holding[8]
        alone, second = await plant.write("io.far", 1), await plant.submit([("io.a", 1), ("io.far", 1)])
        assert [(each.error, each.modbus_code) for each in (alone, second)] == [("rejected", 2)] * 2
        assert ["may have acted" in each.message for each in (alone, second)] == [False, True]


@on_fake_clock
async def test_a_write_that_reached_one_of_two_devices_is_unconfirmed(tmp_path):
    async with started(tmp_path, board() + board("other", 2) + output("other.a"), [1, 2]) as (
        plant,
        io,
        other,
    ):
        answer = plant.submit([("io.a", 50), ("other.a", 50)])
        await next_frame(plant)
        await set_mode(plant, "idle")
        assert ((await answer).error, written(io)) == ("unconfirmed", [50])
        assert 50 not in written(other)


@pytest.mark.parametrize(("fault", "error"), [("lost-reply", "unconfirmed"), ("busy", "rejected")])
@on_fake_clock
async def test_a_trigger_is_never_resent(tmp_path, fault, error):
    async with started(tmp_path, board(points=TRIGGER)) as (plant, io):
        plant.line.inject(fault, times=1)
        assert (await plant.write("io.go", 1)).error == error
        await kill(plant)
        await revive(plant)
        assert written(io, 5) == ([1] if fault == "lost-reply" else [])


@on_fake_clock
async def test_a_trigger_acts_on_each_write_is_not_polled_and_reads_0(tmp_path):
    async with started(tmp_path, board(points=TRIGGER)) as (plant, io):
        await gather(plant.write("io.go", 1), plant.write("io.go", 1))
        await sleep(3)
        assert (written(io, 5), shown(plant, "io.go")) == ([1, 1], 0)
        assert [asked.command for asked in io.requests if 5 in asked.addresses] == [6, 6]


@on_fake_clock
async def test_writes_to_one_point_keep_their_order_through_lost_replies(tmp_path):
    async with started(tmp_path, board(keys="retries = 5")) as (plant, io):
        plant.line.inject("lost-reply", chance=0.2)
        await gather(*(plant.submit([("io.a", value)]) for value in range(30)))
        assert len(written(io)) > 30
        assert [value for value, _ in groupby(written(io))] == list(range(30))


@on_fake_clock
async def test_writing_a_bit_reads_its_word_afresh(tmp_path):
    bits = "".join(
        f'bit_{n} = {{ address = 4, type = "bool", bit = {n}, writable = true }}\n' for n in (0, 1)
    )
    async with started(tmp_path, board(keys='poll = "1h"', points=bits)) as (plant, io):
        io.holding[4] = 0x0F00
        await gather(plant.write("io.bit_0", True), plant.write("io.bit_1", True))
        assert written(io, 4) == [0x0F01, 0x0F03]
        plant.line.inject("lost-request", times=2)
        assert (await plant.write("io.bit_0", False)).error == "offline"
        assert io.holding[4] == 0x0F03


@pytest.mark.parametrize(
    ("keys", "one_word", "two_words"),
    [("", [6], [16]), ("write_function = 16", [16], [16]), ("write_function = 6", [6], [6, 6])],
)
@on_fake_clock
async def test_write_function(tmp_path, keys, one_word, two_words):
    long = 'long = { address = 4, type = "uint32", writable = true }'
    async with started(tmp_path, board(keys=keys, points=long)) as (plant, io):
        await plant.write("io.a", 1)
        await plant.write("io.long", 0x10002)
        assert [asked.command for asked in io.requests if asked.command != 3] == one_word + two_words
        assert (io.holding[4], io.holding[5]) == (1, 2)


@on_fake_clock
async def test_a_full_queue_answers_busy_for_its_own_device_only(tmp_path):
    async with started(tmp_path, board() + board("other", 2), [1, 2]) as (plant, io, _):
        queued = [plant.submit([("io.a", value)]) for value in range(MAX_COMMANDS)]
        assert plant.submit([("io.a", 999)]).result().error == "busy"
        assert not plant.submit([("other.a", 1)]).done()
        answers = await gather(*queued)
        await sleep(5)
        assert written(io) == [value for value, answer in enumerate(answers) if answer.ok]
        assert (await plant.write("io.a", 1)).ok


@on_fake_clock
async def test_on_a_full_line_a_write_waits_for_one_transaction_at_most(tmp_path):
    text = board(keys='poll = "0s"') + board("other", 2, 'poll = "0s"')
    async with started(tmp_path, text, [1, 2]) as (plant, io, _):
        for step in range(1, 30):
            await sleep(0.02 + step * 0.0007)
            asked = plant.loop.time()
            await plant.write("io.a", step)
            assert next(when for when, _ in plant.wire.sent if when > asked) == io.writes[-1].time


@on_fake_clock
async def test_a_flood_of_writes_leaves_polls_a_fifth_of_the_transactions(tmp_path):
    async with started(tmp_path, board() + board("other", 2, 'poll = "0s"'), [1, 2]) as (plant, _, _):
        plant.wire.sent.clear()
        await gather(*(plant.submit([("io.a", value)]) for value in range(200)))
        stations = [frame[0] for _, frame in plant.wire.sent]
        assert stations.count(2) / len(stations) == pytest.approx(0.2, abs=0.03)
        assert plant.store.get("other.a").good


@on_fake_clock
async def test_a_write_takes_its_decimals_and_limits_from_the_device(tmp_path):
    points = 'sv = { address = 5, decimals = "b", max = "c", writable = true }'
    io = Instrument({**registers().holding, 1: 1, 2: 40})
    async with started(tmp_path, board(points=points), {1: io}) as (plant, _):
        assert (await plant.write("io.sv", 40.1)).error == "out_of_range"
        assert (await plant.write("io.sv", 5.1)).ok
        assert written(io, 5) == [51]


@on_fake_clock
async def test_a_refused_resend_does_not_hide_that_the_first_try_may_have_acted(tmp_path):
    station = Instrument(holding={0: 0})
    text = bus() + device("d", 1, 'poll = "1h"', "p = { address = 0, writable = true }")
    async with running(tmp_path, text, {1: station}) as plant:
        await plant.value("d.p")
        plant.line.inject("lost-reply", times=1)
        answer = plant.submit([("d.p", 7)])
        await until(lambda: station.writes)
        plant.line.inject("error-reply", times=1)
        assert ((await answer).error, station.holding[0]) == ("unconfirmed", 7)
