"""Births, data and deaths. The host in `rig.py` checks sequence numbers, aliases and QoS in every test."""

import asyncio
from dataclasses import replace
from fractions import Fraction

import pytest

from gateway.broker.settings import Version
from gateway.points.codec import Encoding, Type
from gateway.points.point import Point
from gateway.points.reading import Quality
from gateway.sparkplug.metrics import Metrics
from tests.mqtt.rig import NOTE, PV, SP
from tests.sparkplug.rig import REBIRTH, Host, with_builtins
from tests.support.broker import Broker
from tests.support.packets import CONNECT, DISCONNECT, PUBLISH, tapped
from tests.support.tools import free_endpoint, until

PUMP = Point("pump.speed", initial=5)


async def test_births_list_every_metric_with_its_value_quality_and_unit(broker, host, make_node):
    count, go = (
        Point("var.count", initial=3, writable=True),
        Point("oven.go", Encoding(Type.BOOL), trigger=True),
    )
    rig = make_node(
        broker.endpoint,
        replace(PV, description="炉"),
        SP,
        go,
        Point("oven.dp", hidden=True),
        count,
        allow_write=True,
    )
    rig.store.set("oven.pv", 25.3)
    await rig.start(host)
    node, oven = host.heard()
    assert (node.kind, node.payload["seq"], oven.kind, oven.device) == ("NBIRTH", 0, "DBIRTH", "oven")
    assert (
        node.values.items()
        >= {"bdSeq": 0, REBIRTH: False, "var/count": 3, "gateway/monitor_any": False}.items()
    )
    assert "dp" not in oven.values
    assert (
        oven.values.items()
        >= {"pv": 25.3, "sp": None, "go": False, "comm_state": 2, "reconnect": False}.items()
    )
    keys = "Quality", "engUnit", "readOnly", "documentation"
    assert [[oven.property(name, key) for key in keys] for name in ("pv", "sp", "go")] == [
        [192, "°C", True, "炉"],
        [0, "°C", False, None],
        [192, None, True, None],
    ]
    assert oven.metrics["pv"]["properties"]["Quality"]["type"] == "Int32"


async def test_each_type_arrives_as_it_is(broker, host, make_node):
    cases = [
        (Encoding(), "Int16", -32768),
        (Encoding(Type.UINT16), "UInt16", 65535),
        (Encoding(Type.INT32), "Int32", -2),
        (Encoding(Type.UINT32), "UInt32", 2**31 - 1),
        (Encoding(Type.INT64), "Int64", -(2**63)),
        (Encoding(Type.UINT64), "UInt64", 2**64 - 1),
        (Encoding(Type.UINT16, scale=10, offset=-40), "Int32", 655310),
        (Encoding(scale=Fraction(1, 2)), "Double", -0.5),
        (Encoding(Type.FLOAT32), "Double", 230.1),
        (Encoding(Type.BOOL), "Boolean", True),
        (Encoding(Type.STRING), "String", "焼成"),
        (Encoding(Type.STRING), "String", ""),
    ]
    points = [Point(f"oven.p{n}", encoding, initial=value) for n, (encoding, _, value) in enumerate(cases)]
    await make_node(broker.endpoint, *points).start(host)
    metrics = list(host.heard("DBIRTH")[0].metrics.values())[: len(cases)]
    assert [(metric["type"], metric["value"]) for metric in metrics] == [case[1:] for case in cases]


async def test_data_holds_what_has_changed_with_its_own_time_and_quality(broker, host, make_node):
    rig = await make_node(broker.endpoint, replace(PV, deadband=1), SP).start(host)
    for time, name in ((2e9 + 1, "oven.pv"), (2e9, "oven.sp")):
        rig.store.wall_time = lambda time=time: time
        rig.store.set(name, 20)
    first = await host.wait("DDATA")
    assert first.values == {"pv": 20, "sp": 20} and first.metrics["pv"]["timestamp"] == 2_000_000_001_000
    rig.store.set("oven.pv", 20.5)
    for count, (quality, code) in enumerate(((Quality.STALE, 500), (Quality.BAD, 0)), 2):
        rig.store.spoil("oven.sp", quality, "why")
        data = await host.wait("DDATA", count=count)
        assert (data.values, data.property("sp", "Quality")) == ({"sp": None}, code)


async def test_one_sequence_number_serves_the_node_and_its_devices_and_wraps(broker, host, make_node):
    rig = await make_node(broker.endpoint, PV, Point("var.count")).start(host)
    for value in range(150):
        rig.store.set("oven.pv", value)
        rig.store.set("var.count", value)
        await until(lambda: rig.link.outbox.empty)
    await host.wait("NDATA", count=150)
    assert [heard.payload["seq"] for heard in host.heard()] == [n % 256 for n in range(302)]


async def test_a_station_is_born_when_it_answers_and_dies_when_it_is_lost(broker, host, make_node):
    rig = make_node(broker.endpoint, PV, PUMP)
    rig.store.set("pump.comm_state", 1)
    await rig.start(host)
    rig.store.set("pump.comm_state", 2)
    await host.wait("DBIRTH", "pump")
    rig.store.set("pump.comm_state", 3)
    await host.wait("DDEATH")
    rig.store.set("pump.speed", 6)
    rig.store.set("oven.pv", 1)
    await host.wait("DDATA")
    rig.store.set("pump.comm_state", 2)
    assert (await host.wait("DBIRTH", "pump", 2)).values["speed"] == 6
    assert host.kinds()[1:] == ["DBIRTH oven", "DBIRTH pump", "DDEATH pump", "DDATA oven", "DBIRTH pump"]


async def test_a_new_unit_brings_a_new_birth(broker, host, make_node):
    rig = await make_node(broker.endpoint, PV).start(host)
    rig.store.set("oven.pv", 68, unit="°F")
    birth = await host.wait("DBIRTH", count=2)
    assert (birth.values["pv"], birth.property("pv", "engUnit"), host.heard("DDATA")) == (68, "°F", [])


async def test_a_rebirth_sends_all_births_before_any_data_and_keeps_bd_seq(broker, host, make_node):
    rig = await make_node(broker.endpoint, PV, PUMP).start(host)
    host.ask_for_rebirth()

    def change():
        rig.store.set("pump.speed", len(host.heard()))
        return len(host.heard("DBIRTH")) == 4

    await until(change)
    kinds = host.kinds()
    assert kinds[kinds.index("NBIRTH", 1) :][:3] == ["NBIRTH", "DBIRTH oven", "DBIRTH pump"]
    assert [birth.values["bdSeq"] for birth in host.heard("NBIRTH")] == [0, 0] and not host.heard("NDEATH")


async def test_a_reload_brings_births_only_if_it_changes_the_points_and_aliases_stay(broker, host, make_node):
    rig = await make_node(broker.endpoint, PV, PUMP).start(host)
    await rig.reload(*with_builtins(replace(PV), replace(PUMP)))
    rig.store.set("oven.pv", 1)
    await host.wait("DDATA")
    rig.store.define(with_builtins(SP, PV))
    rig.store.set("oven.sp", 2)  # before the node is told of the reload
    await rig.client.apply(rig.settings)
    birth = await host.wait("DBIRTH", "oven", 2)
    assert host.kinds()[3:] == ["DDATA oven", "DDEATH pump", "NBIRTH", "DBIRTH oven"]
    assert birth.values["sp"] == 2
    assert birth.metrics["pv"]["alias"] == host.heard("DBIRTH")[0].metrics["pv"]["alias"]


async def test_a_station_that_is_lost_at_a_reload_dies_before_the_births(broker, host, make_node):
    rig = await make_node(broker.endpoint, PUMP, PV).start(host)
    rig.store.set("pump.comm_state", 1)
    await rig.reload(*with_builtins(PUMP, PV, SP))
    await host.wait("DBIRTH", "oven", 2)
    assert host.kinds()[3:] == ["DDEATH pump", "NBIRTH", "DBIRTH oven"]


async def test_a_station_that_is_lost_amid_the_births_dies(broker, host, make_node):
    rig = await make_node(broker.endpoint, PUMP, PV).start(host)
    await host.wait("DBIRTH", "oven")

    def take():
        message = rig.client._session.take()
        rig.store.set("pump.comm_state", 3)
        return message

    rig.link.outbox._take = take
    rig.client._session.reports.rebirth()
    await host.wait("DBIRTH", "oven", 2)
    assert host.kinds()[3:] == ["NBIRTH", "DDEATH pump", "DBIRTH oven"]


async def test_a_station_that_is_lost_to_the_size_of_its_new_birth_dies(tmp_path, tahu, make_node):
    with Broker(tmp_path, "allow_anonymous true\nmax_packet_size 1024") as broker:
        host = Host(broker, tahu)
        rig = await make_node(broker.endpoint, PUMP, PV).start(host)
        await rig.reload(*with_builtins(PUMP, *(Point(f"pump.p{n}") for n in range(100)), PV))
        await host.wait("DBIRTH", "oven", 2)
        assert host.kinds()[3:] == ["NBIRTH", "DDEATH pump", "DBIRTH oven"]


async def test_a_reading_is_not_compared_with_one_from_before_its_point_was_redefined(make_node):
    rig = await make_node(free_endpoint(), NOTE).start()
    rig.store.set("oven.note", "text")
    await rig.reload(*with_builtins(Point("oven.note", deadband=1)))
    rig.store.set("oven.note", 5)


def test_aliases_differ_even_where_their_checksums_do_not():
    metrics = Metrics([Point("plumless.x"), Point("buckeroo.x")])
    first, second = metrics.of_alias
    assert second == first + 1


async def test_a_reload_hands_no_alias_to_another_point_with_the_same_checksum(broker, host, make_node):
    first, second = Point("oven.plumless"), Point("oven.buckeroo")
    rig = await make_node(broker.endpoint, first).start(host)
    await rig.reload(*with_builtins(second))
    await host.wait("DBIRTH", count=2)
    await rig.reload(*with_builtins(second, first))
    await host.wait("DBIRTH", count=3)
    before, swapped, both = (birth.metrics for birth in host.heard("DBIRTH"))
    assert before["plumless"]["alias"] == both["plumless"]["alias"] != both["buckeroo"]["alias"]
    assert swapped["buckeroo"]["alias"] == both["buckeroo"]["alias"]


async def test_each_connect_has_the_next_bd_seq_in_its_will_and_its_birth(broker, host, make_node):
    clients = []
    async with tapped(broker, seen=clients.append) as tap:
        rig = make_node(tap)
        for _ in range(254):
            rig.client._session.introduced()
        await rig.start(host)
        for count in (2, 3):
            clients[-1].close()
            await host.wait("NBIRTH", count=count)
    told = [(heard.kind, heard.values["bdSeq"]) for heard in host.heard() if "bdSeq" in heard.values]
    assert told[:5] == [("NBIRTH", 254), ("NDEATH", 254), ("NBIRTH", 255), ("NDEATH", 255), ("NBIRTH", 0)]


async def test_an_attempt_that_sends_no_connect_uses_no_bd_seq(broker, tahu, make_node):
    broker.kill()
    rig = await make_node(broker.endpoint).start()
    await until(lambda: rig.told("sparkplug_disconnected"))
    assert (await Host(broker.start(), tahu).wait("NBIRTH")).values["bdSeq"] == 0


@pytest.mark.parametrize(("version", "reason"), [(Version.V5, b"\x04"), (Version.V311, b"")])
async def test_ndeath_is_published_before_the_disconnect(broker, host, make_node, version, reason):
    sent = []
    async with tapped(broker, lambda packet: sent.append(packet) or [packet]) as tap:
        rig = await make_node(tap, version=version).start(host)
        rig.store.set("oven.pv", 1)
        await rig.client.stop()
        await until(lambda: sent[-1].kind == DISCONNECT)
    assert sent[0].kind == CONNECT and sent[0].body[7] == 0b1110  # a will at QoS 1, not retained; clean
    assert sent[-1].body == reason and sent[-2].kind == PUBLISH
    assert (await host.wait("NDEATH")).values == {"bdSeq": 0}
    assert host.kinds()[:4] == ["NBIRTH", "DBIRTH oven", "DDATA oven", "NDEATH"]
    assert broker.retained() == {} and asyncio.all_tasks() == {asyncio.current_task()}


async def test_a_birth_that_is_too_large_costs_only_its_own_device(tmp_path, tahu, make_node):
    large = [Point(f"meter.p{n}") for n in range(100)]
    texts = [Point(f"oven.t{n}", Encoding(Type.STRING)) for n in range(4)]
    with Broker(tmp_path, "allow_anonymous true\nmax_packet_size 1024") as broker:
        host = Host(broker, tahu)
        rig = await make_node(broker.endpoint, *large, *texts).start(host)
        for point in texts:
            rig.store.set(point.name, "x" * 400)
        rig.store.set("meter.p1", 1)
        await host.wait("DDATA", count=2)
        assert host.kinds() == ["NBIRTH", "DBIRTH oven", "DDATA oven", "DDATA oven"]
        assert [name for data in host.heard("DDATA") for name in data.values] == ["t0", "t1", "t2", "t3"]
        assert "DBIRTH/hall/meter" in rig.told("sparkplug_refused")[0]


async def test_what_has_grown_too_large_is_not_left_as_good(tmp_path, tahu, make_node):
    with Broker(tmp_path, "allow_anonymous true\nmax_packet_size 1024") as broker:
        host = Host(broker, tahu)
        rig = await make_node(broker.endpoint, PV, NOTE).start(host)
        rig.store.set("oven.note", "x" * 2000)
        data = await host.wait("DDATA")
        assert (data.values, data.property("note", "Quality")) == ({"note": None}, 0)
        rig.store.set("oven.pv", 68, unit="°F")
        await host.wait("DDEATH")
        rig.store.set("oven.note", "short")
        await host.wait("DBIRTH", count=2)
        await rig.reload(*with_builtins(PV, NOTE, *(Point(f"var.v{n}") for n in range(100))))
        await host.wait("NDEATH")
        assert len(host.heard("NBIRTH")) == 1
