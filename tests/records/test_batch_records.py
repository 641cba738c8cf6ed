"""The compiled reader of batch records gives what the careful one does, or declines."""

import json
import random

import pytest

from pipeline.records.bulk.json_batches import BatchScanner
from pipeline.records.decoder import Decoder
from pipeline.records.measurements import BatchBuilder
from tests.records.support import DAMAGE, carefully, rows_of

ROUTES = {
    "path": lambda rng: {"path": rng.choice(["a:b", "é, ü", "[x]", "1"])},
    "links": lambda rng: {"links": rng.sample(["a", "b>c", "d,e"], rng.randint(1, 3))},
    "pair": lambda rng: {"source": rng.choice("ab"), "target": rng.choice(["c", "192.0.2.1"])},
}


def records(rng, kind):
    figure, unit = rng.choice(["delay_ms", "value"]), rng.choice([None, 1, 1000])
    separators, order = rng.choice([(",", ":"), (", ", ": ")]), rng.choice([1, -1])
    for _ in range(rng.randint(1, 3)):
        rows = [
            ROUTES[kind](rng)
            | {figure: rng.choice([None, 0, 1, rng.uniform(-9, 99)])}
            | ({"ts": rng.choice([None, unit * rng.uniform(1.6e9, 1.7e9)])} if unit else {})
            for _ in range(rng.randint(1, 4))
        ]
        columns = {field: [row[field] for row in rows] for field in list(rows[0])[::order]}
        yield json.dumps(columns, separators=separators, ensure_ascii=order > 0).encode()


@pytest.mark.parametrize("kind", ROUTES)
def test_plain_batches_are_read_in_bulk(kind):
    rng, scanner = random.Random(0), BatchScanner(BatchBuilder())
    for _ in range(200):
        payloads = list(records(rng, kind))
        assert (rows_of(scanner.scan(payloads)), []) == carefully(payloads)


@pytest.mark.parametrize("kind", ROUTES)
def test_damaged_batches_give_the_careful_result(kind):
    rng, decoder, refused = random.Random(1), Decoder(), 0
    for _ in range(3000):
        payloads = list(records(rng, kind))
        which = rng.randrange(len(payloads))
        text, at = payloads[which], rng.randrange(len(payloads[which]) + 1)
        payloads[which] = text[:at] + rng.choice(DAMAGE) + text[at + rng.choice([0, 1, 2, 999]) :]
        batch, rejects = decoder.decode(payloads)
        assert (rows_of(batch), rejects) == carefully(payloads)
        refused += bool(rejects)
    assert 0 < refused < 3000


@pytest.mark.parametrize(
    "odd",
    [
        None,
        b'{"path":["p"],"delay_ms":[1]}\n{"path":["p"],"delay_ms":[2]}',
        b'{"path":["p","q"],"delay_ms":[1]}',
        b'{"path":["p"],"delay_ms":[1],"probes":[5]}',
        b'{"path":["p"],"delay_ms":[1],"delay_ms":[2]}',
        b'{"path":["p\\",\\"q"],"delay_ms":[1,2]}',
        b'{"path":[],"delay_ms":[]}',
        b'{"source":"a","target":"b","route":["c"]}',
    ],
)
def test_an_odd_record_among_batches(odd):
    plain = b'{"path":["p"],"delay_ms":[1]}'
    for payloads in ([odd, plain], [plain, odd], [odd]):
        batch, rejects = Decoder().decode(payloads)
        assert (rows_of(batch), rejects) == carefully(payloads)
