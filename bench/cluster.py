"""Three clustered nodes of nats-server on loopback, behind one name, as a DNS record would put them."""

import random
import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

from gateway.points.listen import Endpoint
from tests.support.tools import free_endpoint, tool

NAME = "cluster.invalid"
HOSTS = ("127.0.0.1", "127.0.0.2", "127.0.0.3")

NODE = """\
server_name: node{number}
listen: {host}:{client}
jetstream {{ store_dir: "{folder}/node{number}" }}
cluster {{
  name: works
  listen: {host}:{route}
  routes: [{routes}]
}}
mqtt {{
  listen: {host}:{mqtt}
  stream_replicas: 3
}}
"""


class Cluster:
    def __init__(self, port: int, nodes: dict[str, subprocess.Popen]) -> None:
        self.endpoint = Endpoint(NAME, port)
        self.nodes = nodes

    def node(self, host: str) -> Endpoint:
        return Endpoint(host, self.endpoint.port)


@contextmanager
def cluster(folder: Path) -> Iterator[Cluster]:
    """In this process, the name resolves to all three nodes in a random order, alive or not."""
    ports = {kind: free_endpoint().port for kind in ("client", "route", "mqtt")}
    routes = ", ".join(f'"nats://{host}:{ports["route"]}"' for host in HOSTS)
    resolve, nodes = socket.getaddrinfo, {}

    def round_robin(host, *rest, **options):
        hosts = random.sample(HOSTS, len(HOSTS)) if host == NAME else [host]
        return [found for one in hosts for found in resolve(one, *rest, **options)]

    with ExitStack() as stack:
        for number, host in enumerate(HOSTS, 1):
            config = folder / f"node{number}.conf"
            config.write_text(NODE.format(number=number, host=host, folder=folder, routes=routes, **ports))
            line = [tool("nats-server"), "-c", config, "-l", config.with_suffix(".log")]
            nodes[host] = stack.enter_context(subprocess.Popen(line))
            stack.callback(nodes[host].kill)
        stack.enter_context(mock.patch("socket.getaddrinfo", round_robin))
        yield Cluster(ports["mqtt"], nodes)
