"""The MQTT settings, already checked."""

from dataclasses import dataclass
from enum import StrEnum

from gateway.broker.settings import BrokerSettings


class Per(StrEnum):
    POINT = "point"
    DEVICE = "device"
    BOTH = "both"

    @property
    def points(self) -> bool:
        return self is not Per.DEVICE

    @property
    def devices(self) -> bool:
        return self is not Per.POINT


@dataclass(frozen=True, slots=True, kw_only=True)
class MqttSettings(BrokerSettings):
    section = "mqtt"

    gateway_name: str
    prefix: str
    qos: int = 1
    plain: bool = False
    """`payload = "plain"`."""
    refresh: float = 60.0
    """0 means never."""
    per: Per = Per.POINT
    every: float | None = None
    retain: bool = True
    obey_retained: bool = True
    """`retained_commands = "obey"`."""
    clear: bool = True
    home_assistant: bool = False
