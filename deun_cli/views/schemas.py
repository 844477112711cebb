"""The JSON Schemas of the model file and of the results, generated from their classes."""

import json
from importlib import import_module

from pydantic import TypeAdapter

SCHEMAS = {
    "model": "model.spec.classes:ModelFile",
    "evaluate": "analysis.evaluation.ranking:Evaluation",
    "outcomes": "analysis.outcomes.summaries:Outcomes",
    "explain": "analysis.explanation.lead:Explanation",
    "sensitivity": "analysis.sensitivity.one_at_a_time:Sensitivity",
    "sensitivity-of": "analysis.sensitivity.outcome_swings:Swings",
    "voi": "analysis.information.gains:Information",
    "tradeoff": "analysis.tradeoff.frontier:Tradeoff",
    "compare": "analysis.comparison:Comparison",
    "fit": "analysis.fitting.estimates:Fit",
    "import": "analysis.structure.conversion:Conversion",
    "elicit": "analysis.elicitation.interview:Elicitation",
    "check": "analysis.structure.checks:Check",
    "jtree": "analysis.structure.checks:JunctionTree",
    "validate": "analysis.structure.checks:Validation",
}


def schema_text(name: str) -> str:
    module, title = SCHEMAS[name].split(":")
    schema = TypeAdapter(getattr(import_module(f"deun_cli.{module}"), title)).json_schema()
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | schema, indent=2) + "\n"
