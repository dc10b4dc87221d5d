import contextlib
import json
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jinja2.sandbox import ImmutableSandboxedEnvironment

from gateway.mqtt import discovery, entities
from gateway.mqtt.command_parser import parse_command
from gateway.mqtt.payloads import json_reading, plain_reading
from gateway.mqtt.settings import MqttSettings
from gateway.points.codec import Encoding, Type
from gateway.points.listen import Endpoint
from gateway.points.point import Lookup, Point, Rules
from gateway.points.reading import Quality, Reading
from gateway.points.values import parse
from tests.mqtt.rig import NOTE, PV, SECRET, SP
from tests.support.tools import until

SETTINGS = MqttSettings(
    broker=Endpoint("127.0.0.1", 1883),
    gateway_name="hall",
    prefix="plant",
    client_id="hall",
    state_dir=Path(),
    allow_write=True,
)
FAN = Point("oven.fan", Encoding(Type.BOOL), writable=True)
RESET = Point("oven.reset", Encoding(Type.BOOL), writable=True, trigger=True)
BAUD = Point(
    "oven.baud", labels={0: "9600", 1: "none", 2: '"}} {{ 7*7 }}\\', 3: "炉", 4: "炉"}, writable=True
)
CONFIGS = "homeassistant/+/+/+/config"


def config_of(point, reading=None, **settings):
    settings = replace(SETTINGS, **settings)
    reading = reading or Reading(Quality.GOOD, 0, 0, unit=point.unit)
    return entities.entity_config(
        settings, point, reading, entities.component_of(point, settings.allow_write)
    )


def render(template, payload):
    """As Home Assistant does: `value_json` exists if the payload is JSON."""
    variables = {"value": payload}
    with contextlib.suppress(ValueError):
        variables["value_json"] = json.loads(payload)
    return ImmutableSandboxedEnvironment().from_string(template).render(variables).strip()


def test_a_sensor_has_its_unit_class_device_and_availability():
    config = config_of(PV)
    assert config.pop("origin")["name"] == "rs485-gateway"
    assert config == {
        "name": "pv",
        "unique_id": "rs485-plant-oven-pv",
        "device": {"identifiers": ["rs485-plant-oven"], "name": "hall oven"},
        "availability": [
            {"topic": "plant/status"},
            {
                "topic": "plant/oven/pv",
                "value_template": "{{ 'online' if value_json.quality == 'good' else 'offline' }}",
            },
        ],
        "availability_mode": "all",
        "state_topic": "plant/oven/pv",
        "value_template": "{{ value_json.value }}",
        "unit_of_measurement": "°C",
        "device_class": "temperature",
        "suggested_display_precision": 1,
        "state_class": "measurement",
    }


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("℃", ("°C", "temperature", "measurement")),
        ("kWh", ("kWh", "energy", "total")),
        ("%RH", ("%", "humidity", "measurement")),
        ("%", ("%", None, "measurement")),
        (None, (None, None, "measurement")),
    ],
)
def test_the_class_follows_the_unit(unit, expected):
    config = config_of(replace(PV, unit=unit))
    assert tuple(map(config.get, ("unit_of_measurement", "device_class", "state_class"))) == expected


@pytest.mark.parametrize(
    ("point", "writing", "reading_only"),
    [
        (PV, "sensor", "sensor"),
        (SP, "number", "sensor"),
        (replace(SP, labels={0: "off", 400: "full"}), "number", "sensor"),
        (replace(SP, unit=None, labels={0: "off", 1: "auto"}), "number", "sensor"),
        (FAN, "switch", "binary_sensor"),
        (BAUD, "select", "sensor"),
        (NOTE, "text", "sensor"),
        (RESET, "button", None),
        (SECRET, None, None),
    ],
)
def test_writable_points_are_controls_only_with_allow_write(point, writing, reading_only):
    assert (entities.component_of(point, True), entities.component_of(point, False)) == (
        writing,
        reading_only,
    )


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize(
    ("point", "value", "state"),
    [
        (PV, 25.3, "25.3"),
        (SP, 0.0, "0.0"),
        (FAN, True, "ON"),
        (replace(FAN, writable=False), False, "OFF"),
        (BAUD, 0, "9600"),
        (BAUD, 1, "none (1)"),
        (BAUD, 9, "None"),
        (replace(BAUD, writable=False), 2, BAUD.labels[2]),
        (replace(BAUD, writable=False), 9, "9"),
        *((NOTE, text, text) for text in ("007", "1.50", "", "null", "焼成")),
    ],
)
def test_templates_give_the_state_and_hide_a_value_that_is_not_good(plain, point, value, state):
    config = config_of(point, plain=plain)
    templates = config["value_template"], config["availability"][1]["value_template"]
    for quality, expected in ((Quality.GOOD, [state, "online"]), (Quality.STALE, ["None", "offline"])):
        reading = Reading(quality, 0, value)
        payload = (plain_reading(reading) if plain else json_reading(point, reading)).decode()
        assert [render(template, payload) for template in templates] == expected


def test_each_control_writes_what_it_shows():
    def written(point, payload):
        return parse(point, parse_command(point.name, payload.encode()).values[0][1])

    select, switch = config_of(BAUD), config_of(FAN)
    assert [written(BAUD, render(select["command_template"], option)) for option in select["options"]] == [
        *range(5)
    ]
    assert (written(FAN, switch["payload_on"]), written(FAN, switch["payload_off"])) == (True, False)
    assert written(RESET, config_of(RESET)["payload_press"]) is True
    for text in ("", '{"value": 1}', '"炉"'):
        assert written(NOTE, render(config_of(NOTE)["command_template"], text)) == text


@pytest.mark.parametrize(
    ("point", "limits"),
    [
        (SP, (0, 400, 0.1)),
        (replace(SP, min=None, max=None), (-3276.8, 3276.7, 0.1)),
        (replace(SP, encoding=Encoding(decimals=4), max=1), (0, 1, 0.001)),
        (replace(SP, encoding=Encoding(Type.FLOAT32)), (0, 400, 0.001)),
        (replace(SP, encoding=Encoding(scale=Fraction(-1, 2))), (0, 400, 0.5)),
        (replace(SP, max=0), (0, 0.1, 0.1)),
    ],
)
def test_a_number_has_limits_and_a_step_that_home_assistant_accepts(point, limits):
    assert tuple(map(config_of(point).get, ("min", "max", "step"))) == limits


@given(st.sets(st.tuples(*[st.text("aA_-炉é", min_size=1, max_size=3)] * 3), min_size=20))
def test_ids_are_valid_and_distinct_for_names_in_any_script(names):
    found, unique_ids = set(), set()
    for prefix, device, name in names:
        point = Point(f"{device}.{name}")
        topic = entities.config_topic(f"{prefix}/x", point, entities.Component.SENSOR)
        assert re.fullmatch(r"homeassistant/sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config", topic)
        found.add(topic)
        unique_ids.add(config_of(point, prefix=prefix)["unique_id"])
    assert len(found) == len(unique_ids) == len(names)


def announced(broker):
    return {"/".join(topic.split("/")[1::2]) for topic in broker.retained(CONFIGS)}


async def test_configs_follow_reloads_and_are_sent_again_when_home_assistant_restarts(broker, make_rig):
    peer = broker.peer("#")
    rig = await make_rig(broker.endpoint, PV, SP, RESET, SECRET).start(peer)
    await rig.settle(peer)
    assert announced(broker) == set()
    await rig.reload(home_assistant=True, allow_write=True)
    await rig.settle(peer)
    assert announced(broker) == {"sensor/oven-pv", "number/oven-sp", "button/oven-reset"}
    peer.publish("homeassistant/status", "online")
    await until(lambda: len(peer.on(CONFIGS)) == 6)
    await rig.reload(SP, RESET, allow_write=False)
    await rig.settle(peer)
    assert announced(broker) == {"sensor/oven-sp"}
    await rig.reload(home_assistant=False)
    await rig.settle(peer)
    assert announced(broker) == set()
    assert peer.texts("plant/status") == ["online"]


async def test_configs_of_points_removed_while_down_are_cleared_but_not_another_gateways(broker, make_rig):
    peer = broker.peer("#")
    annex = await make_rig(
        broker.endpoint, FAN, home_assistant=True, prefix="annex", client_id="annex"
    ).start(peer)
    before = await make_rig(broker.endpoint, PV, SP, home_assistant=True).start(peer)
    await annex.settle(peer)
    await before.settle(peer)
    await before.client.stop()
    assert len(announced(broker)) == 3
    await make_rig(broker.endpoint, PV, home_assistant=True).start()
    await until(lambda: announced(broker) == {"sensor/oven-pv", "binary_sensor/oven-fan"})


async def test_a_unit_from_the_device_is_waited_for_and_followed(broker, make_rig):
    peer = broker.peer("#")
    topic = "homeassistant/sensor/rs485-plant/oven-pv/config"
    peer.publish(topic, {"unit_of_measurement": "from the last run"}, retain=True)
    point = replace(PV, unit=None, rules=Rules(unit=Lookup("oven.decimals")))
    rig = await make_rig(broker.endpoint, point, SECRET, home_assistant=True).start(peer)
    await until(rig.link.chores.tasks["home_assistant"].done)
    for value, unit in ((20, "°C"), (21, "°C"), (70, "°F")):
        rig.store.set("oven.pv", value, unit=unit)
        await rig.settle(peer)
    assert [message.json["unit_of_measurement"] for message in peer.on(topic)] == [
        "from the last run",
        "°C",
        "°F",
    ]


@pytest.mark.parametrize("plain", [False, True])
def test_a_number_outside_its_limits_is_unknown_so_that_the_old_value_does_not_stay(plain):
    template = config_of(SP, plain=plain)["value_template"]
    readings = [Reading(Quality.GOOD, 0, value) for value in (400.0, 450.0, -0.1)]
    payloads = [plain_reading(reading) if plain else json_reading(SP, reading) for reading in readings]
    assert [render(template, payload.decode()) for payload in payloads] == ["400.0", "None", "None"]


def test_a_reading_that_overtakes_its_new_unit_is_unknown():
    point = replace(PV, unit=None, rules=Rules(unit=Lookup("oven.decimals")))
    celsius, fahrenheit = Reading(Quality.GOOD, 0, 20, unit="°C"), Reading(Quality.GOOD, 0, 68, unit="°F")
    template = config_of(point, celsius)["value_template"]
    shown = [render(template, json_reading(point, reading).decode()) for reading in (celsius, fahrenheit)]
    assert shown == ["20", "None"]


async def test_a_reading_follows_its_new_limits(broker, make_rig, monkeypatch):
    monkeypatch.setattr(discovery, "DIGESTION", 0.01)
    peer = broker.peer("#")
    rig = await make_rig(broker.endpoint, SP, home_assistant=True, allow_write=True).start(peer)
    await until(lambda: len(peer.on("plant/oven/sp")) == 2)
    rig.store.set("oven.sp", 450)
    await rig.reload(replace(SP, max=500))
    await until(lambda: peer.messages[-1].topic == "plant/oven/sp" and len(peer.on(CONFIGS)) == 2)
    assert render(peer.objects(CONFIGS)[-1]["value_template"], peer.messages[-1].text) == "450"


def test_a_trigger_that_takes_a_length_is_a_number_with_no_state():
    countdown = Point(
        "dy.pt_countdown_1", Encoding(decimals=2), unit="s", min=0, max=320, writable=True, trigger=True
    )
    assert [entities.component_of(countdown, allowed) for allowed in (True, False)] == ["number", None]
    config = config_of(countdown, Reading(Quality.UNKNOWN, 0, unit="s"))
    assert [config[key] for key in ("min", "max", "step", "unit_of_measurement")] == [0, 320, 0.01, "s"]
    assert config["availability"] == [{"topic": "plant/status"}]
    assert render(config["value_template"], '{"value": 1.5}') == "None"


@pytest.mark.parametrize(
    ("name", "writable", "converted"),
    [
        ("pv", False, True),
        ("loop_2_sv", True, True),
        ("bandsaw_temperature", False, True),
        ("band", False, False),
        ("Delta_T", False, False),
        ("sv_offset", True, False),
        ("alarm_1_high", True, False),
    ],
)
def test_what_may_be_a_difference_is_no_temperature(name, writable, converted):
    config = config_of(Point(f"oven.{name}", unit="°F", writable=writable), allow_write=False)
    assert (config["unit_of_measurement"], "device_class" in config) == ("°F", converted)


@pytest.mark.parametrize(
    ("encoding", "from_device", "shown"),
    [
        (Encoding(decimals=2), None, 2),
        (Encoding(), None, 0),
        (Encoding(), 3, 3),
        (Encoding(scale=Fraction(1, 100)), None, 2),
        (Encoding(scale=10, offset=Fraction(1, 2)), None, 1),
        (Encoding(scale=Fraction(100, 4095)), None, 4),
        (Encoding(Type.FLOAT32), None, 2),
        (Encoding(Type.FLOAT32, decimals=4), None, 4),
    ],
)
def test_a_sensor_is_shown_with_the_points_own_decimals(encoding, from_device, shown):
    reading = Reading(Quality.GOOD, 0, 49.98, decimals=from_device, unit="Hz")
    assert config_of(Point("meter.frequency", encoding), reading)["suggested_display_precision"] == shown
