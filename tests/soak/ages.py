"""The stated bound on the age of a good value, which follows the cycle time that the gateway reports."""

from collections import defaultdict

from tests.soak.stations import Past

_ATTEMPTS = 2
_LONGEST_CYCLE = 60
_REPORTED_EVERY = 1


class Ages:
    def __init__(self, polls, timeout, slack=0.0):
        self._polls = polls
        self._timeouts = 3 * _ATTEMPTS * timeout + slack
        self._cycles = defaultdict(lambda: Past(0.0))

    def cycle(self, bus, now, seconds):
        self._cycles[bus].note(now, seconds)

    def allows(self, station, age, now):
        poll = self._polls[station.number]
        if age <= 3 * poll + self._timeouts:
            return True
        cycle = max(self._cycles[station.bus].since(now - age - _REPORTED_EVERY))
        return age <= 3 * max(poll, min(cycle, _LONGEST_CYCLE)) + self._timeouts
