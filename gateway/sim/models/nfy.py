"""The TAIE NFY temperature controller, with an oven on each of its two loops."""

import math

from gateway.sim.instrument import Event, Refusal, StatusBit, Table, clamp, signed
from gateway.sim.models import nfy_maps as maps
from gateway.sim.models.base import Model

_PV, _SV, _RUN, _MANUAL, _MANUAL_OUTPUT, _AUTO_TUNE = 0x00, 0x01, 0x03, 0x16, 0x17, 0x18
_OUTPUT_HIGH, _OUTPUT_LOW, _OUTPUT = 0x30, 0x31, 0x3E
_INPT, _DP, _USPL, _LSPL, _UNIT = 0x44, 0x47, 0x4A, 0x4B, 0x5E
_PRTO, _REMO, _W_MD, _RMAP, _MSG1, _LAP1, _PKE1 = 0x107, 0x115, 0x119, 0x11A, 0x407, 0x408, 0x409

_INPUT_FAULTS = 0x0F07
_PROGRAM_LAMPS = {256: 0x0100, 512: 0x1100, 2048: 0}  # after RUN, HALT and RESET (6.4.6)
_OFF_THE_WIRE = 0x10000  # plus its native address: where a parameter lives that an older map leaves out
_TIME_CONSTANT = 20.0  # seconds
_FULL_POWER_RISE = 600.0  # degrees above the room


class Nfy(Model):
    """`temperatures[loop]` is in degrees. `holding` goes by the addresses of the chosen map."""

    def __init__(self, protocol: str, older: maps.OlderMap | None = None) -> None:
        super().__init__()
        self.functions = {3, 6, 16}
        self.max_read, self.max_write = 100, 8
        self.temperatures = {1: 25.0, 2: 25.0}
        self._natives = older.natives if older else None
        self._places = {native: address for address, native in (self._natives or {}).items()}

        if older:
            self.settings(older.addresses, -1999, 32767)
        for offset in (0, maps.LOOP_2):
            self.readings(self._place(native + offset) for native in maps.LOOP_READINGS)
            for natives, low, high, initial in maps.LOOP_SETTINGS:
                self.settings((self._place(native + offset) for native in natives), low, high, initial)
            self._set(_SV + offset, 1000)
            self._set(0x23 + offset, 1)
        for natives, low, high, initial in maps.SHARED_SETTINGS:
            self.settings(map(self._place, natives), low, high, initial)
        for native, initial in maps.SHARED_READINGS.items():
            self.readings([self._place(native)], initial)
        for address in older.read_only if older else ():
            self.ranges.pop(address, None)
        self._set(_PRTO, int(protocol != "taie"))
        self._set(_RMAP, older.code if older else 0)
        status, mask = (_LAP1, 0x0100) if older else (_MSG1, 0x0001)
        self.status_bit = StatusBit("holding", self._place(status), mask)

    def set_input_fault(self, bits: int = 0x0001, loop: int = 1) -> None:
        """Sets the loop's MSG word: 1 input error, 2 over range, 4 under range; 0 ends the fault."""
        self._set(_MSG1 + 3 * (loop - 1), bits)

    def change_decimals(self, now: float) -> None:
        """Loop 1's input goes from K1, which has one decimal, to K2, which has none; or to K1."""
        kind = int(self._get(_INPT) == 0)
        self.store("holding", self._place(_INPT), kind, now)
        self.step(now, 0.0)
        self.events.append(Event(now, f"input type changed to K{kind + 1}"))

    def _place(self, native: int) -> int:
        return native if self._natives is None else self._places.get(native, _OFF_THE_WIRE + native)

    def _native(self, address: int) -> tuple[int, int]:
        """The parameter as loop 1 numbers it (-1 if the native map has none), and its loop's offset."""
        native = address if self._natives is None else self._natives.get(address, -1)
        return (native - maps.LOOP_2, maps.LOOP_2) if maps.LOOP_2 <= native < 2 * maps.LOOP_2 else (native, 0)

    def _get(self, native: int) -> int:
        return signed(self.holding[self._place(native)])

    def _set(self, native: int, value: int) -> None:
        self.holding[self._place(native)] = value & 0xFFFF

    def persists(self, address: int, command: str | int) -> bool:
        return command != "M" and self._get(_W_MD) == 1

    def check(self, table: Table, address: int, value: int) -> Refusal | None:
        parameter, offset = self._native(address)
        if parameter in maps.WITHIN_SET_LIMITS:
            within = self._get(_LSPL + offset) <= signed(value) <= self._get(_USPL + offset)
            return None if within else Refusal.RANGE
        return super().check(table, address, value)

    def store(self, table: Table, address: int, value: int, now: float) -> None:
        parameter, offset = self._native(address)
        if parameter == _PKE1:
            if self._get(_REMO) and value in _PROGRAM_LAMPS:
                self._set(_LAP1, self._get(_LAP1) & 0xFF | _PROGRAM_LAMPS[value])
            return
        self.holding[address] = value
        if parameter == _INPT:
            self._set(_LSPL + offset, maps.INPUT_RANGES[value][0])
            self._set(_USPL + offset, maps.INPUT_RANGES[value][1])
        if parameter in (_INPT, _USPL, _LSPL):
            self._set(_SV + offset, clamp(*(self._get(native + offset) for native in (_SV, _LSPL, _USPL))))

    def step(self, now: float, elapsed: float) -> None:
        for loop in self.temperatures:
            self._control(loop, elapsed)

    def _control(self, loop: int, elapsed: float) -> None:
        offset, status = maps.LOOP_2 * (loop - 1), 3 * (loop - 1)
        kind = self._get(_INPT + offset)
        digits = 10 ** (self._get(_DP + offset) if kind >= 17 else int(kind in (0, 2, 9, 14)))
        room = 77.0 if self._get(_UNIT + offset) == 1 else 25.0
        faulty = self._get(_MSG1 + status) & _INPUT_FAULTS
        running, manual = self._get(_RUN + offset), self._get(_MANUAL + offset)

        if faulty or not running:
            target = room
        elif manual:
            target = room + _FULL_POWER_RISE * self._get(_MANUAL_OUTPUT + offset) / 1000
        else:
            target = self._get(_SV + offset) / digits
        temperature = target + (self.temperatures[loop] - target) * math.exp(-elapsed / _TIME_CONSTANT)
        self.temperatures[loop] = temperature

        output = round(1000 * (target - room) / _FULL_POWER_RISE)
        if running and not faulty and not manual:
            limits = self._get(_OUTPUT_LOW + offset), self._get(_OUTPUT_HIGH + offset)
            output = clamp(output + round(10 * (target - temperature)), *limits)
        self._set(_PV + offset, 0x7FFF if faulty else clamp(round(temperature * digits), -0x8000, 0x7FFF))
        self._set(0x40F + loop - 1, clamp(round(temperature * 10), -0x7FFF, 0x7FFF))
        self._set(_OUTPUT + offset, output)
        self._set(0x411 + 2 * (loop - 1), output)

        lamps = (output > 0) | self._get(_AUTO_TUNE + offset) << 2 | bool(manual) << 7
        for alarm in range(3):
            lamps |= (running and not faulty and self._alarm_is_on(alarm, offset)) << 3 + alarm
        high_byte = self._get(_LAP1 + status) & 0xFF00 if self._natives is None else bool(faulty) << 8
        self._set(_LAP1 + status, high_byte | lamps)

    def _alarm_is_on(self, alarm: int, offset: int) -> bool:
        high, low = self._get(0x07 + 2 * alarm + offset), self._get(0x08 + 2 * alarm + offset)
        pv = self._get(_PV + offset)
        above, below = pv - self._get(_SV + offset) >= high, self._get(_SV + offset) - pv >= abs(low)
        modes = {1: above, 2: below, 3: above or below, 4: not (above or below), 5: pv >= high, 6: pv <= low}
        mode = self._get(0x4C + 4 * alarm + offset)
        return modes.get(mode - 10 if 11 <= mode <= 16 else mode, False)
