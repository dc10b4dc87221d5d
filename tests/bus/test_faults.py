"""Each kind of fault on a line, in every protocol that it can happen in."""

import asyncio
from asyncio import sleep

import pytest

from gateway.sim.faults import Fault
from gateway.sim.instrument import Instrument
from tests.bus.rig import (
    POINTS,
    TIMEOUT,
    VALUES,
    asked_during,
    errors,
    history,
    line_of,
    meter,
    one_meter,
    values,
    warnings,
    wrong_values,
)
from tests.support.plant import ALL_PROTOCOLS, SERIAL_PROTOCOLS, device, on_fake_clock, running
from tests.support.tools import until

MODBUS = Fault.FUNCTION_6_ONLY.protocols


def wherever(*faults):
    cases = [(fault, protocol) for fault in faults for protocol in fault.protocols]
    return pytest.mark.parametrize(("fault", "protocol"), cases)


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@pytest.mark.parametrize("retries", [0, 1, 2])
@on_fake_clock
async def test_a_late_reply_never_lands_in_other_points(tmp_path, protocol, retries):
    station = meter()
    station.turnaround = 0.03
    keys = f'poll = "0s"\nretries = {retries}\nfail_after = 100'
    async with one_meter(tmp_path, protocol, keys, station=station) as plant:
        wrong = wrong_values(plant)
        for lateness in range(90, 185, 7):
            plant.line.inject(Fault.LATE_REPLY, chance=0.5, delay=TIMEOUT * lateness / 100)
            await sleep(3)
        plant.line.clear()
        await until(lambda: values(plant) == VALUES, timeout=40)
        assert wrong == [] and plant.line.struck[Fault.LATE_REPLY] > 30


@pytest.mark.parametrize("protocol", ["cpl", "modbus-tcp"])
@on_fake_clock
async def test_a_late_reply_that_can_be_told_apart_holds_nothing_up_and_is_named(tmp_path, protocol):
    async with one_meter(tmp_path, protocol, "retries = 0") as plant:
        plant.line.inject(Fault.LATE_REPLY, times=1, delay=1.5 * TIMEOUT)
        await sleep(1.95 * TIMEOUT)
        assert values(plant)["b_1"] == 1100
    async with one_meter(tmp_path, protocol) as plant:
        plant.line.inject(Fault.LATE_REPLY, times=2, delay=1.5 * TIMEOUT)
        await sleep(2)
        assert errors(plant) == {"timeout": 1, "late_reply": 1}


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@on_fake_clock
async def test_a_late_confirmation_confirms_no_other_write(tmp_path, protocol):
    async with one_meter(tmp_path, protocol, 'retries = 0\npoll = "1h"') as plant:
        await sleep(1)
        plant.line.inject(Fault.LATE_REPLY, times=1, delay=1.5 * TIMEOUT)
        first, second = plant.submit([("m.a_1", 5)]), plant.submit([("m.a_2", 6)])
        await sleep(0.1)
        plant.line.inject(Fault.DEAD)
        assert [(await first).error, (await second).ok] == ["unconfirmed", False]


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@on_fake_clock
async def test_a_late_reply_from_before_a_write_does_not_undo_it(tmp_path, protocol):
    async with one_meter(tmp_path, protocol, points="a = { address = 0, writable = true }") as plant:
        await sleep(0.9)
        plant.line.inject(Fault.LATE_REPLY, times=1, delay=1.4 * TIMEOUT)
        await sleep(0.15)
        plant.line.stations[1].turnaround = 0.05
        seen = history(plant, "m.a")
        assert (await plant.write("m.a", 5)).ok and plant.store.get("m.a").value == 5
        await sleep(3)
        assert [reading.value for reading in seen] == [5]


@wherever(
    Fault.STRAY_BEFORE,
    Fault.STRAY_AFTER,
    Fault.ECHO,
    Fault.ECHO_IN_PIECES,
    Fault.REPLY_IN_PIECES,
    Fault.NEEDS_SILENCE,
)
@on_fake_clock
async def test_an_untidy_line_costs_no_request_and_no_timeout(tmp_path, fault, protocol):
    async with one_meter(tmp_path, protocol, 'poll = "0s"') as plant:
        plant.line.inject(fault)
        await sleep(6 * 0.06)
        assert values(plant) == VALUES
        assert (await plant.write("m.a_1", 7)).ok and plant.store.get("m.a_1").value == 7
        assert errors(plant) == {} and warnings(plant) == []


@pytest.mark.parametrize(
    ("protocol", "baud", "keys", "silence"),
    [
        *((protocol, 9600, "", 3.5 * 11 / 9600) for protocol in ("modbus-rtu", "modbus-ascii", "taie")),
        ("modbus-rtu", 115200, "", 0.00175),
        ("cpl", 38400, "", 0.010),
        ("modbus-rtu", 38400, 'gap = "30ms"', 0.030),
    ],
)
@on_fake_clock
async def test_the_silence_is_kept_before_every_request_and_not_stretched(
    tmp_path, protocol, baud, keys, silence
):
    text = (
        line_of(protocol, keys, baud=baud)
        + device("m", 1, 'poll = "0s"', POINTS)
        + device("n", 2, "", POINTS)
    )
    async with running(tmp_path, text, {1: meter(), 2: meter()}) as plant:
        plant.line.inject(Fault.STRAY_AFTER, chance=0.5)
        for value in range(20):
            assert (await plant.write("n.a_1", value)).ok
            await sleep(0.05)
        assert plant.line.shortest_silence == pytest.approx(silence)


@on_fake_clock
async def test_a_profiles_gap_holds_for_the_whole_line(tmp_path):
    (tmp_path / "slow.toml").write_text('gap = "20ms"\n[points]\nx = { address = 0 }')
    text = line_of() + device("m", 1, 'poll = "0s"', POINTS) + device("n", 2, 'profile = "slow.toml"')
    async with running(tmp_path, text, {1: meter(), 2: meter()}) as plant:
        await sleep(2)
        assert plant.line.shortest_silence == pytest.approx(0.020)


CAUSES = {
    Fault.LOST_REQUEST: "timeout",
    Fault.LOST_REPLY: "timeout",
    Fault.TRUNCATED_REPLY: "short_frame",
    Fault.WRONG_STATION: "wrong_station",
    Fault.WRONG_FUNCTION: "wrong_function",
    Fault.WRONG_COUNT: "wrong_count",
    Fault.WRONG_TRANSACTION: "late_reply",
}


@wherever(*CAUSES)
@on_fake_clock
async def test_a_bad_reply_is_counted_by_its_cause_and_logged_once(tmp_path, fault, protocol):
    async with one_meter(tmp_path, protocol) as plant:
        wrong = wrong_values(plant)
        for _ in range(5):
            plant.line.inject(fault, times=1)
            await sleep(2)
        assert errors(plant) == {CAUSES[fault]: 5}
        [told] = warnings(plant)
        assert told.message.startswith(CAUSES[fault].replace("_", " ")) and "station 1" in told.message
        assert wrong == [] and values(plant) == VALUES


@wherever(Fault.WRONG_ADDRESS)
@on_fake_clock
async def test_a_reply_for_another_address_is_refused(tmp_path, fault, protocol):
    async with one_meter(tmp_path, protocol, "retries = 0") as plant:
        wrong = wrong_values(plant)
        plant.line.inject(fault, times=1)
        if protocol in MODBUS:  # only the reply to a write has an address
            assert (await plant.write("m.a_1", 5)).error == "unconfirmed"
        await sleep(3)
        assert errors(plant) == {"wrong_station" if protocol == "cpl" else "wrong_address": 1}
        assert wrong == [] and len(warnings(plant)) == 1


@wherever(Fault.CORRUPT_BYTE, Fault.NOISE_BURST)
@on_fake_clock
async def test_damaged_replies_give_no_value_and_one_line_for_each_cause(tmp_path, fault, protocol):
    async with one_meter(tmp_path, protocol, "fail_after = 100") as plant:
        wrong = wrong_values(plant)
        plant.line.inject(fault, chance=0.3)
        await sleep(100)
        counts = errors(plant)
        assert max(counts, key=counts.get) in (
            ["checksum"] if fault is Fault.CORRUPT_BYTE else ["noise", "short_frame"]
        )
        assert wrong == [] and len(warnings(plant)) == len(counts)


@on_fake_clock
async def test_a_lasting_fault_is_logged_again_after_five_minutes_with_its_count(tmp_path):
    async with one_meter(tmp_path) as plant:
        for _ in range(4):
            plant.line.inject(Fault.LOST_REPLY, times=1)
            await sleep(110)
        assert [told.message.endswith("; 4 so far") for told in warnings(plant)] == [False, True]


@pytest.mark.parametrize("protocol", MODBUS)
@on_fake_clock
async def test_a_busy_station_stays_connected_while_its_values_go_stale(tmp_path, protocol):
    async with one_meter(tmp_path, protocol) as plant:
        await sleep(0.5)
        seen = history(plant, "m.a_1")
        plant.line.inject(Fault.BUSY)
        await sleep(10)
        assert [(reading.quality, "busy" in reading.reason) for reading in seen] == [("stale", True)]
        assert plant.store.get("m.comm_state").value == 2
        assert list(errors(plant)) == ["busy"] and len(warnings(plant)) == 1
        plant.line.clear()
        await sleep(1)
        assert values(plant) == VALUES


@wherever(Fault.ERROR_REPLY)
@on_fake_clock
async def test_one_error_reply_spoils_nothing(tmp_path, fault, protocol):
    async with one_meter(tmp_path, protocol) as plant:
        plant.line.inject(fault, times=1)
        await sleep(0.5)
        assert values(plant) == VALUES and errors(plant) == {"exception": 1}


@on_fake_clock
async def test_a_cpl_warning_spoils_only_its_point_and_the_block_joins_again(tmp_path):
    station = meter()
    del station.holding[101]  # a lasting refusal beside it must not keep the block apart
    points = "a = { address = 0, count = 3 }\nb = { address = 101, bad_when = { point = 'a_1', mask = 1 } }"
    async with one_meter(tmp_path, "cpl", points=points, station=station) as plant:
        plant.line.inject(Fault.WARNING_ZEROS, address=1)
        await sleep(5)
        assert values(plant) == {"a_1": 1000, "a_2": None, "a_3": 1002, "b": None}
        assert plant.store.get("m.a_2").quality == "bad" and "23" in plant.store.get("m.a_2").reason
        plant.line.clear()
        await sleep(2.5)
        assert values(plant)["a_2"] == 1001 and len(warnings(plant)) == 1
        assert {asked.addresses for asked in await asked_during(2, station)} == {range(3), range(101, 102)}


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@on_fake_clock
async def test_a_refused_address_leaves_its_neighbours_good(tmp_path, protocol):
    async with one_meter(tmp_path, protocol) as plant:
        plant.line.inject(Fault.REFUSED_ADDRESS, address=1)
        await sleep(9.9)
        assert values(plant) == VALUES | {"a_2": None}
        assert plant.store.get("m.a_2").quality == "bad"
        asked = await asked_during(20, plant.line.stations[1])
        assert {len(each.addresses) for each in asked if 1 in each.addresses} == {1}
        assert list(errors(plant)) == ["timeout" if protocol == "taie" else "exception"]
        assert len(warnings(plant)) == 1


@wherever(Fault.TOO_LONG, Fault.REFUSED_ADDRESS)
@on_fake_clock
async def test_a_block_that_is_too_long_or_spans_a_refused_hole_stays_split(tmp_path, fault, protocol):
    points = "a = { address = 0, count = 10 }\nb = { address = 12, count = 10 }"
    async with one_meter(tmp_path, protocol, "max_hole = 2", points) as plant:
        plant.line.inject(fault, address=11)
        await sleep(0.9)
        assert list(values(plant).values()) == [*range(1000, 1010), *range(1012, 1022)]
        before = errors(plant)
        await sleep(10)
        assert errors(plant) == before and len(warnings(plant)) == (protocol != "taie")


@wherever(Fault.NAN)
@on_fake_clock
async def test_a_float_that_is_no_number_is_bad_and_logged_once(tmp_path, fault, protocol):
    points = 'f = { address = 0, type = "float32" }\ng = { address = 2 }'
    async with one_meter(tmp_path, protocol, points=points) as plant:
        plant.line.inject(fault, address=0)
        await sleep(5)
        assert plant.store.get("m.f").quality == "bad" and values(plant) == {"f": None, "g": 1002}
        assert errors(plant) == {"invalid_float": 1} and len(warnings(plant)) == 1


@wherever(Fault.FUNCTION_6_ONLY, Fault.FUNCTION_16_ONLY)
@on_fake_clock
async def test_write_function_suits_a_station_that_takes_only_one(tmp_path, fault, protocol):
    keys = f"write_function = {6 if fault is Fault.FUNCTION_6_ONLY else 16}"
    points = 'one = { address = 0, writable = true }\ntwo = { address = 4, type = "uint32", writable = true }'
    async with one_meter(tmp_path, protocol, keys, points) as plant:
        plant.line.inject(fault)
        assert (await plant.write("m.one", 5)).ok and (await plant.write("m.two", 70000)).ok
        assert values(plant) == {"one": 5, "two": 70000} and errors(plant) == {}


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@on_fake_clock
async def test_a_write_waits_for_one_transaction_and_a_flood_leaves_polls_a_share(tmp_path, protocol):
    station = meter()
    async with one_meter(tmp_path, protocol, 'poll = "0s"', station=station) as plant:
        await sleep(1.0003)
        station.requests.clear()
        await plant.write("m.a_1", 5)
        assert station.writes[0].time == station.requests[0].time
        station.requests.clear()
        await asyncio.gather(*(plant.submit([("m.a_1", value)]) for value in range(60)))
        assert sum(100 in asked.addresses for asked in station.requests) >= 4


@pytest.mark.parametrize("protocol", SERIAL_PROTOCOLS)
@pytest.mark.parametrize("writes", [False, True])
@on_fake_clock
async def test_endless_noise_is_named_once_even_while_writes_keep_coming(tmp_path, protocol, writes):
    async with one_meter(tmp_path, protocol) as plant:
        await sleep(0.5)
        noise = asyncio.create_task(plant.wire.tick())
        plant.line.inject(Fault.ENDLESS_NOISE)
        await sleep(0.01)
        plant.wire.sent.clear()
        for _ in range(40):
            if writes:
                plant.submit([("m.a_1", 5)])
            await sleep(0.1)
        [told] = warnings(plant)
        assert told.event == "device_error" and "never silent" in told.message
        assert plant.store.get("m.b_1").quality == "stale" and not plant.wire.sent
        noise.cancel()
        plant.line.clear()
        await until(lambda: values(plant) == VALUES)


@pytest.mark.parametrize("protocol", ALL_PROTOCOLS)
@on_fake_clock
async def test_a_flood_after_a_request_is_cut_off(tmp_path, protocol):
    async with one_meter(tmp_path, protocol) as plant:
        plant.line.inject(Fault.LOST_REQUEST, times=1)
        await until(lambda: plant.wire.sent)
        plant.wire.post([(plant.loop.time(), b"\x55" * 1000)] * 100)
        await sleep(2)
        assert errors(plant) == {"noise": 1} and values(plant) == VALUES
        assert max(len(frame.data) for frame in plant.health["line"].frames) <= 1024


@pytest.mark.parametrize("jump", [-1e9, 1e9])
@on_fake_clock
async def test_a_jump_of_the_wall_clock_moves_no_timer(tmp_path, jump):
    wall, station = [1.7e9], Instrument(holding={0: 1})
    text = line_of() + device("m", 1, points="a = { address = 0 }")
    async with running(tmp_path, text, {1: station}, wall_time=lambda: wall[0]) as plant:
        await sleep(0.5)
        seen = history(plant, "m.a")
        wall[0] += jump
        assert len(await asked_during(10, station)) == 10
        assert seen == [] and plant.store.get("m.a").time == wall[0]
