"""What stations that fail cost the healthy ones on their line."""

import socket
import statistics
import time
from collections.abc import Iterator
from itertools import pairwise

from bench.rig import WORDS, Row, WatchedLine, config_text, gateway, served, server_text
from gateway.sim.instrument import Instrument
from gateway.sim.line import Line, character_time
from tests.daemon.hall import ask
from tests.support.broker import Broker
from tests.support.tools import free_endpoint, wait_until

BAUD = 38400
SILENT_STATION, SILENT_WORDS = 15, (2, 5, 8)
GAP = 0.05
HEARTBEAT, CPL_TIMEOUT = 0.5, 2.0
MONITOR, MODBUS_TIMEOUT = 2.0, 1.0


def _rate_of_the_rest(line: WatchedLine, seconds: float) -> float:
    start = time.monotonic()
    time.sleep(seconds)
    asked = sum(start <= when < start + seconds and f[0] != SILENT_STATION for when, f in list(line.requests))
    return asked / seconds


def silent_addresses() -> Iterator[Row]:
    line, device = WatchedLine(BAUD), f"s0_{SILENT_STATION}"
    wanted = ["bad" if word in SILENT_WORDS else "good" for word in range(WORDS)]
    with served([line]) as folder, Broker(folder) as broker, broker.peer(f"bench/{device}/+") as peer:

        def qualities() -> list[str]:
            readings = (peer.objects(f"bench/{device}/w{word}") for word in range(WORDS))
            return [each[-1]["quality"] for each in readings if each]

        text = config_text([line], "0s") + f'[mqtt]\nurl = "mqtt://{broker.endpoint}"\n'
        with gateway(folder, text, [line]) as daemon:
            before, start = _rate_of_the_rest(line, 5), time.monotonic()
            for word in SILENT_WORDS:
                line.inject("silent-address", station=SILENT_STATION, address=word)
            wait_until(lambda: qualities() == wanted or time.monotonic() > start + 300, 310)
            isolated = f"after {time.monotonic() - start:.0f} s" if qualities() == wanted else "never"
            after = _rate_of_the_rest(line, 60)
            errors = len(daemon.logged("device_error"))
    yield Row(
        "1 of 30 stations silent to 3 addresses, 1 s timeout",
        f"the rest keep {after / before:.1%}; only those 3 points bad: {isolated}; times in error: {errors}",
        "80%, and never in error",
        after / before >= 0.8 and isolated != "never" and not errors,
    )


def gap_after_giving_up() -> Iterator[Row]:
    line = WatchedLine(BAUD, stations=2)
    text = config_text([line], "0s").replace("baud =", f'gap = "{GAP}s"\ntimeout = "20ms"\nbaud =')
    text = text.replace("station = 1\n", "station = 1\nfail_after = 100\n")

    def silences() -> list[float]:
        return [
            following - when - len(frame) * character_time(BAUD, "8N1")
            for (when, frame), (following, _) in pairwise(list(line.requests))
            if frame[0] == 1 and when > died
        ]

    with served([line]) as folder, gateway(folder, text, [line]):
        line.inject("dead", station=1)
        died = time.monotonic()
        wait_until(lambda: len(silences()) >= 30, 120)
    # When the simulator sees a request late, the silence after it seems shorter by as much.
    median, shortest = statistics.median(silences()), min(silences())
    yield Row(
        "silence after giving up, with a gap of 50 ms and a timeout of 20 ms",
        f"median {median * 1000:.1f} ms, shortest {shortest * 1000:.1f} ms",
        "50 ms, and 48 ms",
        median >= GAP and shortest >= GAP - 0.002,
    )


def heartbeat_beside_links() -> Iterator[Row]:
    """Station 1 dies, with three links to it. Station 2 has a heartbeat, and a client that writes."""
    stations = {number: Instrument(holding=dict.fromkeys(range(0, 40, 10), 0)) for number in (1, 2)}
    line, listen = Line("cpl", stations, baud=19200), free_endpoint()
    text = config_text([line], "1s").replace("modbus-rtu", "cpl") + server_text([line], listen)
    text += f'[variables]\nwish = {{}}\n[[heartbeat]]\npoint = "s0_2.w0"\nevery = "{HEARTBEAT}s"\n'
    text += "".join(f'[[link]]\nfrom = "var.wish"\nto = "s0_1.w{n}"\nevery = "1s"\n' for n in (0, 10, 20))
    answers = []
    with (
        served([line]) as folder,
        gateway(folder, text, [line]) as daemon,
        socket.create_connection((listen.host, listen.port)) as client,
    ):
        wait_until(lambda: len(stations[2].writes) >= 3)
        line.inject("dead", station=1)
        end = time.monotonic() + 30
        while time.monotonic() < end:
            answers.append(ask(client, 6, 7, len(answers))[0] == 6)
            time.sleep(0.7)
        beats = [write.time for write in list(stations[2].writes) if write.address == 0] + [time.monotonic()]
        in_error = bool(daemon.logged("device_error"))
    late = max(after - before for before, after in pairwise(beats)) - HEARTBEAT
    yield Row(
        "a heartbeat beside a dying CPL station with 3 links, 2 s timeout",
        f"{late:.2f} s late at most; failed writes by a client: {answers.count(False)} of {len(answers)}; "
        f"the station is {'in' if in_error else 'not yet in'} error",
        "one timeout and 1 s, and none",
        late <= CPL_TIMEOUT + 1 and all(answers),
    )


def preset_in_a_blackout() -> Iterator[Row]:
    delays = [_blackout(live) for live in (1, 5, 9)]
    yield Row(
        "monitor timeout to the live station's preset, 8 of 9 lost with the PLC, 1 s timeout",
        f"{', '.join(f'{delay:.2f}' for delay in delays)} s, as the first, the fifth and the last",
        "one timeout and 1 s",
        max(delays) <= MODBUS_TIMEOUT + 1,
    )


def _blackout(live: int) -> float:
    line, listen = WatchedLine(BAUD, stations=9), free_endpoint()
    text = (
        config_text([line], "1s") + server_text([line], listen) + '300 = "var.fed"\n[variables]\nfed = {}\n'
    )
    text += f'[monitor.plc]\nwatch = "var.fed"\ntimeout = "{MONITOR}s"\n'
    text += "".join(f'[[output]]\npoint = "s0_{n}.w0"\nmonitor = "plc"\npreset = 7\n' for n in line.stations)
    with (
        served([line]) as folder,
        gateway(folder, text, [line]),
        socket.create_connection((listen.host, listen.port)) as plc,
    ):
        for _ in range(6):
            time.sleep(0.25)
            fed = time.monotonic()
            ask(plc, 6, 300, 1)
        for number in line.stations.keys() - {live}:
            line.inject("dead", station=number)
        writes = line.stations[live].writes
        return (
            wait_until(lambda: [write.time for write in list(writes) if write.time > fed], 60)[0]
            - fed
            - MONITOR
        )
