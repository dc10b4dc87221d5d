"""A station is taken to have restarted by its own silence, however long its neighbours hold the line."""

from asyncio import sleep

import pytest

from gateway.sim.catalog import make
from tests.field.rig import now, section
from tests.support.plant import bus, device, on_fake_clock, running

NX = 'profile = "azbil-nx-dy"\nselect = ["fl_1"]'
FL_1, USER_NUMBER_1 = 4096, 12224


def cabinet(size):
    numbers = range(1, size + 1)
    text = bus("cpl") + "".join(device(f"nx{n}", n, NX) for n in numbers)
    return text, {n: make("azbil-nx-dy", "cpl") for n in numbers}


@on_fake_clock
async def test_every_module_of_a_cabinet_that_loses_power_gets_its_settings_back(tmp_path):
    text, modules = cabinet(8)
    text += "".join(f"[device.nx{n}.settings]\nuser_number_1 = 77\n" for n in modules)
    async with running(tmp_path, text, modules):
        await sleep(5.5)
        for module in modules.values():
            module.lose_power(now())
        assert all(module.holding[USER_NUMBER_1] != 77 for module in modules.values())
        await sleep(30)
        assert [module.holding[USER_NUMBER_1] for module in modules.values()] == [77] * 8


@pytest.mark.parametrize("dying", [2, 4])
@on_fake_clock
async def test_one_lost_reply_beside_dying_neighbours_is_no_restart(tmp_path, dying):
    text, modules = cabinet(1 + dying)
    text += section("output", point="nx1.fl_1", preset=False, on_reconnect="preset")
    async with running(tmp_path, text, modules) as plant:
        await sleep(2)
        assert (await plant.write("nx1.fl_1", True)).ok
        await sleep(3.5)
        for station in modules.keys() - {1}:
            plant.line.inject("dead", station=station)
        plant.line.inject("lost-reply", station=1, times=1)
        await sleep(60)
        assert modules[1].holding[FL_1] == 1
        assert "nx1" not in [told.source for told in plant.told("device_error")]
