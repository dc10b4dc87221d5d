"""The broker's limits are learnt and kept, and no one message can jam the connection."""

import pytest

from gateway.broker import suspects
from gateway.broker.message import Message
from gateway.broker.settings import Version
from gateway.broker.suspects import Suspects
from gateway.mqtt.settings import Per
from gateway.points.codec import Encoding, Type
from gateway.points.point import Point
from tests.mqtt.rig import PV, SP, spooled, values
from tests.support.broker import Broker
from tests.support.tools import until

pytestmark = pytest.mark.usefixtures("hurry")
MANY = [Point(f"meter.p{n}", initial=n) for n in range(310)]
SET, RESULT = "plant/oven/sp/set", "plant/oven/sp/result"


def limited(folder, limit):
    return Broker(folder, f"allow_anonymous true\n{limit}")


@pytest.mark.parametrize(
    "limit", ["retain_available false", "max_qos 0", "retain_available false\nmax_qos 0"]
)
async def test_all_works_on_a_broker_without_retain_or_qos(tmp_path, make_rig, limit):
    with limited(tmp_path, limit) as broker:
        peer = broker.peer("plant/#", max_qos=0)
        rig = make_rig(broker.endpoint, allow_write=True, spool=10**7, qos=2, home_assistant=True)
        await rig.start(peer)
        rig.store.set("oven.pv", 1)
        rig.store.set("oven.pv", 2)
        peer.publish(SET, "5")
        await until(lambda: peer.on(RESULT) and 1 in values(peer, "plant/oven/pv/history"))
        await until(lambda: spooled(tmp_path) == [])
        await rig.client.stop()
        await until(lambda: peer.texts("plant/status")[-1] == "offline")
        assert len(rig.told("mqtt_limited")) == len(limit.splitlines()) and not rig.told("mqtt_disconnected")


async def test_on_mqtt_3_a_refused_will_is_among_the_likely_causes(tmp_path, make_rig):
    with limited(tmp_path, "retain_available false") as broker:
        rig = await make_rig(broker.endpoint, version=Version.V311).start()
        assert "retain = false" in (await until(lambda: rig.told("mqtt_disconnected")))[0]
        await rig.reload(retain=False)
        await until(lambda: rig.client.connected)


@pytest.mark.parametrize(("limit", "version"), [(10, "5"), (1, "5"), (10, "3.1.1")])
async def test_no_more_are_in_flight_than_the_broker_takes(tmp_path, make_rig, limit, version):
    with limited(tmp_path, f"max_inflight_messages {limit}") as broker:
        rig = make_rig(broker.endpoint, *MANY, qos=2, version=Version(version))
        await rig.start(broker.peer("plant/status"))
        assert len(broker.retained("plant/#")) == 311 and not rig.told("mqtt_disconnected")


@pytest.mark.parametrize(
    ("limit", "version"),
    [("max_packet_size", "5"), ("max_packet_size", "3.1.1"), ("message_size_limit", "5")],
)
async def test_discovery_that_is_too_large_is_reported_and_the_rest_goes_on(
    tmp_path, make_rig, limit, version
):
    choices = [
        Point(f"oven.c{n}", labels={code: f"choice {code}" for code in range(15 + n * 7 % 40)}, writable=True)
        for n in range(40)
    ]
    with limited(tmp_path, f"{limit} 1024") as broker:
        peer = broker.peer("#")
        rig = make_rig(
            broker.endpoint, *choices, PV, home_assistant=True, allow_write=True, version=Version(version)
        )
        await rig.start()
        await until(lambda: peer.on("homeassistant/sensor/rs485-plant/oven-pv/config"))
        rig.store.set("oven.pv", 1)
        await until(
            lambda: values(peer, "plant/oven/pv")[-1] == 1 and peer.texts("plant/status")[-1] == "online"
        )
        assert "homeassistant/select" in rig.told("mqtt_refused")[0]
        if (limit, version) == ("max_packet_size", "5"):
            assert "1024 bytes" in rig.told("mqtt_refused")[0] and not rig.told("mqtt_disconnected")


@pytest.mark.parametrize("version", [Version.V5, Version.V311])
async def test_a_result_that_is_too_large_is_cut_and_the_next_follows(tmp_path, make_rig, version):
    with limited(tmp_path, "max_packet_size 1024") as broker:
        peer = broker.peer("plant/#")
        rig = await make_rig(broker.endpoint, allow_write=True, version=version).start(peer)
        peer.publish(SET, {"value": 999, "id": "i" * 960})
        (result,) = await until(lambda: peer.objects(RESULT))
        assert (result["ok"], result["error"]) == (False, "out_of_range")
        peer.publish(SET, {"value": 1, "id": "next"})
        await until(lambda: peer.objects(RESULT)[-1] == {"ok": True, "id": "next"})
        assert len(rig.written) == 2


async def test_a_reading_that_has_grown_too_large_does_not_leave_the_old_one_as_good(tmp_path, make_rig):
    text = Point("oven.text", Encoding(Type.STRING, length=600), initial="short")
    with limited(tmp_path, "max_packet_size 1024") as broker:
        peer = broker.peer("plant/#")
        rig = await make_rig(broker.endpoint, text, SP, per=Per.BOTH, spool=10**7).start(peer)
        rig.store.set("oven.text", "x" * 1200)
        await until(lambda: len(peer.on("plant/oven/text")) == 2 and len(peer.on("plant/oven")) == 2)
        assert peer.objects("plant/oven/text")[1]["quality"] == "bad"
        assert peer.objects("plant/oven")[1]["values"] == {}
        await until(lambda: len(spooled(tmp_path) or ()) == 2)


async def test_the_brokers_own_keepalive_is_used(tmp_path, make_rig):
    with limited(tmp_path, "max_keepalive 10") as broker:
        rig = await make_rig(broker.endpoint, keepalive=600).start()
        await until(lambda: rig.client.connected)
        assert rig.link.connection._client.keepalive == 10


def test_a_message_is_barred_only_once_it_has_failed_alone_and_the_bar_runs_out():
    found, bad, good = Suspects(), Message("bad", b""), Message("good", b"")
    for _ in range(2):
        assert not found.goes_alone(bad)
        found.closed([good, bad], [], 0)
    found.taken(good)
    assert (found.goes_alone(good), found.goes_alone(bad), found.bars_topic(bad, 0)) == (False, True, False)
    found.closed([bad], ["a/subscription/too"], 0)
    assert not found.bars_topic(bad, 0)
    for now, lasts in ((0, suspects.FIRST_BAR), (100, 2 * suspects.FIRST_BAR)):
        found.closed([bad], [], now)
        assert [found.bars_topic(bad, now + lasts + step) for step in (-1, 0)] == [True, False]
    assert not found.bars_topic(good, 0)


def test_outages_between_which_a_topic_gets_through_bar_nothing():
    found, message = Suspects(), Message("busy", b"")
    for now in range(10):
        found.closed([message], [], now)
        found.taken(message)
        found.taken(Message("next", b""))
        found.closed([], ["commands"], now)
        found.answered("commands", granted=True)
        assert not (found.bars_topic(message, now) or found.bars_filter("commands", True, now))


async def test_correlation_data_that_leaves_no_room_does_not_cost_the_result(tmp_path, make_rig):
    with limited(tmp_path, "max_packet_size 1024") as broker:
        peer = broker.peer("plant/#", v5=True)
        await make_rig(broker.endpoint, allow_write=True).start(peer)
        peer.publish(SET, "5", CorrelationData=b"c" * 990)
        assert await until(lambda: peer.objects(RESULT), timeout=3) == [{"ok": True}]
