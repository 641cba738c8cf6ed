"""Announcements among samples are read in bulk, and give what reading each record gives."""

import json
import random
from itertools import groupby

import pytest

from pipeline.records import batch as batches
from pipeline.records.decoder import Decoder
from pipeline.records.encoding import encode_records
from pipeline.records.measurements import BatchBuilder
from pipeline.records.pairs import Announcement
from producers.readers.tables.file_records import FileBuilder
from tests.readers.test_bulk_reading import both_ways
from tests.records.support import DAMAGE, carefully, rows_of
from tests.support import batch_of, by_link, json_lines, replay


def fleet(seed, count=3000, is_detailed=False):
    """Probers' records. One in five is an announcement, and most of those are repeats."""
    rng = random.Random(seed)
    for n in range(count):
        source, target = rng.sample("abcd", 2)
        record = {"ts": 1.7e9 + n / 8, "source": source, "target": target}
        record |= rng.choice([{}, {"flow": 1}, {"flow": 2}])
        if rng.random() < 0.2:
            hops = [f"10.0.0.{n // 1000}", f"10.0.1.{ord(target)}"]
            record |= {"way_out": hops, "addresses": [f"10.0.1.{ord(source)}", hops[-1]]}
            yield record | ({"silent": [0, 1], "prefix": 24} if source < "c" else {})
        else:
            record |= [{}, {"hurt_way": "back"}, {"ip_size": 1500}][n % 3 * is_detailed]
            yield record | {"delay_ms": rng.choice([None, 0.25, 7.5])}


def encoded(records, per_record):
    return [payload for payload, _ in encode_records(batch_of(records), per_record)]


def damaged(payloads, rng):
    for which in rng.sample(range(1, len(payloads)), 15):
        text, at = payloads[which], rng.randrange(len(payloads[which]) + 1)
        payloads[which] = text[:at] + rng.choice(DAMAGE) + text[at + rng.choice([0, 1, 2, 999]) :]
    return payloads


@pytest.mark.parametrize("per_record", [1, 100])
def test_a_topic_needs_no_slow_decoding(monkeypatch, per_record):
    records = list(fleet(0))
    payloads = encoded(records, per_record)
    monkeypatch.delattr(BatchBuilder, "add_record")
    batch, rejects = Decoder().decode(payloads)
    assert [json.loads(payload) for payload, _ in encode_records(batch, 1)] == records
    assert not rejects


def test_a_sender_batches_the_samples_between_announcements():
    records, expected = list(fleet(0)), []
    for is_sample, run in groupby(records, lambda record: "delay_ms" in record):
        size = len(list(run))
        expected += [size] if is_sample else [0] * size
    assert [count for _, count in encode_records(batch_of(records), 100)] == expected


@pytest.mark.parametrize("per_record", [1, 100])
def test_damaged_records_of_a_topic_give_the_careful_result(per_record):
    rng, decoder, whole = random.Random(1), Decoder(), encoded(fleet(1, 1000), per_record)
    for _ in range(60):
        payloads = damaged(list(whole), rng)
        batch, rejects = decoder.decode(payloads)
        assert (rows_of(batch), rejects) == carefully(payloads)
        assert rejects


@pytest.mark.parametrize("seed", range(4))
def test_a_file_gives_the_careful_result(write, monkeypatch, seed):
    lines = damaged(encoded(fleet(seed), 1), random.Random(seed))
    text = b"\n".join([*lines, b""]).decode(errors="ignore")
    read, with_care = both_ways(monkeypatch, write(text), (FileBuilder, "add_record"))
    assert len(read) > 2950 and with_care < 600


def test_a_repeat_is_checked_once(monkeypatch):
    checked, check = [], Announcement.from_record
    monkeypatch.setattr(Announcement, "from_record", lambda r: checked.append(r) or check(r))
    route = {"source": "a", "target": "b", "route": ["x"]}
    batch = batch_of([route | {"ts": 1}, route | {"ts": 2}, route | {"ts": 3, "route": ["y"]}])
    assert [batch.routes[code].links for code in batch.code] == [("x",), ("x",), ("y",)]
    assert batch.ts.tolist() == [1, 2, 3] and len(checked) == 2


@pytest.mark.parametrize("size", [50, 1000])
def test_repeats_outlast_the_book_of_routes(monkeypatch, size):
    monkeypatch.setattr(batches, "_BOOK_NAMES", 5)
    decoder, payloads = Decoder(), encoded(fleet(2), 1)
    for start in range(0, len(payloads), size):
        batch, _ = decoder.decode(poll := payloads[start : start + size])
        assert [payload for payload, _ in encode_records(batch, 1)] == poll


@pytest.mark.parametrize("per_record", [1, 100])
def test_details_and_notices_pass_through_a_topic_whole(per_record):
    notice = {"ts": 1.7e9, "source": "a", "target": "b", "probing": "blocked", "cause": "no route"}
    records = [notice, *fleet(0, is_detailed=True), {"source": "a", "probing": "paused"}]
    batch, rejects = Decoder().decode(encoded(records, per_record))
    assert [json.loads(payload) for payload, _ in encode_records(batch, 1)] == records
    assert not rejects


@pytest.mark.parametrize("flags", [[], ["--timezone", "Europe/Paris"]])
def test_a_file_s_sizes_are_never_pooled(tmp_path, flags):
    records = [
        {"ts": 1.7e9 + n, "source": "a", "target": "b"} | kind | {"delay_ms": delay}
        for n in range(40_000)
        for kind, delay in (({}, 1.0), ({"ip_size": 1500}, 3.0))
    ]
    records.insert(0, {"ts": 1.7e9, "source": "a", "target": "c", "probing": "blocked"})
    (log := tmp_path / "a.jsonl").write_text(json_lines(records))
    snapshot = replay(log, *flags)
    assert by_link(snapshot) == pytest.approx({"a>b@a": 1, "a>b@a [size 1500]": 2})
    assert snapshot["rejected"] == 0


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"delay_ms": 1, "hurt_way": ["out"]}, "hurt_way must be out, back or both"),
        ({"delay_ms": 1, "ip_dscp": 64}, "ip_dscp must be from 0 to 63"),
        ({"probing": "maybe"}, "probing must be one of on, blocked, paused, ended"),
    ],
)
def test_a_bad_detail_or_notice_is_refused_with_its_cause(fields, cause):
    _, (reject,) = Decoder().decode([json.dumps({"source": "a", "target": "b"} | fields).encode()])
    assert cause in reject.cause
