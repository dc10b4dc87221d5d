"""One message for a device, and one command for several points."""

import asyncio
import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from gateway.broker.settings import Version
from gateway.mqtt.readings import Readings
from gateway.mqtt.settings import MqttSettings, Per
from gateway.points import builtin
from gateway.points.point import Area, Point, Table
from gateway.points.reading import Quality
from gateway.points.store import Store
from tests.mqtt.rig import NOTE, PV, SECRET, SP, spooled, values
from tests.support.plant import on_fake_clock
from tests.support.tools import free_endpoint, until

OVEN = "plant/oven"
PUMP = Point("pump.speed", writable=True, initial=0, max=100)
MODE = Point(builtin.MODE, writable=True, initial=1)


@pytest.fixture
def peer(broker):
    return broker.peer("plant/#")


async def test_a_devices_message_holds_its_values_and_the_qualities_that_are_not_good(broker, peer, make_rig):
    rig = make_rig(broker.endpoint, PV, SP, SECRET, Point("oven.go", trigger=True), PUMP, per=Per.DEVICE)
    rig.store.wall_time = lambda: 2e9
    rig.store.set("oven.pv", 25.3)
    rig.store.set("oven.sp", 180)
    rig.store.spoil("oven.sp", Quality.STALE, "timeout")
    await rig.start(peer)
    assert peer.texts(OVEN) == [
        '{"time": "2033-05-18T03:33:20.000Z", "values": {"pv": 25.3, "sp": null}, "quality": {"sp": "stale"}}'
    ]
    assert broker.retained().keys() == {OVEN, "plant/pump", "plant/status"}
    assert [message.topic for message in peer.messages if message.topic != "plant/events"][
        -1
    ] == "plant/status"


class Bench:
    """The readings of one polled device on a fake clock, with the time at which each message is made."""

    def __init__(self, *points, **settings):
        loop = asyncio.get_running_loop()
        polled = [replace(point, area=Area(Table.HOLDING, 0)) for point in points]
        self.store, self.sent, start = Store(polled, loop.time), [], loop.time()
        for point in points:
            self.store.set(point.name, 0)

        def pump():
            while message := self.readings.take():
                self.sent.append(
                    (round(loop.time() - start, 1), *json.loads(message.payload)["values"].values())
                )

        link = SimpleNamespace(spool=None, wake=lambda: loop.call_soon(pump))
        names = dict.fromkeys(("broker", "gateway_name", "prefix", "client_id", "state_dir"), "")
        self.readings = Readings(MqttSettings(**names, per=Per.DEVICE, **settings), self.store, link)
        self.readings.names()
        self.store.subscribe(self.readings.changed)

    async def play(self, *steps):
        """Each step is a pause, or the values of one reply."""
        for step in steps:
            if isinstance(step, dict):
                for name, value in step.items():
                    self.store.set(f"oven.{name}", value)
            else:
                await asyncio.sleep(step)
        return self.sent[1:]


@on_fake_clock
async def test_a_poll_of_several_requests_makes_one_message_and_one_without_news_makes_none():
    bench = Bench(replace(PV, deadband=0.5), SP)
    first, second = (1, {"pv": 1}, 0.2, {"sp": 1}), (0.8, {"pv": 2}, 0.2, {"sp": 1})
    third, fourth = (0.8, {"pv": 2.3}, 0.2, {"sp": 1}), (0.8, {"pv": 2.4}, 0.2, {"sp": 2}, 1)
    assert await bench.play(*first, *second, *third, *fourth) == [(1.2, 1, 1), (2.2, 2, 1), (4.2, 2.4, 2)]


@on_fake_clock
async def test_a_request_that_never_comes_holds_the_message_up_for_half_a_second_and_a_failure_not_at_all():
    bench = Bench(PV, SP)
    await bench.play(1, {"pv": 1}, 1)
    bench.store.spoil("oven.pv", Quality.BAD, "sensor")
    assert await bench.play(1) == [(1.5, 1, 0), (2.0, None, 0)]


@on_fake_clock
async def test_with_every_a_message_comes_at_that_period_and_when_a_quality_changes():
    bench = Bench(PV, every=10)
    sampling = asyncio.create_task(bench.readings.sample())
    await bench.play(1, {"pv": 1}, 1, {"pv": 2}, 21)
    bench.store.spoil("oven.pv", Quality.STALE, "timeout")
    assert await bench.play(8) == [(10, 2), (20, 2), (23, None), (30, None)]
    sampling.cancel()


@pytest.mark.parametrize("version", [Version.V5, Version.V311])
async def test_one_command_writes_several_points_and_its_readings_come_before_its_result(
    broker, peer, make_rig, version
):
    rig = make_rig(
        broker.endpoint,
        replace(SP, deadband=500, initial=0),
        PUMP,
        per=Per.BOTH,
        allow_write=True,
        every=3600,
        version=version,
    )
    await rig.start(peer)
    seen = len(peer.messages)
    peer.publish("plant/set", {"values": {"oven.sp": 180, "pump.speed": "50"}, "id": "any"})
    assert await until(lambda: peer.objects("plant/result")) == [{"ok": True, "id": "any"}]
    assert rig.written == [("oven.sp", 180), ("pump.speed", "50")]
    order = [message.topic[6:] for message in peer.messages[seen:]]
    assert order == ["set", "oven/sp", "oven", "pump/speed", "pump", "result"]
    assert peer.objects(OVEN)[-1]["values"] == {"sp": 180}


@pytest.mark.parametrize(
    ("more", "error"),
    [
        ({"values": {"pump.speed": 101}}, "out_of_range"),
        ({"values": {"pump.nothing": 1}}, "unknown_point"),
        ({"values": {"oven.decimals": 1}}, "unknown_point"),
        ({"values": {"gateway.mode": 0}}, "forbidden"),
        ({"values": {"pump.speed": None}}, "invalid"),
        ({"values": {}, "expires": "2020-01-01T00:00:00Z"}, "expired"),
    ],
)
async def test_if_one_part_is_refused_nothing_is_written(broker, peer, make_rig, more, error):
    rig = await make_rig(broker.endpoint, SP, SECRET, PUMP, MODE, per=Per.DEVICE, allow_write=True).start(
        peer
    )
    peer.publish("plant/set", more | {"values": {"oven.sp": 180} | more["values"], "id": 1})
    (result,) = await until(lambda: peer.objects("plant/result"))
    assert (result["error"], result["id"], rig.store.get("oven.sp").value) == (error, 1, None)


async def test_a_points_own_set_still_works_and_the_joint_one_needs_per(broker, peer, make_rig):
    rig = await make_rig(broker.endpoint, allow_write=True).start(peer)
    peer.publish("plant/set", {"values": {"oven.sp": 1}})
    await rig.reload(per=Per.DEVICE)
    await until(lambda: peer.texts("plant/status") == ["online", "offline", "online"])
    peer.publish("plant/oven/sp/set", "2")
    await until(lambda: peer.on("plant/oven/sp/result"))
    assert rig.written == [("oven.sp", "2")] and peer.objects(OVEN)[-1]["values"]["sp"] == 2


async def test_a_reload_sends_the_devices_that_it_changes_and_clears_those_it_removes(broker, peer, make_rig):
    rig = await make_rig(broker.endpoint, PV, PUMP, MODE, per=Per.DEVICE).start(peer)
    rig.store.set("pump.speed", 1)
    await rig.reload(PV, NOTE, MODE)
    await until(lambda: broker.retained().keys() == {OVEN, "plant/gateway", "plant/status"})
    assert [list(message["values"]) for message in peer.objects(OVEN)] == [["pv"], ["pv", "note"]]
    assert len(peer.on("plant/gateway")) == 1


@pytest.mark.parametrize("per", [Per.DEVICE, Per.BOTH])
async def test_an_outage_becomes_history_in_the_same_form_after_the_rows_of_format_1(
    broker, make_rig, tmp_path, per
):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state/spool.sqlite3")) as db:
        db.executescript(Path(__file__).with_name("spool-format-1.sql").read_text(encoding="utf-8"))
    broker.kill()
    rig = await make_rig(broker.endpoint, PV, SP, per=per, spool=10**7).start()
    for value in range(10):
        rig.store.set("oven.pv", value)
        rig.store.set("oven.sp", -value)
        if value != 5:  # two polls in one turn of the loop
            await asyncio.sleep(0)
    await rig.client.stop()
    peer = broker.start().peer("plant/#")
    await make_rig(broker.endpoint, PV, SP, per=per, spool=10**7).start()
    await until(lambda: len(peer.on(f"{OVEN}/history")) == 10 and spooled(tmp_path) == [])
    assert [row["values"] for row in peer.objects(f"{OVEN}/history")] == [
        {"pv": n, "sp": -n} for n in range(10)
    ]
    assert values(peer, f"{OVEN}/pv/history") == [25.3, None, *(range(10) if per.points else ())]


async def test_a_healthy_link_spools_no_devices_message(broker, peer, make_rig, tmp_path):
    rig = await make_rig(broker.endpoint, per=Per.DEVICE, spool=10**7).start(peer)
    for value in range(5):
        rig.store.set("oven.pv", value)
        await until(lambda value=value: peer.objects(OVEN)[-1]["values"]["pv"] == value)
    await rig.client.stop()
    assert not spooled(tmp_path)


async def test_a_change_that_waits_for_its_poll_is_spooled_though_a_reload_changes_the_device(
    make_rig, tmp_path
):
    rig = await make_rig(free_endpoint(), PV, per=Per.DEVICE, spool=10**7).start()
    rig.store.set("oven.pv", 7)
    await rig.reload(PV, SP)
    await rig.client.stop()
    assert [row["values"]["pv"] for row in spooled(tmp_path) or ()] == [7]
