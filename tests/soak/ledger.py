"""Holds what the gateway serves and answers against what the stations saw."""

import threading
from collections import Counter
from dataclasses import dataclass

ANSWER_WITHIN = 30.0
"""Seconds. A write is also watched this long for a second answer, or for a request that comes late."""
NOT_DONE = ("offline", "timeout", "busy", "rejected", "superseded")
"""Answers that tell the client that nothing has changed."""


@dataclass
class Write:
    asked_at: float
    answer: str | None = None
    acted: bool = False
    ignored: bool = False
    """The station acknowledged it and did nothing."""
    sent_at: float | None = None
    """The last time."""
    doubted: bool = False
    cut_off: bool = False
    """The soak broke its answer's way back."""


class Ledger:
    def __init__(self, clock, ages):
        self.clock, self.ages = clock, ages
        self.stations = {}
        self.figures = Counter()
        self.answers = Counter()
        self.violations = []  # the first 20
        self._writes = {}
        self._values = Counter()
        self._doubted = set()
        self._lock = threading.RLock()

    def violation(self, what):
        with self._lock:
            self.figures["violations"] += 1
            if len(self.violations) < 20:
                self.violations.append(f"at {self.clock():.3f}: {what}")

    def count(self, figure, more=1):
        with self._lock:
            self.figures[figure] += more

    def most(self, figure, value):
        with self._lock:
            self.figures[figure] = max(self.figures[figure], value)

    def served(self, device, point, value, via, at=None):
        station, now = self.stations[device], self.clock() if at is None else at
        self.count(f"good values checked ({via})")
        age = station.age_of(point, value, now)
        if age is None:
            self.violation(f"{via} served {device}.{point} = {value} as good")
        elif age and not self.ages.allows(station, age, now):
            self.violation(f"{via} served {device}.{point} as good at an age of {age:.1f} s or more")

    def doubt_acknowledgements(self, bus, doubted):
        """TAIE's OK names no station, so one that is very late can pass for another's: a stated limit."""
        (self._doubted.add if doubted else self._doubted.discard)(bus)

    def ask(self, device):
        """A value that no other write in the ledger has."""
        with self._lock:
            self._values[device] = value = self._values[device] % 0xFFFF + 1
            self._writes[device, value] = Write(self.clock())
            self.figures["writes"] += 1
            return value

    def on_wire(self, device, value):
        write = self._writes.get((device, value))
        if write is None or write.answer:
            self.violation(f"{device} was sent {value} after its answer, or unasked: {write}")
        else:
            write.sent_at = self.clock()
            write.doubted |= self.stations[device].bus in self._doubted

    def ignored(self, device, value):
        if write := self._writes.get((device, value)):
            write.ignored = True

    def acted(self, device, value):
        if write := self._writes.get((device, value)):
            write.acted = True

    def answered(self, device, value, result):
        """`result` is as the JSON of an answer. A Modbus client has no `value` to put in it."""
        answer = str(result.get("error", "confirmed"))
        with self._lock:
            write = self._writes.get((device, value))
            if write is None or (write.answer and not write.cut_off):
                self.violation(f"writing {value} to {device} was answered again: {answer}")
            elif not write.answer:
                write.answer = answer
                self.answers[answer] += 1
                acknowledged = write.acted or write.ignored or write.doubted
                if (answer == "confirmed" and not acknowledged) or (answer in NOT_DONE and write.acted):
                    self.violation(f"writing {value} to {device} got an untrue answer: {write}")
                elif not self._holds(device, value, write, result):
                    self.violation(
                        f"{device} does not hold what the answer to {value} says: {result}, {write}"
                    )

    def _holds(self, device, value, write, result):
        """Power may be lost, or another write come, before the answer does. So it is of any time since."""
        if "value" not in result and write.answer != "not_kept":
            return True
        self.figures["answers held against the device"] += 1
        held = self.stations[device].setpoints.since(write.sent_at)
        if write.answer == "not_kept":
            return held != {value}
        self.figures["writes: confirmed, but not kept"] += not result.get("kept", True)
        return result["value"] in held and result.get("kept", True) == (result["value"] == value)

    def cut_off(self, writes):
        for key in writes:
            if write := self._writes.get(key):
                write.cut_off = True

    def waiting(self):
        with self._lock:
            return any(not (write.answer or write.cut_off) for write in self._writes.values())

    def retire(self, older_than=ANSWER_WITHIN):
        with self._lock:
            for key, write in list(self._writes.items()):
                if self.clock() - write.asked_at >= older_than:
                    del self._writes[key]
                    if not write.answer and write.cut_off:
                        self.answers["lost with the broker or the client"] += 1
                    elif not write.answer:
                        self.violation(f"writing {key[1]} to {key[0]} was never answered")

    def flat(self, what, samples, allowed):
        """The least of the last third against the least of the middle one: a leak raises the floor."""
        third = max(1, len(samples) // 3)
        before, after = min(samples[-2 * third : -third] or samples), min(samples[-third:])
        self.figures[f"{what}: middle third"], self.figures[f"{what}: last third"] = before, after
        if after - before > allowed:
            self.violation(f"{what} grew from {before} to {after}")

    def close(self, lines):
        self.retire(older_than=0)
        struck = Counter()
        for bus, line in lines.items():
            self.figures["transactions"] += line.transactions
            self.figures[f"transactions ({bus})"] = line.transactions
            struck.update(line.struck)
        self.figures["faults struck, endless noise apart"] = struck.total() - struck["endless-noise"]
        self.figures[f"kinds of fault struck, of {len(struck)}"] = len(+struck)
        self.figures.update({f"writes: {answer}": count for answer, count in self.answers.items()})
        self.figures["violations"] += 0
        return self
