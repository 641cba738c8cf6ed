import os

import pytest

from tests.delivery.servers import TOKEN, Relay, Serve


@pytest.fixture(autouse=True)
def token_and_no_proxy(no_settings_from_the_environment, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SAK_TOKEN", TOKEN)


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    """Shared, so each test measures a link of its own."""
    with Serve(tmp_path_factory.mktemp("data")) as server:
        yield server


@pytest.fixture
def relay(serve):
    with Relay(serve.port) as relay:
        yield relay
