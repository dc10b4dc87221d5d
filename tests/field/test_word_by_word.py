"""Nothing comes between the words of one value, where each takes a request of its own."""

from asyncio import sleep

import pytest

from gateway.points.point import Area, Table
from tests.field.rig import blank, history, in_modbus, line_of, next_write, now, on_wire, section
from tests.support.plant import device, on_fake_clock, running

TURNS = {"uint32": (0xFFFF, 0x10000), "uint64": (2**48 - 1, 2**48), "float32": (1.99609375, 2.0009765625)}


def counter(folder, protocol, kind="uint32", more=""):
    points = f'n = {{ address = 0, type = "{kind}", writable = true }}\nother = {{ address = 20, count = 2 }}'
    text = line_of(protocol) + device("c", 1, 'write_function = 6\npoll = "0s"', points) + more
    return running(folder, text, {1: blank()})


@in_modbus
@pytest.mark.parametrize("kind", TURNS)
@on_fake_clock
async def test_no_poll_sees_half_of_a_value(tmp_path, protocol, kind):
    async with counter(tmp_path, protocol, kind) as plant:
        await plant.value("c.n")
        seen = history(plant, "c.n")
        answers = [plant.submit([("c.n", value)]) for value in TURNS[kind] * 20]
        assert all([(await answer).ok for answer in answers])
        assert [pytest.approx(value, rel=1e-7, abs=0) for value in TURNS[kind]] == sorted(set(seen) - {None})


@in_modbus
@pytest.mark.parametrize("fault", ["lost-request", "lost-reply", "busy"])
@on_fake_clock
async def test_no_poll_or_pass_through_sees_half_of_a_value_whose_word_is_resent(tmp_path, protocol, fault):
    async with counter(tmp_path, protocol) as plant:
        assert (await plant.write("c.n", 0xFFFF)).ok
        await sleep(0.1)
        seen = history(plant, "c.n")
        answer = plant.submit([("c.n", 0x10000)])
        await next_write(plant)
        plant.line.inject(fault, times=1)
        assert list(await plant.read_through("c", Area(Table.HOLDING, 0, 3))) == [1, 0, 0]
        assert (await answer).ok and set(seen) - {None} == {0x10000}


@in_modbus
@pytest.mark.parametrize("on_idle", ["hold", "preset"])
@on_fake_clock
async def test_an_override_waits_for_the_last_word(tmp_path, protocol, on_idle):
    output = section("output", point="c.n", on_idle=on_idle, preset=7)
    async with counter(tmp_path, protocol, more=output) as plant:
        assert (await plant.write("c.n", 0xFFFF)).ok
        await sleep(0.1)
        since, answer = now(), plant.submit([("c.n", 0x10000)])
        await next_write(plant)
        await plant.write("gateway.mode", "idle")
        await sleep(1)
        words = [request.values[0] for _, request in on_wire(plant, since=since) if request.values]
        assert words == {"hold": [1, 0], "preset": [1, 0, 0, 7]}[on_idle]
        assert (await answer).ok
