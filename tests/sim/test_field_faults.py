"""The faults of a station that is slow, dying, restarting or lying, and of what stands in front of it."""

import asyncio

import pytest

from gateway.sim.catalog import make
from gateway.sim.fault_text import inject_from_text
from gateway.sim.faults import Fault
from gateway.sim.instrument import Instrument
from gateway.sim.line import Line
from gateway.sim.serve import TcpServer
from tests.sim.test_faults import MODBUS, each, faulty, make_line
from tests.support.sim_master import Master, ask, cpl, modbus_frame, read_frame, write_frame


def reply_with(protocol, address, word):
    return ask(Line(protocol, {1: Instrument({address: word})}), read_frame(protocol, address, 1))


def master_of(name):
    line = Line("modbus-rtu", {1: make(name, "modbus-rtu")})
    return Master(line), line.stations[1]


@each(Fault.LATE_REPLY)
def test_a_late_reply_holds_back_its_own_stations_later_ones(fault, protocol):
    line = make_line(protocol, baud=9600)
    line.inject(fault, times=1, delay=5)
    asked = [(0, 1), (1, 1), (2, 2), (3, 1), (9, 1)]
    late, second, neighbour, third, afterwards = (
        line.receive(read_frame(protocol, at, 1, station), at)[0][0] for at, station in asked
    )
    assert neighbour < 2.1 and 5 < late < second < third < 5.2 and 9 < afterwards < 9.1


@each(Fault.LATE_REPLY)
def test_a_station_that_is_always_late_falls_no_further_behind(fault, protocol):
    line, sent, _ = faulty(protocol, fault, delay=3)
    assert [line.receive(sent, now)[0][0] for now in range(5)] == [3, 4, 5, 6, 7]


@each(Fault.LATE_AND_DEAF)
def test_a_deaf_station_misses_what_is_asked_before_its_late_reply(fault, protocol):
    line, sent, good = faulty(protocol, fault, times=1, delay=2)
    assert line.receive(sent, 0.0) == [(2.0, good)]
    assert ask(line, write_frame(protocol, 9, 5), 1.9) == b"" and not line.stations[1].writes
    assert ask(line, read_frame(protocol, 0, 1, station=2), 1.95)
    assert line.receive(sent, 2.1) == [(2.1, good)]


@pytest.mark.parametrize(
    ("fault", "protocol", "options", "answered", "ignored"),
    [
        (fault, protocol, *rest)
        for fault, *rest in [
            (Fault.SILENT_ADDRESS, {"address": 4}, [(0, 4), (5, 3)], [(4, 1), (4, 2)]),
            (Fault.SILENT_TOO_LONG, {}, [(0, 8)], [(0, 9)]),
            (Fault.WHOLE_BLOCK_ONLY, {}, [(0, 8), (8, 2)], [(0, 1), (1, 7), (0, 9)]),
        ]
        for protocol in fault.protocols
    ],
)
def test_a_station_is_silent_to_some_reads_and_answers_the_rest(fault, protocol, options, answered, ignored):
    line, _, _ = faulty(protocol, fault, **options)
    assert all(ask(line, read_frame(protocol, *block)) for block in answered)
    assert not any(ask(line, read_frame(protocol, *block)) for block in ignored)


@pytest.mark.parametrize("protocol", MODBUS)
def test_coils_are_read_as_if_from_zero_and_written_where_they_are(protocol):
    line = Line(protocol, {1: Instrument(coil=dict.fromkeys(range(8), 0))})
    line.inject(Fault.COILS_FROM_ZERO)
    ask(line, modbus_frame(protocol, "01050003FF00"))
    assert ask(line, modbus_frame(protocol, "010100030001")) == modbus_frame(protocol, "01010100")
    assert ask(line, modbus_frame(protocol, "010100000008")) == modbus_frame(protocol, "01010108")


@each(Fault.WRITE_SHOWS_LATE)
def test_writes_show_late_and_in_order_even_after_the_fault_has_ended(fault, protocol):
    line, _, _ = faulty(protocol, fault, times=2)
    assert ask(line, write_frame(protocol, 9, 5), 0.0) and ask(line, write_frame(protocol, 9, 6), 0.05)
    shown = [ask(line, read_frame(protocol, 9, 1), now) for now in (0.09, 0.11, 0.16)]
    assert shown == [reply_with(protocol, 9, word) for word in (109, 5, 6)]


@each(Fault.WRITE_IGNORED)
def test_an_ignored_write_is_acknowledged_like_any_other(fault, protocol):
    line, _, _ = faulty(protocol, fault, address=9)
    for write in (write_frame(protocol, 9, 5), write_frame(protocol, 8, 5)):
        assert ask(line, write) == ask(make_line(protocol), write)
    assert (line.stations[1].holding[9], line.stations[1].holding[8]) == (109, 5)


@each(Fault.WRITE_REFUSED)
def test_a_write_is_refused_once_and_reads_do_not_use_the_fault_up(fault, protocol):
    line, sent, good = faulty(protocol, fault, times=1)
    assert ask(line, sent) == good
    if protocol == "cpl":
        assert cpl(line, "WD00090005") == "23"
    else:
        assert ask(line, write_frame(protocol, 9, 5)) == modbus_frame(protocol, "018604")
    assert line.stations[1].holding[9] == 109
    assert ask(line, write_frame(protocol, 9, 5)) and line.stations[1].holding[9] == 5


@each(Fault.CONVERTER_0A, Fault.CONVERTER_0B)
def test_a_converter_waits_for_a_dead_station_and_is_busy_meanwhile(fault, protocol):
    line, _, _ = faulty(protocol, fault, station=1)
    exception = modbus_frame(protocol, "0186" + fault[-2:])
    assert line.receive(write_frame(protocol, 9, 5), 0.0) == [(0.5, exception)]
    neighbour = read_frame(protocol, 0, 1, station=2)
    assert [line.receive(neighbour, now)[0][0] for now in (0.2, 0.7)] == [0.5, 0.7]
    assert not line.stations[1].requests


@each(Fault.TOGGLING_STATUS)
def test_a_status_bit_is_set_in_every_other_read(fault, protocol):
    line, _, _ = faulty(protocol, fault, address=4)
    shown = [ask(line, read_frame(protocol, 4, 1)) for _ in range(3)]
    assert shown == [reply_with(protocol, 4, word) for word in (105, 104, 105)]


@pytest.mark.parametrize(
    ("name", "address", "function", "bit"),
    [("toho-trm20a", 211, 4, 0x400), ("taie-nfy", 0x407, 3, 1), ("azbil-nx-dy", 10289, 3, 0x100)],
)
def test_an_instrument_toggles_its_own_status(name, address, function, bit):
    master, _ = master_of(name)
    master.line.inject(Fault.TOGGLING_STATUS)
    assert [master.read(address, function) for _ in range(3)] == [bit, 0, bit]


@pytest.mark.parametrize(
    ("name", "address"), [("taie-nfy", 0x44), ("toho-trm20a", 36), ("azbil-nx-dx2", 8433)]
)
def test_decimals_change_at_the_panel_with_a_rest_between(name, address):
    master, _ = master_of(name)
    master.line.inject(Fault.DECIMALS_CHANGED)
    shown = []
    for master.now in (0, 29, 30):
        shown.append(master.read(address))
    assert shown == [1, 1, 0]


def test_an_nfy_shows_its_temperature_in_the_new_decimals():
    master, oven = master_of("taie-nfy")
    before = master.read(0)
    oven.change_decimals(0.0)
    assert (before, master.read(0)) == (250, 25)


@each(Fault.POWER_LOSS)
def test_a_station_that_loses_power_is_silent_and_forgets_its_writes(fault, protocol):
    line = make_line(protocol)
    ask(line, write_frame(protocol, 9, 5))
    line.inject(fault, delay=2)
    shown = [ask(line, read_frame(protocol, 9, 1), now) for now in (10, 12.9, 13, 42.9, 43)]
    assert shown == [b"", b"", reply_with(protocol, 9, 109), reply_with(protocol, 9, 109), b""]


def test_an_nx_restarts_in_nine_seconds_with_only_what_was_stored():
    master, module = master_of("azbil-nx-dy")
    twin, fl, number, user_bits = 16384, 4096, 12224, 10080
    for address, word in [
        (fl, 1),
        (number, 7),
        (number + 1 + twin, 8),
        (number + 1, 9),
        (3842, 5),
        (user_bits, 0b111),
        (user_bits + 2 + twin, 1),
    ]:
        master.write(address, word)
    assert master.words(number + twin, 2) == [7, 9], "a twin reads as the RAM"
    assert master.read(10464) == 1
    module.lose_power(0.0)
    assert module.holding[10464] == 0, "the terminal drops at once"
    assert ask(master.line, read_frame("modbus-rtu", fl, 1), 8.99) == b""
    master.now = 9.0
    assert [master.read(address) for address in (fl, number, number + 1, 3842, user_bits)] == [0, 0, 8, 5, 2]


def test_an_nx_adds_its_stored_start_delay_and_its_monitors_count_from_the_start():
    master, module = master_of("azbil-nx-dy")
    for address, word in [(8820 + 16384, 3), (8820, 50), (3840, 10113), (3842, 5), (3844, 1)]:
        master.write(address, word)
    module.lose_power(0.0)
    assert module.silent_until == 12
    tripped = []
    for master.now in (16.9, 17.1):
        tripped.append(master.read(18560))
    assert tripped == [0, 1]


async def test_a_server_accepts_and_closes_until_the_fault_ends():
    line, sent, good = faulty("cpl", Fault.ACCEPTS_AND_CLOSES, times=1)
    async with TcpServer(line) as server:
        for expected in (b"", good):
            reader, writer = await asyncio.open_connection(server.host, server.port)
            if expected:
                writer.write(sent)
            assert await reader.readline() == expected
            writer.close()


def test_a_fault_takes_its_keys_from_text():
    line = make_line("cpl")
    assert inject_from_text(line, "Late-Reply:1,station=2,times=1,delay=0.25") is Fault.LATE_REPLY
    inject_from_text(line, "silent-address,address=0x10")
    asked = [(0, 1), (0, 2), (1, 2)]
    assert [line.receive(read_frame("cpl", 0, 1, n), now)[0][0] for now, n in asked] == [0, 0.25, 1]
    assert ask(line, read_frame("cpl", 16, 1), 2) == b""
