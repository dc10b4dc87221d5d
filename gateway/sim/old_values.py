"""What reads go on showing for a while after a write."""

from collections import deque
from typing import NamedTuple

from gateway.sim.instrument import Instrument, Table
from gateway.sim.request import Request, Result

_MOST = 1024  # beyond this many, the oldest write shows early


class _Old(NamedTuple):
    until: float
    station: int
    table: Table
    address: int
    value: int


class OldValues:
    def __init__(self, stations: dict[int, Instrument]) -> None:
        self._stations = stations
        self._kept: deque[_Old] = deque(maxlen=_MOST)

    def __bool__(self) -> bool:
        return bool(self._kept)

    def keep(self, station: int, write: Request, until: float) -> None:
        """Call it before the write is carried out."""
        instrument = self._stations[station]
        for address in write.addresses:
            for cell in {address, *instrument.cells(address)}:
                if (value := instrument.read(write.table, cell)) is not None:
                    self._kept.append(_Old(until, station, write.table, cell, value))

    def over(self, station: int, read: Request, result: Result, now: float) -> Result:
        """Each address shows what it held before the earliest write that is still hidden."""
        self._kept = deque((old for old in self._kept if old.until > now), _MOST)
        place = (station, read.table)
        shown = {old.address: old.value for old in reversed(self._kept) if (old.station, old.table) == place}
        if not shown or not result.values:
            return result
        cells = zip(read.addresses, result.values, strict=True)
        return result._replace(values=[shown.get(address, value) for address, value in cells])
