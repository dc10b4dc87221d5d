"""Writes, presets and read-backs that silence, an outage or another write gets in the way of."""

from asyncio import sleep
from contextlib import asynccontextmanager
from itertools import cycle

import pytest

from tests.field.rig import (
    blank,
    line_of,
    monitor,
    next_write,
    now,
    on_wire,
    pauses,
    section,
    shown,
    writes_on_wire,
)
from tests.support.plant import device, on_fake_clock, running

POINTS = """
a = { address = 0, writable = true }
flag = { address = 0, bit = 0, type = "bool", writable = true }
far = { address = 10, writable = true }
long = { address = 20, type = "uint32", writable = true }
sv = { address = 30, count = 2, decimals = "dp", writable = true, verify = true, settle = "0s" }
both = { address = 30, type = "uint32", writable = true }
dp = { address = 200 }
"""


def site(keys="", **presets):
    outputs = (section("output", point=f"d.{name}", preset=value) for name, value in presets.items())
    return line_of("modbus-rtu") + device("d", 1, f'poll = "1h"\n{keys}', POINTS) + "".join(outputs)


@asynccontextmanager
async def ready(folder, keys="", **presets):
    async with running(folder, site(keys, **presets), {1: blank(256)}) as plant:
        await sleep(0.2)
        yield plant, plant.line.stations[1]


def set_mode(plant, mode):
    plant.submit([("gateway.mode", mode)])
    return now()


def written_at(plant, since):
    return [request.addresses[0] for _, request in on_wire(plant, since=since) if request.values is not None]


@pytest.mark.parametrize(("unanswered", "first"), [(2, 10), (3, 0)])
@on_fake_clock
async def test_a_point_whose_last_three_writes_went_unanswered_holds_up_no_other(tmp_path, unanswered, first):
    async with ready(tmp_path) as (plant, _):
        transact = plant.line._transact
        plant.line._transact = lambda request, *times: (
            [] if request.values and 10 in request.addresses else transact(request, *times)
        )
        for _ in range(unanswered):
            assert (await plant.write("d.far", 1)).error == "unconfirmed"
            assert (await plant.write("d.a", 1)).ok
        since = now()
        plant.submit([("d.far", 2)])
        assert (await plant.write("d.a", 2)).ok and written_at(plant, since)[0] == first


@on_fake_clock
async def test_no_preset_goes_while_no_probe_has_shown_whether_the_adapter_echoes(tmp_path):
    async with running(tmp_path, site("fail_after = 9", a=7), {1: (station := blank(256))}) as plant:
        plant.line.inject("dead")
        set_mode(plant, "idle")
        await sleep(2)
        assert not writes_on_wire(plant, 1, 0)
        plant.line.clear()
        await sleep(2)
        assert [write.words for write in station.writes] == [(7,)]


@on_fake_clock
async def test_a_preset_for_a_station_in_error_is_not_resent_within_its_second(tmp_path):
    async with ready(tmp_path, "fail_after = 1", a=7, far=7) as (plant, _):
        plant.line.inject("dead")
        set_mode(plant, "idle")
        await plant.becomes("d.comm_state", 3)
        since = now()
        await sleep(6)
        tried = written_at(plant, since)
        assert len(tried) >= 4 and 0 not in pauses(tried)


@pytest.mark.parametrize(("times", "error"), [(11, None), (12, "unconfirmed")])
@on_fake_clock
async def test_a_read_back_is_given_up_when_heartbeats_to_its_words_spoil_it_a_fourth_time(
    tmp_path, times, error
):
    """Each look reads the values up to three times, and a heartbeat comes between them and their decimals."""
    async with ready(tmp_path) as (plant, station):
        read, beats = station.read, iter(range(times))
        beat = [(plant.store.points["d.both"], 0)]

        def read_and_beat(table, address):
            asked = station.requests[-1]
            if address == 30 and station.writes and asked.command == 3 and asked not in seen:
                seen.append(asked)
                if next(beats, None) is not None:
                    plant.loop.call_soon(plant._buses["line"].write, beat, lambda _: None, True)
            return read(table, address)

        station.read, seen = read_and_beat, []
        answer = await plant.submit([("d.sv_1", 0), ("d.sv_2", 0)])
        assert answer.error == error and ("keep coming in between" in answer.message) == bool(error)


@on_fake_clock
async def test_a_word_that_once_read_back_bad_is_not_set_again_with_a_bit_after_it_clears_itself(tmp_path):
    async with ready(tmp_path, flag=True) as (plant, station):
        read = station.read
        station.read = lambda table, address: read(table, address) if address else None
        station.check = lambda *_: None
        assert (await plant.write("d.a", 2)).ok and plant.store.get("d.a").quality == "bad"
        station.read, station.holding[0] = read, 0
        plant.line.inject("write-ignored", times=1)
        plant.submit([("d.a", 4)])
        await sleep(0.1)
        set_mode(plant, "idle")
        await sleep(0.2)
        assert station.holding[0] == 1


@on_fake_clock
async def test_a_withdrawn_preset_is_read_back_no_more_while_another_still_is(tmp_path):
    text = site(far=7) + monitor(0.5) + section("output", point="d.a", preset=7, monitor="plc")
    async with running(tmp_path, text, {1: blank(256)}) as plant:
        plant.line.inject("write-ignored")
        await next_write(plant)
        set_mode(plant, "idle")
        await sleep(0.1)
        since = set_mode(plant, "run")
        await sleep(0.6)
        assert writes_on_wire(plant, 1, 10)
        assert {request.addresses[0] for _, request in on_wire(plant, since=since)} == {0}


@on_fake_clock
async def test_a_failed_preset_does_not_wait_out_its_second_when_the_station_comes_back(tmp_path):
    async with ready(tmp_path, a=7) as (plant, station):
        plant.line.inject("write-refused", times=1)
        set_mode(plant, "idle")
        await sleep(0.1)
        plant.wire.hang_up()
        await sleep(0.3)
        assert station.holding[0] == 7


@on_fake_clock
async def test_a_preset_that_an_outage_cuts_in_half_begins_again_with_its_first_word(tmp_path):
    async with ready(tmp_path, "write_function = 6", long=0x10002) as (plant, _):
        set_mode(plant, "idle")
        while not writes_on_wire(plant, 1, 21):
            await sleep(0.0005)
        plant.wire.hang_up()
        since = now()
        await sleep(1)
        assert written_at(plant, since) == [20, 21] and shown(plant, "gateway.outputs_pending") == 0


@on_fake_clock
async def test_a_read_back_from_before_an_outage_does_not_go_on_after_it(tmp_path):
    async with ready(tmp_path, a=7) as (plant, _):
        plant.line.inject("write-ignored", times=1)
        set_mode(plant, "idle")
        await sleep(0.1)
        plant.line.inject("write-refused")
        plant.wire.hang_up()
        await sleep(0.2)
        since = now()
        await sleep(0.6)
        assert not on_wire(plant, since=since)


@on_fake_clock
async def test_a_withdrawn_preset_whose_last_word_is_refused_does_not_hold_up_a_stop(tmp_path):
    async with ready(tmp_path, "write_function = 6", long=0x10002) as (plant, _):
        plant.line.inject("write-refused", address=21)
        since = set_mode(plant, "idle")
        await next_write(plant)
        set_mode(plant, "run")
        await sleep(0.2)
        assert written_at(plant, since) == [20, 21]
        since = now()
        await plant.between_values()
        assert now() == since


@on_fake_clock
async def test_a_preset_that_reads_back_stale_is_reported_with_the_reason(tmp_path):
    async with ready(tmp_path, sv_1=7) as (plant, station):
        set_mode(plant, "idle")
        await next_write(plant)
        read, decimals = station.read, cycle((1, 2, 3))
        station.read = lambda table, address: next(decimals) if address == 200 else read(table, address)
        await sleep(0.5)
        [told] = plant.told("preset_failed")
        assert "keep changing" in told.message
