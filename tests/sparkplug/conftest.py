from functools import partial

import pytest

from tests.mqtt.conftest import broker, hurry, make_rig, no_faults  # noqa: F401
from tests.sparkplug.rig import Host, Rig, Tahu


@pytest.fixture(scope="session")
def tahu():
    with Tahu() as codec:
        yield codec


@pytest.fixture
def host(broker, tahu):  # noqa: F811
    return Host(broker, tahu)


@pytest.fixture
def make_node(make_rig, hurry):  # noqa: F811
    return partial(make_rig, kind=Rig)
