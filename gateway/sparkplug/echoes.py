"""An access rule may pass the node's topics and drop those of its devices, so each DBIRTH must come back."""

import asyncio
from functools import partial

from gateway.broker import witness
from gateway.broker.link import Link
from gateway.broker.subscriptions import Subscriptions
from gateway.sparkplug.settings import NODE


class Echoes:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._heard: set[str] | None = None
        """The devices, on this connection. None if the node does not listen."""
        self.awaited: set[str] = set()
        """Devices that are neither heard nor doubted yet. History waits for them, to keep its order."""

    async def listen(self, subscriptions: Subscriptions, topic_filter: str) -> None:
        self.awaited.clear()
        self._heard = set() if self._link.spool and await subscriptions.live(topic_filter) else None

    def trusts(self, device: str) -> bool:
        return device == NODE or self._heard is None or device in self._heard

    def sent(self, device: str) -> None:
        if not self.trusts(device):
            self.awaited.add(device)

    def acknowledged(self, device: str, topic: str) -> None:
        if not self.trusts(device):
            self._link.chores.begin(topic, partial(self._doubt, device, topic))

    def hear(self, device: str) -> None:
        if self._heard is not None and self._link.spool and not self.trusts(device):
            self._heard.add(device)
            self.awaited.discard(device)
            self._link.spool.retry()

    async def _doubt(self, device: str, topic: str) -> None:
        await asyncio.sleep(witness.PATIENCE)
        if not self.trusts(device):
            self.awaited.discard(device)
            self._link.wake()
            self._link.outages.warn(
                "refused",
                f"{topic} does not come back from the broker, so the spool keeps that device's history. "
                "Likely causes: its access rules drop the topics of devices; or they let this login publish "
                "them and not read them",
            )
