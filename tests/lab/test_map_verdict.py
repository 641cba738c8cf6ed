"""The lab fails for each way in which a map can be wrong."""

import pytest

from tools.lab.map_verdict import wrong_graph, wrong_merges
from tools.lab.truth import Port, Truth

# Two hosts with a router between them, whose addresses are 1 and 2.
TRUTH = Truth([("a", "r"), ("r", "b")], {"1": Port("r", "to-a"), "2": Port("r", "to-b")})


def snapshot(links, devices):
    """Links as `FROM>TO`, and devices as `NAME:ADDRESSES`."""
    ends = [[end or None for end in link.split(">")] for link in links.split()]
    held = [device.split(":") for device in devices.split()]
    return {
        "links": [{"link": "x", "from": near, "to": far} for near, far in ends],
        "devices": [{"name": name, "addresses": list(addresses)} for name, addresses in held],
    }


@pytest.mark.parametrize(
    ("links", "devices", "options", "expected"),
    [
        ("a>1 1>b b>1", "a: b: 1:12", {}, []),
        ("a>r r>b", "a: b: r:12", {"by_name": True}, []),
        ("a>1 1>b", "a: b: 1:12", {"by_name": True}, ["false", "false", "missing", "missing"]),
        ("a>1", "a: b: 1:12", {}, ["missing"]),
        ("a>1 1>b a>b", "a: b: 1:12", {}, ["false"]),
        ("a>1 1>b >1", "a: b: 1:12", {}, ["unplaced"]),
        ("a>1 1>b 1>9", "a: b: 1:12 9:9", {}, ["unplaced"]),
        ("a>1 2>b", "a: b: 1:1 2:2", {}, ["split"]),
        ("a>1 2>b", "a: b: 1:1 2:2", {"may_split": True}, []),
    ],
)
def test_wrong_graphs(links, devices, options, expected):
    drawn = snapshot(links, devices)
    found = wrong_graph(TRUTH, drawn, TRUTH.graph, **{"by_name": False} | options)
    assert [problem.split(":")[0] for problem in found] == expected
    assert not wrong_merges(TRUTH, drawn)


def test_a_device_with_the_address_of_another_is_a_wrong_merge():
    found = wrong_merges(TRUTH, snapshot("", "a:1 b: 2:2"))
    assert found == ["merged: a holds addresses of a and r"]
