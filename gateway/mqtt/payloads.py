"""The bytes that go on a topic, and how to know them again."""

import json
from collections.abc import Mapping

from gateway.broker.message import as_json
from gateway.points.point import Point
from gateway.points.reading import Quality, Reading, reading_json, timestamp

ONLINE = b"online"
OFFLINE = b"offline"
TOO_LARGE = "too large for the broker"
LONGEST_READING = 8192
LONGEST_DEVICE_MESSAGE = 2_000_000

_READING_KEYS = {"value", "quality", "time", "unit", "label", "override", "reason", "last"}


def json_reading(point: Point, reading: Reading) -> bytes:
    return as_json(reading_json(point, reading))


def plain_reading(reading: Reading) -> bytes:
    value = reading.value
    # Bare, an empty text would delete the retained topic, and `null` would read as "not good".
    if isinstance(value, str) and value not in ("", "null"):
        return value.encode(errors="replace")
    return as_json(value)


def device_message(readings: Mapping[str, Reading]) -> bytes:
    """`readings` are by short name."""
    good = Quality.GOOD
    values = {name: reading.last if reading.quality is good else None for name, reading in readings.items()}
    quality = {name: reading.quality for name, reading in readings.items() if reading.quality is not good}
    time = max(reading.time for reading in readings.values())
    return as_json({"time": timestamp(time), "values": values, "quality": quality})


def device_too_large(time: float) -> bytes:
    return as_json({"time": timestamp(time), "values": {}, "quality": {}, "error": TOO_LARGE})


def is_json_reading(payload: bytes) -> bool:
    content = _parsed(payload, LONGEST_READING)
    return (
        isinstance(content, dict)
        and {"value", "time"} <= content.keys() <= _READING_KEYS
        and isinstance(content["time"], str)
        and content.get("quality") in list(Quality)
    )


def is_plain_reading(payload: bytes) -> bool:
    if payload in (ONLINE, OFFLINE):
        return False  # the status of a gateway whose prefix lies under ours
    return isinstance(_parsed(payload, LONGEST_READING), bool | int | float | str | None)


def is_device_message(payload: bytes) -> bool:
    content = _parsed(payload, LONGEST_DEVICE_MESSAGE)
    return (
        isinstance(content, dict)
        and content.keys() - {"error"} == {"time", "values", "quality"}
        and isinstance(content["values"], dict)
        and isinstance(content["quality"], dict)
    )


def _parsed(payload: bytes, longest: int) -> object:
    """JSON, or else text, or else the bytes."""
    if not 0 < len(payload) <= longest:
        return payload
    try:
        return json.loads(payload.decode())
    except (UnicodeError, RecursionError):
        return payload
    except ValueError:
        return payload.decode()
