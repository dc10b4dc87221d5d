"""When an output's last command is kept, and when it is forgotten."""

from asyncio import sleep

import pytest

from tests.safety.rig import LINE, PRESET, board, kill, output, revive, set_mode, started, written
from tests.support.plant import on_fake_clock

RESTORED = output(keys='on_reconnect = "restore"')
RESUMED = output(keys='resume = "commanded"')


@on_fake_clock
async def test_a_point_that_a_reload_moves_does_not_take_its_command_along(tmp_path):
    async with started(tmp_path, board() + RESUMED) as (plant, io):
        await plant.write("io.a", 50)
        await set_mode(plant, "idle")
        plant.reload(LINE + board().replace("address = 0", "address = 5") + RESUMED)
        await sleep(0.2)
        await set_mode(plant, "run")
        assert written(io, 5) == [PRESET]


@pytest.mark.parametrize(("stop", "restored"), [([("io.a", 0)], [50]), ([("io.a", 0), ("io.far", 1)], [0])])
@on_fake_clock
async def test_a_write_that_is_refused_part_way_is_not_undone_by_an_older_command(tmp_path, stop, restored):
    async with started(tmp_path, board() + RESTORED) as (plant, io):
        await plant.write("io.a", 50)
        plant.line.inject("write-refused", address=8 if len(stop) > 1 else 0, times=1)
        assert (await plant.submit(stop)).error == "rejected"
        await kill(plant)
        await revive(plant)
        assert written(io) == [50, *restored]
