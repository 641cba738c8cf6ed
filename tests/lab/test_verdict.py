"""The lab fails for each way in which a fault can be named wrongly."""

import pytest

from tools.lab.verdict import Fault, names_addresses, names_device, names_direction, problems

CABLE = {"10.88.6.1", "10.88.6.2"}
FAULT = Fault("delay", names_addresses({"10.88.6.2"}, CABLE), began=100, ended=130)
FIRING = {"id": "1", "state": "firing", "kind": "delay", "links": sorted(CABLE), "arrived": 103}
RESOLVED = FIRING | {"state": "resolved", "reason": "recovered", "arrived": 133}


@pytest.mark.parametrize(
    ("alerts", "expected"),
    [
        ([FIRING, RESOLVED], []),
        ([FIRING, FIRING | {"arrived": 120}, RESOLVED], []),
        ([], ["missed"]),
        ([FIRING | {"arrived": 115.1}, RESOLVED], ["slow"]),
        ([FIRING, FIRING | {"id": "2"}, RESOLVED, RESOLVED | {"id": "2"}], ["split"]),
        ([FIRING | {"kind": "loss"}, RESOLVED], ["misplaced"]),
        ([FIRING | {"links": ["10.88.6.1"]}, RESOLVED], ["misplaced"]),
        ([FIRING | {"links": ["10.88.6.1", "10.88.6.22"]}, RESOLVED], ["misplaced"]),
        ([FIRING | {"links": [*CABLE, "a>b"]}, RESOLVED], ["misplaced"]),
        ([FIRING], ["never recovered"]),
        ([FIRING, RESOLVED | {"reason": "accepted"}], ["never recovered"]),
        ([FIRING, RESOLVED | {"arrived": 120}], ["cleared while the fault lasted"]),
    ],
)
def test_problems(alerts, expected):
    assert [problem.split(":")[0] for problem in problems(FAULT, alerts)] == expected


def test_the_wrong_direction_or_device_is_refused():
    alert = FIRING | {"from": "l1", "to": "s1", "places": [{"from": "l1", "to": "s1"}]}
    assert names_direction("l1", "s1")(alert)
    assert not names_direction("s1", "l1")(alert)
    assert names_device("s1")(alert)
    assert not names_device("s2")(alert)
    assert not names_device("s1")(alert | {"state": "resolved"})
    assert not names_device("s1")(alert | {"device": "l1"})
