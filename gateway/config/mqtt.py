"""`[mqtt]`, made into the client's settings."""

from collections.abc import Iterable
from pathlib import Path

from gateway.broker.settings import Version
from gateway.config.broker import broker_fields
from gateway.config.model import MqttSection
from gateway.config.problems import Place
from gateway.mqtt import topics
from gateway.mqtt.settings import MqttSettings, Per
from gateway.points.point import Point

MAX_PREFIX = 1000


def make_mqtt(
    section: MqttSection, top: Place, gateway_name: str, state_dir: Path, points: Iterable[Point]
) -> MqttSettings:
    place = top / "mqtt"
    prefix = (section.prefix or gateway_name).rstrip("/")
    if (
        not 0 < len(prefix) <= MAX_PREFIX
        or prefix[0] == "$"
        or "+" in prefix
        or "#" in prefix
        or not prefix.isprintable()
    ):
        (place / "prefix").error(
            "a prefix cannot be empty, start with $, or hold +, # or a control character"
        )
    if section.retained_commands == "ignore" and section.version is Version.V311:
        (place / "retained_commands").error(
            'only MQTT 5 tells that a command was retained. Set version = "auto"'
        )
    if not (place / "per").is_set_aside:
        _check_per(section, place)
        _check_names(section.per, top, points)
    return MqttSettings(
        **broker_fields(section, place, f"rs485-gateway-{gateway_name}", state_dir),
        gateway_name=gateway_name,
        prefix=prefix,
        qos=section.qos,
        plain=section.payload == "plain",
        refresh=section.refresh,
        per=section.per,
        every=section.every,
        retain=section.retain,
        obey_retained=section.retained_commands == "obey",
        clear=section.clear,
        home_assistant=section.home_assistant,
    )


def _check_per(section: MqttSection, place: Place) -> None:
    if section.every and not section.per.devices:
        (place / "every").error('it is the period of a device\'s message. Set per = "device" or "both"')
    if section.home_assistant and not section.per.points:
        (place / "home_assistant").error('its entities read the topic of each point. Set per = "both"')
    if section.payload == "plain" and not section.per.points:
        (place / "payload").warn("a device's message is always JSON. Leave payload out")


def _check_names(per: Per, top: Place, points: Iterable[Point]) -> None:
    for point in points if per.devices else ():
        if point.device in topics.RESERVED_DEVICES:
            (top / "device" / point.device).error(
                f'with mqtt.per = "{per}", its message would be on <prefix>/{point.device}, '
                "which has another meaning. Rename the device"
            )
        if per.points and point.short_name == topics.HISTORY and not point.hidden:
            (top / "mqtt" / "per").error(
                f"the topic of {point.name} would also carry the history of its device. Rename the point"
            )
