"""The bytes of births, data and deaths."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from gateway.points.codec import Value
from gateway.points.reading import Quality
from gateway.sparkplug.metrics import BD_SEQ, BD_SEQ_ALIAS, INTEGER_RANGES, REBIRTH, DataType, Metric
from gateway.sparkplug.schema import Payload

_QUALITY_CODES = {Quality.GOOD: 192, Quality.STALE: 500, Quality.UNKNOWN: 0, Quality.BAD: 0}


class Sample(NamedTuple):
    metric: Metric
    time: float
    quality: Quality
    value: Value | None
    unit: str | None = None


def birth(
    samples: Iterable[Sample], now: float, seq: int, allow_write: bool, bd_seq: int | None = None
) -> bytes:
    """The node's has `bd_seq`."""
    payload = Payload(timestamp=_milliseconds(now), seq=seq)
    if bd_seq is not None:
        _add_bd_seq(payload, bd_seq, now).alias = BD_SEQ_ALIAS
        payload.metrics.add(
            name=REBIRTH, timestamp=_milliseconds(now), datatype=DataType.Boolean, boolean_value=False
        )
    for sample in samples:
        entry, point = _add_sample(payload, sample), sample.metric.point
        entry.name = sample.metric.name
        _add_property(entry, "readOnly", DataType.Boolean, not (point.writable and allow_write))
        for key, text in (("engUnit", sample.unit), ("documentation", point.description)):
            if text:
                _add_property(entry, key, DataType.String, text)
    return bytes(payload.SerializeToString())


def data(samples: Iterable[Sample], now: float, seq: int, historical: bool = False) -> bytes:
    """Without samples, it is a device's death."""
    payload = Payload(timestamp=_milliseconds(now), seq=seq)
    for sample in samples:
        entry = _add_sample(payload, sample)
        if historical:
            entry.is_historical = True
    return bytes(payload.SerializeToString())


def node_death(bd_seq: int, now: float) -> bytes:
    payload = Payload(timestamp=_milliseconds(now))
    _add_bd_seq(payload, bd_seq, now)
    return bytes(payload.SerializeToString())


def fits(datatype: DataType, value: object) -> bool:
    """Whether a value from the spool can still be sent, as its point may have been redefined since."""
    if datatype in INTEGER_RANGES:
        return type(value) is int and value in INTEGER_RANGES[datatype]
    return type(value) in {DataType.Boolean: (bool,), DataType.String: (str,)}.get(datatype, (int, float))


def _add_bd_seq(payload: Any, bd_seq: int, now: float) -> Any:
    return payload.metrics.add(
        name=BD_SEQ, timestamp=_milliseconds(now), datatype=DataType.Int64, long_value=bd_seq
    )


def _add_sample(payload: Any, sample: Sample) -> Any:
    # The specification advises against a data type after the birth, but Tahu's codec reads no value without.
    metric = sample.metric
    entry = payload.metrics.add(
        alias=metric.alias, timestamp=_milliseconds(sample.time), datatype=metric.datatype
    )
    if sample.value is None:
        entry.is_null = True
    else:
        _set_value(entry, metric.datatype, sample.value)
    _add_property(entry, "Quality", DataType.Int32, _QUALITY_CODES[sample.quality])
    return entry


def _add_property(entry: Any, key: str, datatype: DataType, value: Value) -> None:
    properties = entry.properties
    properties.keys.append(key)
    _set_value(properties.values.add(type=datatype), datatype, value)


def _set_value(entry: Any, datatype: DataType, value: Value) -> None:
    """As Tahu does: a sign is extended to the whole field, and UInt32 goes in the long one."""
    if datatype is DataType.Double:
        entry.double_value = float(value)
    elif datatype is DataType.Boolean:
        entry.boolean_value = bool(value)
    elif datatype is DataType.String:
        entry.string_value = str(value).encode(errors="replace")
    elif datatype in (DataType.Int64, DataType.UInt32, DataType.UInt64):
        entry.long_value = int(value) % 2**64
    else:
        entry.int_value = int(value) % 2**32


def _milliseconds(time: float) -> int:
    return max(round(time * 1000), 0)
