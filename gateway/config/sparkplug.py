"""`[sparkplug]`, made into the edge node's settings."""

from pathlib import Path

from gateway.broker.settings import BrokerSettings
from gateway.config.broker import broker_fields
from gateway.config.model import SparkplugSection
from gateway.config.problems import Place, quote
from gateway.sparkplug.settings import SparkplugSettings

MAX_ID = 200


def make_sparkplug(
    section: SparkplugSection, top: Place, gateway_name: str, state_dir: Path, mqtt: BrokerSettings | None
) -> SparkplugSettings:
    place = top / "sparkplug"
    settings = SparkplugSettings(
        **broker_fields(section, place, f"rs485-gateway-{gateway_name}-sparkplug", state_dir),
        group=section.group,
        node=section.node or gateway_name,
        primary_host=section.primary_host,
    )
    for key in ("group", "node", "primary_host"):
        given = getattr(settings, key) or ""
        if len(given) > MAX_ID or set(given) & set("/+#") or not given.isprintable():
            (place / key).error(
                f"{quote(given)} cannot be an id: use up to {MAX_ID} characters, without /, + and #"
            )
    if settings.group == "STATE":
        (place / "group").error("STATE is where the hosts publish. Choose another group")
    if mqtt and (mqtt.broker, mqtt.client_id) == (settings.broker, settings.client_id):
        (place / "client_id").error("[mqtt] has it too, so each would throw the other off the broker")
    return settings
