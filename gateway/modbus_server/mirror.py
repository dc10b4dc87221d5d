"""A unit that shows a device's raw words at the device's own addresses."""

from collections.abc import Iterator
from dataclasses import dataclass

from gateway.modbus_server.frames import Code, Refusal
from gateway.modbus_server.image import FAULTS, Image, images_over, worst
from gateway.modbus_server.settings import MirrorUnit, OnBad
from gateway.modbus_server.words import device_decimals, no_value, written_value
from gateway.points.codec import Value, Words
from gateway.points.point import Area, Point, Table
from gateway.points.reading import Quality, Reading
from gateway.points.store import Store
from gateway.points.values import Outlook

_ADDRESSES = 0x10000
_UNPOLLED = Code.ADDRESS
"""The fault of an address with no point. The device holds something there, so 0 would be a wrong value."""

Placed = tuple[Point, Area]


class Unpolled(Exception):
    """The read can be served once this area has been fetched from the device."""

    def __init__(self, mirror: "Mirror", area: Area) -> None:
        self.mirror, self.area = mirror, area


@dataclass(slots=True)
class _Overlap:
    """Polled points that share words. Most points are alone in theirs."""

    members: list[Placed]
    aligned: bool = True
    """All have the same area."""
    fault: int = 0
    """The worst of their qualities, whatever `on_bad` makes of it."""


class Mirror:
    def __init__(self, settings: MirrorUnit, store: Store) -> None:
        self.device = settings.device
        self._settings, self._store = settings, store
        points = (store.points[name] for name in settings.points)
        placed = [(point, point.area) for point in points if point.area and not self._private(point.area)]
        self._images = images_over((area for _, area in placed), _UNPOLLED)
        self._writable: dict[tuple[Table, int], list[Placed]] = {}
        # Where several could take a write: RAM before EEPROM, a command before a value, the widest first.
        for point, area in sorted(placed, key=lambda it: (it[0].eeprom, not it[0].send, -it[1].count)):
            if point.writable:
                self._writable.setdefault((area.table, area.address), []).append((point, area))
            if point.trigger:
                self._images[area.table].put(area.address, (0,) * area.count)
        self._overlaps: dict[str, _Overlap] = {}
        self._overlap_at: dict[tuple[Table, int], _Overlap] = {}
        for overlap in _overlaps([(point, area) for point, area in placed if not point.trigger]):
            for point, area in overlap.members:
                self._overlaps[point.name] = overlap
                for address in range(area.address, area.end):
                    if (area.table, address) in self._writable:
                        self._overlap_at[area.table, address] = overlap
            self._show(overlap)

    def points(self) -> set[str]:
        return set(self._overlaps)

    def update(self, point: Point, reading: Reading) -> None:
        overlap = self._overlaps[point.name]
        if reading.good and reading.raw and point.area and overlap.aligned and not overlap.fault:
            self._images[point.area.table].put(point.area.address, reading.raw)
        else:
            self._show(overlap, point if reading.good else None)

    def read(self, table: Table, address: int, count: int) -> bytes | bytearray:
        try:
            return self._images[table].read(address, count)
        except Refusal as refusal:
            if refusal.code != _UNPOLLED or not self._settings.passthrough:
                raise
        asked, image = Area(table, address, count), self._images[table]
        if asked.end > _ADDRESSES or self._private(asked):
            raise Refusal(Code.ADDRESS)
        faults = [image.fault(at) for at in range(address, asked.end)]
        if fault := worst(fault for fault in faults if fault != _UNPOLLED):
            raise Refusal(fault)
        # Both ends are unpolled, so the area cuts through no polled value.
        first, end = faults.index(_UNPOLLED), count - faults[::-1].index(_UNPOLLED)
        raise Unpolled(self, Area(table, address + first, end - first))

    def merge(self, address: int, count: int, fetched: Area, words: Words) -> bytes | bytearray:
        """Polled words come from memory even inside the fetched area: the bus may have read it in parts."""
        memory, merged = self._images[fetched.table], Image(fetched.table, address, address + count)
        merged.put(fetched.address, words)
        for at in range(address, address + count):
            fault = memory.fault(at)
            if not fault:
                merged.put(at, (memory.word(at),))
            elif fault != _UNPOLLED:
                merged.mark(at, 1, fault)
        return merged.read(address, count)

    def decode(self, table: Table, address: int, words: Words) -> list[tuple[str, Value]]:
        # All addresses are checked before any value, as the protocol orders its exceptions.
        pieces: list[tuple[list[Point], Area, Words]] = []
        at = 0
        while at < len(words):
            here = self._writable.get((table, address + at), ())
            fitting = [(point, area) for point, area in here if at + area.count <= len(words)]
            takers = [(point, area) for point, area in fitting if point.encoding.bit is None] or fitting
            if not takers:
                raise Refusal(Code.ADDRESS)
            area = takers[0][1]
            points = [point for point, other in takers if other == area]
            pieces.append((points, area, words[at : at + area.count]))
            at += area.count
        values: list[tuple[str, Value]] = []
        outlook = Outlook(self._store.get)
        for points, area, piece in pieces:
            whole = points[0].encoding.bit is None
            values += [self._whole(points, piece, outlook)] if whole else self._bits(points, area, piece)
            outlook.set(*values[-1])
        return values

    def _whole(self, points: list[Point], words: Words, outlook: Outlook) -> tuple[str, Value]:
        for point in points:
            if not point.send:
                decimals = device_decimals(point, outlook) if point.device_decimals else None
                return point.name, written_value(point.encoding, words, decimals)
            if words == point.send[-1:]:
                return point.name, True
        raise Refusal(Code.VALUE)

    def _bits(self, points: list[Point], area: Area, words: Words) -> list[tuple[str, Value]]:
        """The writable bits of a word, provided that the client changes none of its other bits."""
        by_bit: dict[Words, Point] = {}
        for point in points:
            by_bit.setdefault(point.encoding.encode(True), point)
        others = [0xFFFF - sum(masks) for masks in zip(*by_bit, strict=True)]
        overlap = self._overlap_at.get((area.table, area.address))
        if any(others) and overlap and overlap.fault:
            raise Refusal(overlap.fault)
        image = self._images[area.table]
        if any((words[at] ^ image.word(area.address + at)) & mask for at, mask in enumerate(others)):
            raise Refusal(Code.ADDRESS)
        return [(point.name, point.encoding.decode(words)) for point in by_bit.values()]

    def _show(self, overlap: _Overlap, newest: Point | None = None) -> None:
        on_bad = self._settings.on_bad
        members = [(point, area, self._store.get(point.name)) for point, area in overlap.members]
        image = self._images[members[0][1].table]
        # The last one put wins: the widest, so that it is never torn, and among equals the latest read.
        members.sort(key=lambda it: (it[1].count, it[0] is newest, it[2].good, it[2].time))
        for _, area, reading in members:
            if reading.raw:
                image.put(area.address, reading.raw)
        overlap.fault = worst(FAULTS[reading.quality] for _, _, reading in members)
        for point, area, reading in sorted(members, key=lambda it: it[2].quality is Quality.BAD):
            fault = FAULTS[reading.quality]
            if fault and on_bad is OnBad.SUBSTITUTE:
                image.put(area.address, no_value(point.encoding))
            elif fault and not (on_bad is OnBad.LAST and reading.raw):
                image.mark(area.address, area.count, fault)

    def _private(self, area: Area) -> bool:
        return any(area.overlaps(private) for private in self._settings.private)


def _overlaps(placed: list[Placed]) -> Iterator[_Overlap]:
    members: list[Placed] = []
    end = 0
    for point, area in sorted(placed, key=lambda it: (it[1].table, it[1].address)):
        if members and (area.table is not members[0][1].table or area.address >= end):
            yield _overlap(members)
            members, end = [], 0
        members.append((point, area))
        end = max(end, area.end)
    if members:
        yield _overlap(members)


def _overlap(members: list[Placed]) -> _Overlap:
    return _Overlap(members, aligned=all(area == members[0][1] for _, area in members))
