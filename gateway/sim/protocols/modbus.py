"""The Modbus server side: functions 1-6, 15 and 16, framed as RTU, ASCII or TCP."""

import re
import struct
from abc import abstractmethod
from collections.abc import Sequence

from gateway.sim.faults import Fault
from gateway.sim.instrument import Instrument, Refusal, Table
from gateway.sim.protocols.base import Protocol, longer, shifted, take_line
from gateway.sim.request import Request, Result

_TABLES: dict[int, Table] = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    15: "coil",
    16: "holding",
}
_EXCEPTIONS = {
    Refusal.COMMAND: 1,
    Refusal.ADDRESS: 2,
    Refusal.READ_ONLY: 2,
    Refusal.FORMAT: 3,
    Refusal.COUNT: 3,
    Refusal.RANGE: 3,
    Refusal.FAILURE: 4,
    Refusal.NOT_NOW: 6,
    Refusal.NO_PATH: 0x0A,
    Refusal.NO_REPLY: 0x0B,
}
_LOOKALIKES = {1: 2, 2: 1, 3: 4, 4: 3, 5: 6, 6: 5, 15: 16, 16: 15}
_LONGEST_PDU = 253
_ASCII_FRAME = re.compile(rb":(?:[0-9A-F]{2}){3,255}")


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
    return value


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def _crc(data: bytes | bytearray) -> int:
    """0 over a frame that ends in its own correct CRC."""
    crc = 0xFFFF
    for byte in data:
        crc = (crc >> 8) ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


def _written_values(function: int, count: int, data: bytes) -> Sequence[int] | None:
    size = (count + 7) // 8 if function == 15 else count * 2
    if len(data) != size + 1 or data[0] != size:
        return None
    if function == 15:
        return [data[1 + bit // 8] >> bit % 8 & 1 for bit in range(count)]
    return struct.unpack_from(f">{count}H", data, 1)


def _parse(station: int, pdu: bytes, tag: int = 0) -> Request:
    function = pdu[0]
    if function not in _TABLES:
        return Request(station, function, malformed=Refusal.COMMAND, tag=tag)
    if len(pdu) < 5 or (function <= 6 and len(pdu) > 5):
        return Request(station, function, malformed=Refusal.FORMAT, tag=tag)
    address, count = struct.unpack_from(">HH", pdu, 1)
    values: Sequence[int] | None = None
    if function == 5:
        values, count = {0xFF00: [1], 0: [0]}.get(count), 1
    elif function == 6:
        values, count = [count], 1
    elif function > 6:
        values = _written_values(function, count, pdu[5:])
    malformed = Refusal.FORMAT if function > 4 and values is None else None
    return Request(
        station, function, _TABLES[function], range(address, address + count), values, malformed, tag
    )


def _answer(request: Request, values: Sequence[int]) -> bytes:
    """What follows the function code. It goes by the table, so a forged function keeps the reply's shape."""
    if request.values is None:
        if request.of_bits:
            bits = sum(bit << place for place, bit in enumerate(values))
            data = bits.to_bytes((len(values) + 7) // 8, "little")
        else:
            data = struct.pack(f">{len(values)}H", *values)
        return bytes([len(data)]) + data
    if request.command in (15, 16):
        return struct.pack(">HH", request.addresses[0], len(request.addresses))
    return struct.pack(">HH", request.addresses[0], request.values[0] * (0xFF00 if request.of_bits else 1))


class _Modbus(Protocol):
    stations = range(256)

    @abstractmethod
    def _frame(self, request: Request, pdu: bytes) -> bytes: ...

    def reply(self, instrument: Instrument, request: Request, result: Result) -> bytes:
        function = int(request.command)
        if result.refusal:
            code = instrument.exception_codes.get(result.refusal, _EXCEPTIONS[result.refusal])
            return self._frame(request, bytes([function | 0x80, code]))
        return self._frame(request, bytes([function]) + _answer(request, result.values))

    def forge(self, fault: Fault, request: Request) -> Request | None:
        if len(request.addresses) > (2000 if request.of_bits else 125):
            return None
        match fault:
            case Fault.WRONG_STATION:
                return request
            case Fault.WRONG_FUNCTION:
                return request._replace(command=_LOOKALIKES[int(request.command)])
            case Fault.WRONG_TRANSACTION:
                return request._replace(tag=request.tag ^ 0x8000)
            case Fault.WRONG_COUNT if request.command not in (5, 6):
                return longer(request, 8 if request.of_bits else 1)
            case Fault.WRONG_ADDRESS if request.values is not None:
                return shifted(request)
        return None


def _rtu_length(data: bytes | bytearray) -> int | None:
    """The least length of the frame that starts here, or None if its function does not tell."""
    if data[1] not in _TABLES:
        return None
    if data[1] <= 6:
        return 8
    return 9 + data[6] if len(data) > 6 else 9


class ModbusRtu(_Modbus):
    ends_by_silence = True

    def take(self, pending: bytearray) -> Request | None:
        while len(pending) >= 4:
            length = _rtu_length(pending)
            if length is None and _crc(pending[:256]) == 0:
                length = min(len(pending), 256)
            if length is None:
                if len(pending) < 256 and not self._holds_a_later_frame(pending):
                    return None
            elif len(pending) < length:
                return None
            elif _crc(frame := bytes(pending[:length])) == 0:
                del pending[:length]
                return _parse(frame[0], frame[1:-2])
            del pending[0]
        return None

    @staticmethod
    def _holds_a_later_frame(pending: bytearray) -> bool:
        for start in range(1, len(pending) - 7):
            length = _rtu_length(pending[start : start + 7])
            if length and start + length <= len(pending) and _crc(pending[start : start + length]) == 0:
                return True
        return False

    def _frame(self, request: Request, pdu: bytes) -> bytes:
        body = bytes([request.station]) + pdu
        return body + _crc(body).to_bytes(2, "little")


class ModbusAscii(_Modbus):
    def take(self, pending: bytearray) -> Request | None:
        while (frame := take_line(pending, b":")) is not None:
            if _ASCII_FRAME.fullmatch(frame):
                body = bytes.fromhex(frame[1:].decode())
                if sum(body) % 256 == 0:
                    return _parse(body[0], body[1:-1])
        return None

    def _frame(self, request: Request, pdu: bytes) -> bytes:
        body = bytes([request.station]) + pdu
        return f":{body.hex().upper()}{-sum(body) % 256:02X}\r\n".encode()


class ModbusTcp(_Modbus):
    def take(self, pending: bytearray) -> Request | None:
        if len(pending) < 8:
            return None
        transaction, protocol, length, unit = struct.unpack_from(">HHHB", pending)
        if protocol != 0 or not 2 <= length <= _LONGEST_PDU + 1:
            pending.clear()
            return None
        if len(pending) < 6 + length:
            return None
        pdu = bytes(pending[7 : 6 + length])
        del pending[: 6 + length]
        return _parse(unit, pdu, transaction)

    def _frame(self, request: Request, pdu: bytes) -> bytes:
        return struct.pack(">HHHB", request.tag, 0, len(pdu) + 1, request.station) + pdu
