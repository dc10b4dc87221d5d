"""What a station answers to a request, with the faults that are a station's own."""

from gateway.sim.faults import Fault, Injection, Injections
from gateway.sim.instrument import Asked, Instrument, Refusal
from gateway.sim.old_values import OldValues
from gateway.sim.protocols.base import Protocol
from gateway.sim.request import Request, Result, execute

_SHOWS_AFTER = 0.1
_FORGERIES = (
    Fault.WRONG_STATION,
    Fault.WRONG_FUNCTION,
    Fault.WRONG_COUNT,
    Fault.WRONG_ADDRESS,
    Fault.WRONG_TRANSACTION,
)
_FAULTS = frozenset({
    *_FORGERIES, Fault.FUNCTION_6_ONLY, Fault.FUNCTION_16_ONLY, Fault.TOO_LONG, Fault.ERROR_REPLY, Fault.BUSY,
    Fault.WARNING_ZEROS, Fault.REFUSED_ADDRESS, Fault.NAN, Fault.TOGGLING_STATUS, Fault.COILS_FROM_ZERO,
    Fault.WRITE_REFUSED, Fault.WRITE_IGNORED, Fault.WRITE_SHOWS_LATE,
})  # fmt: skip


class Responder:
    def __init__(self, protocol: Protocol, stations: dict[int, Instrument], faults: Injections) -> None:
        self._protocol = protocol
        self._stations = stations
        self._faults = faults
        self._old_values = OldValues(stations)
        self._toggled: set[int] = set()  # the stations whose status bit was last read as set

    def answer(self, station: int, request: Request, now: float) -> bytes:
        instrument = self._stations[station]
        instrument.advance(now)
        if not request.malformed:
            instrument.requests.append(Asked(now, request.command, request.addresses))
        faulty = self._faults.any_of(_FAULTS, station) or self._old_values
        if faulty and request.addresses and not request.malformed:
            return self._forged(station, request) or self._faulty(station, request, now)
        result = execute(instrument, request, now, {}, in_part=self._protocol.writes_in_part)
        return self._protocol.reply(instrument, request, result)

    def _forged(self, station: int, request: Request) -> bytes:
        """The data are inverted and a write is not applied, so a master that accepts it is caught."""
        instrument = self._stations[station]
        for fault in _FORGERIES:
            forged = self._protocol.forge(fault, request) if fault in self._faults.by_fault else None
            if forged is None or not self._faults.strikes(fault, station):
                continue
            if fault is Fault.WRONG_STATION:
                # No station of this line: sent late, its reply could not be told from a true one.
                absent = (n for n in range(126, 0, -1) if n not in self._stations)
                forged = forged._replace(station=next(absent, request.station ^ 1))
            values = []
            if request.values is None:
                values = [
                    ~(instrument.read(request.table, a) or 0) & request.all_ones for a in request.addresses
                ]
                values += [request.all_ones] * (len(forged.addresses) - len(values))
            return self._protocol.reply(instrument, forged, Result(values))
        return b""

    def _faulty(self, station: int, request: Request, now: float) -> bytes:
        instrument = self._stations[station]
        if refusal := self._refusal(station, request):
            result = Result(refusal=refusal)
        elif request.values is None:
            result = self._read(station, request, now)
        else:
            result = self._write(station, request, now)
        return self._protocol.reply(instrument, request, result)

    def _execute(self, station: int, request: Request, now: float) -> Result:
        refused = self._refused_addresses(station, request)
        return execute(self._stations[station], request, now, refused, in_part=self._protocol.writes_in_part)

    def _read(self, station: int, request: Request, now: float) -> Result:
        if request.of_bits and self._faults.strikes(Fault.COILS_FROM_ZERO, station):
            request = request._replace(addresses=range(len(request.addresses)))
        result = self._execute(station, request, now)
        if self._old_values:
            result = self._old_values.over(station, request, result, now)
        if result.values and not result.refusal and not request.of_bits:
            result = self._with_nan(station, request, self._with_status(station, request, result))
        return result

    def _write(self, station: int, request: Request, now: float) -> Result:
        def strikes(fault: Fault) -> Injection | None:
            return self._faults.strikes(fault, station, lambda fault: fault.touches(request.addresses))

        if strikes(Fault.WRITE_REFUSED):
            return Result(refusal=Refusal.NOT_NOW if self._protocol.writes_in_part else Refusal.FAILURE)
        if strikes(Fault.WRITE_IGNORED):
            return Result()
        if late := strikes(Fault.WRITE_SHOWS_LATE):
            self._old_values.keep(station, request, now + late.lasts(_SHOWS_AFTER))
        return self._execute(station, request, now)

    def _refusal(self, station: int, request: Request) -> Refusal | None:
        strikes = self._faults.strikes
        if request.command in (15, 16) and strikes(Fault.FUNCTION_6_ONLY, station):
            return Refusal.COMMAND
        if request.command in (5, 6) and strikes(Fault.FUNCTION_16_ONLY, station):
            return Refusal.COMMAND
        if strikes(Fault.TOO_LONG, station, lambda fault: len(request.addresses) > fault.limit):
            return Refusal.COUNT
        if strikes(Fault.ERROR_REPLY, station):
            return Refusal.FAILURE
        return None

    def _refused_addresses(self, station: int, request: Request) -> dict[int, Refusal]:
        strikes, addresses = self._faults.strikes, request.addresses
        if strikes(Fault.BUSY, station):
            return dict.fromkeys(addresses, Refusal.NOT_NOW)
        if warning := strikes(Fault.WARNING_ZEROS, station, lambda fault: fault.touches(addresses)):
            middle = addresses[len(addresses) // 2]
            return {middle if warning.address is None else warning.address: Refusal.NOT_NOW}
        if refusal := strikes(Fault.REFUSED_ADDRESS, station, lambda fault: fault.is_named(addresses)):
            return {refusal.address or 0: Refusal.ADDRESS}
        return {}

    def _with_status(self, station: int, request: Request, result: Result) -> Result:
        if Fault.TOGGLING_STATUS not in self._faults.by_fault:
            return result
        table, usual, mask = self._stations[station].status_bit

        def is_read(fault: Injection) -> bool:
            if fault.address is None:
                return request.table == table and usual in request.addresses
            return fault.address in request.addresses

        toggling = self._faults.strikes(Fault.TOGGLING_STATUS, station, is_read)
        if toggling is None:
            return result
        self._toggled ^= {station}
        status = usual if toggling.address is None else toggling.address
        bit = mask if station in self._toggled else 0
        cells = zip(request.addresses, result.values, strict=True)
        return Result([value | bit if address == status else value for address, value in cells])

    def _with_nan(self, station: int, request: Request, result: Result) -> Result:
        nan = self._faults.strikes(Fault.NAN, station, lambda fault: fault.touches(request.addresses))
        if nan is None:
            return result
        words = 1 if request.table == "wide" else 2
        spoilt = request.addresses if nan.address is None else range(nan.address, nan.address + words)
        cells = zip(request.addresses, result.values, strict=True)
        return Result([request.all_ones if address in spoilt else value for address, value in cells])
