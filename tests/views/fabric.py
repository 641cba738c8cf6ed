"""Snapshots and alerts of networks whose devices and cables the test chooses."""

from functools import cache

from pipeline import Estimator

PLACE_FIELDS = ("link", "from", "to", "from_port", "to_port", "kind")


@cache
def _measured():
    estimator = Estimator()
    estimator.update([["a"]], [1])
    return estimator.snapshot() | {"network": "net", "seq": 1, "ts": 1000.0, "unit": "ms"}


def link(name, start, end, kind="direction", ports=(None, None)):
    place = dict(zip(PLACE_FIELDS, (name, start, end, *ports, kind), strict=True))
    return _measured()["links"][0] | {"normal": 1.0, "current": 1.0} | place


def cable(a, b, n=""):
    """Its two directions. A port is named after the device that it faces."""
    return [
        link(f"{y}/{x}{n}", x, y, ports=(f"to-{y}{n}", f"to-{x}{n}")) for x, y in ((a, b), (b, a))
    ]


def leaf_spine(spines, leaves, hosts):
    links = []
    for leaf in range(1, leaves + 1):
        for spine in range(1, spines + 1):
            links += cable(f"spine{spine}", f"leaf{leaf}")
        for host in range(1, hosts + 1):
            links.append(link(f"h{host}-{leaf}/lan", f"leaf{leaf}", f"h{host}-{leaf}", "cable"))
    return links


def snapshot(links, labels=None, **fields):
    """Devices whose names begin with h are hosts."""
    names = sorted({each[side] for each in links for side in ("from", "to")} - {None})
    devices = [
        {"name": n, "addresses": [], "labels": (labels or {}).get(n, {}), "host": n[0] == "h"}
        for n in names
    ]
    return _measured() | {"links": links, "devices": devices, "paths": []} | fields


def alert(links, **fields):
    return {
        **{"network": "net", "id": "7f", "state": "firing", "kind": "delay", "paths": []},
        **{"change": 20.0, "started": 60.0, "ts": 70.0, "links": [each["link"] for each in links]},
        "places": [{field: each[field] for field in PLACE_FIELDS} for each in links[:50]],
    } | fields
