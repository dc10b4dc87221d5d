"""What a line asks of a protocol."""

from abc import ABC, abstractmethod

from gateway.sim.faults import Fault
from gateway.sim.instrument import Instrument
from gateway.sim.request import Request, Result

LONGEST_FRAME = 2048  # bytes; an unfinished request is dropped beyond this


class Protocol(ABC):
    stations: range
    ends_by_silence = False  # no start character, so a pause drops an unfinished request
    writes_in_part = False

    @abstractmethod
    def take(self, pending: bytearray) -> Request | None:
        """Removes the next whole request, and any rubbish before it, from the bytes received."""

    @abstractmethod
    def reply(self, instrument: Instrument, request: Request, result: Result) -> bytes:
        """The frame that answers; empty where the station stays silent."""

    @abstractmethod
    def forge(self, fault: Fault, request: Request) -> Request | None:
        """The request to answer in place of this one, or None if a reply could not show this fault."""

    def hears(self, instrument: Instrument, request: Request) -> bool:
        return True


def longer(request: Request, extra: int) -> Request:
    first = request.addresses[0]
    return request._replace(addresses=range(first, first + len(request.addresses) + extra))


def shifted(request: Request) -> Request:
    first = request.addresses[0] ^ 0x4000
    return request._replace(addresses=range(first, first + len(request.addresses)))


def take_line(pending: bytearray, start: bytes) -> bytes | None:
    """Removes the next frame from `start` to CR LF, without the CR LF. A new `start` restarts it."""
    while (end := pending.find(b"\r\n")) >= 0:
        begin = pending.rfind(start, 0, end)
        frame = bytes(pending[begin:end])
        del pending[: end + 2]
        if begin >= 0:
            return frame
    del pending[:-LONGEST_FRAME]
    return None
