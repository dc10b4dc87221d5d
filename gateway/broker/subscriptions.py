"""What one connection listens to, given what the broker refuses and what makes it hang up."""

import asyncio
from collections.abc import Callable
from functools import partial

from gateway.broker.connection import Connection, Listening
from gateway.broker.suspects import HANGS_UP, Suspects


class Subscriptions:
    def __init__(self, connection: Connection, suspects: Suspects, replays: bool) -> None:
        """Without `replays`, no retained message is asked for that can be done without."""
        self._connection = connection
        self._suspects = suspects
        self._replays = replays or not connection.v5
        self._marked = self._replays and connection.limits.subscription_ids
        self._commands: set[str] = set()
        """Those granted. To ask again would bring what is retained again."""
        self.stop: Callable[[str], None] = connection.stop_listening

    async def state(self, topic_filter: str) -> str | None:
        """For a retained topic that the gateway cannot do without. Returns the reason for a refusal."""
        return await self._ask(topic_filter, 1, Listening.PLAIN, needed=True)

    async def commands(self, topic_filter: str, needed: bool) -> str | None:
        """Returns the reason for a refusal. No other subscription may overlap it, or commands come twice."""
        if topic_filter in self._commands:
            return None
        ask = partial(self._ask, topic_filter, 1, needed=needed)
        # With MQTT 5 the second replaces the first, which only shows what is retained, for the log.
        if self._marked and (refusal := await ask(Listening.REPLAY)):
            return refusal
        if not (refusal := await ask(Listening.COMMANDS)):
            self._commands.add(topic_filter)
        return refusal

    async def live(self, topic_filter: str) -> bool:
        return not await self._ask(topic_filter, 0, Listening.LIVE)

    async def retained(self, topic_filter: str) -> bool:
        return self._replays and not await self._ask(topic_filter, 0, Listening.PLAIN)

    async def glance(self, topic_filter: str) -> None:
        """Have what is retained replayed, under a filter that may cover commands. Before `commands`."""
        if (self._marked or not self._connection.v5) and not await self._ask(
            topic_filter, 0, Listening.REPLAY
        ):
            self.stop(topic_filter)

    async def _ask(self, topic_filter: str, qos: int, how: Listening, needed: bool = False) -> str | None:
        if self._suspects.bars_filter(topic_filter, needed, asyncio.get_running_loop().time()):
            return HANGS_UP
        refusal = await self._connection.listen(topic_filter, qos, how)
        self._suspects.answered(topic_filter, granted=not refusal)
        return refusal
