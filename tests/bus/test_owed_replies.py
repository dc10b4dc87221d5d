"""Which reply is surely to which request, when earlier ones have gone unanswered."""

import math

import pytest

from gateway.bus.line.owed import MOST_OWED, Owed
from gateway.points.health import Cause
from gateway.points.point import Table
from gateway.protocols.catalog import PROTOCOLS
from gateway.protocols.messages import Data, Fault, Refusal, Refused, Request, Station

SILENCE = Fault(Cause.TIMEOUT, "no reply")
REFUSAL = Refusal(Refused.FOR_GOOD, "exception 02")
LAPSES_AT = 5.0


def read(count=1, station=1):
    return Request(Station(station), Table.HOLDING, range(count))


def write(station=1):
    return Request(Station(station), Table.HOLDING, range(1), words=(5,))


def owing(*requests, protocol="modbus-rtu"):
    owed = Owed(PROTOCOLS[protocol])
    for request in requests:
        assert owed.record(request, "first", SILENCE, 0, LAPSES_AT) is False
    return owed


def is_sure(owed, request, asker="second", outcome=None, now=0):
    return owed.record(request, asker, outcome or Data(), now, LAPSES_AT + 1)


@pytest.mark.parametrize(("between", "sure"), [(read(2), True), (write(), False)])
def test_a_late_reply_does_for_a_resend_unless_a_write_has_gone_in_between(between, sure):
    owed = owing(read())
    is_sure(owed, between, outcome=SILENCE)
    assert is_sure(owed, read(), "first") is sure


def test_a_writes_late_acknowledgement_does_for_its_own_resend_only():
    assert is_sure(owing(write()), write(), "first") and not is_sure(owing(write()), write())


def test_only_a_like_request_of_another_asker_to_the_same_station_is_rivalled():
    owed = owing(read())
    assert owed.rivalled_until(read(), "second") == LAPSES_AT
    for request, asker in ((read(), "first"), (read(2), "second"), (read(station=2), "second")):
        assert owed.rivalled_until(request, asker) is None


def test_a_reply_settles_the_earliest_request_that_it_fits_and_all_before():
    owed = owing(read(1), read(2), read(3))
    assert [owed.settled_by(read(count)) for count in (1, 2, 3, 4)] == [1, 2, 3, math.inf]
    assert owed.settled_by(read(station=2)) == math.inf
    assert not is_sure(owed, read(2))
    assert [owed.settled_by(read(count)) for count in (1, 2, 3)] == [math.inf, 2, 1]
    assert is_sure(owed, read(4)) and owed.rivalled_until(read(3), "third") is None


def test_a_refusal_could_be_to_any_request_of_its_function():
    assert not is_sure(owing(read(2)), read(), outcome=REFUSAL)
    assert is_sure(owing(write()), read(), outcome=REFUSAL)


def test_giving_up_on_some_replies_leaves_the_others_owed():
    owed = owing(read(1), read(2))
    owed.lapse(read(1))
    assert [owed.rivalled_until(read(count), "second") for count in (1, 2)] == [None, LAPSES_AT]


def test_each_stations_misses_are_counted():
    owed = owing(read(), read(), read(), read(station=2))
    assert [owed.unanswered(Station(number)) for number in (1, 2, 3)] == [3, 1, 0]


def test_a_reply_that_names_no_station_is_hearsay_while_another_station_owes_one():
    owed = owing(write(1), protocol="taie")
    assert [owed.hearsay_until(each) for each in (write(2), write(1), read(station=2))] == [LAPSES_AT, 0, 0]
    assert owed.hearsay_until(write(1), own_too=True) == LAPSES_AT
    assert not is_sure(owed, write(2), now=LAPSES_AT - 1)
    assert is_sure(owed, write(3), now=LAPSES_AT)


def test_hearsay_ends_once_the_station_owes_nothing():
    owed = owing(write(1), protocol="taie")
    assert is_sure(owed, read()) and owed.hearsay_until(write(2)) == 0


def test_a_long_silence_keeps_a_bounded_account_with_the_first_and_last_of_each_shape():
    half = [read(1)] * (MOST_OWED // 2)
    owed = owing(read(2), *half[1:], read(2), read(3), *half * 3, read(3), read(4))
    assert [owed.settled_by(read(count)) for count in (3, 4)] == [len(half) + 2, MOST_OWED]
    for count in (2, 3):
        assert not is_sure(owed, read(count))  # that may have been the first
        assert owed.rivalled_until(read(count), "second") == LAPSES_AT


def test_the_latest_repeat_is_forgotten_where_there_is_no_other():
    owed = owing(*map(read, range(1, MOST_OWED - 1)), *[read(100)] * 3)
    assert not is_sure(owed, read(100)) and not is_sure(owed, read(100), "third")
    assert is_sure(owing(*map(read, range(1, MOST_OWED + 2))), read(100))
    owed = owing(*map(read, range(1, MOST_OWED - 1)), *[read(100)] * 3, read(101))
    assert owed.settled_by(read(101)) == MOST_OWED + 1
