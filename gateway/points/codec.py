"""The one codec between a device's words and a value, for both directions."""

import math
import struct
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction

Value = bool | int | float | str
Words = tuple[int, ...]

MAX_DECIMALS = 9


class Type(StrEnum):
    INT16 = "int16"
    UINT16 = "uint16"
    INT32 = "int32"
    UINT32 = "uint32"
    INT64 = "int64"
    UINT64 = "uint64"
    FLOAT32 = "float32"
    FLOAT64 = "float64"
    BOOL = "bool"
    STRING = "string"


class Order(StrEnum):
    """The order of the bytes on the wire, with A the most significant."""

    ABCD = "ABCD"
    CDAB = "CDAB"
    BADC = "BADC"
    DCBA = "DCBA"


_NUMBERS = {
    Type.INT16: struct.Struct(">h"),
    Type.UINT16: struct.Struct(">H"),
    Type.INT32: struct.Struct(">i"),
    Type.UINT32: struct.Struct(">I"),
    Type.INT64: struct.Struct(">q"),
    Type.UINT64: struct.Struct(">Q"),
    Type.FLOAT32: struct.Struct(">f"),
    Type.FLOAT64: struct.Struct(">d"),
}
FLOATS = frozenset({Type.FLOAT32, Type.FLOAT64})
_SIGN_OF_A_WORD = {Type.INT16: 0x8000, Type.UINT16: 0}
_SWAPS_BYTES = frozenset({Order.BADC, Order.DCBA})
_SWAPS_WORDS = frozenset({Order.CDAB, Order.DCBA})


class CodecError(ValueError):
    """The words hold no value, or the value does not fit the words."""


def exact(number: float) -> Fraction:
    """The number as it was typed: 0.1 is one tenth, not the nearest binary fraction."""
    return Fraction(Decimal(repr(number)))


@dataclass(frozen=True, slots=True)
class Encoding:
    """value = raw * scale / 10**decimals + offset. A float has its own point, so `decimals` only rounds it.

    Where a device holds the number of decimals, callers pass it to each method.
    """

    type: Type = Type.INT16
    order: Order = Order.ABCD
    length: int = 1
    """Words, for a string or a bool."""
    bit: int | None = None
    decimals: int | None = None
    scale: Fraction | int = 1
    offset: Fraction | int = 0
    charset: str = "utf-8"

    @property
    def words(self) -> int:
        return _NUMBERS[self.type].size // 2 if self.type in _NUMBERS else self.length

    @property
    def numeric(self) -> bool:
        return self.type in _NUMBERS

    def decode(self, words: Words, decimals: int | None = None) -> Value:
        sign = _SIGN_OF_A_WORD.get(self.type)
        if sign is not None and self.order not in _SWAPS_BYTES:  # most points, so it is spared the bytes
            (word,) = words
            return self._scale_integer(
                word - 2 * (word & sign), self.decimals if decimals is None else decimals
            )
        data = self._to_bytes(words)
        if self.type is Type.STRING:
            return data.split(b"\0")[0].decode(self.charset, "replace").rstrip()
        if self.type is Type.BOOL:
            whole = int.from_bytes(data)
            return bool(whole if self.bit is None else whole >> self.bit & 1)
        (raw,) = _NUMBERS[self.type].unpack(data)
        decimals = self.decimals if decimals is None else decimals
        if self.type in FLOATS:
            return self._scale_float(raw, data, decimals)
        return self._scale_integer(raw, decimals)

    def encode(self, value: Value, decimals: int | None = None, onto: Words | None = None) -> Words:
        """The words for a value, rounded to the nearest step. A `bit` keeps the other bits of `onto`."""
        if isinstance(value, str):
            return self._to_words(self._encode_text(value))
        if self.type is Type.BOOL:
            whole = int(bool(value))
            if self.bit is not None:
                whole = (self.unsigned(onto) & ~(1 << self.bit) if onto else 0) | whole << self.bit
            return self._to_words(whole.to_bytes(2 * self.length))
        try:
            raw = self._unscale(value, self.decimals if decimals is None else decimals)
            return self._to_words(_NUMBERS[self.type].pack(raw))
        except (struct.error, OverflowError, ValueError):
            low, high = self.bounds(decimals)
            raise CodecError(f"{value} does not fit {self.type}, which holds {low} to {high}") from None

    def nearest(self, value: Value, decimals: int | None = None) -> Value:
        """What would be read back after writing the value."""
        return self.decode(self.encode(value, decimals), decimals)

    def bounds(
        self, decimals: int | None = None, raw_min: int | None = None, raw_max: int | None = None
    ) -> tuple[float, float]:
        """The least and the greatest value of a numeric type, or of the given part of an integer type."""
        if self.type in FLOATS:
            most = 3.4028235e38 if self.type is Type.FLOAT32 else 1.7976931348623157e308
            return -most, most
        span = 1 << 16 * self.words
        least = 0 if self.type.startswith("u") else -span // 2
        decimals = self.decimals if decimals is None else decimals
        raw = least if raw_min is None else raw_min, least + span - 1 if raw_max is None else raw_max
        ends = [self._scale_integer(end, decimals) for end in raw]
        return min(ends), max(ends)

    def unsigned(self, words: Words) -> int:
        """The words as one unsigned number, for bit tests."""
        return int.from_bytes(self._to_bytes(words))

    def _scale_integer(self, raw: int, decimals: int | None) -> float:
        scale, offset = self.scale, self.offset
        below: int = scale.denominator * 10 ** (decimals or 0)
        above = raw * scale.numerator * offset.denominator + offset.numerator * below
        below *= offset.denominator
        return above if below == 1 else above / below  # one division of integers rounds correctly

    def _scale_float(self, raw: float, data: bytes, decimals: int | None) -> float:
        if not math.isfinite(raw):
            raise CodecError(f"invalid float ({raw})")
        if self.type is Type.FLOAT32:
            raw = _shortest(raw, data)
        if self.scale != 1 or self.offset:
            try:
                raw = float(exact(raw) * self.scale + self.offset)
            except OverflowError:
                raise CodecError("invalid float (too large once scaled)") from None
        return raw if decimals is None else round(raw, decimals) + 0.0  # adding 0.0 turns -0.0 into 0.0

    def _unscale(self, value: float, decimals: int | None) -> float:
        above, below = Decimal(value if isinstance(value, int) else repr(value)).as_integer_ratio()
        if self.scale != 1 or self.offset:
            above, below = ((Fraction(above, below) - self.offset) / self.scale).as_integer_ratio()
        if self.type in FLOATS:
            return above / below
        above *= int(10 ** (decimals or 0))
        steps = (2 * abs(above) + below) // (2 * below)  # halves round away from zero
        return steps if above >= 0 else -steps

    def _encode_text(self, text: str) -> bytes:
        try:
            data = text.encode(self.charset)
        except UnicodeError:
            raise CodecError(f"the text has characters that {self.charset} lacks") from None
        if len(data) > 2 * self.length:
            raise CodecError(f"the text takes {len(data)} bytes, and the point holds {2 * self.length}")
        return data.ljust(2 * self.length, b"\0")

    def _to_bytes(self, words: Words) -> bytes:
        if self.order in _SWAPS_WORDS and self.type is not Type.STRING:
            words = words[::-1]
        return struct.pack(f"{'<' if self.order in _SWAPS_BYTES else '>'}{len(words)}H", *words)

    def _to_words(self, data: bytes) -> Words:
        words = struct.unpack(f"{'<' if self.order in _SWAPS_BYTES else '>'}{len(data) // 2}H", data)
        return words[::-1] if self.order in _SWAPS_WORDS and self.type is not Type.STRING else words


def _shortest(raw: float, data: bytes) -> float:
    """The shortest decimal that is the same float32: 230.1, not 230.10000610351562."""
    for digits in (6, 7, 8):
        short = float(f"{raw:.{digits}g}")
        try:
            if _NUMBERS[Type.FLOAT32].pack(short) == data:
                return short
        except OverflowError:
            continue
    return float(f"{raw:.9g}")
