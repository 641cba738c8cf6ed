import json
import random

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import InputError, Topology
from pipeline.detection.faults import Faults
from pipeline.detection.watch import table_of
from pipeline.records import batch as batch_module
from pipeline.records import limits
from pipeline.records.decoder import Decoder
from pipeline.records.encoding import encode_records
from pipeline.records.measurements import BatchBuilder
from pipeline.records.snapshots import Assembler, encode_parts
from pipeline.records.times import epoch_seconds
from tests.support import batch_of, engine_after, snapshot_of

SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.floats(-1e7, 1e7),
    st.text(max_size=4),
    st.just("p"),
)
JSON = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=6,
)
ROUTE = st.lists(st.sampled_from("abc"), min_size=1, max_size=3)
NUMBER = st.floats() | st.floats(0, 2e9) | st.none()
RECORDS = st.one_of(
    st.dictionaries(st.sampled_from(["ts", "path", "links", "delay_ms", "value", "probes"]), JSON),
    st.fixed_dictionaries({"path": st.just("p"), "delay_ms": NUMBER, "ts": NUMBER}),
    st.fixed_dictionaries({"links": ROUTE, "value": NUMBER}, optional={"ts": JSON, "probes": JSON}),
    st.fixed_dictionaries(
        {
            "links": st.lists(ROUTE | JSON, min_size=2, max_size=2),
            "delay_ms": st.lists(NUMBER, min_size=2, max_size=2),
        },
        optional={"ts": st.lists(NUMBER | JSON, min_size=2, max_size=2)},
    ),
)
PAYLOADS = (
    st.none() | st.binary(max_size=40) | (RECORDS | JSON).map(lambda r: json.dumps(r).encode())
)


@settings(max_examples=400)
@given(st.lists(PAYLOADS, max_size=6))
def test_no_payload_raises_or_puts_a_non_finite_number_in_the_state(payloads):
    builder = BatchBuilder()
    rejected = {reject.origin for reject in builder.add_encoded(payloads)}
    batch = builder.take()
    assert set(batch.origin.tolist()) == set(range(len(payloads))) - rejected
    engine = engine_after([batch], Topology({"p": ["a", "b"]}), moments=2)
    blank = engine_after([], Topology({"p": ["a", "b"]}), moments=2).freeze().arrays
    for kind in ("delay", "loss"):  # these begin with no records
        blank |= table_of(kind, Faults)(1).export()
    for name, array in engine.freeze().arrays.items():
        # A field that starts as NaN or infinity uses that for "never" or "none yet".
        assert np.isnan(blank[name]).any() or not np.isnan(array).any(), name
        assert np.isinf(blank[name]).any() or not np.isinf(array).any(), name
    json.dumps(snapshot_of(engine), allow_nan=False)


@settings(max_examples=500)
@given(
    st.sampled_from(
        [
            b'{"ts":1700000000.25,"path":"p","delay_ms":-7.5}',
            b'{"links": ["a", "b"], "value": null}',
        ]
    ),
    st.integers(0, 48),
    st.integers(0, 3),
    st.binary(max_size=2)
    | st.sampled_from(
        [b"0", b"00", b".", b"-", b"e9", b'"', b"\\", b"]", b"9" * 17, b"null", b"\n"]
    ),
    st.sampled_from([0, 50]),
)
def test_the_scanner_and_the_json_parser_agree(record, at, cut, splinter, place):
    payloads = [record] * 100
    payloads[place] = record[:at] + splinter + record[at + cut :]
    payloads[place + 1] = record + b"\n" + record if cut == 3 else record
    builder = BatchBuilder()
    expected_rejects, expected = builder.add_encoded(payloads), builder.take()
    batch, rejects = Decoder().decode(payloads)
    assert rejects == expected_rejects and batch.origin.tolist() == expected.origin.tolist()
    assert list(encode_records(batch, 1)) == list(encode_records(expected, 1))


def test_plain_records_do_not_need_the_json_parser(monkeypatch):
    monkeypatch.delattr(BatchBuilder, "add_encoded")
    assert len(Decoder().decode([b'{"links": ["a"], "delay_ms": 1}'] * 100)[0]) == 100


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "empty"),
        (b"1,2", "invalid JSON"),
        (b"[" * 5000, "invalid JSON"),
        (b'{"path": "p", "delay_ms": NaN}', "invalid JSON"),
        (b'{"path": "p", "delay_ms": 1e300}', "not within"),
        (b'{"path": "p", "delay_ms": true}', "must be a number"),
        (b'{"path": "p", "delay_ms": "7"}', "must be a number"),
        (b'{"path": "p"}', "neither delay_ms nor value"),
        (b'{"path": "p", "delay_ms": 1, "value": 2}', "both"),
        (b'{"delay_ms": 1}', "neither path nor links"),
        (b'{"links": [], "delay_ms": 1}', "no links"),
        (b'{"links": "a|b", "delay_ms": 1}', "list of link names"),
        (b'{"path": "p", "delay_ms": 1, "ts": 4e9}', "a year from now"),
        (b'{"path": ["p", "p"], "delay_ms": [1]}', "ragged"),
        (b'{"path": ["p", "p"], "delay_ms": [1, "2"]}', "must be a number"),
        (b'{"path": ["p", "p"], "delay_ms": [2.5, true]}', "must be a number"),
        (b'{"path": [], "delay_ms": []}', "empty"),
        pytest.param(orjson.dumps({"path": "p" * 513, "delay_ms": 1}), "limit is 512", id="name"),
        pytest.param(orjson.dumps({"links": ["a"] * 10_001, "delay_ms": 1}), "10,000", id="route"),
        pytest.param(b" " * (limits.RECORD_BYTES + 1), "over 8,388,608 bytes", id="size"),
    ],
)
def test_a_malformed_record_is_refused_whole_with_its_cause(payload, cause):
    builder = BatchBuilder()
    (reject,) = builder.add_encoded([payload])
    assert cause in reject.cause
    assert len(builder.take()) == 0


@pytest.mark.parametrize(
    "ts",
    [1700000000, 1.7e12, 1.7e15, 17 * 10**17, "2023-11-14T22:13:20", "2023-11-14T23:13:20+01:00"],
)
def test_timestamps(ts):
    assert epoch_seconds(ts) == 1.7e9
    assert batch_of([{"path": ["p"], "delay_ms": [1], "ts": [ts]}]).ts.tolist() == [1.7e9]


@pytest.mark.parametrize("per_record", [1, 2, 1000])
def test_encoding_and_decoding_keep_every_sample_in_order(per_record):
    records = [
        {"path": "p", "delay_ms": 0.1, "ts": 5.0},
        {"links": ["a", "b"], "delay_ms": None, "probes": 3},
        {"path": "é", "value": 1e12, "ts": 6.5},
        {"path": "p", "delay_ms": -2.0},
    ]
    encoded = [record for record, _ in encode_records(batch_of(records), per_record)]
    builder = BatchBuilder()
    assert builder.add_encoded(encoded) == []
    assert [json.loads(record) for record, _ in encode_records(builder.take(), 1)] == records


def test_a_split_snapshot_comes_back_whole_and_a_partial_one_not_at_all():
    records = [{"links": [f"a{n}", "é" * n + "b"], "delay_ms": n} for n in range(200)]
    snapshot = snapshot_of(engine_after([batch_of(records)], moments=2))
    parts = encode_parts(snapshot, most_bytes=5000)
    assert max(map(len, parts)) <= 5000
    assembler = Assembler()
    assert not any(map(assembler.add, parts[1:]))
    assert [assembler.add(part) for part in parts] == [None] * (len(parts) - 1) + [snapshot]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"paths": {"p": ["a"], "p": ["b"]}}', "'p' appears twice"),
        ('{"paths": {"p": []}}', "path 'p': the route has no links"),
        ('{"paths": {"p": {"a": 0}}}', "every weight is zero"),
        ('{"paths": {"p": ["a"]}, "prior": {"a": NaN}}', "prior of 'a'"),
        ('{"paths": {"p": ["a"],}}', "line 1, column 23"),
        ("[1]", "a JSON object"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_bad_topology_names_the_cause(write, text, cause):
    with pytest.raises(InputError, match=cause):
        Topology.load(write(text))


@pytest.mark.parametrize(
    ("route_of", "size"),
    [
        (lambda n: n % 5000, range(5000, 5001)),
        (lambda n: random.Random(n).randrange(40_000), range(30_000, 40_001)),
        (lambda n: n, range(1100)),
        (lambda n: n % 300 if n % 2 else n, range(1100)),
    ],
    ids=["in turn", "far more than it holds, at random", "all new", "a few stay, and others pass"],
)
def test_the_route_book_grows_for_routes_that_return_and_not_for_others(
    monkeypatch, route_of, size
):
    monkeypatch.setattr(batch_module, "_BOOK_NAMES", 1000)
    monkeypatch.setattr(batch_module, "_ONE_WITNESS_IN", 1)  # hashes differ from run to run
    book = batch_module.RouteBook()
    for sample in range(100_000):
        route = f"p{route_of(sample)}"
        assert book.routes[book[route]] == route
        if sample % 100 == 0:
            book.trim()
    assert len(book) in size
