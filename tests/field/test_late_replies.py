"""A late reply is never taken for another request's, however late it is."""

import re
from asyncio import sleep
from random import Random

import pytest

from gateway.points.reading import Quality
from gateway.sim.instrument import Instrument
from tests.field.rig import (
    MODBUS,
    TIMEOUT,
    WITH_BLOCKS,
    eventually,
    history,
    in_every_protocol,
    line_of,
    numbered,
    shown,
)
from tests.support.plant import ALL_PROTOCOLS, device, on_fake_clock, running

LATENESS = (2.5, 3.5, 6, 40)
"""In timeouts."""
X_ONLY = "cpl without x"
SHAPES = {
    "one word": ("", (*ALL_PROTOCOLS, X_ONLY)),
    "one word, with input registers": ("", MODBUS),
    "one float": (', type = "float32"', (*WITH_BLOCKS, X_ONLY)),
    "many words": (", count = 6", (*ALL_PROTOCOLS, X_ONLY)),
    "coils": (', table = "coil", count = 8', MODBUS),
}
like_blocks = pytest.mark.parametrize(
    ("shape", "protocol"), [(shape, protocol) for shape, (_, some) in SHAPES.items() for protocol in some]
)
late_faults = pytest.mark.parametrize("fault", ["late-reply", "late-and-deaf"])


def station_with_like_blocks(folder, shape, protocol, keys="", blocks=(0, 100)):
    station = Instrument(
        holding={address: 0x4100 + address for address in range(300)},
        input={address: 0x4400 + address for address in range(300)} if "input" in shape else {},
        coil={address: int(address >= 100) for address in range(300)},
    )
    if protocol == X_ONLY:
        (folder / "plain.toml").write_text('description = "plain"\n[protocol.cpl]\ndevice_code = false\n')
        protocol, keys, station.takes_x = "cpl", f'{keys}\nprofile = "plain.toml"', False
    points = "".join(f"at{first} = {{ address = {first}{SHAPES[shape][0]} }}\n" for first in blocks)
    return running(folder, line_of(protocol) + device("m", 1, keys, points), {1: station})


class Watch:
    """Holds each good reading's words against the station's, which never change."""

    def __init__(self, plant):
        self._plant, self.wrong, self.refused = plant, [], set()
        plant.store.subscribe(self._check)

    def _check(self, point, reading):
        if area := point.area:
            table = getattr(self._plant.line.stations[1], area.table)
            if reading.good and list(reading.raw) != [table[at] for at in range(area.address, area.end)]:
                self.wrong.append((point.name, reading.value))
            if reading.quality is Quality.BAD and re.search(r"\b(exception 02|code 21)\b", reading.reason):
                self.refused.add(point.short_name)

    def all_good(self, but=""):
        points = self._plant.store.points.values()
        return all(self._plant.store.get(p.name).good for p in points if p.area and p.name != f"m.{but}")


@like_blocks
@late_faults
@on_fake_clock
async def test_one_late_reply_or_several_in_a_row_never_give_another_blocks_words(
    tmp_path, shape, protocol, fault
):
    """The second and third to be late are whatever the gateway asks next: a retry, or a marker."""
    async with station_with_like_blocks(tmp_path, shape, protocol) as plant:
        watch = Watch(plant)
        for lateness in LATENESS:
            for times in (1, 2, 3):
                await eventually(watch.all_good, 180)
                plant.line.inject(fault, times=times, delay=lateness * TIMEOUT)
                await sleep(times * lateness * TIMEOUT + 2)
                plant.line.clear()
                assert watch.wrong == [], (lateness, times)
        await eventually(watch.all_good, 180)
        assert watch.wrong == [] and plant.line.struck[fault] >= 12


@like_blocks
@on_fake_clock
async def test_lateness_at_random_among_lost_requests_never_gives_a_wrong_value(tmp_path, shape, protocol):
    random, keys = Random(1), 'poll = "300ms"\nreconnect = "300ms"'
    async with station_with_like_blocks(tmp_path, shape, protocol, keys, (0, 100, 200)) as plant:
        watch = Watch(plant)
        await eventually(watch.all_good)
        for _ in range(25):
            plant.line.clear()
            fault = random.choice(("late-reply", "late-reply", "late-and-deaf"))
            plant.line.inject(fault, chance=0.3, delay=TIMEOUT * random.uniform(1, 8))
            plant.line.inject(random.choice(("lost-request", "lost-reply")), chance=0.1)
            await sleep(2)
        plant.line.clear()
        await eventually(watch.all_good, 180)
        assert watch.wrong == [] and plant.line.struck["late-reply"] > 5


@like_blocks
@on_fake_clock
async def test_a_station_that_is_always_late_gives_no_wrong_value(tmp_path, shape, protocol):
    async with station_with_like_blocks(tmp_path, shape, protocol) as plant:
        watch = Watch(plant)
        for fault in ("late-reply", "late-and-deaf"):
            for lateness in (1.5, *LATENESS):
                await eventually(watch.all_good, 180)
                plant.line.inject(fault, delay=lateness * TIMEOUT)
                await sleep(8 + 2 * lateness * TIMEOUT)
                plant.line.clear()
                assert watch.wrong == [], (fault, lateness)
        await eventually(watch.all_good, 180)
        assert watch.wrong == []


@pytest.mark.parametrize("protocol", [*WITH_BLOCKS, X_ONLY])
@pytest.mark.parametrize("shape", ["one word", "many words"])
@on_fake_clock
async def test_a_late_exception_is_not_laid_on_another_block_nor_taken_for_a_marker(
    tmp_path, shape, protocol
):
    async with station_with_like_blocks(tmp_path, shape, protocol, blocks=(0, 100, 200)) as plant:
        refused = "at0" if shape == "one word" else "at0_1"
        watch = Watch(plant)
        plant.line.inject("refused-address", address=0)
        for lateness in LATENESS:
            await eventually(lambda: watch.all_good(but=refused), 180)
            plant.line.inject("late-reply", chance=0.3, delay=lateness * TIMEOUT)
            await sleep(15)
            plant.line.clear("late-reply")
        await eventually(lambda: watch.all_good(but=refused), 180)
        assert watch.wrong == [] and watch.refused == {refused}


@in_every_protocol
@late_faults
@on_fake_clock
async def test_a_late_read_never_undoes_a_confirmed_write(tmp_path, protocol, fault):
    station = numbered()
    text = line_of(protocol) + device("m", 1, points="a = { address = 0, count = 2, writable = true }")
    async with running(tmp_path, text, {1: station}) as plant:
        confirmed = 0
        for value, lateness in enumerate((1.5, 2.5, 3.5, 6, 8)):
            await eventually(lambda: plant.store.get("m.a_1").good, 60)
            plant.line.inject(fault, times=1, delay=lateness * TIMEOUT)
            await eventually(lambda value=value: plant.line.struck[fault] > value)
            answer = await plant.write("m.a_1", value)
            seen = [shown(plant, "m.a_1")], history(plant, "m.a_1")
            await sleep(4)
            if answer.ok:
                confirmed += 1
                assert station.holding[0] == value and {*seen[0], *seen[1]} <= {value, None}, lateness
        assert confirmed


@in_every_protocol
@pytest.mark.parametrize("lateness", [2.5, 3.5, 6])
@on_fake_clock
async def test_a_late_acknowledgement_never_confirms_the_next_write(tmp_path, protocol, lateness):
    """The second write is lost, and the first one's acknowledgement looks just like its own would."""
    keys = "retries = 0\nfail_after = 20\n" + ("write_function = 16" if protocol in MODBUS else "")
    text = line_of(protocol) + device("m", 1, keys, "a = { address = 0, count = 2, writable = true }")
    station = numbered()
    async with running(tmp_path, text, {1: station}) as plant:
        await sleep(0.5)
        plant.line.inject("late-reply", times=1, delay=lateness * TIMEOUT)
        assert not (await plant.write("m.a_1", 1)).ok
        plant.line.inject("dead")
        for value in range(2, 8):
            assert not (await plant.write("m.a_1", value)).ok
        assert station.holding[0] == 1
