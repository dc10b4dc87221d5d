"""Measurements of the process, spread evenly over a run of any length."""

_MOST = 600


class Samples:
    def __init__(self):
        self.kept = []
        self._offered, self._step = 0, 1

    def add(self, measure):
        if self._offered % self._step == 0:
            self.kept.append(measure())
            if len(self.kept) == _MOST:
                self.kept, self._step = self.kept[::2], 2 * self._step
        self._offered += 1


def resident_kb(process="self"):
    with open(f"/proc/{process}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmRSS:"))
