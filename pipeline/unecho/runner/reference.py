"""A workflow's JSON schema, made from the models that validate it."""

import json
from typing import Any

from pydantic.json_schema import models_json_schema

from unecho.formats.source import InputOptions
from unecho.methods import all_steps
from unecho.methods.base import Step
from unecho.runner.clusters import ClusterOptions
from unecho.runner.workflow import Settings, Write

BRANCH_MEANING = (
    "A list of steps that work on a copy; the steps after the branch get the data unchanged."
)


def workflow_schema() -> dict[str, Any]:
    steps = all_steps()
    models: list[Any] = [Settings, InputOptions, ClusterOptions, Write, *steps.values()]
    references, top = models_json_schema([(model, "validation") for model in models])
    reference = {model: references[model, "validation"] for model in models}
    definitions, text = top["$defs"], {"type": "string"}
    step_list = {"type": "array", "items": {"$ref": "#/$defs/Step"}, "minItems": 1}

    def forms(step: type[Step]) -> list[Any]:
        fields = definitions[step.__name__]["properties"] if step.shorthand else {}
        return [reference[step], {"type": "null"}, *([fields[step.shorthand]] if fields else [])]

    definitions["Step"] = {
        "anyOf": [
            {"enum": list(steps)},
            {
                "type": "object",
                "minProperties": 1,
                "maxProperties": 1,
                "additionalProperties": False,
                "properties": {
                    **{name: {"anyOf": forms(step)} for name, step in steps.items()},
                    "write": {"anyOf": [text, reference[Write]]},
                    "branch": step_list | {"description": BRANCH_MEANING},
                },
            },
        ]
    }
    paths = {"anyOf": [text, {"type": "array", "items": text}]}
    definitions["InputOptions"]["properties"]["path"] = paths
    navigation = definitions["InputOptions"]["properties"]["navigation"]
    navigation["anyOf"] += paths["anyOf"]
    definitions["NavigationOptions"]["properties"] |= {"path": paths, "log": paths}
    definitions["NavigationOptions"]["properties"]["crs"]["anyOf"].append({"type": "integer"})
    cluster = definitions["ClusterOptions"]["properties"]
    cluster |= {"file": text, "memory": {"type": ["string", "integer"]}}
    schema = definitions.pop("Settings") | {"title": "unecho workflow"}
    schema["properties"]["input"] |= {"anyOf": [paths, reference[InputOptions]]}
    schema["properties"]["cluster"] |= {"anyOf": [text, reference[ClusterOptions]]}
    size = {"type": ["string", "integer"]}
    schema["properties"]["keep"] = {"anyOf": [size, schema["properties"]["keep"]]}
    schema["properties"]["steps"] |= step_list
    draft = "https://json-schema.org/draft/2020-12/schema"
    # The forms of a velocity overlap: `auto` could be a path too.
    whole = json.dumps({"$schema": draft, **schema, "$defs": definitions})
    return json.loads(whole.replace('"oneOf":', '"anyOf":'))
