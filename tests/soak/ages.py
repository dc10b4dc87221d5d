"""The stated bound on the age of a good value, which follows the line's cycle time."""

from collections import defaultdict

from tests.soak.stations import HEALTHY, Past

_ATTEMPTS = 2
_LONGEST_CYCLE = 60
_REPORTED_EVERY = 1


class Ages:
    """The gateway reports a cycle when it has ended. One that drags on shows on the healthy station."""

    def __init__(self, polls, timeout, slack=0.0):
        self._polls = polls
        self._timeouts = 3 * _ATTEMPTS * timeout + slack
        self._reported, self._waits = (defaultdict(lambda: Past(0.0)) for _ in range(2))
        self._polled_at = {}

    def cycle(self, bus, now, seconds):
        self._reported[bus].note(now, seconds)

    def healthy_polled(self, bus, now):
        self._waits[bus].note(now, self._wait(bus, now))
        self._polled_at[bus] = now

    def _wait(self, bus, now):
        return max(0.0, now - self._polled_at.get(bus, now) - self._polls[HEALTHY])

    def allows(self, station, age, now):
        poll, bus, since = self._polls[station.number], station.bus, now - age - _REPORTED_EVERY
        if age <= 3 * poll + self._timeouts:
            return True
        cycle = max(self._wait(bus, now), *self._waits[bus].since(since), *self._reported[bus].since(since))
        return age <= 3 * max(poll, min(cycle, _LONGEST_CYCLE)) + self._timeouts
