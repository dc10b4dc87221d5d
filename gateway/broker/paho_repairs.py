"""The only module that reaches below paho's public interface. Each repair has its test."""

from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode

_FIRST_FAILURE = 0x80


class Client(paho.Client):
    """paho reads the reason in a PUBREC and drops it, so that a refusal at QoS 2 ends as a success."""

    refused_early: dict[int, int]
    """The reason code, by message id."""

    def _handle_pubrec(self) -> MQTTErrorCode:
        packet = self._in_packet["packet"]
        if len(packet) > 2 and packet[2] >= _FIRST_FAILURE:
            self.refused_early[int.from_bytes(packet[:2])] = packet[2]
        return super()._handle_pubrec()


def repair_websocket(wrapper: Any) -> None:
    """paho forgets a packet that the socket takes only part of, and answers a ping without the mask."""
    send, create_frame = wrapper.send, wrapper._create_frame

    def send_or_block(data: bytes) -> int:
        if sent := send(data):
            return int(sent)
        raise BlockingIOError

    wrapper.send = send_or_block
    wrapper._create_frame = lambda opcode, data, _=1: create_frame(opcode, data)
