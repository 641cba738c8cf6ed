import asyncio
import io
import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import orjson
import pytest

from pipeline import Settings, Topology
from pipeline.cli.main import main
from pipeline.engine.engine import Engine
from pipeline.records.measurements import BatchBuilder
from pipeline.snapshot.builder import SnapshotBuilder
from tools.harness import SAK

ROOT = Path(__file__).parent.parent
TRIANGLE = [
    {"links": ["a", "b"], "delay_ms": 7},
    {"links": ["b", "c"], "delay_ms": 8},
    {"links": ["a", "c"], "delay_ms": 5},
]


def skip_if_quick():
    """For what starts another program, which takes seconds."""
    if os.environ.get("QUICK"):
        pytest.skip("`make quick` starts no other program")


def require(condition, reason):
    """Skip for want of a tool, except in CI, where every tool is installed."""
    skip_if_quick()
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def real_data(name):
    """A public data set, which is not part of this repository."""
    folder = os.environ.get("REAL_DATA")
    if not folder or not (path := Path(folder, name)).exists():
        pytest.skip(f"the data set {name} is absent; set REAL_DATA to its folder")
    return path


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def records(self):
        assert self.code == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


def sak(*arguments):
    """Run a command in this process, which is quick. Logging goes to `caplog`."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            code = _main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            code = exit_.code
    return Ran(code, out.buffer.getvalue().decode(), err.getvalue())


def _main(arguments):
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return main(arguments)
    with ThreadPoolExecutor(1) as thread:  # this one's event loop is taken, as by a browser
        return thread.submit(main, arguments).result()


def sak_process(*arguments, **options):
    skip_if_quick()
    ran = subprocess.run(
        [*SAK, *map(str, arguments)], capture_output=True, text=True, timeout=180, **options
    )
    assert "Traceback" not in ran.stderr, ran.stderr
    return Ran(ran.returncode, ran.stdout, ran.stderr)


def replay(*arguments):
    return sak("replay", "--json", *arguments).records[-1]


def by_link(snapshot, field="mean"):
    return {link["link"]: link[field] for link in snapshot["links"]}


def lasting_figures(snapshot):
    """The links, less the fields that a live run ages by the wall clock while no input comes."""
    ageing = dict.fromkeys(["stale", "down", "current", "recent_loss"])
    return [link | ageing for link in snapshot["links"]]


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def batch_of(records):
    builder = BatchBuilder()
    for record in records:
        builder.add_record(record)
    return builder.take()


def engine_after(batches, topology=None, **settings):
    engine = Engine(topology or Topology(), Settings(**settings), "net")
    for batch in batches:
        engine.apply(batch)
    return engine


def snapshot_of(engine):
    return SnapshotBuilder("net").snapshot(engine.freeze(), 1)


def column(snapshot, field="mean"):
    return np.array([link[field] for link in snapshot["links"]], float)


def assert_same_state(left, right):
    """Bit for bit."""
    for field in (
        "counts",
        "routes",
        "links",
        "products",
        "incidents",
        "absences",
        "rewiring",
    ):
        assert orjson.dumps(getattr(left, field)) == orjson.dumps(getattr(right, field)), field
    assert left.announced_json() == right.announced_json()
    assert left.arrays.keys() == right.arrays.keys()
    for name, array in left.arrays.items():
        assert array.tobytes() == right.arrays[name].tobytes(), name
