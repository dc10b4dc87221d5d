"""An MQTT or Sparkplug command, to every kind of point: it always has a result, which is valid JSON."""

import json

from fuzz.site import CONFIG, attempt
from gateway.broker.message import as_json
from gateway.mqtt.command_parser import Command, parse_command, parse_joint_command
from gateway.points.writes import Answer, Failure
from gateway.sparkplug import command_parser as sparkplug
from gateway.sparkplug.metrics import Metrics
from gateway.sparkplug.schema import Payload

_NAMES = [point.name for point in CONFIG.points if point.writable]
_METRICS = Metrics(CONFIG.points)
_FORMS = (b"%b", b'{"value": %b}', b'{"value": 1, "id": %b}', b'{"value": "%b"}', b"%be308")
_FORMS += (b'{"value": 1, "expires": "%b"}',)


def _refuse(constant: str) -> None:
    raise AssertionError(f"{constant} is not JSON")


def _by_sparkplug(name: str, body: bytes) -> Command:
    """The body is tried as a whole payload, and as the rest of the point's own metric."""
    metric = _METRICS.of_point[name]
    sparkplug.parse_command(metric.device, body, _METRICS)
    entry = (Payload().metrics.add(alias=metric.alias).SerializeToString() + body)[:127]
    command = sparkplug.parse_command(metric.device, bytes([0x12, len(entry)]) + entry, _METRICS)
    return Command(tuple(command.values.items()), command.problem)


def check(data: bytes) -> None:
    if len(data) < 2:
        return
    name, form, body = _NAMES[data[0] % len(_NAMES)], data[1] % (len(_FORMS) + 3), data[2:]
    if form < len(_FORMS):
        command = parse_command(name, _FORMS[form] % body)
    elif form == len(_FORMS):
        command = _by_sparkplug(name, body)
    else:
        command = parse_joint_command(body if form % 2 else b'{"values": {"%b": %b}}' % (name.encode(), body))
    answers = [attempt(point, value) for point, value in command.values if point in _NAMES]
    for answer in [Answer(Failure.INVALID, command.problem)] if command.problem else answers:
        assert "ok" in json.loads(as_json(answer.as_json() | command.echo), parse_constant=_refuse)
