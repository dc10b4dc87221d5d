"""`last_error` and `settings_pending`, and users' points that have their names."""

from asyncio import sleep

from tests.field.rig import blank, eventually, line_of, shown
from tests.support.plant import device, on_fake_clock, running


@on_fake_clock
async def test_last_error_is_0_and_then_names_the_latest_cause(tmp_path):
    text = line_of("modbus-rtu") + device("d", 1, points="a = { address = 0 }")
    async with running(tmp_path, text, {1: blank()}) as plant:
        await plant.value("d.a")
        seen = [shown(plant, "d.last_error")]
        for fault in ("lost-reply", "wrong-station", "busy"):
            plant.line.inject(fault, times=1)
            await sleep(5)
            seen.append(shown(plant, "d.last_error"))
        plant.wire.unplug()
        await eventually(lambda: shown(plant, "d.a") is None)
        seen.append(shown(plant, "d.last_error"))
        assert seen == [0, 1, 4, 12, 10]
        labels = map(plant.store.points["d.last_error"].label, seen)
        assert list(labels) == ["none", "timeout", "wrong_station", "busy", "port"]


@on_fake_clock
async def test_a_users_point_of_the_same_name_wins(tmp_path):
    points = "last_error = { address = 0 }\nsettings_pending = { address = 1 }\n"
    points += "a = { address = 2, writable = true }\n[device.d.settings]\na = 5"
    station = blank()
    station.holding.update({0: 77, 1: 88})
    async with running(
        tmp_path, line_of("modbus-rtu") + device("d", 1, points=points), {1: station}
    ) as plant:
        seen = set()
        plant.store.subscribe(lambda point, reading: seen.add((point.short_name, reading.value)))
        plant.line.inject("lost-reply", times=1)
        await eventually(lambda: shown(plant, "d.a") == 5)
        own = {pair for pair in seen if pair[0] in ("last_error", "settings_pending")}
        assert own == {("last_error", 77), ("settings_pending", 88)}
