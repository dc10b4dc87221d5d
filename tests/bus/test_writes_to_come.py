"""The writes that a station has acknowledged but may not show yet, and the words that they will leave."""

from dataclasses import replace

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


def settling(*writes, now=0.0, preset=True):
    found = Settling()
    for each in writes:
        found.add(each, preset, now)
    return found


def test_a_write_is_awaited_until_it_shows_or_its_time_is_over():
    first, second = written((1,)), written((2,), "d.b", area(1), until=2.0, in_parts=True)
    both = settling(first, second)
    assert both.at([area(0, 2)], 0.5) == [first, second] and both.at([area(0)], 0.5) == [first]
    assert both.in_parts(0.5) == both.at([area(0, 2)], 1.0) == [second]
    both.shown(second, late=False)
    assert both.at([area(0, 2)], 1.0) == []


@pytest.mark.parametrize(("word", "now", "doubted"), [(2, 0.5, True), (1, 0.5, False), (2, 1.0, False)])
def test_the_right_word_proves_nothing_while_an_earlier_write_of_another_may_yet_show(word, now, doubted):
    second = written((word,), until=2.0)
    writes = settling(written((1,)), second, now=now)
    writes.shown(second, late=False)
    assert writes.at([area(0)], now) == ([second] if doubted else [])


def test_that_doubt_does_not_pass_to_a_much_later_write():
    writes, later = settling(written((1,)), written((2,))), written((3,), until=9.0)
    writes.add(later, False, 5.0)
    writes.shown(later, late=False)
    assert writes.at([area(0)], 5.0) == []


def test_an_earlier_write_that_shows_does_not_stand_for_a_later_one():
    first, second = written((1,)), written((1,))
    writes = settling(first, second)
    writes.shown(first, late=False)
    assert writes.at([area(0)], 0.0) == [second]


@pytest.mark.parametrize(
    ("write", "read", "words", "foreseen"),
    [
        (written((0x00F1,), at=area(6)), area(5, 3), (7, 0x0F00, 9), (7, 0x00F1, 9)),
        (written((7, 2), at=area(5, 2)), area(5, 2), (7, 8), (7, 2)),
        (written((1, 2, 3, 4), at=area(4, 4)), area(5, 2), (7, 8), (2, 3)),
        (written((1, 2), at=area(6, wide=True)), area(5, 2, wide=True), (6, 7, 8, 9), (6, 7, 1, 2)),
        (written((0x0014,), encoding=Encoding(Type.BOOL, bit=2)), area(0), (0x0101,), (0x0105,)),
        (written((0x0010,), encoding=Encoding(Type.BOOL, bit=2)), area(0), (0x0105,), (0x0101,)),
    ],
)
def test_words_are_foreseen_with_only_what_was_written_changed(write, read, words, foreseen):
    assert settling(write).foresee(read, words, 0.0) == foreseen


@pytest.mark.parametrize(("first", "second", "doubted"), [(0, 1, False), (None, 1, True), (0, None, True)])
def test_a_write_through_another_point_on_the_same_bits_raises_that_doubt_too(first, second, doubted):
    earlier, later = (
        written((3,), name, encoding=WORD if bit is None else Encoding(Type.BOOL, bit=bit))
        for name, bit in (("d.a", first), ("d.b", second))
    )
    writes = settling(earlier, later)
    writes.shown(later, late=False)
    assert (later in writes.at([area(0)], 0.0)) == doubted


def test_a_command_is_foreseen_only_while_its_point_is_known_to_show_writes_late():
    def foreseen():
        writes.add(write, False, 0.0)
        return writes.foresee(area(0), (0,), 0.0) == (1,)

    write = written((1,))
    writes = settling(write)
    writes.shown(write, late=False)
    assert not foreseen()
    writes.shown(write, late=True)
    assert foreseen()
    writes.never_shown(write)
    assert not foreseen()
    write = replace(write, point=replace(write.point, settle=2.0))
    assert not foreseen()
    writes = settling(written((1,), "d.b"), preset=False)
    assert foreseen()


def test_a_write_that_is_not_foreseen_is_undone_for_its_settle_unless_it_shows_already():
    write, later = written((1,)), written((1,))
    writes = settling(write, preset=False)
    assert writes.foresee(area(0), (1,), 0.25) == (1,) and writes.undone_until(write) == 0
    assert (
        writes.foresee(area(0), (0,), 0.25) == (0,)
        and writes.undone_until(write) == 0.25 + write.point.settle
    )
    writes.add(later, False, 0.5)
    assert writes.undone_until(later) == 0 and writes.latest(write) is later
    assert Settling().latest(write) is write
