"""Sparkplug in the real daemon, with a simulated station."""

import json
import signal
import subprocess
import sys

import pytest

from gateway.config.problems import ConfigError
from tests.daemon.hall import Hall
from tests.support.daemon import ROOT, Daemon, Field, command
from tests.support.plant import bus, config_from, device
from tests.support.tools import wait_until


def test_it_is_not_imported_unless_it_is_configured():
    program = "import sys, gateway.daemon.service, gateway.mqtt.client; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True
    )
    names = [name for name in loaded.stdout.split() if "sparkplug." in name or "protobuf" in name]
    assert names == ["gateway.sparkplug.settings"]


def test_a_host_finds_the_stations_writes_to_them_and_feeds_a_monitor(broker, host, tmp_path):
    section = f'[sparkplug]\nurl = "{broker.url}"\ngroup = "works"\nallow_write = true\n'
    monitor = '[monitor.scada]\nwatch = "var.beat"\ntimeout = "1s"\nfrom = "mqtt"\n'

    def latest(device, name):
        return next(
            (heard.values[name] for heard in host.heard(device=device)[::-1] if name in heard.values), None
        )

    def feed():
        host.command("", {"name": "var/beat", "type": "Int16", "value": 1})
        return latest("", "gateway/monitor_scada") is False

    with Field() as field:
        hall = Hall(tmp_path, field)
        hall.save(hall.text + section + monitor)
        rows = json.loads(command("map", hall.config, "--json").stdout)["sparkplug"]
        assert [rows[1][key] for key in ("field", "type", "set_topic")] == [
            "limit",
            "Double",
            "spBv1.0/works/DCMD/hall/meter",
        ]
        with Daemon(hall.config) as daemon:
            wait_until(lambda: latest("meter", "temp") == 25.3)
            host.command("meter", {"name": "limit", "type": "Float", "value": -9.9})
            wait_until(lambda: latest("meter", "limit") == -9.9 and hall.meter.holding[1] == 65536 - 99)
            host.command("meter", {"name": "temp", "type": "Double", "value": 1})
            assert "read_only" in daemon.wait_for("sparkplug_command_failed")["message"]
            wait_until(lambda: latest("", "gateway/monitor_scada"))
            wait_until(feed)
            hall.save(hall.text.replace("station = 5", 'station = 6\ntimeout = "50ms"') + section + monitor)
            daemon.process.send_signal(signal.SIGHUP)
            wait_until(lambda: host.heard("DDEATH", "meter"))
            hall.save(hall.text)
            daemon.process.send_signal(signal.SIGHUP)
            daemon.wait_for("sparkplug_stopped")
            wait_until(lambda: host.heard("NDEATH"))
            assert daemon.stop() == 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("", "group is missing"),
        ('group = "a/b"', "cannot be an id"),
        ('group = "STATE"', "another group"),
        ('group = "g"\nprimary_host = "#"', "cannot be an id"),
        ('group = "g"\nca_file = "ca.pem"', "mqtts://"),
        ('group = "g"\nclient_id = "x"\n[mqtt]\nurl = "mqtt://h"\nclient_id = "x"', "has it too"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, cause):
    with pytest.raises(ConfigError, match=cause):
        config_from(tmp_path, f'{bus()}{device("d", 1)}[sparkplug]\nurl = "mqtt://h"\n{keys}')
