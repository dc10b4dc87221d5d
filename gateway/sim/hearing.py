"""Whether a station takes a request at all, and what befalls it just before."""

from gateway.sim.faults import Fault, Injection, Injections
from gateway.sim.instrument import Instrument
from gateway.sim.request import Request

_SHORTEST_SILENCE = 0.00175  # Modbus over serial line 2.5.1.1, for speeds above 19200
_ROUNDING = 1e-9
_REST = 30.0  # seconds from one power loss, or one change at the panel, to the next
_FAULTS = frozenset({
    Fault.DEAD, Fault.LOST_REQUEST, Fault.NEEDS_SILENCE, Fault.DECIMALS_CHANGED, Fault.POWER_LOSS,
    Fault.SILENT_ADDRESS, Fault.SILENT_TOO_LONG, Fault.WHOLE_BLOCK_ONLY,
})  # fmt: skip


class Hearing:
    def __init__(self, stations: dict[int, Instrument], faults: Injections, character: float) -> None:
        self._stations = stations
        self._faults = faults
        self._needed = max(3.5 * character, _SHORTEST_SILENCE)

    def misses(self, station: int, request: Request, now: float, silence: float) -> bool:
        """`silence` is what came before the request."""
        instrument = self._stations[station]
        if not self._faults.any_of(_FAULTS, station):
            return now < instrument.silent_until
        self._befall(station, now)

        def is_too_soon(fault: Injection) -> bool:
            return silence + _ROUNDING < fault.lasts(max(self._needed, instrument.gap))

        strikes = self._faults.strikes
        return bool(
            now < instrument.silent_until
            or strikes(Fault.DEAD, station)
            or strikes(Fault.LOST_REQUEST, station)
            or strikes(Fault.NEEDS_SILENCE, station, is_too_soon)
            or (request.addresses and self._passes_over(station, request))
        )

    def _befall(self, station: int, now: float) -> None:
        instrument, strikes = self._stations[station], self._faults.strikes

        def is_due(fault: Injection) -> bool:
            return fault.has_rested(station, now)

        if change := strikes(Fault.DECIMALS_CHANGED, station, is_due):
            instrument.change_decimals(now)
            change.rests_until[station] = now + change.lasts(_REST)
        if loss := strikes(Fault.POWER_LOSS, station, is_due):
            instrument.lose_power(now, loss.lasts(0.0))
            loss.rests_until[station] = instrument.silent_until + _REST

    def _passes_over(self, station: int, request: Request) -> bool:
        strikes, addresses = self._faults.strikes, request.addresses

        def is_part(fault: Injection) -> bool:
            block = range(fault.address or 0, (fault.address or 0) + fault.limit)
            return any(address in block for address in addresses) and list(addresses) != list(block)

        return bool(
            strikes(Fault.SILENT_ADDRESS, station, lambda fault: fault.is_named(addresses))
            or strikes(Fault.SILENT_TOO_LONG, station, lambda fault: len(addresses) > fault.limit)
            or (request.values is None and strikes(Fault.WHOLE_BLOCK_ONLY, station, is_part))
        )
