"""A write's answer says how far it came, whatever stops it and whenever."""

from asyncio import sleep
from contextlib import asynccontextmanager

import pytest

from gateway.sim.instrument import Refusal
from tests.field.rig import (
    blank,
    history,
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
from tests.support.plant import MQTT, device, on_fake_clock, running

POINTS = """
a = { address = 0, writable = true }
flag = { address = 1, bit = 0, count = 2, type = "bool", writable = true }
far = { address = 10, writable = true }
strict = { address = 20, writable = true, verify = true }
long = { address = 30, type = "uint32", writable = true }
go = { address = 40, writable = true, trigger = true }
"""


def site(protocol="modbus-rtu", keys="", more="", points=POINTS):
    return line_of(protocol) + device("d", 1, f'poll = "1h"\n{keys}', points) + more


@asynccontextmanager
async def ready(folder, text=None):
    async with running(folder, text or site(), {1: blank(), 2: blank()}) as plant:
        await sleep(0.3)
        yield plant, plant.line.stations[1]


def submit(plant, within=None, **values):
    answer = plant.loop.create_future()
    plant.door.write([(f"d.{name}", v) for name, v in values.items()], MQTT, answer.set_result, within)
    return answer


def sent(station):
    return [(write.address, *write.words) for write in station.writes]


def reads_since(plant, since):
    return [when for when, request in on_wire(plant, since=since) if request.values is None]


@pytest.mark.parametrize(("times", "error"), [(1, None), (2, "rejected")])
@on_fake_clock
async def test_a_busy_device_is_asked_again_and_each_request_has_its_own_tries(tmp_path, times, error):
    async with ready(tmp_path) as (plant, station):
        plant.line.inject("busy", times=times)
        answer = await submit(plant, a=1)
        assert (answer.error, answer.modbus_code) == (error, error and 6)
        assert "may have acted" not in answer.message
        plant.line.inject("busy", times=1)
        answer = submit(plant, a=2, far=3)
        while (0, 2) not in sent(station):
            await sleep(0.0005)
        plant.line.inject("busy", times=1)
        assert (await answer).values == {"d.a": 2, "d.far": 3}


@on_fake_clock
async def test_a_write_that_has_not_shown_is_read_again_at_doubling_pauses_until_its_settle_ends(tmp_path):
    async with ready(tmp_path) as (plant, _):
        plant.line.inject("write-ignored")
        since, answer = now(), await submit(plant, a=5, strict=6)
        assert answer.error == "not_kept" and answer.values == {"d.a": 0, "d.strict": 0} and not answer.kept
        assert "d.strict reads 0 after a write of 6" in answer.message and 0.5 < now() - since < 0.65
        since = now()
        assert (await submit(plant, far=5)).ok
        assert pauses(reads_since(plant, since))[:3] == pytest.approx([0.06, 0.11, 0.21], abs=0.015)
        told = plant.told("write_not_kept")
        assert [each.source for each in told] == ["d.a", "d.strict", "d.far"]
        assert "acknowledged 5, but it reads 0" in told[0].message


@pytest.mark.parametrize(("point", "error"), [("a", None), ("strict", "unconfirmed")])
@on_fake_clock
async def test_a_point_that_reads_bad_is_not_waited_for_and_cannot_be_verified(tmp_path, point, error):
    async with ready(tmp_path) as (plant, station):
        since, answer = now(), submit(plant, **{point: 5})
        await next_write(plant)
        del station.holding[station.writes[0].address]
        answer = await answer
        assert (answer.error, answer.values, answer.kept) == (error, {}, True) and now() - since < 0.3
        assert ("refuses to read it" in answer.message) == bool(error)


@pytest.mark.parametrize(("point", "error"), [("a", None), ("strict", "unconfirmed")])
@on_fake_clock
async def test_after_a_failed_read_back_the_point_is_stale_and_is_soon_read_again(tmp_path, point, error):
    async with ready(tmp_path) as (plant, _):
        answer = submit(plant, **{point: 5})
        await next_write(plant)
        plant.line.inject("busy", times=2)
        assert (await answer).error == error and ("exception 06" in answer.result().message) == bool(error)
        assert "the read after a write failed" in plant.store.get(f"d.{point}").reason
        await plant.becomes(f"d.{point}", 5, within=1)


@pytest.mark.parametrize(("fault", "times"), [("lost-reply", 2), ("write-refused", 1)])
@on_fake_clock
async def test_a_write_that_fails_leaves_its_point_good_and_has_it_read_soon(tmp_path, fault, times):
    async with ready(tmp_path) as (plant, station):
        plant.line.inject(fault, times=times)
        assert not (await submit(plant, a=5)).ok and shown(plant, "d.a") == 0
        station.holding[0] = 5
        await plant.becomes("d.a", 5, within=1)


@on_fake_clock
async def test_a_second_write_to_a_word_waits_for_the_first_to_show(tmp_path):
    async with ready(tmp_path) as (plant, station):
        plant.line.inject("write-shows-late", delay=0.2)
        answers = [submit(plant, a=1), submit(plant, a=2)]
        assert [(await answer).values for answer in answers] == [{"d.a": 1}, {"d.a": 2}]
        assert 0.2 < station.writes[1].time - station.writes[0].time < 0.45


@on_fake_clock
async def test_a_write_waits_for_an_earlier_write_of_its_decimals_to_show(tmp_path):
    points = 'dp = { address = 0, writable = true }\nsv = { address = 9, decimals = "dp", writable = true }'
    async with ready(tmp_path, site(points=points)) as (plant, station):
        plant.line.inject("write-shows-late", delay=0.2, address=0)
        submit(plant, dp=1)
        assert (await submit(plant, sv=5)).ok and (await submit(plant, dp=2, sv=5)).ok
        assert sent(station) == [(0, 1), (9, 50), (0, 2), (9, 500)]


@on_fake_clock
async def test_no_value_is_sent_if_a_later_one_is_beyond_the_devices_limit(tmp_path):
    points = POINTS + 'sv = { address = 50, max = "far", writable = true }'
    async with ready(tmp_path, site(points=points)) as (plant, station):
        assert (await submit(plant, a=1, sv=5)).error == "out_of_range" and not station.writes


@on_fake_clock
async def test_a_bit_is_set_in_its_word_as_an_earlier_write_will_leave_it(tmp_path):
    async with ready(tmp_path) as (plant, station):
        plant.line.inject("write-shows-late", delay=0.2)
        *_, last = submit(plant, flag_1=1), submit(plant, flag_2=1), submit(plant, far=3)
        assert (await last).ok and sent(station)[:2] == [(1, 1), (1, 3)]


@on_fake_clock
async def test_a_heartbeat_is_not_read_back_and_holds_up_no_write_to_its_word(tmp_path):
    text = site(more=section("heartbeat", point="d.far", every="100ms", value=3))
    async with ready(tmp_path, text) as (plant, station):
        since = now()
        await sleep(0.35)
        assert shown(plant, "d.far") == 3 and reads_since(plant, since) == []
        plant.line.inject("write-ignored", times=1)
        since = now()
        await submit(plant, far=4)
        beats = [when for when, request in on_wire(plant, since=since) if request.values is not None]
        assert beats[0] - since < 0.03 and max(pauses(beats)) < 0.13 and station.holding[10] == 3


@on_fake_clock
async def test_an_answer_that_is_due_while_the_write_is_on_the_wire_is_unconfirmed(tmp_path):
    async with ready(tmp_path) as (plant, station):
        plant.line.inject("late-reply", times=1, delay=0.15)
        since, answer = now(), await submit(plant, 0.05, a=1, far=2)
        assert answer.error == "unconfirmed" and now() - since == pytest.approx(0.05)
        await sleep(0.5)
        assert sent(station) == [(0, 1)] and shown(plant, "d.a") == 1


@pytest.mark.parametrize(("fault", "requests"), [(None, [(30, 1), (31, 2)]), ("lost-reply", [(30, 1)])])
@on_fake_clock
async def test_a_value_that_is_begun_is_finished_after_its_answer_but_nothing_is_resent(
    tmp_path, fault, requests
):
    async with ready(tmp_path, site(keys="write_function = 6")) as (plant, station):
        if fault:
            plant.line.inject(fault, times=1)
        assert (await submit(plant, 0.005, long=0x10002, far=3)).error == "unconfirmed"
        await sleep(1)
        assert sent(station) == requests


@on_fake_clock
async def test_a_write_with_no_time_at_all_is_not_sent(tmp_path):
    async with ready(tmp_path) as (plant, station):
        assert (await submit(plant, 0, a=1)).error == "timeout"
        await sleep(0.1)
        assert not station.writes and shown(plant, "d.a") == 0


@pytest.mark.parametrize(
    ("values", "error"),
    [({"a": 1}, None), ({"strict": 1}, "unconfirmed"), ({"a": 1, "far": 2}, "unconfirmed")],
)
@pytest.mark.parametrize("change", ["points", "station"])
@on_fake_clock
async def test_a_reload_while_a_write_is_on_the_wire_lets_no_more_of_it_go(tmp_path, change, values, error):
    async with ready(tmp_path) as (plant, station):
        answer = submit(plant, **values)
        await next_write(plant)
        if change == "points":
            plant.reload(site(points="other = { address = 5 }"))
        else:
            plant.reload(site().replace("station = 1", "station = 2"))
        await sleep(0.3)
        assert (answer.result().error, answer.result().values) == (error, {})
        assert len(station.writes) == 1 and not plant.line.stations[2].writes


@pytest.mark.parametrize("settling", [False, True])
@on_fake_clock
async def test_an_override_does_not_stop_the_read_back_of_an_acknowledged_write(tmp_path, settling):
    async with ready(tmp_path, site(more=section("output", point="d.a", on_idle="hold"))) as (plant, _):
        plant.line.inject("write-shows-late", delay=0.2)
        answer = submit(plant, a=5)
        await (sleep(0.1) if settling else next_write(plant))
        await plant.write("gateway.mode", "idle")
        assert (await answer).values == {"d.a": 5}


@pytest.mark.parametrize(("fault", "requests"), [(None, 1), ("lost-reply", 2)])
@on_fake_clock
async def test_an_override_lets_a_value_be_finished_even_by_a_resend(tmp_path, fault, requests):
    text = site(keys="write_function = 6", more=section("output", point="d.long", on_idle="hold"))
    async with ready(tmp_path, text) as (plant, station):
        if fault:
            plant.line.inject(fault, times=1)
        answer = submit(plant, long=0x10002, far=3)
        await next_write(plant)
        await plant.write("gateway.mode", "idle")
        assert (await answer).error == "unconfirmed" and "went to hold" in answer.result().message
        assert sent(station) == [*[(30, 1)] * requests, (31, 2)]


@on_fake_clock
async def test_a_write_that_cannot_begin_in_5_s_times_out_and_one_that_has_begun_gets_longer(tmp_path):
    async with ready(tmp_path, site(keys='settle = "6s"')) as (plant, station):
        plant.line.inject("write-ignored", times=1)
        since, first, second = now(), submit(plant, a=1), submit(plant, a=2)
        assert (await second).error == "timeout" and now() - since == pytest.approx(5)
        assert (await first).values == {"d.a": 0} and now() - since > 6
        await sleep(0.3)
        assert not station.writes


@on_fake_clock
async def test_a_write_that_has_begun_is_not_continued_without_end(tmp_path):
    points = "p = { address = 0, count = 60, writable = true }"
    async with ready(tmp_path, site(keys="write_function = 6", points=points)) as (plant, station):
        station.turnaround = 0.15
        since, answer = now(), await submit(plant, **{f"p_{n}": 1 for n in range(1, 61)})
        assert answer.error == "unconfirmed" and "too busy" in answer.message
        assert 0 <= now() - since - (5 + 3 * 2 * 0.2 + 0.5) < 0.2


@on_fake_clock
async def test_writes_that_a_station_never_answers_do_not_put_it_in_error(tmp_path):
    async with ready(tmp_path, site(keys="fail_after = 2")) as (plant, _):
        plant.line.inject("silent-address", address=40)
        for _ in range(5):
            assert (await submit(plant, go=1)).error == "unconfirmed"
        assert (await submit(plant, a=1)).ok and not plant.told("device_error")


@pytest.mark.parametrize(("fault", "error"), [(None, None), ("write-ignored", "unconfirmed")])
@on_fake_clock
async def test_an_acknowledgement_that_may_be_another_stations_counts_only_if_it_reads_back(
    tmp_path, fault, error
):
    points = "a = { address = 0, writable = true }\ngo = { address = 9, writable = true, trigger = true }"
    text = site("taie", points=points, more=device("e", 2, 'poll = "1h"\nretries = 0', points))
    async with ready(tmp_path, text) as (plant, _):
        plant.line.inject("dead", station=2)
        if fault:
            plant.line.inject(fault, station=1)
        await plant.write("e.a", 1)
        since, answer = now(), await submit(plant, a=5)
        assert answer.error == error and not plant.told("write_not_kept")
        assert writes_on_wire(plant, 1, 0)[0] - since < 0.1


@on_fake_clock
async def test_an_override_stops_the_resend_of_a_whole_value(tmp_path):
    async with ready(tmp_path, site(more=section("output", point="d.a", on_idle="hold"))) as (plant, station):
        plant.line.inject("lost-reply", times=1)
        answer = submit(plant, a=1)
        await next_write(plant)
        await plant.write("gateway.mode", "idle")
        assert (await answer).error == "unconfirmed" and sent(station) == [(0, 1)]


@on_fake_clock
async def test_the_rest_of_a_value_does_not_go_once_a_reload_has_replaced_its_station(tmp_path):
    async with ready(tmp_path, site(keys="write_function = 6")) as (plant, station):
        answer = submit(plant, long=0x10002)
        await next_write(plant)
        plant.reload(site(keys="write_function = 6").replace("station = 1", "station = 2"))
        assert (await answer).error == "unconfirmed" and "changed by a reload" in answer.result().message
        await sleep(0.3)
        assert sent(station) == [(30, 1)] and not plant.line.stations[2].writes


@on_fake_clock
async def test_a_bits_word_is_read_again_if_another_request_comes_between(tmp_path):
    text = site(more=section("output", point="d.flag_2", preset=True))
    async with ready(tmp_path, text) as (plant, station):
        answer = submit(plant, flag_1=1)
        await sleep(0.003)
        await plant.write("gateway.mode", "idle")
        assert (await answer).ok and sent(station) == [(1, 2), (1, 3)]


@on_fake_clock
async def test_a_trigger_waits_until_no_other_stations_acknowledgement_can_pass_for_its_own(tmp_path):
    points = "go = { address = 9, writable = true, trigger = true }\na = { address = 0 }"
    async with ready(tmp_path, site("taie", points=points, more=device("e", 2, 'poll = "1h"', points))) as (
        plant,
        _,
    ):
        plant.line.inject("late-reply", station=2, times=1, delay=0.3)
        plant.line.inject("lost-request", station=1, times=1)
        await plant.write("e.go", 1)
        assert (await submit(plant, go=1)).error == "unconfirmed"


@on_fake_clock
async def test_one_doubtful_acknowledgement_among_several_needs_a_read_back(tmp_path):
    points = "a = { address = 0, count = 2, writable = true }"
    text = site("taie", points=points, more=device("e", 2, 'poll = "1h"\nretries = 0', points))
    async with ready(tmp_path, text) as (plant, station):
        plant.line.inject("dead", station=2)
        await plant.write("e.a_1", 1)
        station.turnaround = 0.13
        plant.line.inject("write-ignored", address=0)
        answer = submit(plant, a_1=5, a_2=6)
        assert (await answer).error == "unconfirmed" and "may have acted" in answer.result().message


@on_fake_clock
async def test_a_heartbeats_point_is_read_once_it_has_a_new_value(tmp_path):
    text = site(more=monitor() + section("heartbeat", point="d.far", every="1h", value=3, monitor="plc"))
    async with ready(tmp_path, text) as (plant, _):
        await plant.write("var.beat", 1)
        await plant.becomes("d.far", 3, within=0.1)
        assert len(writes_on_wire(plant, 1, 10)) == 1


@on_fake_clock
async def test_no_value_follows_its_decimals_if_those_cannot_be_read_back(tmp_path):
    points = 'dp = { address = 0, writable = true }\nsv = { address = 9, decimals = "dp", writable = true }'
    async with ready(tmp_path, site(points=points)) as (plant, station):
        answer = submit(plant, dp=1, sv=5)
        await next_write(plant)
        plant.line.inject("busy", times=2)
        assert not (await answer).ok and sent(station) == [(0, 1)]


@on_fake_clock
async def test_nothing_is_written_where_an_echo_could_pass_for_the_reply_and_a_probe_fails(tmp_path):
    async with running(tmp_path, site(keys="fail_after = 9"), {1: blank()}) as plant:
        plant.line.inject("dead")
        assert (await submit(plant, a=1)).error == "offline" and not writes_on_wire(plant, 1, 0)


@pytest.mark.parametrize(("point", "waits"), [("a", False), ("flag_1", True)])
@on_fake_clock
async def test_with_other_writes_behind_it_only_a_bit_waits_for_its_word_to_show(tmp_path, point, waits):
    async with ready(tmp_path) as (plant, _):
        plant.line.inject("write-shows-late", delay=0.2)
        since = now()
        *_, last = submit(plant, **{point: 1}), submit(plant, **{point: 0}), submit(plant, far=3)
        assert (await last).ok and (writes_on_wire(plant, 1, 10)[0] - since > 0.2) == waits


@pytest.mark.parametrize(
    ("first", "second"), [("lost-request", "lost-request"), ("lost-reply", "write-refused")]
)
@on_fake_clock
async def test_a_try_that_may_have_acted_leaves_a_write_unconfirmed_whatever_follows(tmp_path, first, second):
    async with ready(tmp_path) as (plant, _):
        plant.line.inject(first, times=1)
        answer = submit(plant, a=1)
        await sleep(0.1)
        plant.line.inject(second, times=1)
        assert (await answer).error == "unconfirmed" and len(writes_on_wire(plant, 1, 0)) == 2


@on_fake_clock
async def test_a_write_that_the_device_has_accepted_but_not_finished_is_unconfirmed(tmp_path):
    async with ready(tmp_path) as (plant, station):
        station.exception_codes[Refusal.FAILURE] = 5
        plant.line.inject("write-refused")
        assert (await submit(plant, a=1)).error == "unconfirmed" and len(writes_on_wire(plant, 1, 0)) == 1


@on_fake_clock
async def test_a_verified_write_that_a_later_one_has_replaced_is_ok_but_not_kept(tmp_path):
    async with ready(tmp_path) as (plant, _):
        plant.line.inject("write-ignored", times=1)
        first, *_ = submit(plant, strict=1), submit(plant, strict=2), submit(plant, far=3)
        assert (await first).as_json() == {"ok": True, "value": 2, "kept": False}


@pytest.mark.parametrize(
    ("earlier", "word"), [([], 2), (["write-shows-late"], 3), (["write-shows-late", "write-ignored"], 2)]
)
@on_fake_clock
async def test_a_bits_preset_carries_an_unseen_bit_only_if_that_last_showed_late(tmp_path, earlier, word):
    async with ready(tmp_path, site(more=section("output", point="d.flag_2", preset=True))) as (
        plant,
        station,
    ):
        for fault in (None, *earlier):
            if fault:
                plant.line.inject(fault, times=1, delay=0.04)
            station.holding[1] = 1
            await submit(plant, flag_1=0)
            await sleep(0.6)
        station.holding[1] = 0
        plant.line.inject("write-shows-late", delay=0.3)
        answer = submit(plant, flag_1=1)
        await sleep(0.1)
        await plant.write("gateway.mode", "idle")
        assert (await answer).values == {"d.flag_1": word == 3} and station.holding[1] == word


@pytest.mark.parametrize(("point", "waits"), [("a", False), ("flag_1", True)])
@on_fake_clock
async def test_a_write_that_reads_bad_holds_up_the_next_only_if_it_is_a_bit(tmp_path, point, waits):
    async with ready(tmp_path) as (plant, station):
        answer = submit(plant, **{point: 1})
        await next_write(plant)
        word = station.holding.pop(station.writes[0].address)
        await answer
        station.holding[station.writes[0].address] = word
        assert (await submit(plant, **{point: 0})).ok
        assert (station.writes[1].time - station.writes[0].time > 0.5) == waits


@on_fake_clock
async def test_a_value_of_two_requests_that_shows_half_is_never_served_so(tmp_path):
    async with ready(tmp_path, site(keys="write_function = 6")) as (plant, _):
        seen = history(plant, "d.long")
        plant.line.inject("write-shows-late", address=31, delay=0.2)
        assert (await submit(plant, long=0x10002)).values == {"d.long": 0x10002} and seen == [0x10002]


@on_fake_clock
async def test_a_value_whose_first_request_is_on_the_wire_when_the_gateway_closes_is_finished(tmp_path):
    async with ready(tmp_path, site(keys="write_function = 6")) as (plant, station):
        submit(plant, long=0x10002)
        await next_write(plant)
        await plant.close()
        assert sent(station) == [(30, 1), (31, 2)]


@on_fake_clock
async def test_a_verified_write_that_leaves_some_third_value_is_not_kept(tmp_path):
    async with ready(tmp_path) as (plant, station):
        plant.line.inject("write-ignored")
        station.holding[20] = 9
        assert (await submit(plant, strict=5)).error == "not_kept"
