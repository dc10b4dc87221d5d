"""The Sparkplug settings, already checked, and the topics that follow from them."""

from dataclasses import dataclass

from gateway.broker.settings import BrokerSettings

NAMESPACE = "spBv1.0"
NODE = ""
"""Stands for the edge node itself, where a device's name is expected."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SparkplugSettings(BrokerSettings):
    section = "sparkplug"

    group: str
    node: str
    primary_host: str | None = None

    def topic(self, verb: str, device: str = NODE) -> str:
        """`verb` is BIRTH, DATA, DEATH or CMD."""
        if device == NODE:
            return f"{NAMESPACE}/{self.group}/N{verb}/{self.node}"
        return f"{NAMESPACE}/{self.group}/D{verb}/{self.node}/{device}"

    @property
    def state_topic(self) -> str | None:
        return f"{NAMESPACE}/STATE/{self.primary_host}" if self.primary_host else None


def device_of(topic: str) -> str:
    levels = topic.split("/", 4)
    return levels[4] if len(levels) > 4 else NODE
