"""A setting that the device does not hold is shown, and is tried again without wearing its EEPROM."""

from asyncio import sleep

import pytest

from gateway.sim.catalog import make
from tests.field.rig import (
    ERROR,
    blank,
    eventually,
    history,
    in_every_protocol,
    in_protocols_with_blocks,
    line_of,
    now,
    pauses,
    shown,
    writes_on_wire,
)
from tests.support.daemon import ROOT
from tests.support.plant import bus, device, on_fake_clock, running

HOUR = 3600
MONITOR_MODE = 3844
STORABLE = [
    ("azbil-nx-dy", "cpl", "user_number_1", 12224),
    ("azbil-nx-dy", "modbus-rtu", "user_number_1", 12224),
    ("taie-nfy", "taie", "counter", 0x12),
]


def with_settings(folder, protocol, poll="1s", keys=""):
    points = f"a = {{ address = 0, writable = true{keys} }}\nb = {{ address = 1, writable = true }}"
    text = (
        line_of(protocol) + device("d", 1, f'poll = "{poll}"', points) + "[device.d.settings]\na = 5\nb = 6"
    )
    return running(folder, text, {1: blank()})


@on_fake_clock
async def test_the_watchdog_recipe_arms_its_monitor_though_that_is_refused_once(tmp_path):
    module = make("azbil-nx-dy")
    async with running(tmp_path, (ROOT / "conf/nx-watchdog.toml").read_text(), {1: module}) as plant:
        plant.line.inject("write-refused", address=MONITOR_MODE, times=1)
        await eventually(lambda: plant.line.struck["write-refused"])
        await sleep(0.5)
        meanwhile = plant.store.points.get("relays.settings_pending") and shown(
            plant, "relays.settings_pending"
        )
        await eventually(lambda: module.holding[MONITOR_MODE] == 1, 5)
        await eventually(lambda: shown(plant, "relays.settings_pending") == 0, 5)
        assert meanwhile >= 1


@in_protocols_with_blocks
@on_fake_clock
async def test_a_refused_setting_is_tried_again_with_back_off_and_holds_up_no_other(tmp_path, protocol):
    async with with_settings(tmp_path, protocol) as plant:
        words = plant.line.stations[1].holding
        plant.line.inject("write-refused", address=0)
        await sleep(20)
        assert pauses(writes_on_wire(plant, 1, 0)) == pytest.approx([1, 2, 4, 8], abs=0.3)
        assert (words[1], shown(plant, "d.settings_pending"), len(plant.told("setting_failed"))) == (6, 1, 1)
        plant.line.clear()
        await eventually(lambda: shown(plant, "d.settings_pending") == 0)
        assert words[0] == 5


@in_every_protocol
@on_fake_clock
async def test_an_ignored_setting_is_pending_and_gets_three_tries_and_then_one_an_hour(tmp_path, protocol):
    async with with_settings(tmp_path, protocol, poll="30s") as plant:
        plant.line.inject("write-ignored", address=0)
        await sleep(HOUR - 60)
        assert [told.source for told in plant.told("setting_failed")] == ["d.a"]
        assert (len(writes_on_wire(plant, 1, 0)), shown(plant, "d.settings_pending")) == (3, 1)
        await sleep(HOUR)
        assert len(writes_on_wire(plant, 1, 0)) == 4
        plant.line.clear()
        await sleep(HOUR)
        assert (plant.line.stations[1].holding[0], shown(plant, "d.settings_pending")) == (5, 0)


@in_every_protocol
@on_fake_clock
async def test_an_unlock_code_that_never_reads_back_is_written_once_and_is_not_pending(tmp_path, protocol):
    async with with_settings(tmp_path, protocol, keys=", verify = false") as plant:
        plant.line.inject("write-ignored", address=0)
        await sleep(60)
        assert (len(writes_on_wire(plant, 1, 0)), shown(plant, "d.settings_pending")) == (1, 0)
        assert not plant.told("setting_failed")


@in_every_protocol
@on_fake_clock
async def test_a_setting_changed_at_the_device_is_pending_until_the_next_connect(tmp_path, protocol):
    async with with_settings(tmp_path, protocol) as plant:
        words = plant.line.stations[1].holding
        await sleep(3)
        pending = history(plant, "d.settings_pending")
        words[0] = 9
        await sleep(60)
        assert (words[0], pending) == (9, [1])
        plant.line.inject("dead")
        await eventually(lambda: shown(plant, "d.comm_state") == ERROR)
        plant.line.clear()
        await eventually(lambda: words[0] == 5 and shown(plant, "d.settings_pending") == 0)


@pytest.mark.parametrize(("profile", "protocol", "point", "address"), STORABLE)
@pytest.mark.parametrize("by", ["reload", "restart"])
@on_fake_clock
async def test_a_setting_in_ram_that_gains_eeprom_is_stored_once_for_each_value(
    tmp_path, profile, protocol, point, address, by
):
    def text(eeprom, value=77):
        own = device("d", 1, f'profile = "{profile}"', f"{point} = {{ eeprom = {eeprom} }}")
        return f"{bus(protocol)}{own}[device.d.settings]\n{point} = {value}\n"

    def stored():
        return [write.words[0] for write in station.writes if write.eeprom]

    station = make(profile, protocol)
    async with running(tmp_path, text("false"), {1: station}) as plant:
        await sleep(5)
        assert station.holding[address] == 77 and stored() == []
        if by == "reload":
            plant.reload(text("true"))
            await sleep(5)
            assert stored() == [77]
    for _ in range(3):
        async with running(tmp_path, text("true"), {1: station}):
            await sleep(5)
        assert stored() == [77]
    station.holding[address] = 78
    async with running(tmp_path, text("true", 78), {1: station}):
        await sleep(5)
    station.lose_power(now())
    assert stored() == [77, 78] and station.holding[address] == 78
