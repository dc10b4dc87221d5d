"""The TAIE station side (NFY manual, chapter 5): one word a request, and no reply to one it refuses."""

import struct

from gateway.sim.faults import Fault
from gateway.sim.instrument import Instrument
from gateway.sim.protocols.base import Protocol, shifted
from gateway.sim.request import Request, Result

_REQUEST = struct.Struct(">cBHHB")


class Taie(Protocol):
    stations = range(256)
    ends_by_silence = True

    def take(self, pending: bytearray) -> Request | None:
        while len(pending) >= _REQUEST.size:
            command, station, address, word, checksum = _REQUEST.unpack_from(pending)
            if command in b"RMW" and sum(pending[:6]) % 256 == checksum:
                del pending[: _REQUEST.size]
                values = None if command == b"R" else [word]
                return Request(station, command.decode(), "holding", range(address, address + 1), values)
            del pending[0]
        return None

    def reply(self, instrument: Instrument, request: Request, result: Result) -> bytes:
        if result.refusal:
            return b""
        if request.values is not None:
            return b"OK"
        letter = b"M" if request.command == "R" else b"W"
        body = struct.pack(">cBHH", letter, request.station, request.addresses[0], result.values[0])
        return b"\x07" + body + bytes([sum(body) % 256])

    def forge(self, fault: Fault, request: Request) -> Request | None:
        if request.values is not None:
            return None  # "OK" has no field that could be wrong
        match fault:
            case Fault.WRONG_STATION:
                return request
            case Fault.WRONG_FUNCTION:
                return request._replace(command="W")
            case Fault.WRONG_ADDRESS:
                return shifted(request)
        return None
