"""Notices when somebody else takes our `online` away: a second gateway with the prefix, or an old will."""

import asyncio

from gateway.broker.message import Incoming
from gateway.broker.subscriptions import Subscriptions
from gateway.mqtt.payloads import ONLINE

SECOND_LOOK = 10.0
"""A cluster in upheaval may refuse the subscription, or store an old will without delivering it."""


class StatusWatch:
    """For one connection. Whatever came before our own `online` has been replaced by it."""

    def __init__(self) -> None:
        self._online = self._looking = False

    async def look_again(self, subscriptions: Subscriptions, topic: str, said_online: asyncio.Event) -> None:
        await said_online.wait()
        await asyncio.sleep(SECOND_LOOK)
        self._online = self._looking = True
        await subscriptions.retained(topic)

    def overwritten_by(self, incoming: Incoming) -> bool:
        if incoming.stored and not self._looking:
            return False
        was_online, self._online = self._online, incoming.payload == ONLINE
        return was_online and not self._online
