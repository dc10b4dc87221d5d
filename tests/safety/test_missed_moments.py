"""What happens while the gateway cannot see it: it is frozen, or the device is away."""

from asyncio import sleep

from tests.safety.rig import (
    PRESET,
    board,
    kill,
    monitor,
    output,
    revive,
    set_mode,
    started,
    supervised,
    written,
)
from tests.support.plant import on_fake_clock


@on_fake_clock
async def test_a_write_that_comes_too_late_trips_the_monitor_though_its_timer_has_not_run(tmp_path):
    async with started(tmp_path, board() + monitor("latch = true") + supervised()) as (plant, io):
        await plant.write("var.beat", 1)
        plant.loop._jumping.now += 3  # the process is frozen, and the write is the first thing that it sees
        await plant.write("var.beat", 1)
        await sleep(0.2)
        assert len(plant.told("monitor_tripped")) == 1 and written(io) == [PRESET]


@on_fake_clock
async def test_a_preset_is_written_again_to_a_device_that_comes_back_even_if_it_reads_right(tmp_path):
    async with started(tmp_path, board() + output()) as (plant, io):
        await set_mode(plant, "idle")
        await kill(plant)
        await revive(plant)
        assert written(io) == [PRESET, PRESET] and not plant.told("preset_rewritten")
