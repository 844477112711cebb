"""The model file's keys and shapes, as pydantic classes. The JSON Schema comes from these.

Only shapes are checked here. Numbers stay as typed, since any may be a parameter's name.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

VERSION = 1
T = TypeVar("T")

# An editor's YAML reader takes `yes` for true and `1.10` for a number; both are names here.
_SCALAR: dict[str, Any] = {"type": ["string", "number", "boolean", "null"]}
Name = Annotated[str, WithJsonSchema(_SCALAR)]
Number = Annotated[object, WithJsonSchema({"type": ["number", "string"]})]
_NAMES = {"anyOf": [_SCALAR, {"type": "array", "items": _SCALAR}]}
_EDGE = {"anyOf": [{"type": "string"}, {"type": "array", "items": _SCALAR}]}
_NUMBERS = {"type": ["array", "object"]}


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [] if value == "" else [value]


def _short_for(key: str) -> Callable[[object], object]:
    return lambda value: value if isinstance(value, dict) else {key: value}


def _or_empty(value: object) -> object:
    return {} if value == "" else value


Names = Annotated[list[str], BeforeValidator(_listed), WithJsonSchema(_NAMES)]
Edges = Annotated[list[Annotated[object, WithJsonSchema(_EDGE)]], BeforeValidator(_listed)]
Section = Annotated[dict[str, T], BeforeValidator(_or_empty)]


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def _about(text: str) -> Any:
    return Field(None, description=text)


class Row(Spec):
    when: dict[str, Annotated[object, WithJsonSchema(_NAMES)]] | None = _about(
        "The options and states that this row is for; in a utility also worst or best."
    )


class NormalRow(Row):
    mean: Number = None
    intercept: Number = _about("The mean when every parent is 0.")
    coefficients: dict[str, Number] | None = _about("The slope on each normal parent.")
    sd: Number = _about("The standard deviation. 0 is a known value.")
    variance: Number = _about("In place of sd.")
    interval: list[Number] | None = _about("[low, high]: a central interval, for mean and sd.")
    coverage: Number = _about("The probability inside the interval; 0.9 by default.")


class CategoricalRow(Row):
    p: Annotated[object, WithJsonSchema(_NUMBERS)] = Field(
        description="A list in the order of the states, or a mapping. One entry may be `rest`."
    )


class UtilityRow(Row):
    rate: Number = _about("The utility is proportional to exp(rate * y). 0 is linear.")
    risk_tolerance: Number = _about("In the attribute's unit. Positive is risk averse.")
    midpoint: Number = _about("The sure value as good as an even gamble on worst and best.")
    points: list[list[Number]] | None = _about("[[value, utility], ...], joined by straight lines.")
    values: dict[str, Number] | None = _about("Each state's value, on any scale.")


class Corner(Spec):
    best: Names = Field(description="The attributes at their best; the others are at their worst.")
    utility: Number


class Term(Spec):
    of: Names = Field(description="The attributes that must all be at their best.")
    weight: Number


class CornersRow(Row):
    table: list[Corner] | None = _about("Every corner's utility.")
    additive: dict[str, Number] | None = _about("Each attribute's weight.")
    multiplicative: dict[str, Number] | None = _about(
        "The utility of each attribute alone at best."
    )
    multilinear: list[Term] | None = _about("Weights on sets of attributes.")


def _rows(row: Any) -> BeforeValidator:
    return BeforeValidator(_listed, json_schema_input_type=row | list[row])


class Range(Spec):
    worst: Annotated[object, WithJsonSchema(_SCALAR)]
    best: Annotated[object, WithJsonSchema(_SCALAR)]
    outside: Literal["extrapolate", "clip"] = Field(
        "extrapolate", description="With clip, nothing is better than best or worse than worst."
    )


class Node(Spec):
    description: Name | None = None
    unit: Name | None = None
    states: list[Name] | None = _about("The states of a categorical node.")
    normal: Annotated[list[NormalRow], _rows(NormalRow)] | None = None
    categorical: Annotated[list[CategoricalRow], _rows(CategoricalRow)] | None = None
    range: Range | None = _about("The values at which the utility is 0 and 1.")
    utility: Annotated[list[UtilityRow], _rows(UtilityRow)] | None = _about(
        "Makes the node an attribute."
    )


class Parameter(Spec):
    value: Number
    low: Number = None
    high: Number = None


class Decision(Spec):
    options: list[Name]
    observes: Names = Field([], description="The nodes that are known when deciding.")
    description: Name | None = None


class EdgeLists(Spec):
    probabilistic: Edges | None = _about("Each `a -> b` or [a, b].")
    utility: Edges | None = _about("Each `a -> b` or [a, b].")


class ModelFile(Spec):
    """A directed expected utility network."""

    model_config = ConfigDict(title="deun model")

    deun: Annotated[object, WithJsonSchema({"const": VERSION})] = VERSION
    name: Name | None = None
    description: Name | None = None
    parameters: Section[
        Annotated[
            Parameter,
            BeforeValidator(_short_for("value"), json_schema_input_type=float | str | Parameter),
        ]
    ] = Field({}, description="Named numbers. A name may stand wherever a number may.")
    decisions: Section[
        Annotated[
            Decision,
            BeforeValidator(_short_for("options"), json_schema_input_type=list[Name] | Decision),
        ]
    ] = Field({}, description="In the order in which they are taken.")
    edges: Annotated[EdgeLists, BeforeValidator(_or_empty)] | None = _about(
        "Read from the nodes where left out."
    )
    nodes: Section[
        Annotated[Node, BeforeValidator(_or_empty, json_schema_input_type=Node | None)]
    ] = Field({}, description="The uncertain quantities.")
    corners: Annotated[list[CornersRow], _rows(CornersRow)] | None = _about(
        "The utility of each combination of the attributes' worst and best values."
    )
