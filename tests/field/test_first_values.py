"""Each value settles with its own status and decimals; process values come first, and devices by turns."""

from asyncio import sleep

from gateway.sim.catalog import make
from gateway.sim.instrument import signed
from tests.field.rig import blank, eventually, in_every_protocol, line_of, now, oldest_good, on_wire, shown
from tests.support.plant import bus, device, on_fake_clock, running


def recorder_beside_an_oven(folder):
    text = bus() + device("rec", 1, 'profile = "toho-trm20a"\nselect = ["ch_*"]')
    text += device("oven", 2, 'profile = "taie-nfy"')
    return running(folder, text, {1: make("toho-trm20a"), 2: make("taie-nfy")})


@on_fake_clock
async def test_a_recorder_with_every_channel_point_selected_holds_up_no_process_value(tmp_path):
    async with recorder_beside_an_oven(tmp_path) as plant:
        await plant.value("rec.ch_1")
        await plant.value("oven.pv")
        stations = [request.station for _, request in on_wire(plant)]
        assert 2 in stations[:3]
        assert stations.count(1) <= 20, "of the 53 that all its points take"


@on_fake_clock
async def test_a_channel_whose_status_toggles_does_not_hold_another_old_and_good(tmp_path):
    async with recorder_beside_an_oven(tmp_path) as plant:
        recorder, lately = plant.line.stations[1], []
        await eventually(lambda: plant.store.get("rec.ch_1").good)
        plant.line.inject("toggling-status", station=1)
        served = []
        for _ in range(240):
            await sleep(0.25)
            lately.append((now(), signed(recorder.input[100]) / 10))
            served.append(shown(plant, "rec.ch_1"))
        recent = [value for when, value in lately if when > now() - 10]
        assert None not in served and min(recent) - 0.2 <= served[-1] <= max(recent) + 0.2
        assert len(set(served)) >= 8


@in_every_protocol
@on_fake_clock
async def test_in_one_block_only_the_value_whose_status_toggles_is_held_back(tmp_path, protocol):
    points = 'v = { address = 0, count = 2, bad_when = { point = "s_{n}", mask = 1 } }\n'
    points += "s = { address = 10, count = 2 }"
    station = blank()
    async with running(tmp_path, line_of(protocol) + device("d", 1, points=points), {1: station}) as plant:
        await plant.value("d.v_2")
        plant.line.inject("toggling-status", address=11)
        for value in range(1, 6):
            station.holding.update({0: value, 1: value})
            await sleep(1.5)
            assert shown(plant, "d.v_1") == value
        await sleep(oldest_good(poll=1, timeout=0.2))
        assert shown(plant, "d.v_2") in (None, 5)
