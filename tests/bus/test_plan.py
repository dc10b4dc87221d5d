from hypothesis import given
from hypothesis import strategies as st

from gateway.bus.settings import BusSettings, DeviceSettings, PortSettings
from gateway.bus.stations.plan import Planner
from gateway.points.codec import Encoding, Type
from gateway.points.point import Area, Point, Table
from gateway.protocols.catalog import PROTOCOLS
from gateway.protocols.messages import Station

TYPES = {1: Type.UINT16, 2: Type.UINT32, 4: Type.UINT64}
MAY_SCATTER = Station(1, limits=(("RU", 28), ("RN", 64)))


def bus_of(protocol):
    return BusSettings("line", PortSettings("/dev/x", 19200, "8E1"), PROTOCOLS[protocol], 0.01)


def point(address, size=1, table=Table.HOLDING, poll=1.0, wide=False, **options):
    area = Area(table, address, size, wide)
    return Point(f"m.{table}_{address}", Encoding(TYPES[2 if wide else size]), area, poll=poll, **options)


def blocks_of(bus, device):
    return [block for poll in Planner(bus, device).polls() for block in poll.blocks]


def requests(protocol, points, station=Station(1), **options):  # noqa: B008
    device = DeviceSettings("m", station, tuple(points), **options)
    return [block.request.addresses for block in blocks_of(bus_of(protocol), device)]


@st.composite
def devices(draw, tables=(Table.HOLDING,), polls=(1.0,), limits=()):
    points, private, listed, address = [], [], [], draw(st.sampled_from([0, 0xFE00]))
    kinds = st.sampled_from(["point"] * 4 + ["private", "listed"])
    for kind, hole, size in draw(
        st.lists(st.tuples(kinds, st.sampled_from([0, 0, 1, 3, 8]), st.sampled_from([1, 2, 4])), max_size=40)
    ):
        address += hole
        made = point(address, size, draw(st.sampled_from(tables)), draw(st.sampled_from(polls)))
        {"point": points, "private": private, "listed": listed}[kind].append(
            made if kind == "point" else made.area
        )
        address += size
    station = Station(1, max_read=draw(st.integers(4, 40)), limits=limits)
    return DeviceSettings(
        "m",
        station,
        tuple(points),
        max_hole=draw(st.integers(0, 5)),
        listed=tuple(listed),
        private=tuple(private),
    )


def check_plan(bus, device):
    found = []
    for poll in Planner(bus, device).polls():
        for block in poll.blocks:
            request = block.request
            assert len(request.addresses) <= device.station.max_read
            for area in device.private:
                assert area.table is not request.table or set(request.addresses).isdisjoint(
                    range(area.address, area.end)
                )
            for part in (block, *(block.halves if len(block.spans) > 1 else ())):
                assert set(part.request.addresses) <= set(request.addresses)
                for span, where in part.slices():
                    assert list(part.request.addresses[where]) == list(
                        range(span.area.address, span.area.end)
                    )
            for member in (member for span in block.spans for member in span.points):
                assert (member.poll, member.area.table) == (poll.period, request.table)
                found.append(member.name)
            known = [*device.listed, *(member.area for member in device.points)]
            unlisted = "".join(
                " " if any(area.overlaps(Area(request.table, address)) for area in known) else "x"
                for address in request.addresses
            )
            assert "x" * (device.max_hole + 1) not in unlisted
    assert sorted(found) == sorted(member.name for member in device.points)


@given(devices(tables=(Table.HOLDING, Table.INPUT), polls=(0.5, 1.0)))
def test_each_point_is_read_once_whole_and_at_its_period_within_the_limits(device):
    check_plan(bus_of("modbus-rtu"), device)


@given(devices(limits=MAY_SCATTER.limits))
def test_scattered_reads_keep_the_same_rules_and_never_take_more_of_the_line(device):
    bus = bus_of("cpl")
    check_plan(bus, device)
    plain = DeviceSettings(
        "m",
        Station(1, device.station.max_read),
        device.points,
        max_hole=device.max_hole,
        listed=device.listed,
        private=device.private,
    )
    with_ru, without = (
        sum(bus.cost(block.request) for block in blocks_of(bus, each)) for each in (device, plain)
    )
    assert with_ru <= without + 1e-9


@given(st.integers(1, 300), st.integers(1, 125))
def test_neighbours_take_the_fewest_requests(count, most):
    planned = requests("modbus-rtu", map(point, range(count)), Station(1, max_read=most))
    assert len(planned) == -(-count // most)


def test_ru_takes_the_scattered_words_and_leaves_a_long_run_to_rd():
    points = [*map(point, range(20)), point(100), point(200, 2), point(300)]
    assert requests("cpl", points, MAY_SCATTER) == [range(20), (100, 200, 201, 300)]
    assert requests("cpl", points[:21], MAY_SCATTER) == [range(20), range(100, 101)]


def test_ru_is_not_chosen_for_a_device_whose_profile_does_not_list_it():
    assert requests("cpl", [point(0), point(100)]) == [range(1), range(100, 101)]


def test_rn_takes_scattered_wide_values():
    assert requests(
        "cpl", [point(0, wide=True), point(0x20000, wide=True), point(0x30000, wide=True)], MAY_SCATTER
    ) == [range(1), (0x20000, 0x30000)]


def test_listed_words_are_spanned_only_where_that_is_cheaper_than_another_request():
    listed = (Area(Table.HOLDING, 0, 100),)
    assert requests("modbus-rtu", [point(0), point(5), point(90)], listed=listed) == [range(6), range(90, 91)]


def test_a_trigger_is_not_polled():
    assert requests("modbus-rtu", [point(0), point(1, trigger=True)]) == [range(1)]
