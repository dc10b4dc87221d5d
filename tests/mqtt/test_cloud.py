"""What a cloud's broker asks for: no retain flag, a bounded rate, ALPN and WebSocket."""

import asyncio
import ssl
from bisect import bisect_left
from socket import SO_SNDBUF, SOL_SOCKET

import pytest
from aiohttp import WSMsgType, web
from hypothesis import given
from hypothesis import strategies as st

from gateway.broker.pace import Pace
from gateway.mqtt import discovery
from gateway.points.codec import Encoding, Type
from gateway.points.point import Point
from gateway.points.writes import CONFIRMED
from tests.mqtt.rig import PV, SP, values
from tests.support.packets import CONNECT, PUBLISH, tapped
from tests.support.tools import free_endpoint, until


async def test_with_retain_off_no_packet_has_the_flag_and_a_late_subscriber_learns_all(
    broker, make_rig, monkeypatch
):
    monkeypatch.setattr(discovery, "DIGESTION", 0.01)
    sent = []
    async with tapped(broker, lambda packet: sent.append(packet) or [packet]) as tap:
        early = broker.peer("plant/#")
        rig = await make_rig(tap, PV, SP, retain=False, home_assistant=True).start(early)
        await until(lambda: len(early.on("plant/status")) > 1)
        await rig.settle(early)
        home = broker.peer("#")
        home.publish("homeassistant/status", "online")
        await until(
            lambda: (
                home.on("homeassistant/+/+/+/config") and home.on("plant/oven/pv") and home.on("plant/status")
            )
        )
        await rig.reload(PV, refresh=0.1, home_assistant=False)
        late = broker.peer("plant/#")
        await until(lambda: late.on("plant/oven/pv") and late.on("plant/status"))
        await rig.client.stop()
    assert not any(packet.first & 1 for packet in sent if packet.kind == PUBLISH)
    assert sent[0].kind == CONNECT and not sent[0].body[7] & 0x20


@given(st.integers(1, 500), st.lists(st.floats(0, 0.03) | st.floats(0, 3), min_size=1, max_size=20))
def test_no_second_holds_more_than_the_rate_however_late_the_timers_are(rate, delays):
    pace, now, times = Pace(), 0.0, []
    pace.rate = rate
    for turn in range(3 * rate):
        if wait := pace.wait(now):
            now += wait + delays[turn % len(delays)]
        pace.spend(now)
        times.append(now)
    assert max(bisect_left(times, time + 1 - 1e-9) - first for first, time in enumerate(times)) <= rate


def test_the_rate_is_reached_though_timers_are_a_little_late():
    pace, now = Pace(), 0.0
    pace.rate = 1000
    for _ in range(10_000):
        now += (wait := pace.wait(now)) and wait + 0.002
        pace.spend(now)
    assert 10 <= now < 10.2


async def test_under_max_rate_results_and_events_go_first_and_newer_readings_replace_older(broker, make_rig):
    peer = broker.peer("plant/#")
    points = [Point(f"meter.p{n}") for n in range(40)]
    rig = await make_rig(broker.endpoint, *points, SP, max_rate=50, allow_write=True).start(peer)
    rig.held = []
    peer.publish("plant/oven/sp/set", "1")
    await until(lambda: rig.held)
    seen = len(peer.messages)
    for value in range(3):
        for point in points:
            rig.store.set(point.name, value)
    await until(lambda: len(peer.messages) > seen)
    rig.store.set("meter.p39", 9)
    rig.events.info("alarm", "test", "now")
    rig.held[0](CONFIRMED)
    await until(lambda: values(peer, "plant/meter/p39")[1:] == [9])
    order = [message.topic for message in peer.messages[seen:]]
    assert (
        order.index("plant/oven/sp/result") + 1
        == order.index("plant/events")
        < order.index("plant/meter/p39")
    )
    assert all(values(peer, f"plant/meter/p{n}") == [None, 2] for n in range(39))


async def test_on_stopping_max_rate_costs_no_write_its_result(broker, make_rig):
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint, SP, allow_write=True, max_rate=5).start(peer)
    for value in range(8):
        peer.publish("plant/oven/sp/set", str(value))
    await until(lambda: len(rig.written) == 8)
    await rig.client.stop()
    await until(lambda: peer.texts("plant/status")[-1] == "offline")
    assert len(peer.on("plant/oven/sp/result")) == 8


async def test_readings_that_fill_the_rate_do_not_starve_discovery_or_history(broker, make_rig):
    peer = broker.peer("#")
    rig = await make_rig(broker.endpoint, PV, max_rate=100, spool=10**7).start(peer)
    await rig.reload(home_assistant=True)

    def change():
        rig.store.set("oven.pv", asyncio.get_running_loop().time())
        return peer.on("homeassistant/#") and peer.on("plant/oven/pv/history")

    await until(change)


async def test_alpn_is_offered(broker, pki, make_rig):
    context, clients = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(pki / "broker.pem", pki / "broker.key")
    context.set_alpn_protocols(["h2", "x-amzn-mqtt-ca"])
    async with tapped(broker, seen=clients.append, ssl=context) as tap:
        await make_rig(tap, tls=True, ca_file=pki / "ca.pem", alpn="x-amzn-mqtt-ca").start(
            broker.peer("plant/#")
        )
        assert clients[0].get_extra_info("ssl_object").selected_alpn_protocol() == "x-amzn-mqtt-ca"


@pytest.fixture(params=[False, True], ids=["ws", "wss"])
async def websocket(request, broker, pki):
    """A web server in front of mosquitto, as a cloud has. Gives the settings for it, and the sockets."""
    sockets, context, endpoint = [], None, free_endpoint()

    async def serve(asked):
        socket = web.WebSocketResponse(protocols=["mqtt"], autoping=False)
        await socket.prepare(asked)
        reader, writer = await asyncio.open_connection("127.0.0.1", broker.port)
        sockets.append((socket, asked.transport, pongs := []))

        async def down():
            while data := await reader.read(65536):
                await socket.send_bytes(data)

        task = asyncio.create_task(down())
        try:
            async for frame in socket:
                pongs.append(frame.data) if frame.type is WSMsgType.PONG else writer.write(frame.data)
        finally:
            task.cancel()
            writer.close()
        return socket

    if request.param:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(pki / "broker.pem", pki / "broker.key")
    application = web.Application()
    application.router.add_get("/mqtt", serve)
    runner = web.AppRunner(application, shutdown_timeout=0.1, handler_cancellation=True)
    await runner.setup()
    await web.TCPSite(runner, endpoint.host, endpoint.port, ssl_context=context).start()
    yield (
        endpoint,
        {"websocket_path": "/mqtt?token=1", "tls": request.param, "ca_file": pki / "ca.pem"},
        sockets,
    )
    await runner.cleanup()


async def test_readings_and_a_burst_of_commands_pass_over_a_websocket(broker, websocket, make_rig):
    endpoint, settings, _ = websocket
    peer = broker.peer("plant/#")
    await make_rig(endpoint, allow_write=True, **settings).start(peer)
    for value in range(200):
        peer.publish("plant/oven/sp/set", str(value), qos=0)
    await until(lambda: len(peer.on("plant/oven/sp/result")) == 200)
    assert values(peer, "plant/oven/sp")[-1] == 199


async def test_a_websocket_that_takes_part_of_a_packet_loses_none(broker, websocket, make_rig):
    endpoint, settings, sockets = websocket
    peer = broker.peer("plant/#")
    points = [Point(f"meter.p{n}", Encoding(Type.STRING)) for n in range(10)]
    rig = await make_rig(endpoint, *points, **settings).start(peer)
    wire = rig.link.connection._wire
    wire._socket.setsockopt(SOL_SOCKET, SO_SNDBUF, 4096)
    sockets[0][1].pause_reading()
    for point in points:
        rig.store.set(point.name, "x" * 100_000)
    await until(lambda: wire._blocked)
    sockets[0][1].resume_reading()
    await until(lambda: all(values(peer, f"plant/meter/p{n}")[-1] for n in range(10)), timeout=20)
    assert not rig.told("mqtt_disconnected")


async def test_a_ping_is_answered_with_a_masked_pong(broker, websocket, make_rig, monkeypatch):
    endpoint, settings, sockets = websocket
    await make_rig(endpoint, **settings).start(broker.peer("plant/#"))
    socket, transport, pongs = sockets[0]
    protocol, received = transport.get_protocol(), []
    take = type(protocol).data_received
    monkeypatch.setattr(
        type(protocol), "data_received", lambda self, data: received.append(data) or take(self, data)
    )
    await socket.ping(b"there?")
    await until(lambda: pongs)
    assert pongs == [b"there?"] and b"\x8a\x86" in b"".join(received)


async def test_a_wrong_path_is_named(websocket, make_rig):
    endpoint, settings, _ = websocket
    rig = await make_rig(endpoint, **settings | {"websocket_path": "/other"}).start()
    assert "the path in url" in (await until(lambda: rig.told("mqtt_disconnected")))[0]
