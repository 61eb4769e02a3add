"""`python -m stochfem.store.schema` prints the JSON Schema of summary.json."""

import json
from typing import Any

from stochfem.analyses.table import WholeSummary
from stochfem.core.records import SchemaWithDocstrings
from stochfem.store.files import FORMAT


def summary_schema() -> dict[str, Any]:
    """Return the JSON Schema of summary.json, in which each field's docstring is its description."""
    schema = WholeSummary.model_json_schema(schema_generator=SchemaWithDocstrings)
    schema["title"] = "Summary"
    schema["properties"] = {"format": {"const": FORMAT}, **schema["properties"]}
    schema["required"] = ["format", *schema["required"]]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


if __name__ == "__main__":
    print(json.dumps(summary_schema(), indent=1))
