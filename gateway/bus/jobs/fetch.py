"""A read on demand, for pass-through."""

import asyncio
from collections.abc import Callable

from gateway.bus.jobs.command import START_WITHIN
from gateway.bus.jobs.job import Job, Rank
from gateway.bus.stations.device import Device
from gateway.bus.stations.steps import Ask, Steps
from gateway.points.codec import Words
from gateway.points.point import Area
from gateway.points.writes import Answer, Failure
from gateway.protocols.messages import Data, Refusal


class Fetch(Job):
    """A long shot, since a client that asks for the wrong address must not take a station off the cycle."""

    def __init__(self, device: Device, area: Area, answer: Callable[[Words | Answer], None]) -> None:
        super().__init__(device, Rank.FETCH, device.clock(), long_shot=True)
        self._answer: Callable[[Words | Answer], None] | None = answer
        self._timer: asyncio.TimerHandle | None = None
        self.begin(self._run(area))

    def finish(self, result: Words | Answer) -> None:
        self.drop()
        answer, self._answer = self._answer, None
        if self._timer:
            self._timer.cancel()
        if answer:
            answer(result)

    def _run(self, area: Area) -> Steps[None]:
        words: Words = ()
        most = self.device.limits(area).read
        for address in range(area.address, area.end, most):
            if self._timer:
                self._timer.cancel()
            late = Answer(Failure.TIMEOUT, "the line is too busy")
            wait = START_WITHIN + self.device.settings.timeout
            self._timer = asyncio.get_running_loop().call_later(wait, self.finish, late)
            part = Area(area.table, address, min(most, area.end - address))
            outcome = yield Ask(self.device.request_for(part), long_shot=True)
            if isinstance(outcome, Refusal):
                self.finish(Answer(Failure.REJECTED, str(outcome), modbus_code=outcome.modbus_code))
                return
            if not isinstance(outcome, Data):
                self.finish(Answer(Failure.TIMEOUT, str(outcome)))
                return
            words += outcome.words
        self.finish(words)
