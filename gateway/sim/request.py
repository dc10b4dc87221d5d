"""A request and its result, in terms that all protocols share, and how a station carries one out."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from gateway.sim.instrument import Instrument, Refusal, Table


class Request(NamedTuple):
    station: int
    command: str | int
    table: Table = "holding"
    addresses: Sequence[int] = ()  # a range, unless the request names each address
    values: Sequence[int] | None = None  # None in a read
    malformed: Refusal | None = None
    tag: int = 0  # to be echoed: the transaction ID on Modbus TCP, the device code on CPL
    sub_address: int = 0
    digits: int = 4  # of one value on CPL

    @property
    def of_bits(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def all_ones(self) -> int:
        return 1 if self.of_bits else 0xFFFF_FFFF if self.table == "wide" else 0xFFFF


class Result(NamedTuple):
    values: Sequence[int] = ()  # of a read, with 0 for each refused address
    refusal: Refusal | None = None
    partly_written: bool = False


def _limit(instrument: Instrument, request: Request) -> int:
    if isinstance(request.command, str) and request.command in instrument.limits:
        return instrument.limits[request.command]
    words = instrument.max_read if request.values is None else instrument.max_write
    return words * 16 if request.of_bits else words


def execute(
    instrument: Instrument, request: Request, now: float, refused: dict[int, Refusal], *, in_part: bool
) -> Result:
    """Carries a request out. With `in_part`, as on CPL, a refused word does not stop the others."""
    if not instrument.accepts(request.command, request.addresses):
        return Result(refusal=Refusal.COMMAND)
    if request.malformed:
        return Result(refusal=request.malformed)
    if not 1 <= len(request.addresses) <= _limit(instrument, request):
        return Result(refusal=Refusal.COUNT)
    if request.values is None:
        return _read(instrument, request, refused)
    return _write(instrument, request, request.values, now, refused, in_part)


def _read(instrument: Instrument, request: Request, refused: dict[int, Refusal]) -> Result:
    values = []
    refusal, table, all_ones = None, request.table, request.all_ones
    for address in request.addresses:
        value = instrument.read(table, address)
        if value is None or address in refused:
            refusal = refusal or refused.get(address, Refusal.ADDRESS)
            value = 0
        values.append(value & all_ones)
    return Result(values, refusal)


def _write(
    instrument: Instrument,
    request: Request,
    values: Sequence[int],
    now: float,
    refused: dict[int, Refusal],
    in_part: bool,
) -> Result:
    cells = [
        (address, value, refused.get(address) or instrument.check(request.table, address, value))
        for address, value in zip(request.addresses, values, strict=True)
    ]
    refusal = next((why for _, _, why in cells if why), None)
    if refusal and not in_part:
        return Result(refusal=refusal)
    if isinstance(request.addresses, range):
        runs = [list(run) for taken, run in groupby(cells, key=lambda cell: cell[2] is None) if taken]
    else:
        runs = [[cell] for cell in cells if cell[2] is None]
    for run in runs:
        instrument.write(request.table, run[0][0], [value for _, value, _ in run], now, request.command)
    return Result(refusal=refusal, partly_written=bool(refusal and runs))
