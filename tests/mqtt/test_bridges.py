"""Behind a bridge, a command can be old: retained and sent again, or saved up through an outage."""

import re
import time

import pytest

from gateway.broker.settings import Version
from gateway.mqtt.settings import Per
from gateway.points.reading import timestamp
from tests.support.broker import Aedes, Broker
from tests.support.daemon import ROOT
from tests.support.tools import until

SET, RESULT = "site/hall/oven/sp/set", "site/hall/oven/sp/result"
NAIVE = "connection up\naddress {central}\ntopic site/# both 1\n"


def recipe():
    text = (ROOT / "docs/brokers.md").read_text(encoding="utf-8")
    return re.search(r"```text\n(connection .*?)```", text, re.DOTALL)[1].replace(
        "central.example:1883", "{central}"
    )


@pytest.fixture
def bridged(tmp_path, make_rig):
    """Gives the central broker, a peer on it, the edge broker and the gateway on that."""
    brokers = []

    async def make(bridge, **settings):
        central = Broker(tmp_path)
        lines = re.sub(
            r"(connection \S+\n)", r"\1restart_timeout 1\n", bridge.format(central=central.endpoint)
        )
        edge = Broker(tmp_path, f"allow_anonymous true\n{lines}", persistent=True)
        brokers.extend([central, edge])
        central.start(), edge.start()
        peer = central.peer("site/#")
        rig = await make_rig(edge.endpoint, prefix="site/hall", allow_write=True, **settings).start(peer)
        await carried(peer, edge)
        return central, peer, edge, rig

    yield make
    for broker in brokers:
        broker.close()


async def carried(peer, edge):
    """Returns once the bridge carries commands, and so has brought all that it had for the edge."""
    with edge.peer("site/other/mark/mark/set") as watcher:
        await until(lambda: peer.publish("site/other/mark/mark/set", "1", qos=0) or watcher.messages)


def cut(central, edge):
    """The bridge is away from the central broker, and the gateway is back at the edge before it returns."""
    edge.stop()
    central.stall()
    edge.start()


@pytest.mark.parametrize("obey", [True, False])
async def test_a_retained_command_that_a_bridge_repeats_is_warned_of_or_never_written(bridged, obey):
    central, peer, edge, rig = await bridged(NAIVE, obey_retained=obey)
    peer.publish(SET, "33", retain=True)
    peer.publish(SET, "0")
    await until(lambda: len(peer.on(RESULT)) == 2)
    cut(central, edge)
    await until(lambda: len(rig.told("mqtt_connected")) == 2 and rig.client.connected)
    central.resume()
    await until(lambda: len(peer.on(RESULT)) >= 3)
    assert [given for _, given in rig.written][:3] == (["33", "0", "33"] if obey else ["0"])
    assert [result["ok"] for result in peer.objects(RESULT)][:3] == [obey, True, obey]
    assert len(rig.told("mqtt_retained_command")) == 2


async def test_a_command_that_a_bridge_saved_up_expires(bridged):
    central, peer, edge, rig = await bridged(NAIVE)
    edge.stop()
    for value, life in ((1, 10), (2, 60)):
        peer.publish(SET, {"value": value, "id": value, "expires": timestamp(time.time() + life)})
    rig.store.wall_time = lambda: time.time() + 30
    central.stall()
    edge.start()
    await until(lambda: len(rig.told("mqtt_connected")) == 2 and rig.client.connected)
    central.resume()
    await until(lambda: len(peer.on(RESULT)) == 2)
    assert [result.get("error") for result in peer.objects(RESULT)] == ["expired", None]
    assert rig.written == [("oven.sp", 2)]


async def test_the_bridge_of_the_docs_saves_up_no_command_and_repeats_none(bridged):
    central, peer, edge, rig = await bridged(recipe(), obey_retained=False, per=Per.BOTH)
    peer.publish(SET, "33", retain=True)
    await until(lambda: peer.on(RESULT))
    edge.stop()
    peer.publish(SET, "44")
    peer.publish("site/hall/set", {"values": {"oven.sp": 55}})
    central.stall()
    edge.start()
    await until(lambda: len(rig.told("mqtt_connected")) == 2 and rig.client.connected)
    rig.store.set("oven.pv", 7)
    central.resume()
    await carried(peer, edge)
    peer.publish("site/hall/set", {"values": {"oven.sp": 66}})
    await until(lambda: peer.on("site/hall/result"))
    assert rig.written == [("oven.sp", 66)]
    asker = central.peer("site/replies/#", v5=True)
    asker.publish(SET, "77", ResponseTopic="site/replies/me")
    await until(lambda: asker.messages)
    await until(lambda: peer.objects("site/hall/oven/pv")[-1]["value"] == 7)


@pytest.mark.parametrize("version", [Version.V5, Version.V311])
@pytest.mark.parametrize("clear", [True, False])
async def test_what_the_broker_had_retained_before_is_never_written(broker, make_rig, version, clear):
    peer = broker.peer("plant/status", "plant/result")
    peer.publish("plant/oven/sp/set", "300", retain=True)
    peer.publish("plant/set", {"values": {"oven.sp": 301}}, retain=True)
    rig = await make_rig(broker.endpoint, allow_write=True, per=Per.BOTH, version=version, clear=clear).start(
        peer
    )
    peer.publish("plant/set", {"values": {"oven.sp": 20}})
    await until(lambda: peer.on("plant/result"))
    await rig.settle(broker.peer("plant/events"))
    assert rig.written == [("oven.sp", 20)]


async def test_a_publisher_that_retains_every_command_is_warned_of_once(broker, make_rig):
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint, allow_write=True).start(peer)
    for value in range(5):
        peer.publish("plant/oven/sp/set", str(value), retain=True)
    await until(lambda: len(rig.written) == 5)
    assert len(rig.told("mqtt_retained_command")) == 1


async def test_where_the_flag_cannot_be_seen_ignore_refuses_every_command(tmp_path, make_rig):
    with Aedes(tmp_path) as broker:
        peer = broker.peer("plant/#")
        rig = await make_rig(broker.endpoint, allow_write=True, obey_retained=False).start(peer)
        peer.publish("plant/oven/sp/set", "33", retain=True)
        (result,) = await until(lambda: peer.objects("plant/oven/sp/result"))
        assert (result["error"], rig.written) == ("forbidden", [])
        assert "needs MQTT 5" in result["message"] and rig.told("mqtt_commands_refused")
