"""Notices when somebody else takes our `online` away: a second gateway with the prefix, or an old will."""

from gateway.broker.message import Incoming
from gateway.mqtt.payloads import ONLINE


class StatusWatch:
    """For one connection. Whatever came before our own `online` has been replaced by it."""

    def __init__(self) -> None:
        self._online = False

    def overwritten_by(self, incoming: Incoming) -> bool:
        if incoming.stored:
            return False
        was_online, self._online = self._online, incoming.payload == ONLINE
        return was_online and not self._online
