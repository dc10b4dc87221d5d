"""The order and the times in which one station's presets are written, checked and tried again."""

from asyncio import sleep
from contextlib import asynccontextmanager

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

POINTS = "p = { address = 0, count = 10, writable = true }"


def site(*addresses, keys=""):
    outputs = (section("output", point=f"d.p_{at + 1}", preset=7) for at in addresses)
    return line_of("modbus-rtu") + device("d", 1, f'poll = "1h"\n{keys}', POINTS) + "".join(outputs)


@asynccontextmanager
async def ready(folder, *addresses, keys=""):
    async with running(folder, site(*addresses, keys=keys), {1: blank()}) as plant:
        await sleep(0.1)
        yield plant, plant.line.stations[1]


def set_mode(plant, mode):
    plant.submit([("gateway.mode", mode)])
    return now()


def requests(plant, since):
    """A write's addresses, or "read"."""
    sent = on_wire(plant, since=since)
    return ["read" if request.values is None else tuple(request.addresses) for _, request in sent]


def pending(plant):
    return shown(plant, "gateway.outputs_pending")


@on_fake_clock
async def test_all_are_written_by_address_before_any_is_read_back(tmp_path):
    async with ready(tmp_path, 5, 1, 8, 0) as (plant, _):
        since = set_mode(plant, "idle")
        await sleep(0.2)
        assert requests(plant, since) == [(0, 1), (5,), (8,), "read"] and pending(plant) == 0


@on_fake_clock
async def test_after_a_shared_request_is_refused_each_goes_alone_and_the_culprit_each_second(tmp_path):
    async with ready(tmp_path, 0, 1, 2, 5, 6) as (plant, _):
        plant.line.inject("write-refused", address=1)
        since = set_mode(plant, "idle")
        await sleep(2.5)
        writes = [request for request in requests(plant, since) if request != "read"]
        assert writes == [(0, 1, 2), (0,), (1,), (2,), (5, 6), (1,), (1,)] and pending(plant) == 1
        assert pauses(writes_on_wire(plant, 1, 1))[1:] == pytest.approx([1, 1], abs=0.01)
        [told] = plant.told("preset_failed")
        assert told.source == "d.p_2" and "exception 04" in told.message


@on_fake_clock
async def test_one_that_does_not_read_back_is_reported_once_and_goes_each_second(tmp_path):
    async with ready(tmp_path, 0, 5) as (plant, _):
        plant.line.inject("write-ignored", address=0, times=2)
        set_mode(plant, "idle")
        await sleep(2.5)
        assert pauses(writes_on_wire(plant, 1, 0)) == pytest.approx([1, 1], abs=0.01) and pending(plant) == 0
        [told] = plant.told("preset_failed")
        assert "it reads 0 after the write" in told.message and len(writes_on_wire(plant, 1, 5)) == 1


@pytest.mark.parametrize(("fault", "reported"), [("busy", True), ("lost-request", False)])
@on_fake_clock
async def test_a_failed_read_back_means_another_write_and_only_a_refusal_is_reported(
    tmp_path, fault, reported
):
    async with ready(tmp_path, 0) as (plant, station):
        set_mode(plant, "idle")
        await next_write(plant)
        plant.line.inject(fault, times=2)
        await sleep(1.5)
        assert len(station.writes) == 2 and pending(plant) == 0
        assert ["exception 06" in told.message for told in plant.told("preset_failed")] == [True] * reported


@on_fake_clock
async def test_silence_does_not_part_neighbours_and_is_not_reported_as_theirs(tmp_path):
    async with ready(tmp_path, 0, 1) as (plant, _):
        plant.line.inject("lost-request", times=2)
        since = set_mode(plant, "idle")
        await sleep(1.5)
        assert [request for request in requests(plant, since) if request != "read"] == [(0, 1)] * 3
        assert pending(plant) == 0 and not plant.told("preset_failed")


@on_fake_clock
async def test_a_station_in_error_gets_one_try_a_second_for_all_and_then_all_at_once(tmp_path):
    async with ready(tmp_path, 0, 5, 8, keys="fail_after = 1") as (plant, station):
        plant.line.inject("dead")
        set_mode(plant, "idle")
        await sleep(1.5)
        since = now()
        await sleep(3)
        assert sorted(set(requests(plant, since)) - {"read"}) == [(0,), (5,), (8,)]
        assert len([request for request in requests(plant, since) if request != "read"]) == 3
        plant.line.clear()
        await sleep(1.2)
        assert pending(plant) == 0 and station.writes[-1].time - station.writes[0].time < 0.2


@pytest.mark.parametrize("lost", [False, True])
@on_fake_clock
async def test_withdrawn_presets_are_neither_begun_nor_resent_nor_read_back(tmp_path, lost):
    async with ready(tmp_path, 0, 5) as (plant, _):
        if lost:
            plant.line.inject("lost-reply", times=1)
        since = set_mode(plant, "idle")
        await next_write(plant)
        set_mode(plant, "run")
        await sleep(1.5)
        assert [request for request in requests(plant, since) if request != "read"] == [(0,)]
        assert not plant.told("preset_failed")


@on_fake_clock
async def test_a_preset_that_is_withdrawn_before_it_is_sent_never_goes(tmp_path):
    async with ready(tmp_path, 0) as (plant, station):
        plant.line.inject("late-reply", times=1, delay=0.1)
        plant.submit([("d.p_9", 1)])
        await next_write(plant)
        set_mode(plant, "idle")
        await sleep(0.01)
        set_mode(plant, "run")
        await sleep(0.5)
        assert [write.address for write in station.writes] == [8]


@on_fake_clock
async def test_a_preset_that_changes_on_the_wire_is_not_resent_with_its_old_value(tmp_path):
    async with ready(tmp_path, 0) as (plant, station):
        plant.line.inject("lost-reply", times=1)
        set_mode(plant, "idle")
        await next_write(plant)
        plant.reload(site(0).replace("preset = 7", "preset = 9"))
        await sleep(0.7)
        assert [write.words for write in station.writes] == [(7,), (9,)] and pending(plant) == 0


@on_fake_clock
async def test_a_new_preset_goes_ahead_of_one_that_is_being_tried_again(tmp_path):
    text = site(5) + monitor(0.5) + section("output", point="d.p_1", preset=7, monitor="plc")
    async with running(tmp_path, text, {1: blank()}) as plant:
        plant.line.inject("write-refused", times=1)
        await sleep(1)
        plant.line.inject("lost-request", times=1)
        await next_write(plant)
        await sleep(0.01)
        since = set_mode(plant, "idle")
        await plant.becomes("gateway.outputs_pending", 0, within=2)
        assert requests(plant, since)[0] == (5,)


def supervised(point):
    """It is preset half a second after the start."""
    return monitor(0.5) + section("output", point=point, preset=7, monitor="plc")


@on_fake_clock
async def test_a_preset_that_has_not_gone_yet_shares_its_request_with_a_new_neighbour(tmp_path):
    slow = device("slow", 2, points=POINTS) + section("output", point="slow.p_1", preset=7, monitor="plc")
    stations = {1: blank(), 2: blank()}
    async with running(tmp_path, slow + site(1) + supervised("d.p_1"), stations) as plant:
        await next_write(plant)
        set_mode(plant, "idle")
        await sleep(0.3)
        assert [write.words for write in stations[1].writes] == [(7, 7)]


@on_fake_clock
async def test_a_preset_that_is_under_way_keeps_its_resend_ahead_of_a_new_one(tmp_path):
    async with running(tmp_path, site(0) + supervised("d.p_6"), {1: blank()}) as plant:
        await sleep(0.4)
        plant.line.inject("lost-request", times=1)
        await sleep(0.15)
        set_mode(plant, "idle")
        await sleep(0.3)
        assert requests(plant, now() - 0.4)[:3] == [(5,), (5,), (0,)]


@on_fake_clock
async def test_each_failed_preset_keeps_its_own_second(tmp_path):
    async with running(tmp_path, site(5) + supervised("d.p_1"), {1: blank()}) as plant:
        plant.line.inject("write-refused")
        await sleep(0.9)
        set_mode(plant, "idle")
        await sleep(1.2)
        assert [pauses(writes_on_wire(plant, 1, at)) for at in (0, 5)] == [pytest.approx([1], abs=0.01)] * 2


@on_fake_clock
async def test_two_neighbours_are_parted_by_a_refusal_too(tmp_path):
    async with ready(tmp_path, 0, 1) as (plant, station):
        plant.line.inject("write-refused", address=1)
        set_mode(plant, "idle")
        await sleep(0.2)
        assert station.holding[0] == 7 and pending(plant) == 1


@pytest.mark.parametrize("by", ["silence", "the port"])
@on_fake_clock
async def test_one_whose_station_is_lost_before_it_reads_back_is_written_again(tmp_path, by):
    async with ready(tmp_path, 0, keys="fail_after = 1") as (plant, station):
        plant.line.inject("write-ignored", times=1)
        set_mode(plant, "idle")
        await sleep(0.1)
        plant.line.inject("dead") if by == "silence" else plant.wire.unplug()
        await plant.becomes("d.comm_state", 3)
        plant.line.clear()
        plant.wire.plug()
        await plant.becomes("gateway.outputs_pending", 0, within=5)
        assert station.holding[0] == 7 and not plant.told("preset_failed")


@on_fake_clock
async def test_a_preset_goes_by_the_decimals_that_the_device_has_now(tmp_path):
    text = (
        site(0)
        .replace("count = 10,", 'count = 10, decimals = "dp",')
        .replace("p = {", "dp = { address = 20 }\np = {")
    )
    async with running(tmp_path, text, {1: (station := blank())}) as plant:
        await sleep(0.2)
        station.holding[20] = 2
        set_mode(plant, "idle")
        await sleep(0.2)
        assert [write.words for write in station.writes] == [(700,)]


@on_fake_clock
async def test_a_preset_does_not_wait_for_a_marker_but_a_command_does(tmp_path):
    async with ready(tmp_path, 0, keys="retries = 0\nfail_after = 9") as (plant, _):
        plant.line.inject("lost-request", times=1)
        plant.submit([("d.p_9", 1)])
        await sleep(0.1)
        since = set_mode(plant, "idle")
        await sleep(0.3)
        assert requests(plant, since)[0] == (0,)
        plant.line.inject("lost-request", times=1)
        answers, since = [plant.submit([("d.p_9", value)]) for value in (2, 3)], now()
        assert [(await answer).ok for answer in answers] == [False, True]
        assert requests(plant, since)[:2] == [(8,), "read"]


@on_fake_clock
async def test_a_preset_waits_for_a_write_of_its_decimals_to_show(tmp_path):
    points = 'dp = { address = 20, writable = true }\nsv = { address = 0, decimals = "dp", writable = true }'
    text = line_of("modbus-rtu") + device("d", 1, points=points) + section("output", point="d.sv", preset=7)
    async with running(tmp_path, text, {1: (station := blank())}) as plant:
        await sleep(0.2)
        plant.line.inject("write-shows-late", address=20, delay=0.2)
        plant.submit([("d.dp", 2)])
        await sleep(0.05)
        set_mode(plant, "idle")
        await sleep(0.7)
        assert [write.words for write in station.writes] == [(2,), (700,)]


@pytest.mark.parametrize(("hearsay", "writes"), [(False, 1), (True, 2)])
@on_fake_clock
async def test_one_that_cannot_be_read_is_confirmed_by_an_acknowledgement_that_is_surely_its_own(
    tmp_path, hearsay, writes
):
    async with ready(tmp_path, 0, keys="retries = 0\nfail_after = 9") as (plant, station):
        if hearsay:
            plant.line.inject("lost-request", times=1)
            plant.submit([("d.p_9", 1)])
            await sleep(0.1)
        read = station.read
        station.read = lambda table, address: read(table, address) if address else None
        station.check = lambda *_: None
        set_mode(plant, "idle")
        await sleep(2.5)
        assert len(writes_on_wire(plant, 1, 0)) == writes and pending(plant) == 0


@on_fake_clock
async def test_neighbours_are_parted_when_a_station_that_answers_ignores_their_request_again(tmp_path):
    async with ready(tmp_path, 0, 1, keys="fail_after = 9") as (plant, station):
        plant.line.inject("silent-address", address=1)
        set_mode(plant, "idle")
        await sleep(2)
        assert station.holding[0] == 7


@on_fake_clock
async def test_a_preset_does_not_wait_for_a_stream_of_writes_to_its_decimals_for_more_than_one_settle(
    tmp_path,
):
    points = 'dp = { address = 20, writable = true }\nsv = { address = 0, decimals = "dp", writable = true }'
    points += "\nother = { address = 30, writable = true }"
    text = line_of("modbus-rtu") + device("d", 1, points=points) + section("output", point="d.sv", preset=7)
    async with running(tmp_path, text, {1: (station := blank())}) as plant:
        await sleep(0.2)
        plant.line.inject("write-ignored", address=20)
        for turn in range(10):
            plant.submit([("d.dp", 1)])
            plant.submit([("d.other", turn), ("gateway.mode", turn == 0)])
            await sleep(0.07)
        assert station.holding[0] == 7
