"""What the server adds to the codec: a value from a client's words, and the words that stand for no value."""

from gateway.modbus_server.frames import Code, Refusal
from gateway.points.codec import CodecError, Encoding, Type, Value, Words
from gateway.points.point import Point
from gateway.points.values import Outlook, decimals_of

_NO_VALUE = {
    Type.INT16: (Type.UINT16, 1 << 15),
    Type.UINT16: (Type.UINT16, (1 << 16) - 1),
    Type.INT32: (Type.UINT32, 1 << 31),
    Type.UINT32: (Type.UINT32, (1 << 32) - 1),
    Type.INT64: (Type.UINT64, 1 << 63),
    Type.UINT64: (Type.UINT64, (1 << 64) - 1),
    Type.FLOAT32: (Type.UINT32, 0x7FC0_0000),
    Type.FLOAT64: (Type.UINT64, 0x7FF8_0000_0000_0000),
}


def no_value(encoding: Encoding) -> Words:
    """NaN, or the type's minimum, or its maximum if unsigned. A bool is off, and a string empty."""
    if not encoding.numeric:
        return (0,) * encoding.words
    unsigned, pattern = _NO_VALUE[encoding.type]
    return Encoding(unsigned, encoding.order).encode(pattern)


def written_value(encoding: Encoding, words: Words, decimals: int | None) -> Value:
    """Stricter than reading a device: words that would have to be guessed at are refused."""
    try:
        value = encoding.decode(words, decimals)
    except CodecError:
        raise Refusal(Code.VALUE) from None
    if encoding.type is Type.BOOL and encoding.bit is None and encoding.unsigned(words) > 1:
        raise Refusal(Code.VALUE)
    if isinstance(value, str) and "\N{REPLACEMENT CHARACTER}" in value:
        raise Refusal(Code.VALUE)
    return value


def device_decimals(point: Point, outlook: Outlook) -> int:
    """The decimals that the client has been reading the point with, unless its write has just set others.

    A trigger has no reading to give them.
    """
    just_set = point.rules is not None and not outlook.values.keys().isdisjoint(point.rules.decimal_sources)
    decimals = (
        decimals_of(point, outlook.get) if point.trigger or just_set else outlook.get(point.name).decimals
    )
    if decimals is None:
        raise Refusal(Code.NO_RESPONSE)
    return decimals
