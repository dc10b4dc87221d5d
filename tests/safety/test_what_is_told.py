"""Each event of the rules has its source, its level and the facts that explain it."""

from asyncio import sleep
from logging import INFO, WARNING

from gateway.points.writes import Source, Via
from tests.safety.rig import (
    LINE,
    PLC,
    PRESET,
    board,
    heartbeat,
    kill,
    link,
    monitor,
    output,
    override,
    revive,
    set_mode,
    shown,
    started,
    supervised,
    written,
)
from tests.support.plant import on_fake_clock

OF_THE_BUS = ("device_connected", "device_fault", "device_error", "port_open", "preset_failed")


def check(plant, *expected):
    """The events since the last check, each as (event, source, level, words of its message)."""
    told = [each for each in plant.told() if each.event not in OF_THE_BUS]
    plant.events.recent.clear()
    assert [(each.event, each.source, each.level) for each in told] == [each[:3] for each in expected]
    for each, (*_, words) in zip(told, expected, strict=True):
        assert each.message.endswith(words)


@on_fake_clock
async def test_idle_and_run(tmp_path):
    text = board(points="twin = { address = 0, writable = true }") + output()
    async with started(tmp_path, text + '[[output]]\npoint = "io.b"\non_idle = "hold"') as (plant, io):
        for _ in range(2):
            why = "the mode is IDLE, set by MQTT"
            await set_mode(plant, "idle")
            await set_mode(plant, "idle")
            own, other = [(await plant.write(name, 1)).message for name in ("io.a", "io.twin")]
            assert own == f"io.a is under preset: {why}" and other.startswith(
                "io.twin shares its word with io.a"
            )
            assert (override(plant), override(plant, "io.b"), shown(plant, "gateway.mode")) == (
                "preset",
                "hold",
                0,
            )
            for _ in range(2):
                io.holding[0] = 3
                await sleep(1.1)
            check(
                plant,
                ("mode_changed", "gateway", WARNING, why),
                ("override_started", "io.a", WARNING, f"preset to 7: {why}"),
                ("override_started", "io.b", WARNING, f"held: {why}"),
                ("write_overridden", "io.a", WARNING, own),
                ("preset_rewritten", "io.a", WARNING, "it reads 3, and its preset is 7"),
            )
            assert io.holding[0] == PRESET
            await set_mode(plant, "run")
            check(
                plant,
                ("mode_changed", "gateway", INFO, "the mode is RUN, set by MQTT"),
                ("override_ended", "io.a", INFO, "has failed"),
                ("override_ended", "io.b", INFO, "has failed"),
            )
            assert shown(plant, "gateway.mode") == 1


@on_fake_clock
async def test_a_preset_of_text_is_shown_as_it_is_written(tmp_path):
    text = board(points='t = { address = 4, type = "string", length = 2, writable = true }')
    async with started(tmp_path, text + output("io.t", preset='"°C"')) as (plant, _):
        await set_mode(plant, "idle")
        assert '"°C"' in plant.told("override_started")[0].message


@on_fake_clock
async def test_a_preset_that_is_given_up(tmp_path):
    async with started(tmp_path, board() + output()) as (plant, _):
        plant.line.inject("write-refused")
        await set_mode(plant, "idle")
        assert shown(plant, "gateway.outputs_pending") == 1
        plant.events.recent.clear()
        plant.reload(LINE + board())
        check(
            plant, ("override_ended", "io.a", WARNING, "removed its policy; its preset was never confirmed")
        )
        assert shown(plant, "gateway.outputs_pending") == 0 and override(plant) is None


@on_fake_clock
async def test_a_monitor_that_trips_and_clears(tmp_path):
    async with started(tmp_path, board() + monitor(watch='["var.beat", "io.b"]')) as (plant, _):
        points = ("gateway.monitor_plc", "gateway.monitor_any")
        assert [shown(plant, name) for name in points] == [False, False]
        for last in ("none has come since the start", f"the last came from {PLC}"):
            await sleep(2.1)
            assert [shown(plant, name) for name in points] == [True, True]
            await plant.write("var.beat", 1, PLC)
            assert [shown(plant, name) for name in points] == [False, False]
            check(
                plant,
                ("monitor_tripped", "plc", WARNING, f"no write to var.beat or io.b for 2 s; {last}"),
                ("monitor_cleared", "plc", INFO, f"var.beat was written by {PLC}"),
            )


@on_fake_clock
async def test_a_trip_that_outlasts_a_restart_until_it_is_reset(tmp_path):
    text = board() + monitor("latch = true")
    async with started(tmp_path, text) as (plant, _):
        await sleep(2)
    async with started(tmp_path, text) as (plant, _):
        check(plant, ("monitor_tripped", "plc", WARNING, "when the gateway last ran"))
        assert shown(plant, "gateway.monitor_plc") is True and shown(plant, "gateway.monitor_any") is True
        assert (await plant.write("gateway.reset_plc", False)).ok
        assert "not being fed" in (await plant.write("gateway.reset_plc", True)).message
        await plant.write("var.beat", 1)
        await sleep(2.1)
        assert (await plant.write("gateway.reset_plc", True)).error == "rejected"
        assert (await plant.submit([("var.beat", 1), ("gateway.reset_plc", True)])).ok
        plant.reload(LINE + text)
        check(plant, ("monitor_cleared", "plc", INFO, "reset by MQTT"))


@on_fake_clock
async def test_a_trip_names_a_long_wait_of_its_own_modbus_feeder_since_it_last_fed_it(tmp_path):
    async def excuse(feeder, writer, wait, start=0.0, feeds_again=False):
        await plant.write("var.beat", 1, feeder)
        await sleep(start)
        plant.line.inject("write-shows-late", times=1, delay=wait)
        answer = plant.submit([("io.a", len(io.writes) + 1), ("io.b", 0)], writer)
        if feeds_again:
            await answer
            await plant.write("var.beat", 1, feeder)
        await sleep(2.1)
        await answer
        return plant.told("monitor_tripped")[-1].message.partition("was held for ")[2][:43]

    mqtt, text = Source(Via.MQTT), board(keys='settle = "3s"\npoll = "1h"') + monitor()
    async with started(tmp_path, text) as (plant, io):
        assert await excuse(PLC, PLC, 0.6) == "0.8 s of it, waiting for its write to io.a:"
        assert await excuse(PLC, PLC, 1.4, start=1.4) == "0.6 s of it, waiting for its write to io.a:"
        assert await excuse(PLC, PLC, 0.3) == await excuse(PLC, PLC, 0.6, feeds_again=True) == ""
        assert await excuse(mqtt, mqtt, 0.6) == await excuse(mqtt, PLC, 0.6) == ""


@on_fake_clock
async def test_a_device_that_comes_back(tmp_path):
    text = board() + board("other", 2) + output(keys='on_reconnect = "preset"')
    async with started(tmp_path, text + output("other.a", 'on_reconnect = "preset"'), (1, 2)) as (
        plant,
        io,
        other,
    ):
        await kill(plant)
        await revive(plant)
        check(plant, ("reconnect_preset", "io.a", INFO, "preset to 7: its device is back"))
        assert (written(io), written(other)) == ([PRESET], [])


@on_fake_clock
async def test_a_link_and_a_heartbeat_that_fail_are_told_of_once_until_they_succeed(tmp_path):
    async with started(tmp_path, board() + link("io.b", "io.a") + heartbeat()) as (plant, io):
        for _ in range(2):
            io.holding[1] = 20000
            await sleep(1)
            check(plant, ("link_failed", "io.a", WARNING, "the maximum of io.a"))
            io.holding[1] = 1
            await sleep(1)
            plant.line.inject("write-refused", address=8, times=2)
            await sleep(1.6)
            check(plant, ("heartbeat_failed", "io.far", WARNING, ""))


@on_fake_clock
async def test_the_cause_of_an_override_is_named(tmp_path):
    async def cause():
        return (await plant.write("io.a", 1)).message.partition(": ")[2]

    (tmp_path / "state").mkdir()
    for saved, start_mode, why in (
        (
            '{"version": 1, "mode": "idle", "tripped": []}',
            "last",
            "the mode is IDLE, as it was when the gateway last ran",
        ),
        ('{"version": 1, "mode": "run", "tripped": []}', "idle", "the mode is IDLE, by start_mode"),
        ('{"version": 1, "mode": "idle", "tripped": ["plc"]}', "run", "monitor plc has tripped"),
        ("?", "run", "the mode is IDLE, because the state file could not be read"),
    ):
        (tmp_path / "state/state.json").write_text(saved)
        text = f'{board()}{monitor()}{supervised()}[gateway]\nstart_mode = "{start_mode}"'
        async with started(tmp_path, text) as (plant, _):
            assert await cause() == why
    [told] = plant.told("state_file_error")
    assert (told.source, told.level) == ("gateway", WARNING) and "(it is damaged)" in told.message
