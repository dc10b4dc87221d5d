"""Decides what a line does next.

The rule: work that is likely to be answered goes first, by its rank. Any other waits until all that the last
silence held up has had its turn, and then takes no more than its share of what others need.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from operator import itemgetter

from gateway.bus.jobs.job import Job, Rank
from gateway.bus.line.line import Result
from gateway.bus.schedule.accounts import Accounts, Share
from gateway.bus.schedule.agenda import Agenda
from gateway.bus.schedule.cycle import Cycle
from gateway.bus.schedule.rota import Poll
from gateway.bus.stations.device import Device
from gateway.bus.stations.health import State
from gateway.protocols.messages import Fault

WRITES_PER_POLL = 4
"""Under a flood of writes, every fifth transaction is still something else."""
PROBE_PATIENCE = 1.0
"""How long a lost station's probe waits for idle time before it goes ahead of a poll."""


@dataclass(slots=True)
class _Bid:
    """A job that is ready, or a poll that is due."""

    agenda: Agenda
    rank: Rank
    since: float
    job: Job | None
    poll: Poll | None = None

    @property
    def long_shot(self) -> bool:
        return self.job is not None and self.job.long_shot


class Schedule:
    def __init__(self, cycle: Cycle, epoch: float) -> None:
        self.agendas: dict[Device, Agenda] = {}
        self.wake_at = math.inf
        """After `next` has found nothing: when to ask again."""
        self._cycle, self._epoch = cycle, epoch
        self._accounts = Accounts()
        self._last: Job | None = None
        self._writes_in_a_row = 0
        self._silence = (-math.inf, -math.inf)
        """The start and end of the last wait in vain."""
        self._waited_out_at = -math.inf
        """The end of the last that was not cut short."""
        self._lap = 0.0
        self._by_turns = False
        self._sure: list[_Bid] = []
        self._unsure: list[_Bid] = []

    def add(self, device: Device, now: float) -> None:
        self.agendas[device] = Agenda(device, self._epoch, now)

    def remove(self, device: Device) -> Agenda:
        self._accounts.forgive(device)
        return self.agendas.pop(device)

    def follow(self, device: Device) -> None:
        """The station has joined the cycle or left it."""
        if device.health.on_cycle:
            self._accounts.forgive(device)
        self.agendas[device].follow(device.clock())

    def polls_due_at(self, now: float) -> float:
        return min((agenda.rota.due_at for agenda in self._in_good_standing(now)), default=math.inf)

    def has_work(self, now: float) -> bool:
        self._gather(now)
        return bool(self._sure or self._unsure)

    def next(self, now: float) -> Job | None:
        while bid := self._choose(now):
            job = bid.job
            if bid.poll:
                job = self._run(bid.agenda, bid.poll, now)
            assert job
            if bid.poll is None or bid.agenda.is_ready(job, now):
                return job
        self._writes_in_a_row = 0
        return None

    def is_hurried(self, job: Job) -> bool:
        """Whether urgent work for another station has already sat through one whole timeout."""
        return job.rank.urgent and any(
            bid.rank.urgent
            and bid.since <= self._waited_out_at
            and bid.agenda.device is not job.device
            and not bid.agenda.device.health.silent
            for bid in (*self._sure, *self._unsure)
        )

    def spent(self, job: Job, result: Result, was_lost: bool, started: float, now: float) -> None:
        """Account for one transaction."""
        device, accounts = job.device, self._accounts
        self._last = job
        self._writes_in_a_row = self._writes_in_a_row + 1 if job.rank is Rank.WRITE else 0
        if agenda := self.agendas.get(device):
            agenda.served_at = now
            if job.rank is Rank.POLL:
                agenda.rota.spent(now)
        if in_vain := isinstance(result.outcome, Fault):
            self._silence = started, now
            self._waited_out_at = self._waited_out_at if result.cut else now
        elif job.rank is Rank.POLL:
            self._cycle.answered(now - started)
        share = _share_by_kind(job.rank, device.health.state)
        if not agenda or not (in_vain or (share and not was_lost)):
            return
        others_waited = any(bid.job is not job and bid.agenda is not agenda for bid in self._sure)
        cost = now - started if others_waited else self._cost_to_polls(started, now)
        if in_vain and cost:
            settings = device.settings
            cap = settings.patience * (1 if device.health.on_cycle else 2) + settings.timeout
            accounts.charge(device, cost, cap, job.long_shot, now)
            if device.health.on_cycle and accounts.debt(device, now) >= settings.patience:
                accounts.spend(Share.DEBTORS, cost, now)
        if share:
            accounts.spend(share, cost, now)

    def _choose(self, now: float) -> _Bid | None:
        self._gather(now)
        if mid_value := next((bid for bid in self._sure if bid.job and bid.job.mid_value), None):
            return mid_value
        allowed = [bid for bid in self._sure if self._has_come(self._free_at(bid, now), now)]
        unsure = [bid for bid in self._unsure if self._has_come(self._turn_at(bid, allowed, now), now)]
        if not any(bid.poll for bid in (*allowed, *unsure)) and not self._polls_wait_their_turn(allowed):
            self._cycle.end(now)
        if self._writes_in_a_row >= WRITES_PER_POLL and any(
            bid.rank > Rank.WRITE for bid in (*allowed, *unsure)
        ):
            allowed = [bid for bid in allowed if bid.rank is not Rank.WRITE]
            unsure = [bid for bid in unsure if bid.rank is not Rank.WRITE]
        best = min((bid for bid in allowed if not bid.poll), key=self._place, default=None)
        risk = min(unsure, key=_place_of_risk, default=None)
        if best and (risk is None or best.rank.urgent or Rank.WRITE >= best.rank <= risk.rank):
            return best
        return risk or self._next_poll([bid for bid in allowed if bid.poll])

    def _gather(self, now: float) -> None:
        sure: list[_Bid] = []
        unsure: list[_Bid] = []
        wake_at = math.inf
        for agenda in self.agendas.values():
            bids = [_Bid(agenda, job.rank, job.since, job) for job in agenda.jobs(now)]
            rota = agenda.rota
            if rota.due_at <= now and not agenda.mid_value:
                bids += (
                    _Bid(agenda, Rank.POLL, poll.due, poll.job, poll)
                    for poll in rota.due(now)
                    if poll is not rota.running or (poll.job and agenda.is_ready(poll.job, now))
                )
            wake_at = min(wake_at, agenda.wake_at, rota.due_at if rota.due_at > now else math.inf)
            for bid in bids:
                (sure if self._is_sure(bid, now) else unsure).append(bid)
        self._sure, self._unsure, self.wake_at = sure, unsure, wake_at

    def _has_come(self, when: float, now: float) -> bool:
        if when > now:
            self.wake_at = min(self.wake_at, when)
        return when <= now

    def _polls_wait_their_turn(self, allowed: list[_Bid]) -> bool:
        return bool(allowed) and any(bid.poll for bid in self._unsure)

    def _is_sure(self, bid: _Bid, now: float) -> bool:
        if bid.agenda.device.health.state is not State.ANSWERING:
            return False
        return not (bid.long_shot and bid.rank is not Rank.FETCH) and not self._is_held_for_debt(bid, now)

    def _is_held_for_debt(self, bid: _Bid, now: float) -> bool:
        device = bid.agenda.device
        settings = device.settings
        if self._accounts.debt(device, now, bid.long_shot) < settings.patience:
            return False
        if bid.rank <= Rank.REPEATED_PRESET and bid.rank is not Rank.HEARTBEAT:
            return False
        # These are what show whether it lives, or feed its watchdog; so they stop only if it never answers.
        presence = bid.poll is not None and not bid.poll.plan.blocks and bool(settings.restart_time)
        vital = presence or (bid.rank in (Rank.HEARTBEAT, Rank.PROBE) and not bid.long_shot)
        under_way = bid.job is not None and bid.job.begun
        return not (vital or under_way) or device.health.misses > 3 * settings.tries

    def _in_good_standing(self, now: float) -> Iterable[Agenda]:
        return (
            agenda
            for device, agenda in self.agendas.items()
            if device.health.state is State.ANSWERING
            and self._accounts.debt(device, now, long_shot=False) < device.settings.patience
        )

    def _turn_at(self, bid: _Bid, sure: list[_Bid], now: float) -> float:
        """When work that may go unanswered gets the line."""
        health = bid.agenda.device.health
        if health.probe_asked or self._is_lone_resend(bid):
            return now
        began, ended = self._silence
        turn_at = self._free_at(bid, now)
        if any(other.since <= ended for other in sure):  # a write waits for them no longer than they waited
            turn_at = max(turn_at, ended + (ended - began) if bid.rank <= Rank.WRITE else math.inf)
        if health.state is State.LOST and bid.rank is Rank.PROBE and sure:
            turn_at = max(turn_at, bid.since + PROBE_PATIENCE)
        return turn_at

    def _is_lone_resend(self, bid: _Bid) -> bool:
        """One lost frame does not put a preset behind the polls."""
        device = bid.agenda.device
        if bid.rank > Rank.CONFIRMATION or not device.health.on_cycle or device.health.misses > 1:
            return False
        doubted = (other for other in self.agendas if other.health.silent and other.health.on_cycle)
        return all(other is device for other in doubted)

    def _free_at(self, bid: _Bid, now: float) -> float:
        """When its share lets it go. A share binds only where others would lose by it."""
        device = bid.agenda.device
        share = _share_by_kind(bid.rank, device.health.state)
        free_at = self._accounts.free_at(share) if share else now
        if device.health.on_cycle and self._is_held_for_debt(bid, now):
            share, free_at = Share.DEBTORS, max(free_at, self._accounts.free_at(Share.DEBTORS))
        if free_at <= now:
            return now
        if any(not _share_by_kind(other.rank, State.ANSWERING) for other in self._sure):
            return free_at
        if share in (Share.FETCHES, Share.REPEATED_PRESETS) or (
            share is Share.PROBES and self._may_idle(device, now)
        ):
            return now
        return free_at if self._cost_to_polls(now, now + device.settings.timeout) else now

    def _may_idle(self, device: Device, now: float) -> bool:
        """A probe may begin on an idle line if the user set its period, or while its credit lasts."""
        lost = sum(other.health.state is State.LOST for other in self.agendas)
        credit = 2 * device.settings.patience / lost
        return bool(device.settings.reconnect) or self._accounts.debt(device, now) < credit

    def _cost_to_polls(self, start: float, end: float) -> float:
        """The time that a wait takes from the stations that answer. Polls that are only late lose nothing."""
        rotas = [agenda.rota for agenda in self._in_good_standing(start)]
        due = min((rota.due_at for rota in rotas), default=math.inf)
        slack = max(0.0, min((rota.shortest_period for rota in rotas), default=0.0) - self._cycle.work)
        return end - max(start, due) if end > due + slack else 0.0

    def _place(self, bid: _Bid) -> tuple[Rank, bool, float]:
        """A job is left to finish. Presets go by turns, and the rest oldest first."""
        turn = bid.agenda.served_at if bid.rank is Rank.PRESET else bid.since
        return bid.rank, bid.job is not self._last, turn

    def _next_poll(self, bids: list[_Bid]) -> _Bid | None:
        """By deadline; but every other turn, a station that is behind is as if it had only just become due."""
        timed: list[tuple[tuple[float, ...], _Bid]] = []
        flat_out: list[tuple[tuple[float, ...], _Bid]] = []
        for bid in bids:
            poll, agenda = bid.poll, bid.agenda
            assert poll
            if poll is agenda.rota.running:
                return bid
            if poll.plan.period:
                deadline = max(poll.deadline, agenda.served_at) if self._by_turns else poll.deadline
                timed.append(((deadline, agenda.served_at, agenda.rota.served_at(poll)), bid))
            else:
                flat_out.append(((poll.lap, poll.due), bid))
        firsts = (min(kind, key=itemgetter(0))[1] for kind in (timed, flat_out) if kind)
        return min(firsts, key=lambda bid: bid.since, default=None)

    def _run(self, agenda: Agenda, poll: Poll, now: float) -> Job:
        fresh = poll.job is None
        if poll is not agenda.rota.running:
            self._by_turns = not self._by_turns
            self._lap = max(self._lap, poll.lap) if fresh else self._lap
        job = agenda.rota.run(poll, self._lap, now)
        if fresh and job.step:
            others = self._in_good_standing(now)
            self._cycle.poll_starts(
                poll,
                poll.plan.period,
                poll.due,
                now,
                lambda: any(each.rota.has_older(poll.due) for each in others),
            )
        elif fresh:
            agenda.rota.spent(now)
        return job


def _share_by_kind(rank: Rank, state: State) -> Share | None:
    if rank is Rank.REPEATED_PRESET:
        return Share.REPEATED_PRESETS if state is State.ANSWERING else Share.LOST_PRESETS
    if state is State.LOST:
        return Share.LOST_PRESETS if rank is Rank.PRESET else Share.PROBES
    return Share.FETCHES if rank is Rank.FETCH else None


def _place_of_risk(bid: _Bid) -> tuple[int, bool, float, int]:
    """Those that have missed little go first, and then by turns."""
    device = bid.agenda.device
    missed_much = device.health.misses > device.settings.tries
    return min(bid.rank, Rank.FETCH), missed_much, bid.agenda.served_at, bid.rank
