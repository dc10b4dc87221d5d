"""Faults that no point shows: one event begins each, and it stands until another ends it."""

from gateway.points.events import Event

_ENDS = {
    "mqtt_connected": "mqtt_disconnected",
    "mqtt_stopped": "mqtt_disconnected",
    "sparkplug_connected": "sparkplug_disconnected",
    "sparkplug_stopped": "sparkplug_disconnected",
    "reloaded": "reload_failed",
}


class Lasting:
    def __init__(self) -> None:
        self.messages: dict[str, str] = {}
        """By the event that began the fault."""

    def note(self, event: Event) -> None:
        if event.event in _ENDS:
            self.messages.pop(_ENDS[event.event], None)
        elif event.event in _ENDS.values():
            self.messages[event.event] = event.message
