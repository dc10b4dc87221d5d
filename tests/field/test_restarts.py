"""A silence long enough for a restart counts as one, though it is too short for an error."""

from asyncio import sleep

import pytest

from gateway.sim.catalog import INSTRUMENTS, make
from tests.field.rig import (
    CONNECTED,
    ERROR,
    blank,
    eventually,
    history,
    in_every_protocol,
    line_of,
    now,
    section,
    shown,
)
from tests.support.plant import bus, device, on_fake_clock, running

FL, USER_NUMBER = 4096, 12224
in_nx_protocols = pytest.mark.parametrize("protocol", INSTRUMENTS["azbil-nx-dy"].protocols)


def nx(folder, protocol, poll="1s"):
    text = bus(protocol) + device("dy", 1, f'profile = "azbil-nx-dy"\nselect = ["fl_1"]\npoll = "{poll}"')
    text += "[device.dy.settings]\nuser_number_1 = 77\n"
    text += section("output", point="dy.fl_1", preset=False, on_reconnect="restore")
    return running(folder, text, {1: make("azbil-nx-dy", protocol)})


@in_nx_protocols
@pytest.mark.parametrize("poll", ["200ms", "1s", "5s"])
@on_fake_clock
async def test_an_nx_that_loses_power_for_an_instant_gets_its_settings_and_outputs_back(
    tmp_path, protocol, poll
):
    async with nx(tmp_path, protocol, poll) as plant:
        module = plant.line.stations[1]
        await sleep(1)
        assert (await plant.write("dy.fl_1", True)).ok
        for pause in (2.1, 3.7, 5.4):
            await sleep(pause)
            states = history(plant, "dy.comm_state")
            module.lose_power(now())
            assert (module.holding[FL], module.holding[USER_NUMBER]) == (0, 0)
            await eventually(lambda: (module.holding[FL], module.holding[USER_NUMBER]) == (1, 77), 25)
            assert states == [ERROR, CONNECTED]


@pytest.mark.parametrize("profile", ["azbil-nx-dx1", "azbil-nx-dx2"])
@on_fake_clock
async def test_the_input_modules_have_the_timing_too(tmp_path, profile):
    text = bus("cpl") + device("dx", 1, f'profile = "{profile}"') + "[device.dx.settings]\nuser_number_1 = 77"
    module = make(profile)
    async with running(tmp_path, text, {1: module}) as plant:
        await sleep(2.5)
        assert module.holding[USER_NUMBER] == 77
        plant.line.inject("power-loss", times=1)
        await eventually(lambda: module.holding[USER_NUMBER] == 0)
        await eventually(lambda: module.holding[USER_NUMBER] == 77, 25)


@in_nx_protocols
@pytest.mark.parametrize("poll", ["1s", "30s"])
@on_fake_clock
async def test_a_slow_poll_or_one_lost_reply_is_no_restart(tmp_path, protocol, poll):
    async with nx(tmp_path, protocol, poll) as plant:
        await sleep(2)
        states = history(plant, "dy.comm_state")
        await sleep(65)
        plant.line.inject("lost-reply", times=1)
        await sleep(40)
        assert states == [] and shown(plant, "dy.comm_state") == CONNECTED


@in_every_protocol
@pytest.mark.parametrize(("keys", "holds"), [('restart_time = "800ms"', 7), ("", 0)])
@on_fake_clock
async def test_any_device_may_name_its_restart_time(tmp_path, protocol, keys, holds):
    keys += '\npoll = "100ms"\nfail_after = 10'
    text = line_of(protocol) + device("d", 1, keys, "a = { address = 0, count = 2, writable = true }")
    text += section("output", point="d.a_1", preset=7, on_reconnect="preset")
    async with running(tmp_path, text, {1: blank()}) as plant:
        await sleep(1)
        plant.line.inject("power-loss", times=1)
        await sleep(5)
        assert plant.line.stations[1].holding[0] == holds
