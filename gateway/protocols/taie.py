"""The TAIE protocol: one word at a time (NFY manual, chapter 5)."""

import struct
from collections.abc import Iterator

from gateway.points.health import Cause
from gateway.points.point import Area
from gateway.protocols.messages import Data, Fault, Limits, Outcome, Request, Sent, Shape, Station
from gateway.protocols.protocol import STRAY, Protocol, wrong_station

_BODY = struct.Struct(">cBHH")
_READ_REPLY = 8


class Taie(Protocol):
    name = "taie"
    stations = (0, 254)

    def limits(self, station: Station, area: Area) -> Limits:
        return Limits(read=1, write=1)

    def prepare(self, request: Request, sequence: int = 0, unanswered: int = 0) -> Sent:
        if request.words is None:
            command, word, reply_size = b"R", 0, _READ_REPLY
        else:
            command, word, reply_size = b"W" if request.eeprom else b"M", request.words[0], 2
        body = _BODY.pack(command, request.station.number, request.addresses[0], word)
        return Sent(request, body + bytes([sum(body) & 0xFF]), reply_size)

    def shape(self, request: Request, unanswered: int) -> Shape:
        return Shape(request.addresses[0]) if request.words is None else Shape("OK", anonymous=True)

    def frames(self, sent: Sent, data: bytes) -> Iterator[Outcome]:
        start, clean = 0, True
        while start < len(data):
            frame = data[start : start + _READ_REPLY]
            if len(frame) == _READ_REPLY and frame[0] == 7:
                if sum(frame[1:7]) & 0xFF == frame[7]:
                    yield _judge(sent, frame)
                    start += _READ_REPLY
                    continue
                if frame[1:2] == b"M":
                    yield Fault(Cause.CHECKSUM, "the reply's sum is wrong", frame[2:5] == sent.frame[1:4])
            # Two letters with no sum count only where no noise and no broken frame could have supplied them.
            if clean and frame.startswith(b"OK"):
                reading = sent.request.words is None
                yield Fault(Cause.WRONG_FUNCTION, "a read was answered as a write") if reading else Data()
                start += 2
                continue
            clean = clean and frame[0] in STRAY
            start += 1


def _judge(sent: Sent, frame: bytes) -> Outcome:
    command, station, address, word = _BODY.unpack(frame[1:7])
    request = sent.request
    if station != request.station.number:
        return wrong_station(sent, station)
    if command != b"M" or request.words is not None:
        return Fault(Cause.WRONG_FUNCTION, "the reply is to another command")
    if address != request.addresses[0]:
        return Fault(Cause.WRONG_ADDRESS, f"asked for {request.addresses[0]}, but the reply is for {address}")
    return Data((word,))
