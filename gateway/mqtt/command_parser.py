"""Unwraps the payload of a `set`. What a value means for its point is for the door to say."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from gateway.points.codec import Value

MAX_PAYLOAD = 4096
MAX_JOINT_PAYLOAD = 65536
MAX_DEPTH = 16

_FORM = 'Send a bare value, or {"value": 25.3, "id": "any"}'
_JOINT_FORM = 'Send {"values": {"oven.sv": 180, "oven.run": true}, "id": "any"}'

Values = tuple[tuple[str, Value], ...]


@dataclass(frozen=True, slots=True)
class Command:
    values: Values = ()
    """By point."""
    problem: str | None = None
    """Why there are no values."""
    echo: dict[str, object] = field(default_factory=dict)
    """`id`, if one was given, for the result."""
    expires: float | None = None


class _Invalid(Exception):
    pass


def parse_command(point: str, payload: bytes) -> Command:
    """Never raises."""
    try:
        text = _text(payload, MAX_PAYLOAD, 'For an empty text, send ""')
        content = _json(text, _FORM) if text.lstrip().startswith(("{", '"')) else text
    except _Invalid as error:
        return Command(problem=str(error))
    return _from_object(
        content if isinstance(content, dict) else {"value": content},
        lambda given: ((point, _value(given.get("value"), '"value"', _FORM)),),
    )


def parse_joint_command(payload: bytes) -> Command:
    """Never raises."""
    try:
        content = _json(_text(payload, MAX_JOINT_PAYLOAD, _JOINT_FORM), _JOINT_FORM)
    except _Invalid as error:
        return Command(problem=str(error))
    return _from_object(content if isinstance(content, dict) else {}, _joint_values)


def _text(payload: bytes, limit: int, if_empty: str) -> str:
    if len(payload) > limit:
        raise _Invalid(f"the payload has {len(payload)} bytes, and the limit is {limit}")
    try:
        text = payload.decode("utf-8-sig")
    except UnicodeError:
        raise _Invalid("the payload is not UTF-8 text") from None
    if not text:
        raise _Invalid(f"the payload is empty, so nothing was written. {if_empty}")
    return text


def _json(text: str, form: str) -> object:
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
        if not _deeper_than(MAX_DEPTH, content):
            return content
    except RecursionError:
        pass
    except ValueError as error:
        raise _Invalid(f"the payload is not valid JSON ({error}). {form}") from None
    raise _Invalid(f"the JSON is nested more than {MAX_DEPTH} deep. {form}")


def _from_object(content: dict[str, object], values: Callable[[dict[str, object]], Values]) -> Command:
    echo = {"id": content["id"]} if "id" in content else {}
    if not _can_be_sent(echo):
        return Command(problem="the id holds NaN, an infinity or a lone surrogate, and cannot be sent back")
    try:
        return Command(values(content), None, echo, _time(content.get("expires")))
    except _Invalid as error:
        return Command(problem=str(error), echo=echo)


def _joint_values(content: dict[str, object]) -> Values:
    given = content.get("values")
    if not (isinstance(given, dict) and given):
        raise _Invalid(f'"values" must be an object with at least one point. {_JOINT_FORM}')
    return tuple(
        (name, _value(value, f"the value of {name[:200]!r}", _JOINT_FORM)) for name, value in given.items()
    )


def _value(value: object, what: str, form: str) -> Value:
    if not isinstance(value, bool | int | float | str):
        raise _Invalid(f"{what} must be a number, true, false or a text. {form}")
    if isinstance(value, float) and not math.isfinite(value):
        raise _Invalid(f"{what} is not a finite number")
    if not _can_be_sent(value):
        raise _Invalid(f"{what} holds a lone surrogate, which is no character")
    return value


def _time(given: object) -> float | None:
    if given is None:
        return None
    try:
        if isinstance(given, str) and (time := datetime.fromisoformat(given)).tzinfo:
            return time.timestamp()
    except (ValueError, OverflowError):
        pass
    raise _Invalid('"expires" must be a time with its zone, such as "2026-01-02T03:04:05.678Z"')


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    content = dict(pairs)
    if len(content) < len(pairs):
        raise ValueError("a key is given twice")
    return content


def _deeper_than(depth: int, content: object) -> bool:
    if not isinstance(content, dict | list):
        return False
    inner = content.values() if isinstance(content, dict) else content
    return depth == 0 or any(_deeper_than(depth - 1, item) for item in inner)


def _can_be_sent(content: object) -> bool:
    try:
        json.dumps(content, ensure_ascii=False, allow_nan=False).encode()
    except ValueError:
        return False
    return True
