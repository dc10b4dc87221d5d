"""The primary host, and the history that is kept while it or the broker is away."""

import pytest

from gateway.points.codec import Encoding, Type
from gateway.points.point import Point
from gateway.points.reading import Quality
from gateway.sparkplug.host import Host as PrimaryHost
from tests.mqtt.rig import PV, SP, spooled
from tests.sparkplug.rig import Host
from tests.support.broker import ALL, Guarded
from tests.support.packets import PUBLISH, tapped
from tests.support.tools import free_endpoint, until

FILE = "sparkplug-spool.sqlite3"
LIMIT = 10_000_000
PUMP = Point("pump.speed")


async def test_no_birth_until_the_host_is_online_and_a_new_session_when_it_goes(broker, host, make_node):
    host.state(False, 5)
    rig = await make_node(broker.endpoint, primary_host="scada", allow_write=True).start()
    await until(lambda: rig.told("sparkplug_waiting"))
    host.ask_for_rebirth()
    host.command("oven", {"name": "sp", "type": "Double", "value": 1})
    host.peer.publish("spBv1.0/STATE/other", {"online": True, "timestamp": 9})
    host.state(True, 4)
    await until(lambda: rig.told("sparkplug_state_ignored"))
    assert (host.heard(), rig.written) == ([], [])
    host.state(True, 10)
    await host.wait("DBIRTH")
    host.state(False, 9)
    host.state(True, 10)
    host.command("oven", {"name": "sp", "type": "Double", "value": 2})
    await host.wait("DDATA")
    assert host.kinds() == ["NBIRTH", "DBIRTH oven", "DDATA oven"]
    host.state(False, 10)
    await until(lambda: len(rig.told("sparkplug_waiting")) == 2)
    assert set(host.kinds()[3:]) <= {"NDEATH"} and (await host.wait("NDEATH")).values == {"bdSeq": 0}
    host.state(True, 11)
    assert (await host.wait("NBIRTH", count=2)).values["bdSeq"] == 1
    assert not rig.told("sparkplug_disconnected")


async def test_a_host_that_is_online_already_is_found(broker, host, make_node):
    host.state(True, 1)
    await make_node(broker.endpoint, primary_host="scada").start(host)
    assert host.kinds() == ["NBIRTH", "DBIRTH oven"]


@pytest.mark.parametrize(
    "payload",
    [
        b"ONLINE",
        b"",
        b"\xff",
        b"[" * 4000,
        b'{"online": true}',
        b'{"online": "true", "timestamp": 1}',
        b'{"online": true, "timestamp": NaN}',
        b'{"online": true, "timestamp": true}',
    ],
    ids=lambda payload: str(payload)[:40],
)
def test_a_state_in_another_form_is_ignored(payload):
    primary = PrimaryHost()
    assert "Sparkplug 3.0" in primary.hear(payload) and not primary.online


async def test_changes_while_the_host_is_away_follow_the_births_with_their_own_times(
    broker, host, make_node, tmp_path
):
    rig = await make_node(broker.endpoint, primary_host="scada", spool=LIMIT).start()
    for value in range(700):
        rig.store.wall_time = lambda value=value: 1e9 + value
        rig.store.set("oven.pv", value)
    rig.store.spoil("oven.pv", Quality.STALE, "timeout")
    await until(lambda: len(spooled(tmp_path, FILE) or ()) == 701)
    host.state(True, 1)
    await until(lambda: spooled(tmp_path, FILE) == [] and len(host.history("pv")) == 701)
    *good, stale = host.history("pv")
    assert [(metric["value"], metric["timestamp"]) for metric in good] == [
        (n, 10**12 + n * 1000) for n in range(700)
    ]
    assert (stale["value"], stale["properties"]["Quality"]["value"]) == (None, 500)
    assert host.kinds()[:2] == ["NBIRTH", "DBIRTH oven"] and len(host.kinds()) < 20


async def test_a_healthy_link_spools_nothing_and_a_half_dead_one_loses_nothing(
    broker, host, tahu, make_node, tmp_path
):
    rig = await make_node(broker.endpoint, spool=LIMIT).start(host)
    rig.store.set("oven.pv", 1)
    await until(lambda: host.heard("DDATA") and not rig.link.connection.in_flight)
    broker.stall()
    rig.store.set("oven.pv", 2)
    assert [row["value"] for row in await until(lambda: spooled(tmp_path, FILE))] == [2]
    broker.kill()
    host = Host(broker.start(), tahu)
    assert [metric["value"] for metric in await until(lambda: host.history("pv"))] == [2]


async def fill_spool(make_node):
    rig = await make_node(free_endpoint(), PV, SP, PUMP, spool=LIMIT).start()
    for name in ("pump.speed", "oven.sp", "oven.pv"):
        rig.store.set(name, 1)
    await rig.client.stop()


async def test_history_waits_for_its_station_and_is_dropped_only_if_its_point_cannot_take_it(
    broker, host, make_node, tmp_path
):
    await fill_spool(make_node)
    rig = make_node(broker.endpoint, PV, Point("oven.sp", Encoding(Type.STRING)), PUMP, spool=LIMIT)
    rig.store.set("pump.comm_state", 3)
    await rig.start()
    await until(lambda: host.history("pv") and len(spooled(tmp_path, FILE)) == 1)
    assert "oven.sp" in rig.told("sparkplug_history_dropped")[0]
    rig.store.set("pump.comm_state", 2)
    await until(lambda: host.history("speed") and spooled(tmp_path, FILE) == [])


@pytest.mark.parametrize("allowed", ["other/#", "spBv1.0/works/+/hall"])
async def test_behind_a_wrong_access_rule_the_history_is_kept(tmp_path, tahu, make_node, allowed):
    await fill_spool(make_node)
    with Guarded(tmp_path, f"topic readwrite {allowed}") as broker:
        host = Host(broker, tahu)
        rig = await make_node(broker.endpoint, PV, SP, PUMP, spool=LIMIT, username="hall").start()
        await until(lambda: rig.told("sparkplug_refused"))
        assert len(spooled(tmp_path, FILE)) == 3
        rig.store.set("oven.pv", 2)
        await until(lambda: len(spooled(tmp_path, FILE)) == 4)
        broker.allow(ALL)
        host.ask_for_rebirth()
        await until(lambda: host.history("pv") and spooled(tmp_path, FILE) == [])


async def test_what_the_broker_takes_after_the_host_has_gone_is_kept(broker, host, make_node, tmp_path):
    await fill_spool(make_node)
    rig, held = None, []

    def hold_data(packet):
        if held or (packet.kind == PUBLISH and "DDATA" in packet.topic):
            held.append(packet)
            return []
        return [packet]

    def up(packet):
        if rig.told("sparkplug_host_offline"):
            late, held[:] = [*held, packet], []
            return late
        return hold_data(packet)

    host.state(True, 1)
    async with tapped(broker, up) as tap:
        rig = await make_node(tap, PV, SP, PUMP, primary_host="scada", spool=LIMIT).start()
        await until(lambda: held)
        rig.store.set("oven.pv", 2)
        await until(lambda: rig.link.outbox.empty)
        host.state(False, 1)
        await until(lambda: host.heard("NDEATH"))
        await rig.client.stop()
    assert [row["value"] for row in spooled(tmp_path, FILE)] == [1, 1, 1, 2]
