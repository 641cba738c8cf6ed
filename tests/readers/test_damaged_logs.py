"""Damaged and hostile input gives a message or a counted skip, never a traceback."""

import gzip
import io
import json
import lzma
import os
import subprocess
import threading
from contextlib import suppress

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import InputError
from producers.readers.logs import Logs
from producers.readers.options import FORMATS, ReadOptions
from tests.readers.test_atlas import TRACES
from tests.readers.test_probers import SAME_PINGS, SAME_TRACE
from tests.readers.test_tables import VARIANTS
from tests.support import TRIANGLE, json_lines
from tools.harness import SAK


def parquet():
    file = io.BytesIO()
    pl.DataFrame({"ts": [1.0], "links": ["a"], "delay_ms": [1.0]}).write_parquet(file)
    return file.getvalue()


TEXTS = [*SAME_TRACE.values(), *SAME_PINGS.values(), *VARIANTS.values(), json_lines(TRIANGLE)]
TEXTS += [json.dumps(TRACES), json.dumps({"info": TRACES}, indent=1), json_lines(TRACES), parquet()]
SAMPLES = [text if isinstance(text, bytes) else text.encode() for text in TEXTS]
SPLINTERS = st.binary(max_size=3) | st.sampled_from(
    [
        b"9" * 400,
        b"9" * 5000,
        b"-",
        b"null",
        b"[]",
        b"{}",
        b'"',
        b"\n",
        b"1e999",
        b"nan",
        b" * ",
        b"\\ud800",
    ]
)


@st.composite
def damaged(draw):
    content = b"".join(draw(st.lists(st.sampled_from(SAMPLES), min_size=1, max_size=2)))
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, len(content)))
        stop = start + draw(st.sampled_from([0, 1, 3, 10, 10_000]))
        content = content[:start] + draw(SPLINTERS) + content[stop:]
    return content


@pytest.mark.parametrize("format_", [None, *FORMATS])
@settings(max_examples=150)
@given(content=damaged())
def test_any_reader_on_truncated_mixed_or_garbled_input(tmp_path_factory, format_, content):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content)
    logs = Logs([str(path)], ReadOptions(format=format_))
    with suppress(InputError):
        batches = list(logs)
        assert not any((abs(batch.value) > 1e18).any() for batch in batches)
        assert bool(batches) == bool(logs.tally.usable + logs.tally.lost)
        assert batches or logs.tally.skipped or format_ in (None, "jsonl", "csv")


def gigabyte(start, filler):
    yield start
    yield from [filler * (2**20 // len(filler))] * 1024


HOSTILE = {
    "csv line": (lambda: gigabyte(b"links,delay_ms\na,1\n", b"x"), "the line is over 8 MiB"),
    "json line": (lambda: gigabyte(b'{"links": ["', b"x"), "the line is over 8 MiB"),
    "atlas string": (lambda: gigabyte(b'[{"prb_id": "', b"x"), "no record ends"),
    "traceroute line": (lambda: gigabyte(b"traceroute to a\n", b"* "), "the line is over"),
    "nesting": (lambda: gigabyte(b'{"prb_id": 1, "result": ', b"["), "nested too deeply"),
    "gzip bomb": (
        lambda: [gzip.compress(b"links,rtt\n"), *[gzip.compress(b"\n" * 2**24)] * 200],
        "expands",
    ),
    "xz bomb": (
        lambda: [lzma.compress(b"links,rtt\n"), *[lzma.compress(b"a,1\n" * 2**22, preset=1)] * 200],
        "expands",
    ),
}


@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_input_is_refused_under_a_memory_cap(kind):
    chunks, cause = HOSTILE[kind]
    capped = ["sh", "-c", 'ulimit -v 1048576; exec "$@"', "sh", *SAK, "replay", "-"]
    reading, writing = os.pipe()
    process = subprocess.Popen(capped, stdin=reading, stderr=subprocess.PIPE, text=True)
    os.close(reading)

    def feed():
        with suppress(BrokenPipeError), os.fdopen(writing, "wb") as pipe:
            pipe.writelines(chunks())

    threading.Thread(target=feed).start()
    _, errors = process.communicate(timeout=60)
    assert (process.returncode, cause in errors) == (2, True), errors[-500:]
