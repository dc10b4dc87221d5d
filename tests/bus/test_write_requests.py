"""Which values of a write share a request, and what goes on the wire for them."""

from asyncio import sleep

import pytest

from gateway.sim.instrument import Instrument
from tests.field.rig import blank, line_of, now, on_wire
from tests.support.plant import device, on_fake_clock, running

POINTS = """
a = { address = 10, writable = true }
b = { address = 11, writable = true }
c = { address = 12, writable = true }
go = { address = 13, writable = true, trigger = true }
d = { address = 14, writable = true }
long = { address = 15, type = "uint32", writable = true }
dp = { address = 20, writable = true }
sv = { address = 21, decimals = "dp", writable = true }
x = { address = 30, bit = 0, type = "bool", writable = true }
y = { address = 30, bit = 1, type = "bool", writable = true }
z = { address = 31, bit = 0, type = "bool", writable = true }
w = { address = 32, writable = true }
relay = { table = "coil", address = 11, writable = true }
"""


def sent(station):
    return [(write.address, *write.words) for write in station.writes]


@pytest.mark.parametrize(
    ("keys", "values", "requests"),
    [
        ("", {"a": 1, "b": 2, "c": 3}, [(10, 1, 2, 3)]),
        ("max_write = 2", {"a": 1, "b": 2, "c": 3}, [(10, 1, 2), (12, 3)]),
        ("", {"a": 1, "d": 2, "b": 3, "c": 4}, [(10, 1), (14, 2), (11, 3, 4)]),
        ("", {"c": 1, "go": 2, "d": 3}, [(12, 1), (13, 2), (14, 3)]),
        ("", {"dp": 1, "sv": 2}, [(20, 1), (21, 20)]),
        ("", {"x": 1, "y": 1, "z": 1, "w": 5}, [(30, 3), (31, 1), (32, 5)]),
        ("", {"a": 1, "relay": 1}, [(10, 1), (11, 1)]),
        ("write_function = 6", {"d": 1, "long": 0x20003}, [(14, 1), (15, 2), (16, 3)]),
    ],
)
@on_fake_clock
async def test_only_neighbours_that_are_written_alike_share_a_request(tmp_path, keys, values, requests):
    station = blank()
    station.coil[11] = 0
    async with running(tmp_path, line_of("modbus-rtu") + device("d", 1, keys, POINTS), {1: station}) as plant:
        assert (await plant.submit([(f"d.{name}", value) for name, value in values.items()])).ok
        assert sent(station) == requests


def profiled(folder, protocol, profile, station, points=""):
    (folder / "own.toml").write_text(profile)
    text = line_of(protocol) + device("d", 1, 'profile = "own.toml"', points)
    return running(folder, text, {1: station})


@on_fake_clock
async def test_a_point_for_the_eeprom_is_written_at_its_twin_and_read_at_its_own_address(tmp_path):
    station = blank()
    station.twins = {110: 10, 111: 11}
    profile = """eeprom_twin = { first = 0, last = 50, offset = 100 }
    [points]
    a = { address = 10, writable = true }
    b = { address = 11, writable = true }
    """
    async with profiled(tmp_path, "modbus-rtu", profile, station, "a = {}\nb = { eeprom = true }") as plant:
        answer = await plant.submit([("d.a", 1), ("d.b", 2)])
        assert answer.values == {"d.a": 1, "d.b": 2} and sent(station) == [(10, 1), (111, 2)]


@on_fake_clock
async def test_a_trigger_with_words_of_its_own_sends_them_in_turn_and_nothing_for_false(tmp_path):
    station = blank()
    profile = "[points]\ngo = { address = 3, writable = true, trigger = true, send = [7, 8] }"
    async with profiled(tmp_path, "modbus-rtu", profile, station, "go = {}") as plant:
        assert (await plant.write("d.go", False)).ok and (await plant.write("d.go", True)).ok
        assert sent(station) == [(3, 7), (3, 8)]


@pytest.mark.parametrize(
    ("most", "requests"), [(8, [(10, 0x10002, 0x30004)]), (1, [(10, 0x10002), (11, 0x30004)])]
)
@on_fake_clock
async def test_wide_addresses_take_two_words_each(tmp_path, most, requests):
    station = Instrument(wide={10: 0, 11: 0})
    points = (
        f'{name} = {{ address = {at}, type = "int32", writable = true }}'
        for name, at in (("a", 10), ("b", 11))
    )
    profile = f"wide = true\nmax_write = {most}\n[points]\n" + "\n".join(points)
    async with profiled(tmp_path, "cpl", profile, station, "a = {}\nb = {}") as plant:
        assert (await plant.submit([("d.a", 0x10002), ("d.b", 0x30004)])).ok
        assert sent(station) == requests


@on_fake_clock
async def test_a_trigger_in_a_bit_keeps_the_rest_of_its_word_which_no_poll_reads(tmp_path):
    station = Instrument(holding={0: 0, 40: 0x0100})
    points = (
        'a = { address = 0 }\ngo = { address = 40, bit = 1, type = "bool", writable = true, trigger = true }'
    )
    async with running(
        tmp_path, line_of("modbus-rtu") + device("d", 1, points=points), {1: station}
    ) as plant:
        assert (await plant.write("d.go", True)).ok and sent(station) == [(40, 0x0102)]
        plant.line.inject("refused-address", address=40)
        refused = await plant.write("d.go", True)
        assert refused.error == "rejected" and "holds the bit" in refused.message
        plant.line.inject("dead")
        assert (await plant.write("d.go", True)).error == "offline" and len(station.writes) == 1


@pytest.mark.parametrize(("fault", "error"), [("dead", "offline"), ("busy", "rejected"), (None, "rejected")])
@on_fake_clock
async def test_nothing_is_sent_unless_its_limit_can_be_read(tmp_path, fault, error):
    station = blank()
    points = 'sv = { address = 0, min = "low", writable = true }\nlow = { address = 40 }'
    async with running(
        tmp_path, line_of("modbus-rtu") + device("d", 1, points=points), {1: station}
    ) as plant:
        await sleep(0.1)
        since = now()
        plant.line.inject(fault) if fault else station.holding.pop(40)
        assert (await plant.write("d.sv", 5)).error == error
        assert all(request.values is None for _, request in on_wire(plant, since=since))


@pytest.mark.parametrize(("keys", "function"), [("", 6), (", write_function = 16", 16)])
@on_fake_clock
async def test_a_point_may_name_its_own_write_function(tmp_path, keys, function):
    station = blank()
    profile = f"[points]\na = {{ address = 3, writable = true{keys} }}"
    async with profiled(tmp_path, "modbus-rtu", profile, station, "a = {}") as plant:
        assert (await plant.write("d.a", 1)).ok
        assert {asked.command for asked in station.requests} == {3, function}
