"""A write that somebody is waiting for: sent, read back, and answered exactly once."""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from gateway.bus.jobs.job import Rank
from gateway.bus.jobs.reads import Hurry
from gateway.bus.jobs.runs import Item, rule_areas, runs
from gateway.bus.jobs.write import Move, Stage, WriteJob, must_be_read, read_back
from gateway.bus.stations.device import Device
from gateway.bus.stations.steps import Steps, Wait
from gateway.points.values import check_in_turn, holds
from gateway.points.writes import CONFIRMED, Answer, Failure, WriteError

START_WITHIN = 5.0


class Command(WriteJob):
    def __init__(
        self,
        device: Device,
        items: Sequence[Item],
        answer: Callable[[Answer], None],
        hurry: Hurry,
        heartbeat: bool = False,
        deadline: float = math.inf,
    ) -> None:
        rank = Rank.HEARTBEAT if heartbeat else Rank.WRITE
        super().__init__(
            device, rank, device.clock(), any(device.ignores_writes_to(item.point) for item in items)
        )
        self.items = items
        self.holds_up_others: Callable[[], bool] = lambda: False
        """Whether a write to other words is queued behind it."""
        self._answer: Callable[[Answer], None] | None = answer
        self._hurry = hurry
        self._loop = asyncio.get_running_loop()
        self._timers = [self._loop.call_later(START_WITHIN, self._expire)]
        if deadline < math.inf:
            self._timers.append(self._loop.call_at(deadline, self._answer_now))
        self.send_by = deadline
        self.begin(self._run())

    def supersede(self, why: Answer) -> None:
        """As `halt`, but a write that the device has acknowledged is still read back."""
        if self.stage is not Stage.ACKNOWLEDGED:
            self.halt(why)

    def may_resend(self) -> bool:
        return super().may_resend() and self._answer is not None

    def ready_at(self, now: float) -> float:
        if now >= self.send_by:  # its timer may be behind this very turn of the loop
            self._answer_now()
        return super().ready_at(now)

    def end(self, why: Answer) -> None:
        """It goes no further, for this reason."""
        if self.stage is Stage.ENDED:
            return
        stage, device = self.stage, self.device
        answer = self._true_answer(why, stage)
        if (
            stage is not Stage.WAITING or why.error is Failure.REJECTED
        ):  # a CPL refusal may have acted in part
            spans = device.reader.spans_at(item.point for item in self.items)
            self._hurry(spans)
            if stage is Stage.ACKNOWLEDGED and device.health.on_cycle:
                device.reader.memory.spoil(spans, f"the read after a write failed: {why.message}")
        self._finish(answer)

    def _run(self) -> Steps[None]:
        device, items = self.device, self.items
        yield Wait(self._held_until)  # first asked when it is at the head of its queue
        try:
            yield from self.learn_rules(items)
            check_in_turn(((item.point, item.value) for item in items), device.store.get)
            for run in runs(device, items):
                yield from self._follow_own_writes(run)
                yield from self.send(run)
        except WriteError as error:
            self.end(error.answer)
            return
        self.move(Move.ALL_TAKEN)
        if self.rank is Rank.HEARTBEAT:
            self._beaten()
        elif self._halt and not self.points_are_unchanged():
            self.end(self._halt)
        else:
            yield from self._confirm()

    def _held_until(self) -> float:
        """It waits for earlier writes to its words to show. Only a bit must, if others wait behind it."""
        device, now = self.device, self.device.clock()
        if self.rank is Rank.HEARTBEAT:
            return 0.0
        own = [item for item in self.items if not item.point.trigger]
        on_words = device.settling.at([item.area for item in own], now)
        if on_words and self.holds_up_others():
            on_words = device.settling.at(
                [item.area for item in own if item.point.encoding.bit is not None], now
            )
        return max((written.until for written in on_words), default=0.0)

    def _follow_own_writes(self, run: Sequence[Item]) -> Steps[None]:
        """An earlier value of this write may be the decimals or a limit of these."""
        if self._halt:
            raise WriteError.of(self._halt)
        areas = rule_areas(self.device, run)
        if earlier := [written for written in self.written if any(map(written.area.overlaps, areas))]:
            must_be_read((yield from read_back(self.device, earlier)))
            yield from self.learn_rules(run)

    def points_are_unchanged(self) -> bool:
        points = self.device.store.points
        return not self.device.retired and all(
            points.get(item.point.name) == item.point for item in self.items
        )

    def _beaten(self) -> None:
        """A heartbeat is not read back: the next must not wait for that, and its word may clear itself."""
        device = self.device
        if self.points_are_unchanged():
            new = (
                w.point for w in self.written if not holds(w.point, device.store.get(w.point.name), w.value)
            )
            self._hurry(device.reader.spans_at(new))
        self._finish(CONFIRMED)

    def _confirm(self) -> Steps[None]:
        device = self.device
        written = list({each.point.name: each for each in self.written}.values())
        triggers = [item.point for item in self.items if item.point.trigger]
        trouble = yield from read_back(device, written)
        if not trouble and device.reader.spans_at(triggers):
            trouble = yield from device.refresh(triggers)
        if trouble:
            self.end(Answer(Failure.OFFLINE, str(trouble)))
            return
        readings = [(each, device.store.get(each.point.name)) for each in written]
        values = {each.point.name: reading.last for each, reading in readings if reading.good}
        read = {name: value for name, value in values.items() if value is not None}
        lost = [
            each for each, reading in readings if reading.good and not holds(each.point, reading, each.value)
        ]
        unread = [each for each, reading in readings if not reading.good]
        answer = Answer(values=read, kept=not lost)
        if self.hearsay and (lost or unread):
            message = "it was sent and may have acted: the reply may have been for another write"
            answer = replace(answer, error=Failure.UNCONFIRMED, message=message)
        elif failed := next((each for each in lost if each.point.verify), None):
            message = f"{failed.point.name} reads {read[failed.point.name]} after a write of {failed.value}"
            answer = replace(answer, error=Failure.NOT_KEPT, message=message)
        elif failed := next((each for each in unread if each.point.verify), None):
            reason = device.store.get(failed.point.name).reason
            message = f"it was acknowledged, but {failed.point.name} cannot be verified: {reason}"
            answer = replace(answer, error=Failure.UNCONFIRMED, message=message)
        for each in written:
            if each.point.name in read and not self.hearsay:
                device.journal.read_back(each.point.name, each.value, read[each.point.name], each not in lost)
        self._finish(answer)

    def _true_answer(self, why: Answer, stage: Stage) -> Answer:
        """What a reason to go no further means to the client, given how far it has come."""
        if stage is Stage.WAITING:
            return why
        if stage is Stage.ACKNOWLEDGED:
            if self.hearsay or any(written.point.verify for written in self.written):
                return Answer(Failure.UNCONFIRMED, f"it was sent, but could not be verified: {why.message}")
            return CONFIRMED
        if why.error in (Failure.REJECTED, Failure.OUT_OF_RANGE):
            return replace(why, message=f"{why.message}; what was sent before that may have acted")
        return Answer(Failure.UNCONFIRMED, f"it was sent and may have acted: {why.message}")

    def _expire(self) -> None:
        if self.stage is Stage.WAITING and not self.write_on_wire:
            self.end(Answer(Failure.TIMEOUT, f"it could not be sent within {START_WITHIN:g} s"))
            return
        late = Answer(Failure.TIMEOUT, "the line was too busy to finish it")
        more = self.device.settings.patience + max(item.point.settle for item in self.items)
        self._timers.append(self._loop.call_later(more, self.halt, late))

    def _answer_now(self) -> None:
        """Its client can wait no longer. A value that is begun is finished, and still read back."""
        self.send_by = math.inf
        late = Answer(Failure.TIMEOUT, "it could not be done in the time that its client allows")
        if (
            self.stage is not Stage.WAITING and self.device.health.on_cycle
        ):  # the old value must not outlast the answer
            reader = self.device.reader
            taken = reader.spans_at(written.point for written in self.written)
            unread = [span for span in taken if reader.memory.raw(span.points[0]) is None]
            reader.memory.spoil(unread, "it has been written, and not yet read back")
        self._tell(self._true_answer(late, Stage.UNSURE if self.write_on_wire else self.stage))
        self.supersede(late)

    def _finish(self, answer: Answer) -> None:
        super().end(answer)
        for timer in self._timers:
            timer.cancel()
        self._tell(answer)

    def _tell(self, answer: Answer) -> None:
        tell, self._answer = self._answer, None
        if tell:
            tell(answer)
