import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from pipeline.engine import engine
from pipeline.records import decoder
from tests.support import require, skip_if_quick
from tools.broker import missing_tool, temporary_broker
from tools.harness import Process, Topics

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SERVER_FIXTURES = {"bootstrap", "java", "browser", "serve", "probe"}
SERVER_FOLDERS = {"docs", "lab"}
# These wait for most of their time, so they get a worker and a broker of their own.
CRASH_TESTS = {"test_exactly_once", "test_outages", "test_recovery", "test_operation"}


def pytest_addoption(parser):
    parser.addoption("--kills", type=int, default=4, help="SIGKILLs in the crash tests")


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time, and workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None


def pytest_sessionstart(session):
    """Compile the kernels once, before any worker or any test with a deadline needs them."""
    if not hasattr(session.config, "workerinput"):
        engine.warm_up()
        decoder.warm_up()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SERVER_FIXTURES & set(item.fixturenames) or item.path.parent.name in SERVER_FOLDERS:
            item.add_marker(pytest.mark.server)
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(_group_of(item)))


def _group_of(item):
    """A group runs in one worker, so that the servers that it shares are started once."""
    if {"bootstrap", "own"} & set(item.fixturenames):
        return "crashes" if item.path.stem in CRASH_TESTS else "broker"
    if "java" in item.fixturenames or item.path.parent.name == "lab":
        return "networks"  # these are heavy, and must not meet
    return f"{item.path.parent.name}.{item.path.stem}"


@pytest.fixture(autouse=True, scope="session")
def no_background_commands_if_quick():
    with pytest.MonkeyPatch.context() as patch:
        if os.environ.get("QUICK"):
            patch.setattr(Process, "__init__", lambda *_, **__: skip_if_quick())
        yield


@pytest.fixture(autouse=True)
def no_settings_from_the_environment(monkeypatch, tmp_path_factory):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state"))
    for name in [name for name in os.environ if name.startswith("SAK_")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def signals_as_they_were():
    """A command that ran in this process may ignore them, and later children would too."""
    numbers = signal.SIGHUP, signal.SIGINT, signal.SIGTERM
    before = {number: signal.getsignal(number) for number in numbers}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture(scope="session")
def java():
    reason = missing_tool()
    require(reason is None, f"no Kafka broker: {reason}")


@pytest.fixture(scope="session")
def bootstrap(request):
    if address := os.environ.get("KAFKA_BOOTSTRAP"):
        yield address
        return
    request.getfixturevalue("java")
    with temporary_broker() as broker:
        yield broker.address


@pytest.fixture
def topics(bootstrap):
    return Topics(bootstrap)


@pytest.fixture
def write(tmp_path):
    def write(content, name="log.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
