from dataclasses import replace

import pytest

from gateway.points.listen import StartError
from gateway.points.point import Point
from tests.mqtt.rig import NOTE, PV, SP, values
from tests.support.tools import until


@pytest.fixture
def peer(broker):
    return broker.peer("#")


async def test_a_reload_that_changes_nothing_publishes_nothing(broker, peer, make_rig):
    rig = await make_rig(broker.endpoint).start(peer)
    before = len(peer.messages)
    await rig.reload(*(replace(point) for point in rig.store.points.values()))
    await rig.settle(peer)
    assert [message.topic for message in peer.messages[before:]] == ["plant/events"]


async def test_a_reload_publishes_new_and_redefined_points_and_clears_the_removed(broker, peer, make_rig):
    kept = Point("oven.kept", initial=1)
    rig = await make_rig(broker.endpoint, PV, SP, NOTE, kept).start(peer)
    rig.store.set("oven.sp", 5)  # still waiting when it is removed
    await rig.reload(replace(PV, unit="K"), replace(NOTE, hidden=True), kept, Point("pump.speed", initial=7))
    await rig.settle(peer)
    assert broker.retained("plant/+/+").keys() == {"plant/oven/pv", "plant/oven/kept", "plant/pump/speed"}
    assert [reading["unit"] for reading in peer.objects("plant/oven/pv")] == ["°C", "K"]
    assert values(peer, "plant/oven/kept") == [1]
    assert peer.texts("plant/status") == ["online"]


async def test_payload_qos_and_refresh_change_on_the_same_connection(broker, peer, make_rig):
    rig = await make_rig(broker.endpoint, replace(PV, initial=3)).start(peer)
    await rig.reload(plain=True, qos=0)
    await until(lambda: peer.texts("plant/oven/pv")[1:] == ["3"])
    assert peer.on("plant/oven/pv")[1].qos == 0
    await rig.reload(refresh=0.05)
    await until(lambda: len(peer.on("plant/oven/pv")) > 3)
    assert peer.texts("plant/status") == ["online"]


async def test_a_new_prefix_leaves_only_offline_under_the_old(broker, peer, make_rig):
    rig = await make_rig(broker.endpoint, PV, home_assistant=True).start(peer)
    await rig.settle(peer)
    await rig.reload(prefix="works")
    await until(lambda: peer.on("works/status"))
    await rig.settle(peer)
    retained = broker.retained()
    assert (retained.pop("plant/status"), retained.pop("works/status")) == ("offline", "online")
    assert retained.keys() == {"works/oven/pv", "homeassistant/sensor/rs485-works/oven-pv/config"}


async def test_a_reload_with_an_unreadable_file_keeps_the_connection(broker, peer, make_rig, tmp_path):
    rig = await make_rig(broker.endpoint, PV).start(peer)
    with pytest.raises(StartError, match="password_file"):
        await rig.reload(SP, username="hall", password_file=tmp_path / "absent")
    await until(lambda: broker.retained("plant/+/+").keys() == {"plant/oven/sp"})
    assert peer.texts("plant/status") == ["online"]
