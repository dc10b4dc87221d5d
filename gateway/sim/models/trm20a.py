"""The TOHO TRM20A recorder as a slave (chapter 2)."""

import math
import struct
from collections.abc import Sequence
from datetime import datetime, timedelta

from gateway.sim.instrument import Event, Refusal, StatusBit, Table, signed
from gateway.sim.models.base import Model, every, span

_ADDRESSES = 10_000  # only an address beyond these is an error (2.3)
_VALUES, _STATUS, _DECIMALS, _UNITS = 100, 200, 300, 400
_RECORDING, _SUB_RECORDING = 59, 60
_ON, _OFF, _BUSY, _DONE = 0xAA01, 0xAA00, 0x5500, 0x5501
_JOBS = (110, 111, 112)  # set the clock, export and import the settings (2.6)
_JOB_TIME = 1.0
_PARAMETERS = span(200, 6998)
_PRODUCTION_RECORD = range(0x1B58, 0x1B58 + 20)
_ALARM_SETTINGS = 265  # of channel 1: mode, relay and limit, four times

# unit, decimals, middle, swing: these repeat over the 12 measured channels
_SIGNALS = [("degC", 1, 250, 50), ("degC", 1, -180, 20), ("kPa", 2, 10130, 200), ("V", 3, 5000, 2500)]


def _text(first: int, text: str, words: int) -> dict[int, int]:
    return dict(enumerate(struct.unpack(f">{words}H", text.encode().ljust(2 * words, b"\0")), first))


class Trm20a(Model):
    """Channels 1 to 12 move, and 13 to 48 show the 36 host values. Its clock runs from `started`."""

    def __init__(self, protocol: str) -> None:
        super().__init__()
        self.functions = {3, 4, 6, 16}
        self.max_read, self.max_write = 123, len(_PRODUCTION_RECORD)
        self.exception_codes = {Refusal.RANGE: 0x10}
        self.status_bit = StatusBit("input", _STATUS + 11, 0x0400)  # burnout on channel 12
        self.started = datetime(2026, 1, 1)
        self._job_ends: dict[int, float] = {}

        self.settings(range(_ADDRESSES))
        self.settings(range(36), -32000, 32000)
        self.settings(span(36, 71), 0, 4)
        for channel in range(48):
            self.settings(every(_ALARM_SETTINGS + 100 * channel, 3, 4), 0, 3)
            self.settings(every(_ALARM_SETTINGS + 2 + 100 * channel, 3, 4), -32000, 32000)
        self._in_effect = dict(self.holding)

        self.input = dict.fromkeys(range(_ADDRESSES), 0) | {24: 2, 56: 1000, 57: 1, 58: 1000}
        self.input |= _text(0, "SIMULATED", 8) | _text(8, "1.00", 16)
        for channel in range(12):
            unit, decimals, _, _ = _SIGNALS[channel % len(_SIGNALS)]
            self.input |= {_DECIMALS + channel: decimals} | _text(_UNITS + 4 * channel, unit, 4)

    def set_input_fault(self, bits: int = 0x0400, channel: int = 1) -> None:
        """Sets a channel's status: 0x100 over, 0x200 under, 0x400 burnout, 0x800 invalid; 0 none."""
        self.input[_STATUS + channel - 1] = bits

    def change_decimals(self, now: float) -> None:
        decimals = self.holding[36] = int(not self.holding[36])
        self.step(now, 0.0)
        self.events.append(Event(now, f"decimals of host value 1 changed to {decimals}"))

    def accepts(self, command: str | int, addresses: Sequence[int]) -> bool:
        return super().accepts(command, addresses) and (command != 16 or addresses == _PRODUCTION_RECORD)

    def persists(self, address: int, command: str | int) -> bool:
        return address == 103

    def check(self, table: Table, address: int, value: int) -> Refusal | None:
        # 2.3 refuses any write while recording, which cannot hold for the command that stops it.
        if address in _PARAMETERS and self.input[_RECORDING]:
            return Refusal.RANGE  # the same code, 0x10
        if address in _JOBS and value not in (0, _ON):
            return Refusal.RANGE
        return super().check(table, address, value)

    def store(self, table: Table, address: int, value: int, now: float) -> None:
        if address in (100, 101) and value in (_ON, _OFF):
            self.input[_RECORDING if address == 100 else _SUB_RECORDING] = int(value == _ON)
        elif address == 103 and value == _ON:
            self._in_effect = dict(self.holding)
            self._stored = {cell: value for cell, value in self._stored.items() if cell[1] not in _PARAMETERS}
        elif address in _JOBS and value == _ON:
            if self._may_start(address):
                self.holding[address] = _BUSY
                self._job_ends[address] = self.uptime + _JOB_TIME
        elif address not in span(100, 104):
            self.holding[address] = value

    def _may_start(self, job: int) -> bool:
        if self.input[_RECORDING] and job != 111:
            return False
        return not any(self.holding[other] for other in ((110,) if job == 110 else (111, 112)))

    def step(self, now: float, elapsed: float) -> None:
        clock = self.started + timedelta(seconds=self.uptime)
        self.input.update(enumerate((clock.year % 100, *clock.timetuple()[1:6]), 50))
        for job, end in self._job_ends.items():
            if self.holding[job] == _BUSY and self.uptime >= end:
                self.holding[job] = _DONE
        for channel in range(48):
            if channel < 12:
                _, _, middle, swing = _SIGNALS[channel % len(_SIGNALS)]
                value = round(middle + swing * math.sin(self.uptime / (10 + channel) + channel))
            else:
                value = signed(self.holding[channel - 12])
                self.input[_DECIMALS + channel] = self.holding[36 + channel - 12]
            self._show(channel, value)

    def _show(self, channel: int, value: int) -> None:
        status = self.input[_STATUS + channel] & 0xFF00
        self.input[_VALUES + channel] = 32000 if status else value & 0xFFFF
        for alarm, first in enumerate(every(_ALARM_SETTINGS + 100 * channel, 3, 4)):
            if mode := self._in_effect[first]:
                limit = signed(self._in_effect[first + 2])
                status |= (value >= limit, value <= limit, status > 0xFF)[mode - 1] << alarm
        self.input[_STATUS + channel] = status
