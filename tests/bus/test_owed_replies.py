"""Which reply is surely to which request, when earlier ones have gone unanswered."""

import math

from gateway.bus.line.owed import MOST_OWED, Owed
from gateway.points.health import Cause
from gateway.points.point import Table
from gateway.protocols.catalog import PROTOCOLS
from gateway.protocols.messages import Data, Fault, Refusal, Refused, Request, Station

SILENCE = Fault(Cause.TIMEOUT, "no reply")


def read(count=1, station=1):
    return Request(Station(station), Table.HOLDING, range(count))


def write(station=1):
    return Request(Station(station), Table.HOLDING, range(1), words=(5,))


def test_a_late_reply_does_for_a_resend_unless_a_write_has_gone_in_between():
    for between, sure in ((read(2), True), (write(), False)):
        owed = Owed(PROTOCOLS["modbus-rtu"])
        owed.record(read(), "poll", SILENCE, 0, 1)
        owed.record(between, "other", SILENCE, 0, 1)
        assert owed.record(read(), "poll", Data((1,)), 0, 1) is sure
