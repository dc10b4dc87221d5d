"""The state of the primary host, from its STATE messages (section 5.4)."""

import json
import math

LONGEST_STATE = 4096


class Host:
    def __init__(self) -> None:
        self.online = False
        self._timestamp = -math.inf

    def hear(self, payload: bytes) -> str | None:
        """Returns why the message was ignored."""
        try:
            state = json.loads(payload) if len(payload) <= LONGEST_STATE else None
        except (ValueError, RecursionError):
            state = None
        online, timestamp = (
            (state.get("online"), state.get("timestamp")) if isinstance(state, dict) else (None, None)
        )
        if not (isinstance(online, bool) and type(timestamp) in (int, float) and abs(timestamp or 0) < 2**64):
            return 'it is not {"online": true, "timestamp": 1767323045678}, as Sparkplug 3.0 has it'
        assert timestamp is not None
        if timestamp < self._timestamp:
            return "its timestamp is older than the last"
        self.online, self._timestamp = online, timestamp
        return None
