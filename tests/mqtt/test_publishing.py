import asyncio
from dataclasses import replace
from itertools import pairwise

import pytest

from gateway.broker.news import is_news
from gateway.mqtt import notices, topics
from gateway.points.point import Point
from gateway.points.reading import Quality, Reading
from gateway.points.store import Stamp
from tests.mqtt.rig import NOTE, PV, SP, values
from tests.support.tools import until


def test_topics_are_named_after_device_and_point():
    assert topics.reading("a/b", "炉.温度") == "a/b/炉/温度"
    assert topics.command("p", "oven.sp") == "p/oven/sp/set"
    assert topics.result_of("p/oven/sp/set") == "p/oven/sp/result"
    assert topics.history("p", "oven.sp") == "p/oven/sp/history"
    assert topics.point_of("p", "p/oven/set/set", "/set") == topics.point_of("p", "p/oven/set") == "oven.set"
    assert topics.point_of("p", "p/oven/set", "/set") is None
    assert topics.point_of("p", "q/oven/sp") is None


@pytest.mark.parametrize("qos", [0, 1, 2])
async def test_every_reading_is_current_before_online(broker, make_rig, qos):
    peer = broker.peer("plant/status", "plant/+/+")
    points = [Point(f"meter.p{n}", initial=n) for n in range(500)]
    await make_rig(broker.endpoint, *points, qos=qos).start(peer)
    assert [message.topic for message in peer.messages] == [
        *(f"plant/meter/p{n}" for n in range(500)),
        "plant/status",
    ]
    assert peer.messages[0].qos == min(qos, 1)  # the peer subscribes at 1
    assert len(broker.retained("plant/#")) == 501


async def test_a_reading_is_utf8_json_with_the_time_of_the_latest_read(broker, make_rig):
    rig, peer = make_rig(broker.endpoint), broker.peer("plant/#")
    stamp = Stamp(0)
    rig.store.set("oven.pv", 25.3, stamp=stamp)
    stamp.time = 86400.5
    await rig.start(peer)
    assert peer.texts("plant/oven/pv") == [
        '{"value": 25.3, "quality": "good", "time": "1970-01-02T00:00:00.500Z", "unit": "°C"}'
    ]
    rig.store.spoil("oven.pv", Quality.BAD, "invalid float (nan)")
    await rig.settle(peer)
    bad = peer.objects("plant/oven/pv")[-1]
    assert (bad["value"], bad["quality"], bad["reason"], bad["last"]) == (
        None,
        "bad",
        "invalid float (nan)",
        25.3,
    )


async def test_hidden_points_and_changes_of_raw_alone_are_not_published(broker, make_rig):
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint).start(peer)
    for raw in (1, 3, 7):
        rig.store.set("oven.pv", 1, raw=(raw,))
        rig.store.set("oven.decimals", raw)
        await rig.settle(peer)
    assert values(peer, "plant/oven/pv") == [None, 1]
    assert peer.on("plant/oven/decimals") == []


async def test_the_deadband_counts_from_the_last_published_value(broker, make_rig):
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint, replace(PV, deadband=0.5)).start(peer)
    for value in (20.0, 20.3, 20.5, 20.6, 20.2, 20.0):
        rig.store.set("oven.pv", value)
        await rig.settle(peer)
    assert values(peer, "plant/oven/pv") == [None, 20.0, 20.6, 20.0]


@pytest.mark.parametrize(
    "change", [{"quality": Quality.STALE}, {"unit": "°F"}, {"override": "hold"}, {"reason": "x"}]
)
def test_the_deadband_holds_back_nothing_but_values(change):
    before = Reading(Quality.GOOD, 0, 20.0)
    assert is_news(replace(PV, deadband=100), before, before._replace(**change))


def test_a_step_equal_to_the_deadband_is_within_it_all_along_the_scale():
    point = replace(PV, deadband=0.1)
    readings = [Reading(Quality.GOOD, 0, raw / 10) for raw in range(3000)]
    assert not any(is_news(point, a, b) for a, b in pairwise(readings))


async def test_plain_payloads_are_bare_and_never_empty(broker, make_rig):
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint, plain=True).start(peer)
    for value in ("焼成 1", "", "null"):
        rig.store.set("oven.note", value)
        await rig.settle(peer)
    for value in (25.3, True):
        rig.store.set("oven.pv", value)
        await rig.settle(peer)
    assert peer.texts("plant/oven/note") == ["null", "焼成 1", '""', '"null"']
    assert peer.texts("plant/oven/pv") == ["null", "25.3", "true"]


async def test_refresh_goes_round_the_points_in_turn_whatever_the_wall_clock_does(broker, make_rig):
    peer = broker.peer("plant/status", "plant/+/+")
    rig = make_rig(broker.endpoint, PV, SP, NOTE, refresh=0.3)
    await rig.start(peer)
    rig.store.wall_time = lambda: 0.0
    await until(lambda: len(peer.on("plant/oven/note")) >= 3)
    assert [message.topic[11:] for message in peer.on("plant/+/+")][:9] == ["pv", "sp", "note"] * 3


async def test_events_from_before_the_start_and_from_an_outage_are_sent_in_order(broker, make_rig):
    peer = broker.peer("plant/events")
    broker.stall()
    rig = make_rig(broker.endpoint)
    rig.events.warning("port_lost", "line1", "before the start")
    await rig.start()
    rig.events.info("mode", "gateway", "no broker, and a path that is not text: \udcff")
    broker.resume()
    await until(lambda: len(peer.messages) == 3)
    first, second, third = peer.objects("plant/events")
    assert first.keys() == {"time", "event", "source", "message"}
    assert [first["event"], second["event"], third["event"]] == ["port_lost", "mode", "mqtt_connected"]
    assert broker.retained("plant/events") == {}


async def test_the_oldest_events_give_way_and_are_counted(broker, make_rig, monkeypatch):
    monkeypatch.setattr(notices, "MAX_EVENTS", 10)
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint).start(peer)
    for n in range(25):
        rig.events.info("tick", "test", str(n))
    await until(lambda: len(peer.on("plant/events")) == 12)
    *ticks, last = peer.objects("plant/events")[1:]
    assert [event["message"] for event in ticks] == [str(n) for n in range(15, 25)]
    assert (last["event"], last["message"][:9]) == ("mqtt_dropped", "15 events")


@pytest.mark.parametrize("qos", [0, 1])
async def test_a_stalled_broker_gets_the_newest_values_and_nothing_piles_up(broker, make_rig, qos):
    peer = broker.peer("plant/#")
    points = [Point(f"meter.{'p' * 20000}{n}") for n in range(5)]  # long enough to fill the socket
    rig = await make_rig(broker.endpoint, *points, qos=qos).start(peer)
    broker.stall()
    for value in range(2000):
        for point in points:
            rig.store.set(point.name, value)
        await asyncio.sleep(0)
    broker.resume()
    await rig.settle(peer)
    for point in points:
        seen = values(peer, topics.reading("plant", point.name))[1:]
        assert seen == sorted(seen) and seen[-1] == 1999 and len(seen) < 500


async def test_stop_sends_the_last_readings_and_events_and_then_offline(broker, make_rig):
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint).start(peer)
    rig.store.set("oven.pv", 99)
    rig.events.info("stopping", "gateway", "bye")
    await rig.client.stop()
    peer.sync()
    assert [message.topic for message in peer.messages[-3:]] == [
        "plant/events",
        "plant/oven/pv",
        "plant/status",
    ]
    assert peer.texts("plant/status") == ["online", "offline"]
    assert broker.retained("plant/status") == {"plant/status": "offline"}
    assert not rig.client.connected
    assert asyncio.all_tasks() == {asyncio.current_task()}
