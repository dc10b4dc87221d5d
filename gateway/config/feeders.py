"""Whether a Modbus client can feed a monitor, and whether its own writes can keep it from doing so."""

from collections.abc import Sequence

from gateway.bus.jobs.command import START_WITHIN
from gateway.bus.schedule.shares import Share
from gateway.bus.settings import BusSettings
from gateway.config.problems import Place
from gateway.modbus_server.settings import Field, MappedUnit, MirrorUnit, ServerSettings
from gateway.safety.settings import Monitor


def modbus_feeds(monitor: Monitor, server: ServerSettings) -> bool:
    common = list(server.allow_write)
    for networks in (server.allow, monitor.networks):
        if networks is not None:  # two networks that overlap are one inside the other
            pairs = ((one, other) for one in common for other in networks if one.version == other.version)
            common = [
                max(one, other, key=lambda net: net.prefixlen) for one, other in pairs if one.overlaps(other)
            ]
    return bool(common) and not _in_reach(server).isdisjoint(monitor.watch)


def check_feeders(
    monitors: Sequence[Monitor], server: ServerSettings, buses: Sequence[BusSettings], top: Place
) -> None:
    """A connection's requests are answered in order, so a slow write holds up the feed behind it."""
    fed = [monitor for monitor in monitors if modbus_feeds(monitor, server)]
    hold, name = _longest_hold(server, buses) if fed else (0.0, "")
    hold = min(hold, server.answer_within or hold)
    for monitor in fed:
        if hold >= monitor.timeout:
            (top / "monitor" / monitor.name / "timeout").warn(
                f"a write to {name} can hold its Modbus client for {hold:.3g} s if a station is silent, so "
                "this monitor can trip though its master is well. Set answer_within in [modbus_server] to "
                f'"{monitor.timeout * 500:g}ms" or less, or feed the monitor on a connection of its own'
            )


def _longest_hold(server: ServerSettings, buses: Sequence[BusSettings]) -> tuple[float, str]:
    """A neighbour's timeout, and then its own tries or the time that it may take to show the write.

    On a shared line it may also be held for its station's debt.
    """
    in_reach, holds = _in_reach(server), [(0.0, "")]
    for bus in buses:
        devices = [device for device in bus.devices if device.enabled]
        for device in devices:
            before = max((other.timeout for other in devices if other is not device), default=0.0)
            for_debt = min(START_WITHIN, device.timeout / Share.DEBTORS.part) if before else 0.0
            holds += (
                (max(for_debt, before + max(device.tries * device.timeout, point.settle)), point.name)
                for point in device.points
                if point.writable and point.name in in_reach
            )
    return max(holds, key=lambda hold: hold[0])


def _in_reach(server: ServerSettings) -> set[str]:
    """The points at addresses that can be written."""
    names: set[str] = set()
    for unit in server.units.values():
        if isinstance(unit, MappedUnit):
            names.update(
                entry.point for entry in unit.entries if entry.table.writable and entry.field is Field.VALUE
            )
        elif isinstance(unit, MirrorUnit):
            names.update(unit.points)
    return names
