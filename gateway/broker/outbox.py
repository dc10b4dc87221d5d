"""Feeds the connection from a queue, as fast as the broker's limits and `max_rate` allow."""

import asyncio
from collections.abc import Callable

from gateway.broker.connection import Connection
from gateway.broker.message import Message, Refusal
from gateway.broker.pace import Pace
from gateway.broker.suspects import Suspects
from gateway.broker.witness import Witness

UNSTATED_QOS2_WINDOW = 10
"""MQTT 3.1.1 cannot state a limit, and mosquitto silently drops what goes beyond its own."""
SLICE = 20
"""Messages for one turn of the event loop, which also drives the serial lines."""
BYTES_PER_SLICE = 8000

_SILENT_SIZE = (
    "it closes the connection at a message of about that size. Likely causes: a limit on the size of "
    "a packet, or an access rule"
)
_SILENT_TOPIC = (
    "it closes the connection at that message. Likely causes: an access rule, or a topic, QoS or "
    "retain flag that it does not take"
)


class Outbox:
    """Messages are made only when there is room for them, so they are fresh and nothing piles up here."""

    def __init__(self, take: Callable[[], Message | None], report: Callable[[str, str], None]) -> None:
        """`report` hears the topic and the reason of each refusal."""
        self.pace = Pace()
        self.suspects = Suspects()
        self.witness: Witness | None = None
        self.wary = False
        """Whether even messages at QoS 0 are followed up, as the broker has lately hung up."""
        self._take = take
        self._report = report
        self._urgent: Callable[[], bool] = lambda: False
        self._connection: Connection | None = None
        self._next: Message | None = None
        self._window = 0
        self._timer: asyncio.TimerHandle | None = None
        self._scheduled = False
        self._held_up = False

    @property
    def empty(self) -> bool:
        return not (self._scheduled or self._held_up or self._timer)

    def attach(self, connection: Connection | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._connection, self._next, self._timer, self._held_up = connection, None, None, False
        self._window = 1
        self.wake()

    def wake(self) -> None:
        """The queue has something new."""
        if self._connection and not (self._scheduled or self._timer):
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._pump)

    def hurry(self, urgent: Callable[[], bool]) -> None:
        """From now on, `max_rate` holds nothing back while that is true."""
        self._urgent = urgent
        if self._timer:
            self._timer.cancel()
        self._resume()

    def on_room(self) -> None:
        if self._held_up:
            self.wake()

    def answered(self, message: Message, refusal: Refusal | None) -> None:
        self.suspects.taken(message)
        if refusal:
            self._refuse(message, refusal)
        else:
            if self.witness and message.topic == self.witness.topic:
                self.witness.acknowledged()
            if message.acknowledged:
                message.acknowledged()
        self.on_room()

    def admits(self, message: Message, quietly: bool = False) -> bool:
        """Whether it could be sent now. If not, that is reported."""
        refusal = self._obstacle(message)
        if refusal and not quietly:
            self._report(message.topic, refusal.reason)
        return refusal is None

    def _obstacle(self, message: Message) -> Refusal | None:
        assert self._connection
        size, limit, now = message.size, self._connection.limits.packet, asyncio.get_running_loop().time()
        if size > limit:
            return Refusal(f"it takes no packet of more than {limit} bytes. Raise its limit")
        if self.suspects.bars_size(size, now):
            return Refusal(_SILENT_SIZE)
        return Refusal(_SILENT_TOPIC) if self.suspects.bars_topic(message, now) else None

    def _refuse(self, message: Message, refusal: Refusal) -> None:
        self._report(message.topic, refusal.reason)
        if message.refused:
            message.refused(refusal)

    def _pump(self) -> None:
        self._scheduled = False
        connection = self._connection
        if connection is None or connection.ended:
            return
        try:
            self._fill(connection)
        except Exception as error:
            connection.end(error)
        connection.flush()

    def _fill(self, connection: Connection) -> None:
        loop, sent = asyncio.get_running_loop(), 0
        for _ in range(SLICE):
            self._held_up = connection.in_flight >= self._window
            if self._held_up:
                return
            if (wait := self.pace.wait(loop.time())) and not self._urgent():
                self._timer = loop.call_later(wait, self._resume)
                return
            message, self._next = self._next or self._take(), None
            if message is None:
                return
            if message := self._fitted(message):
                self._send(connection, message, loop.time())
                sent += len(message.payload)
                if sent > BYTES_PER_SLICE:
                    break
        self.wake()

    def _fitted(self, message: Message) -> Message | None:
        refusal = self._obstacle(message)
        if refusal is None:
            return message
        for shorter in message.shorter() if message.shorter else ():
            if self.admits(shorter, quietly=True):
                self._report(message.topic, refusal.reason)
                return shorter
        self._refuse(message, refusal)
        return None

    def _send(self, connection: Connection, message: Message, now: float) -> None:
        alone = self.suspects.goes_alone(message)
        if alone:
            self._window = 1
        elif message.qos == 2 and not connection.v5:
            self._window = UNSTATED_QOS2_WINDOW
        else:
            self._window = connection.limits.window
        if connection.in_flight >= self._window:
            self._next = message
            return
        witnessed = self.witness is not None and message.topic == self.witness.topic
        if self.witness and witnessed:
            self.witness.sent()
        self.pace.spend(now)
        unacknowledged = not (message.qos and connection.limits.qos)
        doubtful = unacknowledged and (witnessed or self.wary or self.suspects.is_untried(message))
        connection.send(message, follow_up=alone or doubtful)

    def _resume(self) -> None:
        self._timer = None
        self.wake()
