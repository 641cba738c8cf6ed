import sys

import pytest

from tests.probe.support import Running, udp

collect_ignore_glob = [] if sys.platform == "linux" else ["test_*.py"]


@pytest.fixture
def port():
    with udp("127.0.0.1") as free:
        return free.getsockname()[1]


@pytest.fixture
def probe():
    started = []

    def start(*arguments, **options):
        started.append(Running(*arguments, **options))
        return started[-1]

    yield start
    for prober in started:
        prober.process.kill()
        prober.process.wait()
