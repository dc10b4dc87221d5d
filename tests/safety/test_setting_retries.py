"""When a setting is tried again, by what became of it, and when the ones after it stop waiting."""

import math
from itertools import pairwise

import pytest

from gateway.points.codec import Encoding, Type
from gateway.points.point import Area, Point, Table
from gateway.points.reading import Quality, Reading
from gateway.points.writes import Answer, Failure
from gateway.safety.device_settings import StandingSetting, link_in_order
from gateway.safety.settings import Setting
from gateway.safety.standing import Scene

HOUR = 3600
VALUE = 5
KEPT = Answer(values={"d.a": VALUE})
IGNORED = Answer(values={"d.a": 0, "d.c": 0}, kept=False)


def setting(name="d.a", verify=None, stored_as=None, stored=None):
    point = Point(name, Encoding(Type.UINT16), Area(Table.HOLDING, 0), verify=verify)
    return StandingSetting(Setting(name, VALUE, stored_as), point, set() if stored is None else stored)


def readings(value=0, quality=Quality.GOOD):
    reading = Reading(quality, 0.0, value if quality is Quality.GOOD else None)
    return dict.fromkeys(("d.a", "d.b", "d.c", "e.a"), reading)


def due(standing, now=0.0, **reading):
    return standing.take_due(Scene(True, readings(**reading), None, None), now) == VALUE


def tries(standing, answer, count, now=0.0):
    """The times, where each is answered at once."""
    times = []
    for _ in range(count):
        if not due(standing, now):
            now = standing.due_at
            assert not due(standing, now - 0.01) and due(standing, now)
        times.append(now)
        standing.landed(answer, now)
    return times


@pytest.mark.parametrize(
    ("answer", "pauses", "holds_up_for"),
    [
        (Answer(Failure.REJECTED), [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300], 1),
        (Answer(Failure.OUT_OF_RANGE), [1, 2, 4], 1),
        (Answer(Failure.TIMEOUT), [1, 2, 4], 3),
        (Answer(Failure.UNCONFIRMED), [1, 1, HOUR, HOUR], 3),
        (Answer(), [1, 1, HOUR, HOUR], 3),
        (IGNORED, [1, 1, HOUR, HOUR], 1),
    ],
)
def test_each_failure_has_its_pauses_and_a_connect_begins_them_anew(answer, pauses, holds_up_for):
    standing = setting()
    for start in (0.0, 10.0 * HOUR):
        times = tries(standing, answer, len(pauses) + 1, start)
        assert times[0] == start and [after - before for before, after in pairwise(times)] == pauses
        standing.connected()
    for count in range(1, 4):
        standing = setting()
        tries(standing, answer, count)
        assert standing.lets_next_go == (count >= holds_up_for)


def test_however_often_it_connects_it_gets_twelve_tries_in_vain_and_then_one_an_hour():
    standing, times = setting(), [0.0]
    for _ in range(14):
        standing.connected()
        times += tries(standing, IGNORED, 1, times[-1])
    assert times[1:] == [0] * 12 + [HOUR, 2 * HOUR]
    standing.connected()
    assert not due(standing, 2 * HOUR) and standing.lets_next_go
    assert not due(standing, 2 * HOUR, value=VALUE)  # once it holds, it has all its tries again
    standing.connected()
    assert due(standing, 2 * HOUR)


def test_a_failure_is_reported_once_until_the_setting_holds():
    standing = setting()
    told = standing.landed(IGNORED, 0)
    assert (told.event, told.source, told.warning) == ("setting_failed", "d.a", True)
    assert told.message == "not_kept: it reads 0 after a write of 5" and standing.landed(IGNORED, 0) is None
    assert not due(standing, value=VALUE) and standing.landed(IGNORED, 0) == told


@pytest.mark.parametrize(
    ("verify", "quality", "answer"),
    [(False, Quality.GOOD, IGNORED), (False, Quality.GOOD, Answer()), (None, Quality.BAD, Answer())],
)
def test_where_it_cannot_be_read_back_the_acknowledgement_does(verify, quality, answer):
    standing = setting(verify=verify)
    assert due(standing, quality=quality) and standing.is_pending(readings(quality=quality))
    assert standing.landed(answer, 0) is None and not standing.is_pending(readings(quality=quality))
    assert not due(standing, HOUR, quality=quality) and standing.due_at == math.inf


def test_it_is_pending_whenever_it_reads_otherwise_but_is_written_only_at_a_connect():
    standing = setting()
    assert not any(due(standing, quality=quality) for quality in (Quality.UNKNOWN, Quality.STALE))
    assert due(standing) and standing.landed(KEPT, 0) is None
    assert [standing.is_pending(readings(value)) for value in (VALUE, 0)] == [False, True]
    assert not due(standing, HOUR) and standing.lets_next_go


def test_one_for_the_eeprom_is_written_once_though_it_reads_right():
    stored = set()
    standing = setting(stored_as="name", stored=stored)
    assert due(standing, value=VALUE) and standing.landed(KEPT, 0) is None and stored == {"name"}
    assert not due(setting(stored_as="name", stored=stored), value=VALUE)


def test_each_waits_for_all_before_it_on_its_own_device():
    a, other, b, c = every = [setting(name) for name in ("d.a", "e.a", "d.b", "d.c")]
    assert link_in_order(dict(enumerate(every))) == {"d": [a, b, c], "e": [other]}
    assert [due(each) for each in every] == [True, True, False, False]
    a.landed(KEPT, 0)
    assert [due(each) for each in (a, b, c)] == [False, True, False]
    b.landed(KEPT, 0)
    a.connected()
    assert [due(each) for each in (a, b, c)] == [True, False, False]


@pytest.mark.parametrize("failure", [IGNORED, Answer(Failure.REJECTED)])
def test_one_that_may_have_failed_for_want_of_an_earlier_one_goes_again_once_those_are_done(failure):
    a, b, c = every = [setting(name) for name in ("d.a", "d.b", "d.c")]
    link_in_order(dict(enumerate(every)))
    for each, answer in zip(every, (IGNORED, KEPT, failure), strict=True):
        tries(each, answer, 1 if answer is KEPT else 3)
    assert [due(each, 3) for each in every] == [False, False, False]
    a.landed(KEPT, 3)
    assert [due(each, 3) for each in every] == [False, False, True]
    tries(c, failure, 3, 3)
    assert not due(c, 6) and b.lets_next_go
