"""The CPL station side (NX-DY manual, chapter 8; AHC2001 manual, chapter 6)."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gateway.sim.faults import Fault
from gateway.sim.instrument import CPL_COMMANDS, Instrument, Refusal, clamp, signed
from gateway.sim.protocols.base import Protocol, longer, take_line
from gateway.sim.request import Request, Result

_FRAME = re.compile(rb"\x02([0-9A-F]{2})([0-9A-F]{2})([Xx])([ -~]*)\x03([0-9A-F]{2})")
_HEX = re.compile(r"[0-9A-F]*")
_DECIMAL = re.compile(r",(0|[1-9][0-9]{0,9})W((?:,(?:0|-?[1-9][0-9]{0,4}))+)")
_ADDRESS_DIGITS = {"S": 4, "L": 8}
_DATA_DIGITS = {"C": 2, "S": 4, "L": 8}

_ERRORS = {Refusal.COMMAND: 99, Refusal.FORMAT: 10, Refusal.FAILURE: 10, Refusal.COUNT: 40}
_NX_WARNINGS = {Refusal.ADDRESS: 21, Refusal.READ_ONLY: 21, Refusal.RANGE: 22, Refusal.NOT_NOW: 23}
_AHC_WARNINGS = {Refusal.ADDRESS: 21, Refusal.READ_ONLY: 24, Refusal.RANGE: 22, Refusal.NOT_NOW: 24}
_AHC_ERRORS = {Refusal.ADDRESS: 41, Refusal.READ_ONLY: 43, Refusal.RANGE: 42, Refusal.NOT_NOW: 44}


class _Arguments(NamedTuple):
    addresses: Sequence[int]
    values: Sequence[int] | None = None
    digits: int = 4


def _numbers(text: str, *widths: int) -> list[int]:
    """Reads hex fields of these widths, over and over to the end of the text."""
    if len(text) % sum(widths) or not _HEX.fullmatch(text):
        raise ValueError(text)
    numbers: list[int] = []
    place = 0
    while place < len(text):
        for width in widths:
            numbers.append(int(text[place : place + width], 16))
            place += width
    return numbers


def _decimal_arguments(writing: bool, text: str) -> _Arguments:
    match = _DECIMAL.fullmatch(text)
    if not match:
        raise ValueError(text)
    first = int(match[1])
    numbers = [int(number) for number in match[2][1:].split(",")]
    if not all(-0x8000 <= number <= 0xFFFF for number in numbers):
        raise ValueError(text)
    if writing:
        return _Arguments(range(first, first + len(numbers)), [number & 0xFFFF for number in numbers])
    (count,) = numbers
    return _Arguments(range(first, first + count))


def _arguments(command: str, text: str) -> _Arguments:
    """Raises ValueError for whatever the manuals call a parameter error."""
    writing, kind = command[0] == "W", command[1]
    if kind == "S":
        return _decimal_arguments(writing, text)
    scattered = kind in "UVN"
    if scattered:
        if not text.startswith("00"):
            raise ValueError(text)
        text = text[2:]
    width, digits = 8 if kind == "V" else 4, 4
    if kind in "GN":
        if text[:1] not in _ADDRESS_DIGITS or text[1:2] not in _DATA_DIGITS:
            raise ValueError(text)
        width, digits, text = _ADDRESS_DIGITS[text[0]], _DATA_DIGITS[text[1]], text[2:]

    if scattered and writing:
        pairs = _numbers(text, width, digits)
        return _Arguments(tuple(pairs[::2]), pairs[1::2], digits)
    if scattered:
        return _Arguments(tuple(_numbers(text, width)), None, digits)
    if writing:
        (first,), values = _numbers(text[:width], width), _numbers(text[width:], digits)
        return _Arguments(range(first, first + len(values)), values, digits)
    first, count = _numbers(text, width, 4)
    return _Arguments(range(first, first + count), None, digits)


def _parse(station: int, sub_address: int, device_code: int, text: str) -> Request:
    command = text[:2]
    head = Request(station, command, tag=device_code, sub_address=sub_address)
    if command not in CPL_COMMANDS:
        return head._replace(malformed=Refusal.COMMAND)
    try:
        addresses, values, digits = _arguments(command, text[2:])
    except ValueError:
        return head._replace(malformed=Refusal.FORMAT)
    if values and digits == 2:
        values = [signed(value, 8) & 0xFFFF for value in values]
    return Request(
        station,
        command,
        "wide" if digits == 8 else "holding",
        addresses,
        values,
        None,
        device_code,
        sub_address,
        digits,
    )


def _data(request: Request, values: Sequence[int]) -> str:
    if request.command in ("RS", "WS"):
        return "".join(f",{signed(value)}" for value in values)
    if request.digits == 2:
        values = [clamp(signed(value), -128, 127) & 0xFF for value in values]
    return "".join(f"{value:0{request.digits}X}" for value in values)


def _text(instrument: Instrument, request: Request, result: Result) -> str:
    code = 0
    if result.refusal:
        if result.refusal in _ERRORS:
            return str(_ERRORS[result.refusal])
        if not instrument.warns and not result.partly_written:
            return str(_AHC_ERRORS[result.refusal])
        code = (_NX_WARNINGS if instrument.warns else _AHC_WARNINGS)[result.refusal]
    comma = "," if request.command in instrument.trailing_comma else ""
    return f"{code:02}{_data(request, result.values)}{comma}"


class Cpl(Protocol):
    stations = range(1, 128)
    writes_in_part = True

    def take(self, pending: bytearray) -> Request | None:
        while (frame := take_line(pending, b"\x02")) is not None:
            match = _FRAME.fullmatch(frame)
            if match and (sum(frame[:-2]) + int(match[5], 16)) % 256 == 0:
                return _parse(int(match[1], 16), int(match[2], 16), match[3][0], match[4].decode())
        return None

    def hears(self, instrument: Instrument, request: Request) -> bool:
        return request.sub_address == instrument.sub_address and (
            instrument.takes_x or request.tag == ord("X")
        )

    def reply(self, instrument: Instrument, request: Request, result: Result) -> bytes:
        text = _text(instrument, request, result)
        body = f"\x02{request.station:02X}{request.sub_address:02X}{request.tag:c}{text}\x03".encode()
        return body + f"{-sum(body) % 256:02X}\r\n".encode()

    def forge(self, fault: Fault, request: Request) -> Request | None:
        # A CPL reply repeats neither the command nor the data address, only these fields of the header.
        match fault:
            case Fault.WRONG_STATION:
                return request
            case Fault.WRONG_TRANSACTION:
                return request._replace(tag=request.tag ^ 0x20)
            case Fault.WRONG_ADDRESS:
                return request._replace(sub_address=request.sub_address ^ 0x01)
            case Fault.WRONG_COUNT if request.values is None and len(request.addresses) <= 256:
                return longer(request, 1)
        return None
