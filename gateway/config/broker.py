"""The keys of a connection to a broker. No message here repeats the URL, which may hold a password."""

import math
import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from gateway.config.fields import endpoint
from gateway.config.model import BrokerKeys
from gateway.config.problems import Place
from gateway.points.listen import Endpoint

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_WITH_TLS = {"mqtt": "mqtts", "ws": "wss"}
_USUAL_PATH = "/mqtt"


def broker_fields(section: BrokerKeys, place: Place, client_id: str, state_dir: Path) -> dict[str, Any]:
    """For a `BrokerSettings`. `client_id` is the default."""
    scheme, _, rest = section.url.strip().partition("://")
    scheme = scheme.lower()
    credentials, _, address = rest.rpartition("@")
    username, has_password, password = credentials.partition(":")
    try:
        address, path = _split_path(address) if scheme in ("ws", "wss") else (address, None)
        broker = endpoint(address, _PORTS[scheme])
    except (KeyError, ValueError):
        (place / "url").error(
            'give a URL such as "mqtt://127.0.0.1:1883", "mqtts://host:8883" for TLS, or "wss://host/mqtt"'
        )
        broker, path = Endpoint("", 0), None
    if has_password:
        (place / "url").warn("whoever can read this file can read the password. Use password_file")
    username = section.username or unquote(username)
    if (section.password_file or has_password) and not username:
        place.missing("username", "A password needs one")
    if section.key_file and not section.cert_file:
        place.missing("cert_file", "A key needs its certificate")
    for key in ("ca_file", "cert_file", "key_file", "alpn"):
        if getattr(section, key) and scheme in _WITH_TLS:
            advice = f"Change the URL to {_WITH_TLS[scheme]}://, or leave it out"
            (place / key).error(f"it is of no use without TLS. {advice}")
    if section.alpn and not re.fullmatch(r"[!-~]{1,255}", section.alpn):
        (place / "alpn").error('give one name of up to 255 ASCII characters, such as "x-amzn-mqtt-ca"')
    folder = place.source.path.absolute().parent
    return {
        "broker": broker,
        "client_id": section.client_id or client_id,
        "state_dir": state_dir,
        "version": section.version,
        "websocket_path": path,
        "tls": scheme in _WITH_TLS.values(),
        "alpn": section.alpn,
        "ca_file": folder / section.ca_file if section.ca_file else None,
        "cert_file": folder / section.cert_file if section.cert_file else None,
        "key_file": folder / section.key_file if section.key_file else None,
        "username": username or None,
        "password_file": _password_file(section.password_file, folder) if section.password_file else None,
        "password": unquote(password) if has_password else None,
        "keepalive": min(math.ceil(section.keepalive), 0xFFFF),
        "max_rate": section.max_rate,
        "spool": section.spool,
        "allow_write": section.allow_write,
    }


def _split_path(address: str) -> tuple[str, str]:
    found = re.fullmatch(r"([^/?]*)(/[!-~]*?)?(\?[!-~]*)?", address)
    if not found:
        raise ValueError
    return found[1], (found[2] or _USUAL_PATH) + (found[3] or "")


def _password_file(name: str, folder: Path) -> Path:
    """systemd puts a unit's credentials in a folder of its own."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and os.path.exists(Path(credentials, name)):
        return Path(credentials, name)
    return folder / os.path.expandvars(name)
