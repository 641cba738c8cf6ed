import pytest

from tests.support import require
from tools.lab.namespace import missing_tool


@pytest.fixture(autouse=True, scope="package")
def namespaces():
    reason = missing_tool()
    require(reason is None, f"no test network: {reason}")
