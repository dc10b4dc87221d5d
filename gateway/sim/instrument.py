"""A plain station: tables of words, its limits, and a record of what it was asked."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Literal, NamedTuple

Table = Literal["holding", "input", "coil", "discrete", "wide"]

HISTORY = 10_000  # records kept in each of `writes`, `requests` and `events`
CPL_COMMANDS = ("RD", "WD", "RS", "WS", "RU", "WU", "RV", "WV", "RG", "WG", "RN", "WN")


class Refusal(Enum):
    """Why a station says no. Each protocol has its own code for these."""

    COMMAND = auto()
    FORMAT = auto()
    COUNT = auto()
    ADDRESS = auto()
    READ_ONLY = auto()
    RANGE = auto()
    NOT_NOW = auto()
    FAILURE = auto()
    NO_PATH = auto()  # these two are a converter's
    NO_REPLY = auto()


class Written(NamedTuple):
    time: float
    table: Table
    address: int
    words: tuple[int, ...]
    eeprom: bool


class Asked(NamedTuple):
    time: float
    command: str | int
    addresses: Sequence[int]


class Event(NamedTuple):
    time: float
    message: str


class StatusBit(NamedTuple):
    table: Table
    address: int
    mask: int


def signed(word: int, bits: int = 16) -> int:
    return word - (1 << bits) if word >> (bits - 1) else word


def clamp(value: int, low: int, high: int) -> int:
    return max(low, min(high, value))


class Instrument:
    """Words are unsigned, and bits are 0 or 1. A model overrides `advance`, `read`, `check` and `store`."""

    def __init__(
        self,
        holding: Mapping[int, int] | None = None,
        input: Mapping[int, int] | None = None,
        coil: Mapping[int, int] | None = None,
        discrete: Mapping[int, int] | None = None,
        wide: Mapping[int, int] | None = None,
    ) -> None:
        self.holding = dict(holding or {})
        self.input = dict(input or {})
        self.coil = dict(coil or {})
        self.discrete = dict(discrete or {})
        self.wide = dict(wide or {})  # CPL cells of 32 bits, one to an address
        self.twins: dict[int, int] = {}  # EEPROM addresses, and the address that each stands for

        self.max_read = 125  # words; a request for bits may have 16 times as many
        self.max_write = 123
        self.turnaround = 0.0  # seconds from the end of a request to the start of its reply
        self.gap = 0.0  # silence it needs beyond 3.5 characters; enforced only by the needs-silence fault
        self.restart_time = 1.0  # seconds of silence after the power comes back
        self.silent_until = -math.inf
        self.status_bit = StatusBit("holding", 0, 1)  # the one that toggling-status flips
        self._stored: dict[tuple[Table, int], int] = {}  # the EEPROM's value, where only the RAM was written

        self.functions = {1, 2, 3, 4, 5, 6, 15, 16}
        self.exception_codes: dict[Refusal, int] = {}  # where they differ from the Modbus standard's

        self.commands = set(CPL_COMMANDS)
        self.limits: dict[str, int] = {}  # by CPL command, in place of max_read and max_write
        self.sub_address = 0
        self.takes_x = True
        self.warns = True  # False: a CPL request that did nothing gets an error (41-44) and no data
        self.trailing_comma: set[str] = set()  # of "RS" and "WS": the replies that end in one

        self.writes: deque[Written] = deque(maxlen=HISTORY)
        self.requests: deque[Asked] = deque(maxlen=HISTORY)
        self.events: deque[Event] = deque(maxlen=HISTORY)

    def advance(self, now: float) -> None:
        """Brings the behaviour up to `now`. Called before each request, and regularly by the servers."""

    def read(self, table: Table, address: int) -> int | None:
        """The value at an address, or None if the address is refused."""
        address = self.twins.get(address, address)
        value: int | None = getattr(self, table).get(address)
        if value is not None:
            return value
        if table == "holding" and address in self.wide:
            return clamp(signed(self.wide[address], 32), -0x8000, 0x7FFF) & 0xFFFF
        if table == "wide" and address in self.holding:
            return signed(self.holding[address]) & 0xFFFF_FFFF
        return None

    def check(self, table: Table, address: int, value: int) -> Refusal | None:
        """Why this value may not be written here, if it may not."""
        if self.read(table, address) is None:
            return Refusal.ADDRESS
        if table == "wide" and address not in self.wide and not -0x8000 <= signed(value, 32) <= 0xFFFF:
            return Refusal.RANGE
        return None

    def store(self, table: Table, address: int, value: int, now: float) -> None:
        """Acts on one value that has passed `check`."""
        address = self.twins.get(address, address)
        if table == "holding" and address not in self.holding and address in self.wide:
            self.wide[address] = signed(value) & 0xFFFF_FFFF
        elif table == "wide" and address not in self.wide:
            self.holding[address] = value & 0xFFFF
        else:
            getattr(self, table)[address] = value

    def persists(self, address: int, command: str | int) -> bool:
        """Whether this write also reaches the EEPROM."""
        return command == "W" or address in self.twins

    def cells(self, address: int) -> Sequence[int]:
        """The addresses that hold what is written to this one."""
        return (self.twins.get(address, address),)

    def lose_power(self, now: float, off_for: float = 0.0) -> None:
        """It is silent until it has restarted, and then holds what its EEPROM does."""
        self.advance(now)
        self.silent_until = now + off_for + self.restart_time
        while self._stored:
            (table, address), value = self._stored.popitem()
            self.store(table, address, value, now)
        self.events.append(Event(now, f"power lost: silent for {self.silent_until - now:g} s"))

    def change_decimals(self, now: float) -> None:
        """What an operator does at the panel. A plain station has no such setting."""

    def accepts(self, command: str | int, addresses: Sequence[int]) -> bool:
        if isinstance(command, int):
            return command in self.functions
        return command in self.commands or command in ("R", "M", "W")

    def write(
        self, table: Table, address: int, words: Sequence[int], now: float, command: str | int = 16
    ) -> None:
        """Applies and records a write of consecutive values."""
        eeprom = self.persists(address, command)
        self.writes.append(Written(now, table, address, tuple(words), eeprom))
        for offset, word in enumerate(words):
            for cell in self.cells(address + offset):
                if eeprom:
                    self._stored.pop((table, cell), None)
                elif (before := self.read(table, cell)) is not None:
                    self._stored.setdefault((table, cell), before)
            self.store(table, address + offset, word, now)
