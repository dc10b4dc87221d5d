"""The only module that reaches below paho's public interface."""

from typing import Any, Literal

import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

_FIRST_FAILURE = 0x80
_PLAIN_SUCCESSES = (b"", b"\x00", b"\x10")  # the last is "no matching subscribers"
_SUCCESS = ReasonCode(PacketTypes.PUBACK), Properties(PacketTypes.PUBACK)  # type: ignore[no-untyped-call]


class Client(paho.Client):
    refused_early: dict[int, int]
    """The reason code of a PUBREC, by message id."""

    def _handle_pubrec(self) -> MQTTErrorCode:
        """paho reads the reason and drops it, so that a refusal at QoS 2 ends as a success."""
        packet = self._in_packet["packet"]
        if len(packet) > 2 and packet[2] >= _FIRST_FAILURE:
            self.refused_early[int.from_bytes(packet[:2])] = packet[2]
        return super()._handle_pubrec()

    def _handle_pubackcomp(self, cmd: Literal["PUBACK", "PUBCOMP"]) -> MQTTErrorCode:
        """paho builds its tables of reasons and properties anew for each acknowledgement, which is slow."""
        packet = self._in_packet["packet"]
        mid = int.from_bytes(packet[:2])
        if packet[2:] in _PLAIN_SUCCESSES and mid in self._out_messages:
            return self._do_on_publish(mid, *_SUCCESS)
        return super()._handle_pubackcomp(cmd)


def repair_websocket(wrapper: Any) -> None:
    """paho forgets a packet that the socket takes only part of, and answers a ping without the mask."""
    send, create_frame = wrapper.send, wrapper._create_frame

    def send_or_block(data: bytes) -> int:
        if sent := send(data):
            return int(sent)
        raise BlockingIOError

    wrapper.send = send_or_block
    wrapper._create_frame = lambda opcode, data, _=1: create_frame(opcode, data)
