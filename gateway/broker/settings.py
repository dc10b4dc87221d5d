"""The settings of a connection to a broker, already checked."""

from dataclasses import dataclass, field
from enum import StrEnum
from operator import attrgetter
from pathlib import Path
from typing import ClassVar

from gateway.points.listen import Endpoint


class Version(StrEnum):
    AUTO = "auto"
    V5 = "5"
    V311 = "3.1.1"


@dataclass(frozen=True, slots=True, kw_only=True)
class BrokerSettings:
    section: ClassVar[str]
    """Of the configuration. It is the source of the connection's events, and begins their names."""

    broker: Endpoint
    client_id: str
    state_dir: Path
    version: Version = Version.AUTO
    websocket_path: str | None = field(default=None, repr=False)
    """Set for `ws://` and `wss://`. Its query may hold a token."""
    tls: bool = False
    alpn: str | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str | None = None
    password_file: Path | None = None
    password: str | None = field(default=None, repr=False)
    """From the URL; `password_file` wins."""
    keepalive: int = 15
    max_rate: int | None = None
    spool: int | None = None
    """The size limit in bytes."""
    allow_write: bool = False

    @property
    def login(self) -> object:
        """What cannot change without a new connection."""
        return _login(self)


_login = attrgetter(
    *("broker", "client_id", "version", "websocket_path", "keepalive"),
    *("username", "password", "password_file", "tls", "alpn", "ca_file", "cert_file", "key_file"),
)
