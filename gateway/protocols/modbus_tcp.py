"""Modbus TCP, as master."""

import re
from collections.abc import Iterator
from dataclasses import replace

from gateway.points.health import Cause
from gateway.protocols.messages import Fault, Outcome, Sent
from gateway.protocols.modbus import Modbus, judge, tcp_frame

_HEADER = re.compile(rb"..\x00\x00\x00[\x02-\xfe]", re.DOTALL)


class ModbusTcp(Modbus):
    name = "modbus-tcp"
    stations = (0, 255)

    def gap(self, character: float) -> float:
        return 0.0

    def frame(self, pdu: bytes, station: int, sequence: int) -> bytes:
        # Both bytes stay clear of 00 and FF, so that neither zero data nor a stray byte looks like the ID.
        high, low = divmod(sequence % 254**2, 254)
        return tcp_frame(pdu, station, (high + 1) << 8 | low + 1)

    def frame_size(self, pdu_size: int) -> int:
        return pdu_size + 7

    def frames(self, sent: Sent, data: bytes) -> Iterator[Outcome]:
        start = 0
        while header := _HEADER.search(data, start):
            end = header.end() + header[0][5]
            ours = header[0][:2] == sent.frame[:2]
            if not ours:
                if end <= len(data):
                    yield Fault(Cause.LATE_REPLY, "a reply came with another request's transaction ID")
                # The tail of a cut frame can pass for a header, so a frame is skipped only if its end fits.
                start = end if _HEADER.match(data, end) or end == len(data) else header.start() + 1
            elif end > len(data):
                yield Fault(
                    Cause.SHORT_FRAME, f"{len(data) - header.start()} bytes came, of {sent.reply_size}"
                )
                return
            else:
                outcome = judge(sent, data[header.end()], data[header.end() + 1 : end])
                yield replace(outcome, answered=True) if isinstance(outcome, Fault) else outcome
                start = end
