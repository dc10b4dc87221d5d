"""Finds what makes a broker hang up, so that no one message or subscription can jam the connection.

Many brokers answer a forbidden topic or an oversized packet by closing, with no word of which it was.
Whatever was unanswered at a close is suspect. A message that is suspect twice is sent alone, and barred if
the broker closes again. Bars run out, since the close may have been chance, or a rule may have been mended.
"""

import math
from collections import Counter
from collections.abc import Sequence

from gateway.broker.message import Message

STRIKES = 2
FIRST_BAR = 60.0
LONGEST_BAR = 3600.0
NEVER_TOO_LARGE = 256
MAX_REMEMBERED = 1000

HANGS_UP = "it closes the connection"


class Suspects:
    def __init__(self) -> None:
        self._topics: Counter[str] = Counter()
        self._filters: Counter[str] = Counter()
        self._bars: dict[tuple[str, str], tuple[float, float]] = {}
        """Until when, and for how long it was."""
        self._largest_taken = NEVER_TOO_LARGE
        self._too_large = math.inf
        self._ever_granted = False
        self._last_answered: Message | None = None
        """Not cleared yet: some brokers answer a message and then hang up at it."""

    def closed(self, messages: Sequence[Message], filters: Sequence[str], now: float) -> None:
        """The broker has hung up with these unanswered."""
        last, self._last_answered = self._last_answered, None
        for topic_filter in filters:
            self._filters[topic_filter] += 1
            if self._filters[topic_filter] >= STRIKES:
                self._bar("filter", topic_filter, now)
        if filters:
            return
        if len(messages) == 1 and self.goes_alone(message := messages[0]):
            if message.size > self._largest_taken:
                self._too_large = message.size
                self._bar("size", "", now)
            elif message.family:
                self._bar("family", message.family, now)
                self._bar("topic", message.topic, now, LONGEST_BAR)  # so that the next try is with another
            else:
                self._bar("topic", message.topic, now)
        elif len(self._topics) < MAX_REMEMBERED:
            self._topics.update({message.topic for message in (*messages, last) if message})

    def taken(self, message: Message) -> None:
        """The broker has answered it."""
        if self._last_answered:
            self._clear(self._last_answered)
        self._last_answered = message
        if self.goes_alone(message):  # it was followed up, so the broker has outlived it
            self._clear(message)

    def answered(self, topic_filter: str, granted: bool) -> None:
        self._filters.pop(topic_filter, None)
        self._ever_granted |= granted

    def is_untried(self, message: Message) -> bool:
        """Whether it is larger than all that the broker has taken."""
        return message.size > self._largest_taken

    def goes_alone(self, message: Message) -> bool:
        return self._topics.get(message.topic, 0) >= STRIKES or (
            self._too_large < math.inf and self.is_untried(message)
        )

    def bars_size(self, size: int, now: float) -> bool:
        return size >= self._too_large and self._barred("size", "", now)

    def bars_topic(self, message: Message, now: float) -> bool:
        return bool(self._bars) and (
            self._barred("topic", message.topic, now) or self._barred("family", message.family or "", now)
        )

    def bars_filter(self, topic_filter: str, needed: bool, now: float) -> bool:
        """A login that was refused two filters and granted none is taken to be for publishing only."""
        deaf = (
            not self._ever_granted and sum(self._barred("filter", other, now) for other in self._filters) > 1
        )
        return self._barred("filter", topic_filter, now) or (deaf and not needed)

    def _clear(self, message: Message) -> None:
        self._last_answered = None
        if self._topics:
            self._topics.pop(message.topic, None)
        if message.family:
            self._bars.pop(("family", message.family), None)
        if self.is_untried(message):
            self._largest_taken = message.size
            if self._largest_taken >= self._too_large:
                self._too_large = math.inf

    def _barred(self, kind: str, name: str, now: float) -> bool:
        return now < self._bars.get((kind, name), (-math.inf, 0))[0]

    def _bar(self, kind: str, name: str, now: float, at_least: float = 0) -> None:
        until, lasted = self._bars.pop((kind, name), (now, FIRST_BAR / 2))
        lasts = max(lasted if now < until else min(2 * lasted, LONGEST_BAR), at_least)
        self._bars[kind, name] = now + lasts, lasts
        if len(self._bars) > MAX_REMEMBERED:
            del self._bars[next(iter(self._bars))]
