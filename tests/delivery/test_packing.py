import json
import random

import pytest

from producers.delivery.packing import packed


def unpacked(records):
    for value, samples in records:
        record = json.loads(value)
        if not isinstance(record.get("delay_ms"), list):
            yield record
            continue
        assert samples == len(record["delay_ms"])
        for row in zip(*record.values(), strict=True):
            cells = zip(record, row, strict=True)
            yield {field: cell for field, cell in cells if cell is not None or field == "delay_ms"}


def test_announcements_of_other_pairs_do_not_end_a_batch():
    records = []
    for peer in range(50):
        pair = {"source": "a", "target": f"p{peer}"}
        records += [pair | {"way_out": ["r"]}, pair | {"delay_ms": 1.0}, pair | {"way_out": ["s"]}]
    assert [record.samples for record in packed(records, 1000)] == [0] * 50 + [50] + [0] * 50


@pytest.mark.parametrize("per_record", [1, 3, 1000])
def test_each_pair_sees_its_records_in_order(per_record):
    rng = random.Random(0)
    for _ in range(300):
        records = []
        for ts in range(rng.randrange(40)):
            target, flow = {"target": rng.choice("bcd")}, rng.choice([{}, {"flow": 1}])
            kinds = [
                target | flow | {"delay_ms": rng.choice([None, 2.5])},
                target | flow | {"way_out": ["r"]},
                target | {"probing": "blocked"},
                {"probing": "paused"},
            ]
            records.append({"ts": ts, "source": "a"} | rng.choices(kinds, [20, 5, 2, 1])[0])
        sent = list(packed(records, per_record))
        assert all(record.samples <= per_record for record in sent)
        for pair in [(target, flow) for target in "bcd" for flow in (None, 1)]:
            assert seen_by(*pair, unpacked(sent)) == seen_by(*pair, records)


def seen_by(target, flow, records):
    return [
        record
        for record in records
        if record.get("target", target) == target
        and ("probing" in record or record.get("flow") == flow)
    ]


def test_a_huge_batch_is_cut_to_fit_a_broker():
    records = [{"source": "a" * 500, "target": "b", "delay_ms": n} for n in range(3000)]
    sent = list(packed(records, 10_000))
    assert list(unpacked(sent)) == records and max(len(r.value) for r in sent) <= 512 * 1024
