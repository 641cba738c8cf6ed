"""Within the prober too, imports point one way."""

import pytest

from tests.project.support import imports
from tests.support import ROOT

PARTS = sorted(path.parent.name for path in ROOT.glob("producers/probe/*/__init__.py"))
MAY_IMPORT = {
    "packets": "",
    "listing": "packets",
    "direction": "packets",
    "tracing": "packets",
    "output": "packets tracing",
    "asking": "direction output packets plan",
    "timing": "output packets plan tracing",
    "flows": "asking output packets plan timing tracing",
}


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_those_below(part):
    ours = (name for name in imports(f"producers/probe/{part}") if name.startswith("producers."))
    assert {name.split(".")[2] for name in ours} <= {part, *MAY_IMPORT[part].split()}
