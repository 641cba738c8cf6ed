import time
from types import SimpleNamespace

import pytest

from pipeline.backends.sqlite import backlog
from tests.backends.support import START


@pytest.fixture
def wall(monkeypatch):
    """The time of arrival, which these tests set."""
    wall = SimpleNamespace(now=START, monotonic=time.monotonic)
    wall.time = lambda: wall.now
    monkeypatch.setattr(backlog, "time", wall)
    return wall
