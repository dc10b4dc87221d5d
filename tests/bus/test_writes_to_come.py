"""The writes that a station has acknowledged but may not show yet, and the words that they will leave."""

import pytest

from gateway.bus.stations.settling import Settling, Written
from gateway.points.codec import Encoding, Type
from gateway.points.point import Area, Point, Table

WORD = Encoding(Type.UINT16)


def area(address, count=1, wide=False):
    return Area(Table.HOLDING, address, count, wide)


def written(words, name="d.a", at=None, encoding=WORD, until=1.0, in_parts=False):
    at = at or area(0)
    return Written(Point(name, encoding, at), at, words, words, until, in_parts)


def settling(*writes, now=0.0):
    found = Settling()
    for each in writes:
        found.add(each, now)
    return found


def test_a_write_is_awaited_until_it_shows_or_its_time_is_over():
    first, second = written((1,)), written((2,), "d.b", area(1), until=2.0, in_parts=True)
    both = settling(first, second)
    assert both.at([area(0, 2)], 0.5) == [first, second] and both.at([area(0)], 0.5) == [first]
    assert both.in_parts(0.5) == both.at([area(0, 2)], 1.0) == [second]
    both.shown(second)
    assert both.at([area(0, 2)], 1.0) == []


@pytest.mark.parametrize(("word", "now", "doubted"), [(2, 0.5, True), (1, 0.5, False), (2, 1.0, False)])
def test_the_right_word_proves_nothing_while_an_earlier_write_of_another_may_yet_show(word, now, doubted):
    second = written((word,), until=2.0)
    writes = settling(written((1,)), second, now=now)
    writes.shown(second)
    assert writes.at([area(0)], now) == ([second] if doubted else [])


def test_that_doubt_does_not_pass_to_a_much_later_write():
    writes, later = settling(written((1,)), written((2,))), written((3,), until=9.0)
    writes.add(later, 5.0)
    writes.shown(later)
    assert writes.at([area(0)], 5.0) == []


def test_an_earlier_write_that_shows_does_not_stand_for_a_later_one():
    first, second = written((1,)), written((1,))
    writes = settling(first, second)
    writes.shown(first)
    assert writes.at([area(0)], 0.0) == [second]


@pytest.mark.parametrize(
    ("write", "read", "words", "foreseen"),
    [
        (written((0x00F1,), at=area(6)), area(5, 3), (7, 0x0F00, 9), (7, 0x00F1, 9)),
        (written((1, 2, 3, 4), at=area(4, 4)), area(5, 2), (7, 8), (2, 3)),
        (written((1, 2), at=area(6, wide=True)), area(5, 2, wide=True), (6, 7, 8, 9), (6, 7, 1, 2)),
        (written((0x0014,), encoding=Encoding(Type.BOOL, bit=2)), area(0), (0x0101,), (0x0105,)),
        (written((0x0010,), encoding=Encoding(Type.BOOL, bit=2)), area(0), (0x0105,), (0x0101,)),
    ],
)
def test_words_are_foreseen_with_only_what_was_written_changed(write, read, words, foreseen):
    assert settling(write).foresee(read, words, 0.0) == foreseen
