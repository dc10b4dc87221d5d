"""The daemon as a process, between pymodbus as the station and mbpoll, pymodbus and mosquitto as clients."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from pymodbus.client import ModbusTcpClient

from gateway.sim.catalog import make
from gateway.sim.line import Line
from gateway.sim.serve import PtyServer
from tests.support.broker import Broker
from tests.support.daemon import Daemon, Field
from tests.support.tools import free_endpoint, tool, wait_until

STATION = """
import sys
from pymodbus.server import StartSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

def table(values, kind):
    return [SimData(0, values=values, datatype=kind)]

coils, inputs = table([False] * 16, DataType.BITS), table([False, True] * 8, DataType.BITS)
holding = table([1000, 0, 0, 0x00F0], DataType.REGISTERS)
measured = table([0x4366, 0x199A, 253], DataType.REGISTERS)
StartSerialServer(SimDevice(5, simdata=(coils, inputs, holding, measured)), port=sys.argv[1], baudrate=38400)
"""
CONFIG = """
[gateway]
name = "plant"
state_dir = "state"

[bus.modbus]
port = "master"
protocol = "modbus-rtu"
baud = 38400
format = "8N1"

[bus.cpl]
port = "cpl"
protocol = "cpl"
baud = 19200
format = "8E1"

[device.meter]
bus = "modbus"
station = 5
poll = "100ms"
reconnect = "200ms"

[device.meter.points]
voltage = {{ table = "input", address = 0, type = "float32", unit = "V" }}
temp = {{ modicon = 30003, decimals = 1 }}
limit = {{ address = 0, decimals = 1, writable = true, min = 0, max = 400 }}
total = {{ address = 1, type = "int32", order = "CDAB", writable = true }}
flags = {{ address = 3, type = "uint16" }}
flag = {{ address = 3, bit = 0, writable = true }}
relay = {{ table = "coil", address = 0, count = 2, writable = true }}
door = {{ table = "discrete", address = 1 }}

[device.counter]
bus = "cpl"
station = 1
profile = "azbil-nx-dx2"
select = ["total_1", "user_number_1"]

[modbus_server]
listen = "{listen}"

[modbus_server.unit.1]
holding = {{ 0 = "meter.limit", 1 = "meter.total", 3 = "meter.flags" }}
input = {{ 0 = "meter.voltage", 2 = {{ point = "meter.temp", type = "float32" }}, 4 = "meter.comm_state" }}
coil = {{ 0 = "meter.relay_1", 1 = "meter.relay_2", 2 = "meter.flag" }}
discrete = {{ 0 = "meter.door" }}

[modbus_server.unit.2]
mirror = "counter"
passthrough = true

[modbus_server.unit.3]
layout = "trm20a"
channels = ["meter.temp"]

[mqtt]
url = "mqtt://{broker}"
allow_write = true
"""


@contextmanager
def process(*arguments):
    child = subprocess.Popen(arguments)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder, listen = tmp_path_factory.mktemp("plant"), free_endpoint()
    ends = [f"pty,raw,echo=0,link={folder / name}" for name in ("master", "slave")]
    with process(tool("socat"), *ends), Field() as field, Broker(folder) as broker:
        wait_until((folder / "slave").exists)
        counter = make("azbil-nx-dx2", "cpl")
        field.serve(PtyServer, Line("cpl", {1: counter}), folder / "cpl")
        (folder / "gateway.toml").write_text(CONFIG.format(listen=listen, broker=broker.endpoint))
        with (
            process(sys.executable, "-c", STATION, folder / "slave"),
            Daemon(folder / "gateway.toml"),
            broker.peer("plant/#") as peer,
            ModbusTcpClient(listen.host, port=listen.port, timeout=20) as client,
        ):
            for point in ("meter/voltage", "meter/limit", "meter/door", "meter/relay_1", "counter/total_1"):
                peer.wait_for(f"plant/{point}", lambda message: message.json["quality"] == "good", 60)
            yield SimpleNamespace(listen=listen, broker=broker, peer=peer, client=client, counter=counter)


def mbpoll(plant, *options, write=()):
    line = [
        tool("mbpoll"),
        "-0",
        "-1",
        "-o",
        "10",
        "-p",
        str(plant.listen.port),
        *options,
        "127.0.0.1",
        *write,
    ]
    result = subprocess.run(line, capture_output=True, text=True)
    return (
        re.findall(r"^\[\d+\]:\s+(\S+)", result.stdout, re.MULTILINE)
        if result.returncode == 0
        else result.stderr
    )


def mosquitto(plant, program, *options):
    line = [tool(program), "-h", "127.0.0.1", "-p", str(plant.broker.endpoint.port), *options]
    return subprocess.run(line, capture_output=True, text=True, check=True, timeout=30).stdout


def test_mbpoll_reads_and_sets(plant):
    assert mbpoll(plant, "-t", "3:float", "-B", "-r", "0", "-c", "2") == ["230.1", "25.3"]
    assert mbpoll(plant, "-t", "1", "-r", "0") == ["1"]
    assert mbpoll(plant, "-r", "0", write=["51"]) == []
    assert mbpoll(plant, "-r", "0") == ["51"]
    plant.peer.wait_for("plant/meter/limit", lambda message: message.json["value"] == 5.1)
    assert "Illegal data value" in mbpoll(plant, "-r", "0", write=["4001"])


def test_mosquitto_reads_and_sets(plant):
    reading = json.loads(mosquitto(plant, "mosquitto_sub", "-t", "plant/meter/voltage", "-C", "1"))
    assert (reading["value"], reading["quality"], reading["unit"]) == (230.1, "good", "V")
    mosquitto(plant, "mosquitto_pub", "-t", "plant/meter/total/set", "-m", '{"value": -70000, "id": 7}')
    assert plant.peer.wait_for("plant/meter/total/result").json == {"ok": True, "value": -70000, "id": 7}
    assert plant.client.read_holding_registers(1, count=2).registers == [0xFFFE, 0xEE90]


def test_pymodbus_writes_coils_and_a_bit_of_a_word(plant):
    assert not plant.client.write_coils(0, [True, False, True]).isError()
    assert not plant.client.write_coil(1, True).isError()
    assert plant.client.read_coils(0, count=3).bits[:3] == [True, True, True]
    assert plant.client.read_holding_registers(3).registers == [0x00F1]
    assert plant.client.write_register(3, 0).exception_code == 2


def test_a_cpl_module_is_used_as_if_it_spoke_modbus(plant):
    assert not plant.client.write_register(12224, 1234, device_id=2).isError()
    assert plant.counter.holding[12224] == 1234
    plant.counter.holding[12225] = 77  # not polled
    assert plant.client.read_holding_registers(12224, count=2, device_id=2).registers == [1234, 77]
    assert plant.client.read_holding_registers(8828, device_id=2).exception_code == 2
    assert plant.client.write_register(12225, 1, device_id=2).exception_code == 2


def test_any_point_is_served_as_a_recorders_channel(plant):
    words = [plant.client.read_input_registers(address, device_id=3).registers for address in (100, 200, 300)]
    assert words == [[253], [0], [1]]
