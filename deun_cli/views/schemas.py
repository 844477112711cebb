"""The JSON Schemas of the model file and of the results, generated from their classes."""

import json
from importlib import import_module

from pydantic import TypeAdapter

SCHEMAS = {
    "model": "model.spec:ModelFile",
    "evaluate": "analysis.evaluate:Evaluation",
    "outcomes": "analysis.outcomes:Outcomes",
    "explain": "analysis.explain:Explanation",
    "sensitivity": "analysis.sensitivity:Sensitivity",
    "voi": "analysis.information:Information",
    "fit": "analysis.fit:Fit",
    "import": "analysis.conversion:Conversion",
    "elicit": "analysis.interview:Elicitation",
    "check": "analysis.structure:Check",
    "jtree": "analysis.structure:JunctionTree",
    "validate": "analysis.structure:Validation",
}


def schema_text(name: str) -> str:
    module, title = SCHEMAS[name].split(":")
    schema = TypeAdapter(getattr(import_module(f"deun_cli.{module}"), title)).json_schema()
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | schema, indent=2) + "\n"
