"""The frames that the manuals print, and CPL frames worked out from its manual's format."""

import pytest

from gateway.points.point import Area, Table
from gateway.protocols.catalog import PROTOCOLS
from gateway.protocols.messages import Data, Limits, Refused, Request, Station

HEX = bytes.fromhex
CPL = PROTOCOLS["cpl"]


def read(station, first, count=1, table=Table.HOLDING, **options):
    station = Station(station) if isinstance(station, int) else station
    return Request(station, table, range(first, first + count), **options)


def write(station, first, *words, **options):
    return read(station, first, len(words), words=words, **options)


def cpl(text):
    body = b"\x02" + text.encode() + b"\x03"
    return body + b"%02X\r\n" % (256 - sum(body) % 256 & 255)


AHC = Station(1, sub_address=0xF0, device_code=False)
RS = Station(1, commands="RS")
FRAMES = [
    ("modbus-rtu", read(1, 1), HEX("010300010001D5CA"), HEX("01030203E8B8FA"), (1000,)),
    ("modbus-rtu", read(1, 7, 2), HEX("01030007000275CA"), HEX("010304000A00051A32"), (10, 5)),
    ("modbus-rtu", write(1, 1, 100), HEX("010600010064D9E1"), HEX("010600010064D9E1"), ()),
    ("modbus-rtu", write(1, 7, 10, 5), HEX("01100007000204000A00055248"), HEX("011000070002F009"), ()),
    ("modbus-rtu", read(1, 65535), HEX("0103FFFF0001842E"), HEX("018302C0F1"), "exception 02"),
    ("modbus-rtu", read(1, 0, 30), HEX("01030000001EC5C2"), HEX("0183030131"), "exception 03"),
    ("modbus-rtu", read(10, 1001, 2), HEX("0A0303E9000214C0"), HEX("0A0304030100035176"), (769, 3)),
    ("modbus-rtu", write(1, 1501, 416, 3667), HEX("011005DD00020401A00E5345B9"), HEX("011005DD0002D13E"), ()),
    ("modbus-ascii", read(10, 1001, 2), b":0A0303E9000205\r\n", b":0A030403010003E8\r\n", (769, 3)),
    ("modbus-ascii", write(1, 1501, 416, 3667), b":011005DD00020401A00E5305\r\n", b":011005DD00020B\r\n", ()),
    ("modbus-ascii", write(1, 1501, 416), b":010605DD01A076\r\n", b":010605DD01A076\r\n", ()),
    ("taie", read(1, 0), HEX("52010000000053"), HEX("074D01000003E839"), (1000,)),
    ("taie", write(1, 1, 1000, eeprom=True), HEX("5701000103E844"), b"OK", ()),
    ("taie", write(1, 1, 100), HEX("4D0100010064B3"), b"OK", ()),
    (
        "cpl",
        read(RS, 1001, 2),
        b"\x020100XRS,1001W,2\x039A\r\n",
        b"\x020100X00,123,-5\x0332\r\n",
        (123, 0xFFFB),
    ),
    ("cpl", write(RS, 1001, 2, 65), b"\x020100XWS,1001W,2,65\x03FE\r\n", b"\x020100X00,\x0356\r\n", ()),
    (
        "cpl",
        read(127, 11360, 2),
        b"\x027F00XRD2C600002\x0393\r\n",
        b"\x027F00X00C9FF3B9A\x036F\r\n",
        (0xC9FF, 0x3B9A),
    ),
    (
        "cpl",
        Request(Station(10), Table.HOLDING, (10288, 10832)),
        b"\x020A00xRU0028302A50\x0306\r\n",
        b"\x020A00x0000000005\x03CD\r\n",
        (0, 5),
    ),
    ("cpl", write(1, 4112, 500), b"\x020100XWD101001F4\x03AA\r\n", b"\x020100X22\x037E\r\n", "CPL code 22"),
    (
        "cpl",
        read(AHC, 0x1000, wide=True),
        b"\x0201F0XRGLL000010000001\x0359\r\n",
        b"\x0201F0X0042C80000\x03CB\r\n",
        (0x42C8, 0),
    ),
]


@pytest.mark.parametrize(("name", "asked", "frame", "reply", "meaning"), FRAMES)
def test_a_known_frame_is_built_and_its_reply_ends_at_its_last_byte(name, asked, frame, reply, meaning):
    protocol = PROTOCOLS[name]
    sent = protocol.prepare(asked, unanswered=int(frame[5:6] == b"x"))
    assert sent.frame == frame
    assert [protocol.find(sent, reply[:size]) for size in range(len(reply))] == [None] * len(reply)
    found = protocol.find(sent, reply)
    assert found == Data(meaning) if isinstance(meaning, tuple) else str(found).startswith(meaning)


@pytest.mark.parametrize(
    ("asked", "frame", "reply", "words"),
    [
        (read(1, 19, 10, Table.COIL), "01 0013 000A", "01 02 CD01", (1, 0, 1, 1, 0, 0, 1, 1, 1, 0)),
        (read(1, 196, 3, Table.DISCRETE), "02 00C4 0003", "02 01 04", (0, 0, 1)),
        (read(1, 8, 1, Table.INPUT), "04 0008 0001", "04 02 000A", (10,)),
        (write(1, 172, 1, table=Table.COIL), "05 00AC FF00", "05 00AC FF00", ()),
        (write(1, 172, 0, table=Table.COIL), "05 00AC 0000", "05 00AC 0000", ()),
        (write(1, 19, 1, 0, 1, table=Table.COIL), "0F 0013 0003 01 05", "0F 0013 0003", ()),
        (write(1, 1, 3, write_function=16), "10 0001 0001 02 0003", "10 0001 0001", ()),
    ],
)
def test_each_modbus_function_over_tcp(asked, frame, reply, words):
    def framed(pdu):
        return HEX("0101 0000 00") + bytes([len(HEX(pdu)) + 1, 1]) + HEX(pdu)

    tcp = PROTOCOLS["modbus-tcp"]
    sent = tcp.prepare(asked)
    assert sent.frame == framed(frame)
    assert tcp.find(sent, framed(reply)) == Data(words)
    assert tcp.find(tcp.prepare(asked, sequence=1), framed(reply)) is None


@pytest.mark.parametrize(
    ("commands", "addresses", "wide", "words", "reading", "reply", "writing"),
    [
        (None, range(16, 18), False, (1, 0xFFFE), "RD00100002", "0001FFFE", "WD00100001FFFE"),
        ("RS", range(16, 18), False, (1, 0xFFFE), "RS,16W,2", ",1,-2,", "WS,16W,1,-2"),
        ("RS", range(16, 18), False, (0, 0x8000), "RS,16W,2", ",0,-32768", "WS,16W,0,-32768"),
        ("RU", range(16, 18), False, (1, 2), "RU0000100011", "00010002", "WU000010000100110002"),
        (None, (16, 32), False, (1, 2), "RU0000100020", "00010002", "WU000010000100200002"),
        ("RV", range(0x10000, 0x10001), False, (7,), "RV0000010000", "0007", "WV00000100000007"),
        ("RG", range(16, 17), True, (1, 2), "RGLL000000100001", "00010002", "WGLL0000001000010002"),
        ("RG", range(16, 17), False, (1,), "RGLS000000100001", "0001", "WGLS000000100001"),
        ("RN", range(16, 17), True, (1, 2), "RN00LL00000010", "00010002", "WN00LL0000001000010002"),
        (
            None,
            (1, 9),
            True,
            (1, 2, 3, 4),
            "RN00LL0000000100000009",
            "0001000200030004",
            "WN00LL00000001000100020000000900030004",
        ),
    ],
)
def test_each_cpl_command_and_its_write_twin(commands, addresses, wide, words, reading, reply, writing):
    station = Station(1, commands=commands)
    sent = CPL.prepare(Request(station, Table.HOLDING, addresses, wide))
    assert sent.frame == cpl(f"0100X{reading}")
    assert CPL.find(sent, cpl(f"0100X00{reply}")) == Data(words)
    sent = CPL.prepare(Request(station, Table.HOLDING, addresses, wide, words))
    assert sent.frame == cpl(f"0100X{writing}")
    assert CPL.find(sent, cpl("0100X00")) == Data()


def test_the_device_code_changes_with_each_miss_unless_the_station_takes_only_one():
    assert [CPL.prepare(read(1, 0), unanswered=n).frame[5:6] for n in range(3)] == [b"X", b"x", b"X"]
    assert CPL.prepare(read(AHC, 0), unanswered=1).frame[5:6] == b"X"


@pytest.mark.parametrize(
    ("code", "kind"),
    [(code, Refused.FOR_GOOD) for code in (10, 21, 40, 41, 43, 99)]
    + [(code, Refused.FOR_NOW) for code in (20, 22, 23, 24, 42, 44)],
)
def test_data_that_come_with_a_cpl_code_are_never_used(code, kind):
    assert CPL.find(CPL.prepare(read(1, 0)), cpl(f"0100X{code}0000")).kind is kind


@pytest.mark.parametrize(
    ("station", "reply", "cause"),
    [
        (1, "0200X000001", "wrong_station"),
        (1, "01F0X000001", "wrong_station"),
        (1, "0100x000001", "late_reply"),
        (1, "0100X00", "wrong_count"),
        (1, "0100X00,1", "wrong_function"),
        (1, "0100XRD00000001", "wrong_function"),
        (RS, "0100X00,65536", "wrong_function"),
    ],
)
def test_a_cpl_frame_with_a_good_sum_is_refused_by_its_cause(station, reply, cause):
    sent = CPL.prepare(read(station, 0))
    assert CPL.find(sent, cpl(reply)) is None
    assert CPL.diagnose(sent, cpl(reply)).cause == cause


def test_cpl_limits_follow_the_command_the_profile_and_the_device():
    word, wide = Area(Table.HOLDING, 0), Area(Table.HOLDING, 0, wide=True)
    assert CPL.limits(Station(1), word) == Limits(28, 28)
    assert CPL.limits(RS, word) == Limits(16, 16)
    assert CPL.limits(Station(1, commands="RU"), word) == Limits(28, 16, 28)
    assert CPL.limits(Station(1, limits=(("RU", 20),)), word) == Limits(28, 28, 20)
    assert CPL.limits(Station(1, max_read=10), wide) == Limits(5, 64)


def test_ok_inside_noise_or_a_broken_frame_confirms_no_taie_write():
    taie = PROTOCOLS["taie"]
    sent = taie.prepare(write(1, 1, 100))
    assert taie.find(sent, b"\x31OK") is None
    assert taie.find(sent, HEX("074D010000") + b"OK\x00") is None
    assert taie.find(sent, b"\xffOK\x00") == Data()


def test_rtu_data_that_look_like_a_frame_are_data():
    rtu = PROTOCOLS["modbus-rtu"]
    sent, inner = rtu.prepare(read(1, 0, 3)), HEX("018302C0F1 00")
    reply = rtu.frame(b"\x03\x06" + inner, 1, 0)
    assert not any(rtu.find(sent, reply[:size]) for size in range(len(reply)))
    assert rtu.find(sent, reply) == Data((0x0183, 0x02C0, 0xF100))
