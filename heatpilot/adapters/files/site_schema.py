"""The JSON Schema of a site file."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from heatpilot.adapters.files.key_docs import key_docs
from heatpilot.model.assets.base import KINDS
from heatpilot.model.site import Site
from heatpilot.model.time import format_duration


class ForToml(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> dict[str, Any]:
        result = super().model_schema(schema)
        for key, text in key_docs(schema["cls"]).items():
            if key in result.get("properties", ()):
                result["properties"][key]["description"] = text
        return result

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])  # TOML has no null

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> dict[str, Any]:
        result = super().default_schema(schema)
        default = result.pop("default", None)
        if isinstance(default, int | float) and result.get("type") == "string":
            default = format_duration(default)
        return result if default is None else {**result, "default": default}


def site_schema() -> dict[str, Any]:
    """Every registered kind is in it. `kind` selects the schema of an asset."""
    kinds = dict(sorted(KINDS.all().items()))
    models: list[type[BaseModel]] = [Site, *kinds.values()]
    references, whole = models_json_schema(
        [(model, "validation") for model in models], schema_generator=ForToml
    )
    definitions = whole["$defs"]
    targets = {kind: references[model, "validation"]["$ref"] for kind, model in kinds.items()}
    for target in targets.values():
        names = [kind for kind in targets if targets[kind] == target]
        selector = {"const": names[0]} if len(names) == 1 else {"enum": names}
        definitions[target.rpartition("/")[2]]["properties"]["kind"] = {"type": "string", **selector}
    definitions["Asset"] = {
        "oneOf": [{"$ref": target} for target in dict.fromkeys(targets.values())],
        "discriminator": {"propertyName": "kind", "mapping": targets},
    }
    root = definitions.pop("Site")
    return {"$schema": ForToml.schema_dialect, **root, "$defs": definitions}
