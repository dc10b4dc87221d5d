import pytest

from tests.mqtt.conftest import broker, hurry, no_faults  # noqa: F401
from tests.sparkplug.rig import Host, Rig, Tahu


@pytest.fixture(scope="session")
def tahu():
    with Tahu() as codec:
        yield codec


@pytest.fixture
def host(broker, tahu):  # noqa: F811
    return Host(broker, tahu)


@pytest.fixture
async def make_node(tmp_path, no_faults, hurry):  # noqa: F811
    rigs = []

    def make(endpoint, *points, **settings):
        rigs.append(Rig(endpoint, tmp_path / "state", *points, **settings))
        return rigs[-1]

    yield make
    for rig in rigs:
        await rig.client.stop()
