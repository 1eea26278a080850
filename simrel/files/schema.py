"""The JSON Schema of scenario files. ``python -m simrel.files.schema`` writes the copy that is shipped."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from simrel.model.description import FORMAT, Description

SHIPPED = Path(__file__).resolve().parents[1] / "scenario.schema.json"
_REQUIRED = {
    "Reorder": ["at", "quantity"],
    "Inspection": ["every"],
    "Standby": ["units"],
    "Spares": ["stock"],
    "Shock": ["after", "hits"],
}


class _ForToml(GenerateJsonSchema):
    """TOML has no null: a key is given or left out."""

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema() -> dict[str, Any]:
    found = Description.model_json_schema(schema_generator=_ForToml)
    for name, keys in _REQUIRED.items():
        found["$defs"][name]["required"] = keys
    after_repair = found["$defs"]["Component"]["properties"]["after_repair"]
    after_repair["anyOf"] = [{"enum": ["new", "old"]}, {"$ref": after_repair.pop("$ref")}]
    in_file = {"file": {"type": "string"}, "sheet": {"type": ["string", "integer"]}}
    found["$defs"]["Schedule"]["properties"] |= in_file | {"column": in_file["sheet"]}
    sheet = {
        "type": "object",
        "properties": in_file | {"columns": {"type": "object"}, "defaults": {"type": "object"}},
        "required": ["file"],
        "additionalProperties": False,
    }
    found["properties"] |= {
        "format": {"const": FORMAT, "description": "The version of the format."},
        "component_table": {
            "anyOf": [{"type": "string"}, sheet],
            "description": "A CSV, TSV or XLSX file with a component in each row.",
        },
    }
    return found | {
        "$schema": GenerateJsonSchema.schema_dialect,
        "title": "simrel scenario",
        "description": "A repairable system, and the measures and claims about it.",
    }


if __name__ == "__main__":
    SHIPPED.write_text(json.dumps(schema(), indent=2, sort_keys=True) + "\n", "utf-8")
