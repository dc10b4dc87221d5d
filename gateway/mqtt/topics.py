"""The name of every topic under the prefix.

A point is given by its full name, `device.point`, and a device's one message by `whole(device)`.
"""

RESERVED_DEVICES = ("status", "events", "set", "result")
"""Their one message would be on a topic that has another meaning."""
HISTORY = "history"

_WHOLE = ".*"


def whole(device: str) -> str:
    return device + _WHOLE


def is_whole(name: str) -> bool:
    return name.endswith(_WHOLE)


def device_of(name: str) -> str:
    return name.partition(".")[0]


def status(prefix: str) -> str:
    return f"{prefix}/status"


def events(prefix: str) -> str:
    return f"{prefix}/events"


def reading(prefix: str, name: str) -> str:
    return f"{prefix}/{name.removesuffix(_WHOLE).replace('.', '/', 1)}"


def command(prefix: str, point: str) -> str:
    return f"{reading(prefix, point)}/set"


def joint_command(prefix: str) -> str:
    return f"{prefix}/set"


def history(prefix: str, name: str) -> str:
    return f"{reading(prefix, name)}/{HISTORY}"


def all_devices(prefix: str) -> str:
    return f"{prefix}/+"


def all_readings(prefix: str) -> str:
    return f"{prefix}/+/+"


def all_commands(prefix: str) -> str:
    return f"{prefix}/+/+/set"


def result_of(command_topic: str) -> str:
    """Also for a command to a point that does not exist."""
    return f"{command_topic.removesuffix('/set')}/result"


def point_of(prefix: str, topic: str, suffix: str = "") -> str | None:
    """The name in `prefix/device/point` plus the suffix, configured or not. None for any other topic."""
    if not (topic.startswith(f"{prefix}/") and topic.endswith(suffix)):
        return None
    levels = topic[len(prefix) + 1 :].removesuffix(suffix).split("/")
    return ".".join(levels) if len(levels) == 2 else None


def name_of(prefix: str, topic: str) -> str | None:
    """The name whose reading would be on this topic."""
    first, _, last = topic.rpartition("/")
    name = whole(last) if first == prefix else point_of(prefix, topic)
    return name if name and reading(prefix, name) == topic else None
