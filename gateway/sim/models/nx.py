"""What the Azbil NX modules share: limits, EEPROM twins, user bits and receive monitors.

Section numbers are those of the NX-DY manual.
"""

from collections.abc import Sequence

from gateway.sim.instrument import Event, Refusal, StatusBit, Table
from gateway.sim.models.base import Model, every, span

STANDARD = 16640  # plus a standard bit's or number's own number gives its address
CHANNELS = 16

_TWIN = 16384
_UNDEFINED = 0x5A5A  # an undefined address reads as anything, with no error (8-4)
_MODBUS_LIMITS = {"modbus-rtu": (32, 32), "modbus-ascii": (16, 16), "modbus-tcp": (64, 32)}
_USER_BIT_MAPS = (10080, 10097)  # each is followed by its 16 bits
_MONITOR_SETTINGS = 3840
_MONITOR_BITS = 18560
_ALARM_WORD_2 = 10289
_AL31 = 1 << 8
_START_DELAY = 8820
_START_TIME = 9.0  # seconds from power-on to the first reply, before the start delay (6-2)


class Nx(Model):
    def __init__(self, protocol: str) -> None:
        super().__init__()
        self.max_read, self.max_write = _MODBUS_LIMITS.get(protocol, (28, 28))
        self.limits = {"RD": 28, "WD": 28, "RU": 28, "WU": 16, "RS": 16, "WS": 16}
        self.commands = set(self.limits)
        self.functions = {3, 6, 16}
        self.turnaround = 0.003
        self.gap = 0.010
        self.status_bit = StatusBit("holding", _ALARM_WORD_2, _AL31)
        self.ram_only: set[int] = set()
        self._fed = [0.0] * CHANNELS  # in uptime

        self.readings([*span(800, 805), *span(817, 830), *span(10288, 10291), 10496, *span(10768, 10773)])
        self.holding.update(zip(span(817, 824), (192, 168, 255, 254, 255, 255, 255, 0), strict=True))
        self.holding.update({829: 1252, 830: 502})
        kind = {"modbus-ascii": 1, "modbus-rtu": 2}.get(protocol, 0)
        self.holding.update(zip(span(10240, 10246), (kind, 127, 2, 1, 0, 0, 3), strict=True))
        self.readings(span(STANDARD + 1024, STANDARD + 2047))
        self.holding[STANDARD + 1025] = 1
        self.settings([_START_DELAY], 0, 60)
        self.settings([*_USER_BIT_MAPS, *every(10160, 4, 2, 2)])
        self.settings(every(10081, 17, 2, 16), 0, 1)
        self.settings(span(12224, 12239))
        self.settings(every(_MONITOR_SETTINGS, 8, CHANNELS, 2))
        self.settings(every(_MONITOR_SETTINGS + 2, 8, CHANNELS), initial=180)
        self.settings(every(_MONITOR_SETTINGS + 3, 8, CHANNELS), 0, 0)
        self.settings(every(_MONITOR_SETTINGS + 4, 8, CHANNELS), 0, 1)

    def _in_ram(self, address: int) -> int:
        twin = address - _TWIN
        return twin if 4096 <= twin < STANDARD and twin not in self.ram_only else address

    def read(self, table: Table, address: int) -> int | None:
        return self.holding.get(self._in_ram(address), _UNDEFINED) if 256 <= address <= 36863 else None

    def check(self, table: Table, address: int, value: int) -> Refusal | None:
        return super().check(table, self._in_ram(address), value)

    def persists(self, address: int, command: str | int) -> bool:
        return not 4096 <= address <= 20479

    def cells(self, address: int) -> Sequence[int]:
        address = self._in_ram(address)
        return span(address + 1, address + 16) if address in _USER_BIT_MAPS else (address,)

    def lose_power(self, now: float, off_for: float = 0.0) -> None:
        """Reading a twin gives the RAM too (8-4), so only this shows what is stored."""
        delay = self._stored.get(("holding", _START_DELAY), self.holding[_START_DELAY])
        self.restart_time = _START_TIME + delay
        super().lose_power(now, off_for)
        self._fed = [self.uptime + self.silent_until - now] * CHANNELS
        self.step(now, 0.0)

    def write(
        self, table: Table, address: int, words: Sequence[int], now: float, command: str | int = 16
    ) -> None:
        super().write(table, address, words, now, command)
        self.step(now, 0.0)

    def store(self, table: Table, address: int, value: int, now: float) -> None:
        address = self._in_ram(address)
        self.holding[address] = value
        if address in _USER_BIT_MAPS:
            self.holding.update({address + 1 + bit: value >> bit & 1 for bit in range(16)})
        for monitor, settings in enumerate(every(_MONITOR_SETTINGS, 8, CHANNELS)):
            if address == self.holding[settings]:
                self._fed[monitor] = self.uptime

    def step(self, now: float, elapsed: float) -> None:
        for half, bit_map in enumerate(_USER_BIT_MAPS):
            self.mirror(bit_map + 1, STANDARD + 1408 + 16 * half)
            self.pack(bit_map + 1, bit_map)
        for monitor in range(CHANNELS):
            self._watch(monitor, now)
        tripped = any(self.holding[_MONITOR_BITS + monitor] for monitor in range(CHANNELS))
        self.holding[18619] = int(tripped)
        self.holding[_ALARM_WORD_2] = self.holding[_ALARM_WORD_2] & ~_AL31 | _AL31 * tripped
        self.holding[18432] = int(any(self.holding[word] for word in span(10288, 10291)))

    def _watch(self, monitor: int, now: float) -> None:
        """The manuals do not say how a monitor clears (6-4). Here the next write clears it."""
        settings = _MONITOR_SETTINGS + 8 * monitor
        watched, timeout, armed = (self.holding[settings + offset] for offset in (0, 2, 4))
        if not (watched and armed):
            self._fed[monitor] = self.uptime
        tripped = self.uptime - self._fed[monitor] > timeout
        if tripped != self.holding[_MONITOR_BITS + monitor]:
            self.holding[_MONITOR_BITS + monitor] = int(tripped)
            change = f"tripped: no write to {watched} for {timeout} s" if tripped else "cleared"
            self.events.append(Event(now, f"receive monitor {monitor + 1} {change}"))

    def mirror(self, source: int, target: int) -> None:
        """Copies 16 words to where the tables list them a second time."""
        for channel in range(CHANNELS):
            self.holding[target + channel] = self.holding[source + channel]

    def pack(self, source: int, bit_map: int) -> None:
        self.holding[bit_map] = sum(self.holding[source + bit] << bit for bit in range(CHANNELS))
