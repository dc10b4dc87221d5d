import json
import re
from contextlib import nullcontext

import pytest

from tests.support.daemon import Daemon, command
from tests.support.tools import wait_until


@pytest.fixture(params=["through the daemon", "by itself"])
def either(request, hall):
    with Daemon(hall.config) if request.param == "through the daemon" else nullcontext():
        yield hall


def test_read_and_write(either):
    result = command("read", either.config, "--json")
    readings = json.loads(result.stdout)
    assert result.returncode == 0
    assert readings["meter.temp"].keys() == {"value", "quality", "time", "unit"}
    assert [readings[name]["value"] for name in ("meter.temp", "relays.pump", "meter.comm_state")] == [
        25.3,
        True,
        2,
    ]

    result = command("write", either.config, "meter.limit", "-5.1", "--json", "--trace")
    assert (result.returncode, json.loads(result.stdout), either.meter.holding[1]) == (
        0,
        {"ok": True, "value": -5.1},
        0xFFCD,
    )
    assert re.search(
        r"[\d:.]{12} one > 05 06 00 01 FF CD .. ..  station 5: write \[65485\] to holding 1", result.stderr
    )
    assert re.search(r"meter\.limit +-5\.1 +good", command("read", either.config, "meter").stdout)
    assert list(either.relays.writes) == []


def test_mistakes_exit_2(either):
    for arguments, message in (
        (("read", "meter.tmep"), 'Did you mean "meter.temp"?'),
        (("write", "meter.limt", "1"), 'Did you mean "meter.limit"?'),
        (("write", "meter.limit", "401"), "out_of_range"),
    ):
        result = command(arguments[0], either.config, *arguments[1:])
        assert result.returncode == 2 and message in result.stderr
    assert list(either.meter.writes) == []


def test_idle_from_the_command_line_presets_outputs_and_bars_writes(either):
    assert command("write", either.config, "gateway.mode", "idle").returncode == 0
    wait_until(lambda: either.relays.holding[4096] == 0)
    result = command("write", either.config, "relays.pump", "on")
    assert (result.returncode, either.relays.holding[4096]) == (1, 0)
    assert "overridden" in result.stderr


def test_a_failure_in_the_field_exits_1_with_its_cause(hall):
    hall.field.call(hall.two.unplug)
    hall.save(hall.text.replace("station = 5", 'station = 6\ntimeout = "50ms"'))
    result = command("read", hall.config, "--json")
    readings = json.loads(result.stdout)
    assert (result.returncode, readings["meter.temp"]["value"], readings["meter.temp"]["quality"]) == (
        1,
        None,
        "stale",
    )
    assert "timeout" in readings["meter.temp"]["reason"]
    assert "does not exist" in readings["relays.pump"]["reason"]
    result = command("write", hall.config, "relays.pump", "on", "--json")
    assert (result.returncode, json.loads(result.stdout)["error"]) == (1, "offline")


def test_a_variable_needs_the_daemon(hall):
    assert "none is running" in command("write", hall.config, "var.beat", "3").stderr
    with Daemon(hall.config):
        command("write", hall.config, "var.beat", "3")
        assert hall.read("var.*")["var.beat"]["value"] == 3
    assert hall.read("meter.temp")["meter.temp"]["value"] == 25.3  # past the socket that the kill left


def test_another_gateway_with_the_same_state_folder_is_not_asked(hall, tmp_path):
    other = tmp_path / "other.toml"
    other.write_text(hall.text.replace('port = "', 'port = "absent-'), encoding="utf-8")
    with Daemon(hall.config):
        assert command("write", other, "meter.limit", "1").returncode == 1
    assert list(hall.meter.writes) == []


def test_a_long_state_path_still_has_a_socket(hall):
    hall.save(hall.text.replace('"state"', f'"{"s" * 200}"'))
    with Daemon(hall.config):
        assert command("write", hall.config, "var.beat", "3").returncode == 0


def test_the_daemon_is_reached_even_after_a_bad_edit(hall):
    with Daemon(hall.config):
        hall.save(f"{hall.text}\n[half typed")
        result = command("write", hall.config, "gateway.mode", "idle")
        assert result.returncode == 0 and "has mistakes" in result.stderr
        wait_until(lambda: hall.relays.holding[4096] == 0)
    assert command("read", hall.config).returncode == 2
