"""What each station has cost the others. Pure: the time is an argument."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum

REPAID = 0.04
"""Seconds of debt that each second pays off."""


class Share(Enum):
    """The part of the line that each kind of work may take from others, all its stations together."""

    PROBES = "of lost stations", 0.04, 1
    DEBTORS = "whatever is asked of stations that are over their credit", 0.15, 2
    FETCHES = "pass-through", 0.25, 1
    LOST_PRESETS = "of silent stations", 0.5, 1
    REPEATED_PRESETS = "that a station answers, and does not take", 0.5, 1

    def __init__(self, what: str, part: float, timeouts: int) -> None:
        self.part = part
        self.timeouts = timeouts
        """How many in a row it is made to pay for."""


@dataclass(slots=True)
class _Debt:
    seconds: float
    at: float
    long_shot: bool
    """The latest was a long shot, so the station's ordinary requests are not held for it."""


class Accounts:
    def __init__(self) -> None:
        self._debts: dict[Hashable, _Debt] = {}
        self._free_at = dict.fromkeys(Share, 0.0)

    def debt(self, station: Hashable, now: float, long_shot: bool = True) -> float:
        """As far as it counts against this kind of request."""
        debt = self._debts.get(station)
        if debt is None or (debt.long_shot and not long_shot):
            return 0.0
        return max(0.0, debt.seconds - (now - debt.at) * REPAID)

    def charge(self, station: Hashable, seconds: float, cap: float, long_shot: bool, now: float) -> None:
        self._debts[station] = _Debt(min(cap, self.debt(station, now) + seconds), now, long_shot)

    def forgive(self, station: Hashable) -> None:
        self._debts.pop(station, None)

    def free_at(self, share: Share) -> float:
        return self._free_at[share]

    def spend(self, share: Share, seconds: float, now: float) -> None:
        pause = seconds * (1 / share.part - 1)
        before = self._free_at[share]
        self._free_at[share] = max(before, min(max(before, now) + pause, now + share.timeouts * pause))
