"""Turns the values of a write into requests."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.bus.stations.device import Device
from gateway.points.codec import Value, Words
from gateway.points.point import Area, Point
from gateway.points.values import check_range, decimals_of
from gateway.protocols.messages import Request


@dataclass(frozen=True, slots=True)
class Item:
    point: Point
    area: Area
    value: Value


def runs(device: Device, items: Sequence[Item]) -> list[list[Item]]:
    """Group the items that follow each other on the wire, so that they share a request."""
    grouped: list[list[Item]] = []
    for item in items:
        if grouped and _joins(device, grouped[-1], item):
            grouped[-1].append(item)
        else:
            grouped.append([item])
    return grouped


def rule_areas(device: Device, items: Sequence[Item]) -> list[Area]:
    """Where their decimals, units and limits are held."""
    names = (name for item in items if item.point.rules for name in item.point.rules.sources)
    return [area for name in names if (area := device.store.points[name].area)]


def encode(device: Device, run: Sequence[Item], onto: Words | None) -> list[Words]:
    """Each item's words. Bits are set in `onto` in turn, so the last has them all. Raises WriteError."""
    encoded = []
    for item in run:
        check_range(item.point, item.value, device.store.get)
        encoded.append(
            item.point.encoding.encode(item.value, decimals_of(item.point, device.store.get), onto)
        )
        onto = onto and encoded[-1]
    return encoded


def requests(device: Device, run: Sequence[Item], encoded: Sequence[Words]) -> list[Request]:
    """More than one only for a single value that the device cannot take at once, or a trigger's sequence."""
    point, area = run[0].point, run[0].area
    words = (
        encoded[-1] if point.encoding.bit is not None else tuple(word for each in encoded for word in each)
    )
    width, most = 2 if area.wide else 1, _most(device, run[0])
    addresses = range(area.address + point.write_offset, run[-1].area.end + point.write_offset)
    parts: list[tuple[range, Words]] = [(addresses, (word,)) for word in point.send] or [
        (addresses[at : at + most], words[at * width : (at + most) * width])
        for at in range(0, len(addresses), most)
    ]
    station, function = device.settings.station, _function(device, point)
    return [Request(station, area.table, at, area.wide, data, point.eeprom, function) for at, data in parts]


def _joins(device: Device, run: list[Item], item: Item) -> bool:
    last = run[-1]
    if _manner(last) != _manner(item) or item.point.trigger or last.point.trigger:
        return False
    if any(earlier.area.overlaps(area) for area in rule_areas(device, [item]) for earlier in run):
        return False  # it can be encoded only once the device has taken the other
    if item.point.encoding.bit is not None:
        return item.area == last.area
    room = _most(device, item)
    return item.area.address == last.area.end and item.area.end - run[0].area.address <= room


def _manner(item: Item) -> tuple[object, ...]:
    point, area = item.point, item.area
    bits = point.encoding.bit is not None
    return area.table, area.wide, point.eeprom, point.write_offset, point.write_function, bits


def _function(device: Device, point: Point) -> int | None:
    return point.write_function or device.settings.station.write_function


def _most(device: Device, item: Item) -> int:
    return 1 if _function(device, item.point) == 6 else device.limits(item.area).write
