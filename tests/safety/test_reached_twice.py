"""A write that reaches one output twice."""

import pytest

from tests.safety.rig import board, kill, output, revive, started, written
from tests.support.plant import on_fake_clock


@pytest.mark.parametrize(("second", "restored"), [("io.a", [0]), ("io.twin", [])])
@on_fake_clock
async def test_the_later_of_two_values_in_one_write_is_the_last_command(tmp_path, second, restored):
    text = board(points="twin = { address = 0, writable = true }") + output(keys='on_reconnect = "restore"')
    async with started(tmp_path, text) as (plant, io):
        assert (await plant.submit([("io.a", 50), (second, 0)])).ok
        await kill(plant)
        await revive(plant)
        assert written(io) == [50, 0, *restored]
