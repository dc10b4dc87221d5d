"""All the units: keeps their tables current, and turns a request into its reply."""

import asyncio
from collections.abc import Callable
from functools import partial

from gateway.modbus_server import frames
from gateway.modbus_server.bounded_log import BoundedLog
from gateway.modbus_server.frames import FUNCTION, READS, UNIT, WRITES, Code, Refusal
from gateway.modbus_server.mapped import Mapped
from gateway.modbus_server.mirror import Mirror, Unpolled
from gateway.modbus_server.recorder import Recorder
from gateway.modbus_server.settings import MappedUnit, MirrorUnit, ServerSettings, Unit
from gateway.points.codec import Words
from gateway.points.point import Area, Point
from gateway.points.reading import Reading
from gateway.points.store import Store
from gateway.points.writes import Address, Answer, Fetch, Network, Source, Via, Write

Served = Mapped | Mirror | Recorder
Reply = Callable[[bytes], None]
Errand = Callable[[Reply], None]
"""A write or a fetch that has not begun. Calling it hands it down; the reply comes once, perhaps at once."""

REPLIES_KEPT = 256


class Units:
    def __init__(self, store: Store, write: Write, fetch: Fetch, log: BoundedLog) -> None:
        self._store, self._write, self._fetch, self._log = store, write, fetch, log
        self._units: dict[int, Served] = {}
        self._showing: dict[str, tuple[Served, ...]] = {}
        self._allow_write: tuple[Network, ...] = ()
        self._answer_within: float | None = None
        self.replies: dict[bytes, bytes] = {}
        """The reads served since a value last changed, and their replies, each without its transaction ID.

        Busy clients repeat themselves, and this spares them the parsing and the checks.
        """

    def build(self, settings: ServerSettings) -> None:
        units = {number: self._build_unit(unit) for number, unit in settings.units.items()}
        self._showing = {}
        for unit in units.values():
            alone = (unit,)  # most points are in one unit, and so share this tuple
            for name in unit.points():
                self._showing[name] = self._showing.get(name, ()) + alone
        lowest = dict.fromkeys((0, 255), units[min(units)]) if units else {}
        self._units = lowest | units
        self._allow_write, self._answer_within = settings.allow_write, settings.answer_within
        self.replies.clear()

    def update(self, point: Point, reading: Reading) -> None:
        for unit in self._showing.get(point.name, ()):
            self.replies.clear()
            unit.update(point, reading)

    def serve(self, request: bytes, peer: Address) -> bytes | Errand:
        """The reply if memory has it, else the errand that will bring it."""
        unit, function = self._units.get(request[UNIT]), request[FUNCTION]
        if unit is None:
            return frames.exception_reply(request, Code.NO_UNIT)
        if function in READS:
            try:
                table, address, count = frames.parse_read(request)
                reply = frames.read_reply(request, unit.read(table, address, count))
            except Refusal as refusal:
                return frames.exception_reply(request, refusal.code)
            except Unpolled as unpolled:
                return partial(self._pass_through, unpolled.mirror, unpolled.area, request, peer)
            if len(self.replies) < REPLIES_KEPT and not isinstance(unit, Recorder):  # its clock runs
                self.replies[request[2:]] = reply[2:]
            return reply
        if function in WRITES:
            if any(peer in network for network in self._allow_write):
                return partial(self._hand_down, unit, request, peer)
            self._log.warning(
                "modbus_write_refused", peer, "this client may not write. See modbus_server.allow_write"
            )
        return frames.exception_reply(request, Code.FUNCTION)

    def _build_unit(self, unit: Unit) -> Served:
        if isinstance(unit, MappedUnit):
            return Mapped(unit, self._store, self._log)
        if isinstance(unit, MirrorUnit):
            return Mirror(unit, self._store)
        return Recorder(unit, self._store)

    def _hand_down(self, unit: Served, request: bytes, peer: Address, reply: Reply) -> None:
        def answered(answer: Answer) -> None:
            reply(frames.write_reply(request) if answer.ok else frames.failure_reply(request, answer))

        try:
            values = unit.decode(*frames.parse_write(request))
        except Refusal as refusal:
            reply(frames.exception_reply(request, refusal.code))
        else:
            write = (
                self._write
                if self._answer_within is None
                else partial(self._write, within=self._answer_within)
            )
            write(values, Source(Via.MODBUS, peer), answered)

    def _pass_through(self, mirror: Mirror, area: Area, request: bytes, peer: Address, reply: Reply) -> None:
        def fetched(result: Words | Answer) -> None:
            if isinstance(result, Answer):
                reply(frames.failure_reply(request, result))
            elif self._units.get(request[UNIT]) is mirror:
                reply(_merged(mirror, request, area, result))
            else:
                # A reload came between: the old mirror is no longer kept current, and its rules may be gone.
                again = self.serve(request, peer)
                if isinstance(again, bytes):
                    reply(again)
                else:
                    again(reply)

        if self._answer_within is not None:
            reply = _by(self._answer_within, reply, frames.exception_reply(request, Code.NO_RESPONSE))
        self._fetch(mirror.device, area, fetched)


def _by(within: float, reply: Reply, otherwise: bytes) -> Reply:
    """Passes on the first reply: the real one, or `otherwise` when the time is up."""

    def once(data: bytes) -> None:
        if not timer.cancelled():
            timer.cancel()
            reply(data)

    timer = asyncio.get_running_loop().call_later(within, once, otherwise)
    return once


def _merged(mirror: Mirror, request: bytes, area: Area, words: Words) -> bytes:
    _, address, count = frames.parse_read(request)
    try:
        return frames.read_reply(request, mirror.merge(address, count, area, words))
    except Refusal as refusal:
        return frames.exception_reply(request, refusal.code)
