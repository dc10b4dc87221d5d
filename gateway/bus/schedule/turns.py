"""Which of a line's polls goes next."""

import math
from itertools import count

from gateway.bus.schedule.agenda import Agenda
from gateway.bus.schedule.rota import Poll

_Place = tuple[float, float, float, int, Agenda, Poll]


class Turns:
    """The polls that are due at stations that answer. A station's places change only when it is looked at."""

    def __init__(self) -> None:
        self.lap = 0.0
        self._due: dict[Agenda, float] = {}
        self._running: dict[Agenda, Poll] = {}
        self._flat_out: dict[Agenda, _Place] = {}
        self._by_deadline: dict[Agenda, _Place] = {}
        self._by_turn: dict[Agenda, _Place] = {}
        self._takes_turns = False
        self._order = count()

    def __bool__(self) -> bool:
        return bool(self._due)

    def oldest_due(self) -> float:
        return min(self._due.values(), default=math.inf)

    def any_but(self, agenda: Agenda) -> bool:
        return len(self._due) > (agenda in self._due)

    def withdraw(self, agenda: Agenda) -> None:
        if self._due.pop(agenda, None) is not None:
            for places in (self._running, self._flat_out, self._by_deadline, self._by_turn):
                places.pop(agenda, None)

    def offer(self, agenda: Agenda, poll: Poll) -> None:
        self._due[agenda] = min(poll.due, self._due.get(agenda, math.inf))
        order, served_at = next(self._order), agenda.served_at
        if poll is agenda.rota.running:
            self._running[agenda] = poll
        elif not poll.plan.period:
            self._flat_out[agenda] = poll.lap, poll.due, 0.0, order, agenda, poll
        else:
            rest = served_at, agenda.rota.served_at(poll), order, agenda, poll
            for places, deadline in (
                (self._by_deadline, poll.deadline),
                (self._by_turn, max(poll.deadline, served_at)),
            ):
                place = (deadline, *rest)
                places[agenda] = min(place, places.get(agenda, place))

    def first(self) -> tuple[Agenda, Poll]:
        """By deadline; but at every other turn, a station that is behind is as if it had just become due.

        So a station with too much to read has half of the line, and the others keep their periods.
        """
        for running in self._running.items():
            return running
        timed = self._by_turn if self._takes_turns else self._by_deadline
        firsts = [min(places.values()) for places in (timed, self._flat_out) if places]
        first = firsts[-1] if firsts[-1][5].due < firsts[0][5].due else firsts[0]
        return first[4], first[5]

    def begins(self, poll: Poll) -> None:
        self._takes_turns = not self._takes_turns
        if poll.job is None:
            self.lap = max(self.lap, poll.lap)
