import json

import jsonschema

from tests.support import ROOT


def assert_valid(kind, records):
    """The records fit their schema, and have no field that it leaves out."""
    schema = json.loads((ROOT / f"docs/schemas/{kind}.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    assert records
    for record in records:
        validator.validate(record)
        assert record.keys() <= (schema.get("properties") or schema["$defs"]).keys()
    assert not validator.is_valid({})
