"""Whether a change is worth a message."""

from decimal import Decimal

from gateway.points.point import Point
from gateway.points.reading import Reading


def is_news(point: Point, before: Reading | None, reading: Reading) -> bool:
    if (
        before is None
        or before.quality is not reading.quality
        or before.reason != reading.reason
        or before.unit != reading.unit
        or before.override != reading.override
    ):
        return True
    old, new = before.last, reading.last
    if old == new or not reading.good:
        return False
    if not point.deadband or not point.encoding.numeric:
        return True
    # As decimals, so that a step of 0.1 compares the same way wherever it is on the scale.
    return abs(Decimal(str(new)) - Decimal(str(old))) > Decimal(str(point.deadband))
