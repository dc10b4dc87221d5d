import asyncio
import subprocess
import sys
import threading
from pathlib import Path

from gateway.broker import spool
from gateway.broker.spool_file import SpoolFile
from tests.mqtt.rig import spooled, values
from tests.support.tools import until

HISTORY = "plant/oven/pv/history"
LIMIT = 10_000_000


def on_disk(tmp_path):
    rows = spooled(tmp_path)
    return rows and [row["value"] for row in rows]


def come_back(broker):
    """The event loop stands still meanwhile, so the peer is there before the gateway."""
    return broker.start().peer("plant/#")


async def test_a_healthy_link_writes_nothing(broker, make_rig, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "LONGEST_WAIT", 60)  # however loaded the machine; stop saves what is pending
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint, spool=LIMIT, qos=0).start(peer)
    for value in range(10):
        rig.store.set("oven.pv", value)
        await rig.settle(peer)
    await rig.client.stop()
    assert not (tmp_path / "state").exists()


async def test_changes_in_an_outage_go_out_oldest_first_as_json_after_the_live_values(
    broker, make_rig, tmp_path
):
    broker.kill()
    rig = await make_rig(broker.endpoint, spool=LIMIT, plain=True, qos=0).start()
    for value in range(1200):
        rig.store.wall_time = lambda value=value: value
        rig.store.set("oven.pv", value)
    await until(lambda: on_disk(tmp_path) == list(range(1200)))
    peer = come_back(broker)
    await until(lambda: len(peer.on(HISTORY)) == 1200 and on_disk(tmp_path) == [])
    assert values(peer, HISTORY) == list(range(1200))
    assert peer.objects(HISTORY)[61]["time"] == "1970-01-01T00:01:01.000Z"
    order = [message.topic for message in peer.messages]
    assert order.index("plant/oven/pv") < order.index("plant/status") < order.index(HISTORY)
    assert {message.qos for message in peer.on(HISTORY)} == {1}
    assert broker.retained(HISTORY) == {}


async def test_changes_sent_into_a_half_dead_link_are_kept(broker, make_rig, tmp_path):
    rig = await make_rig(broker.endpoint, spool=LIMIT).start(broker.peer("plant/status"))
    broker.stall()
    for value in range(5):
        rig.store.set("oven.pv", value)
        await asyncio.sleep(0.005)
    await until(lambda: on_disk(tmp_path) == [0, 1, 2, 3, 4])
    assert rig.client.connected
    broker.kill()
    peer = come_back(broker)
    await until(lambda: values(peer, HISTORY) == [0, 1, 2, 3, 4])


async def test_a_change_that_was_replaced_unsent_becomes_history(broker, make_rig):
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint, spool=LIMIT).start(peer)
    rig.store.set("oven.pv", 1)
    rig.store.set("oven.pv", 2)
    await until(lambda: values(peer, HISTORY)[:1] == [1])
    assert values(peer, "plant/oven/pv") == [None, 2]


async def test_a_replay_that_is_cut_short_goes_on_and_lets_live_values_pass(broker, make_rig, tmp_path):
    broker.kill()
    first = await make_rig(broker.endpoint, spool=LIMIT).start()
    for value in range(3000):
        first.store.set("oven.pv", value)
    await first.client.stop()
    await until(lambda: on_disk(tmp_path) == list(range(3000)))
    peer = come_back(broker)
    second = await make_rig(broker.endpoint, spool=LIMIT).start()
    await until(lambda: peer.on(HISTORY))
    second.store.set("oven.sp", 5)
    await second.client.stop()
    peer.sync()
    assert values(peer, "plant/oven/sp")[-1] == 5 and len(peer.on(HISTORY)) < 3000
    await make_rig(broker.endpoint, spool=LIMIT).start()
    await until(lambda: values(peer, HISTORY)[-1] == 2999)
    assert list(dict.fromkeys(values(peer, HISTORY))) == list(range(3000))


async def test_what_was_spooled_survives_a_sigkill(broker, make_rig, tmp_path):
    broker.kill()
    program = f"""
import asyncio, itertools, pathlib
from gateway.points.listen import Endpoint
from tests.mqtt.rig import Rig
async def main():
    rig = await Rig({broker.endpoint!r}, pathlib.Path({str(tmp_path / "state")!r}), spool={LIMIT}).start()
    for value in itertools.count():
        rig.store.set("oven.pv", value)
        await asyncio.sleep(0.002)
asyncio.run(main())
"""
    child = subprocess.Popen([sys.executable, "-c", program], cwd=Path(__file__).parents[2])
    try:
        saved = await until(lambda: on_disk(tmp_path))
    finally:
        child.kill()
        child.wait()
    peer = come_back(broker)
    await make_rig(broker.endpoint, spool=LIMIT).start()
    await until(lambda: values(peer, HISTORY)[: len(saved)] == list(range(len(saved))))


async def test_a_hung_disk_holds_up_nothing_and_the_loss_is_counted(broker, make_rig, monkeypatch):
    release, append = threading.Event(), SpoolFile.append
    monkeypatch.setattr(SpoolFile, "append", lambda *args: release.wait(60) and append(*args))
    monkeypatch.setattr(spool, "MAX_PENDING", 10)
    monkeypatch.setattr(spool, "MAX_UNWRITTEN", 20)
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint, spool=LIMIT).start(peer)
    for value in range(50):
        rig.store.set("oven.pv", value)
    await until(lambda: values(peer, "plant/oven/pv")[-1] == 49)
    release.set()
    await until(lambda: rig.told("spool_dropped") and len(peer.on(HISTORY)) == 20)
    assert rig.told("spool_dropped")[0].startswith("30 changes")


async def test_a_damaged_file_is_reported_at_the_start(broker, make_rig, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/spool.sqlite3").write_text("rubbish" * 100)
    peer = broker.peer("plant/#")
    await make_rig(broker.endpoint, spool=LIMIT).start(peer)
    await until(lambda: "spool_damaged" in [event["event"] for event in peer.objects("plant/events")])


async def test_a_spool_that_cannot_be_written_is_reported_once_and_stops_nothing(
    broker, make_rig, tmp_path, monkeypatch
):
    monkeypatch.setattr(spool, "MAX_PENDING", 1)
    (tmp_path / "state").write_text("a file in the way")
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint, spool=LIMIT).start(peer)
    for value in range(5):
        rig.store.set("oven.pv", value)
        await rig.settle(peer)
    await rig.client.stop()
    await until(lambda: sum(int(told.split()[0]) for told in rig.told("spool_dropped")) == 5)
    assert len(rig.told("spool_failed")) == 1 and len(rig.told("spool_dropped")) <= 2
    assert values(peer, "plant/oven/pv") == [None, 0, 1, 2, 3, 4]


async def test_a_reload_turns_the_spool_on_and_off(broker, make_rig, tmp_path):
    peer = broker.peer("plant/#")
    rig = await make_rig(broker.endpoint).start(peer)
    await rig.reload(spool=LIMIT)
    rig.store.set("oven.pv", 1)
    rig.store.set("oven.pv", 2)
    await rig.reload(spool=None)
    await until(lambda: (on_disk(tmp_path) or [])[:1] == [1])
    await rig.reload(spool=LIMIT)
    await until(lambda: values(peer, HISTORY)[:1] == [1])
    assert peer.texts("plant/status") == ["online"]
