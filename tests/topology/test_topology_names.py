"""How a topology is recognised, and how its nodes may be spelled."""

import pytest

from pipeline.errors import InputError
from pipeline.topology.loading import load_topology, path_finder


@pytest.mark.parametrize(
    "text", ["lon ams\nx ams\nX ams\n", '{"paths": {"lon:ams": ["a"], "x:X": ["b"]}}']
)
def test_case_matters_only_between_nodes_that_differ_in_it(write, text):
    finder = path_finder(load_topology(write(text, "map.json"), None, None))
    assert finder.path_between("LON", "Ams") == "lon:ams"
    assert finder.path_between("X", "x") == "X:x"


@pytest.mark.parametrize(
    ("text", "message"), [(" \n", "is empty"), ('// saved today\n{"paths": {}}', "invalid JSON")]
)
def test_a_broken_topology_is_not_taken_for_a_graph(write, text, message):
    with pytest.raises(InputError, match=message):
        load_topology(write(text, "map.json"), None, None)
