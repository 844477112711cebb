"""The model file's keys and shapes, as pydantic classes. The JSON Schema comes from these.

Only shapes are checked here. Numbers stay as typed, since any may be a formula.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    WithJsonSchema,
    WrapValidator,
    create_model,
)

from deun_cli.model.families import FAMILIES
from deun_cli.model.families.family import Family
from deun_cli.model.formulas.expressions import postorder
from deun_cli.model.hierarchy import ROOT
from deun_cli.model.problems import Path

if TYPE_CHECKING:
    from deun_cli.model.dataset import Data

VERSION = 1
T = TypeVar("T")

# An editor's YAML reader takes `yes` for true and `1.10` for a number; both are names here.
_SCALAR: dict[str, Any] = {"type": ["string", "number", "boolean", "null"]}
Name = Annotated[str, WithJsonSchema(_SCALAR)]
Number = Annotated[object, WithJsonSchema({"type": ["number", "string"]})]
_NAMES = {"anyOf": [_SCALAR, {"type": "array", "items": _SCALAR}]}
_EDGE = {"anyOf": [{"type": "string"}, {"type": "array", "items": _SCALAR}]}
_NUMBERS = {"type": ["array", "object"]}
_Swing = Annotated[object, WithJsonSchema({"type": ["number", "string", "array"]})]
_Values = Annotated[object, WithJsonSchema({"anyOf": [_SCALAR, _NUMBERS]})]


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


if TYPE_CHECKING:
    Steps = Spec
else:
    Steps = create_model(
        "Steps",
        __base__=Spec,
        __doc__="Evenly spaced numbers.",
        **{"from": (Number, ...), "to": (Number, ...), "step": (Number, "1")},
    )


class Generated(list[str]):
    """States or options that are not listed. The `source` is some steps, or a block of items."""

    def __init__(self, source: Steps | str, labels: Iterable[str] = ()) -> None:
        super().__init__(labels)
        self.source = source


def _labels(value: object, listed: Callable[[object], list[str]]) -> list[str]:
    if isinstance(value, dict):
        return Generated(Steps.model_validate(value))
    return Generated(value) if isinstance(value, str) and value else listed(value)


Labels = Annotated[
    list[Name], WrapValidator(_labels, json_schema_input_type=list[Name] | Steps | str)
]


class Row(Spec):
    when: dict[str, Annotated[object, WithJsonSchema(_NAMES)]] | None = _about(
        "The options and states that this row is for; in a utility also worst or best."
    )


class NormalRow(Row):
    mean: Number = None
    intercept: Number = _about("The mean when every parent is 0.")
    coefficients: dict[str, Number] | None = _about("The slope on each parent that is a quantity.")
    sd: Number = _about("The standard deviation. 0 is a known value.")
    variance: Number = _about("In place of sd.")
    interval: list[Number] | None = _about("[low, high]: a central interval, for mean and sd.")
    coverage: Number = _about("The probability inside the interval; 0.9 by default.")
    min: Number = _about("Cuts the normal off below.")
    max: Number = _about("Cuts the normal off above.")


class _OpenRow(Row):
    """Its other keys are shares, such as 10%."""

    model_config = ConfigDict(extra="allow")


def _row_class(family: Family) -> type[Row]:
    keys: dict[str, Any] = {key: (Number, None) for form in family.forms for key in form}
    keys |= dict.fromkeys(family.optional, (Number, None))
    if "sd" in keys:
        keys["variance"] = (Number, None)
    if "interval" in keys:
        keys |= {"interval": (list[Number] | None, None), "coverage": (Number, None)}
    base = _OpenRow if family.name == "quantiles" else Row
    return create_model(f"{family.name.title()}Row", __base__=base, **keys)


_FAMILY_ROWS = {name: _row_class(family) for name, family in FAMILIES.items() if name != "normal"}
_IS: dict[str, Any] = {"is": (Number, ...)}
if TYPE_CHECKING:
    FormulaRow = Row
else:
    FormulaRow = create_model("FormulaRow", __base__=Row, **_IS)
DISTRIBUTIONS = (*FAMILIES, "total", "categorical", "formula")


class CategoricalRow(Row):
    p: Annotated[object, WithJsonSchema({"type": ["array", "object", "string", "number"]})] = Field(
        description="A list in the order of the states, or a mapping: one entry may be `rest`. "
        "Or one formula, in which the node's own name is each state."
    )


class UtilityRow(Row):
    rate: Number = _about("The utility is proportional to exp(rate * y). 0 is linear.")
    risk_tolerance: Number = _about("In the attribute's unit. Positive is risk averse.")
    midpoint: Number = _about("The sure value as good as an even gamble on worst and best.")
    points: list[list[Number]] | None = _about("[[value, utility], ...], joined by straight lines.")
    values: dict[str, Number] | None = _about("Each state's value, on any scale.")
    formula: Number = _about("Any shape, such as ln(wealth). It is rescaled to run from 0 to 1.")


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
    swings: dict[str, _Swing] | None = _about(
        "Points for the swing from worst to best. A pair is uniform between its ends."
    )
    ranked: list[Names] | None = _about(
        "The swings from the largest to the least. An inner list has no order."
    )
    unranked: list[Name] | None = _about("Every set of weights is equally likely.")
    losses: dict[str, Number] | None = _about(
        "The utility that is lost with each attribute alone at its worst."
    )

    @property
    def is_open(self) -> bool:
        """Whether it leaves the weights uncertain."""
        ranges = (isinstance(swing, list) for swing in (self.swings or {}).values())
        return self.ranked is not None or self.unranked is not None or any(ranges)

    def members(self) -> Iterator[tuple[str, tuple[str | int, ...]]]:
        """The attributes and objectives that it names, each with its path in the row."""
        for form in ("additive", "multiplicative", "swings", "losses"):
            yield from ((name, (form, name)) for name in getattr(self, form) or ())
        lists: dict[tuple[str | int, ...], list[str]] = {("unranked",): self.unranked or []}
        lists |= {("ranked", i): group for i, group in enumerate(self.ranked or ())}
        lists |= {("table", i, "best"): x.best for i, x in enumerate(self.table or ())}
        lists |= {("multilinear", i, "of"): x.of for i, x in enumerate(self.multilinear or ())}
        for path, names in lists.items():
            yield from ((name, (*path, i)) for i, name in enumerate(names))


class ObjectiveRow(CornersRow):
    description: Name | None = None


def _rows(row: Any) -> BeforeValidator:
    return BeforeValidator(_listed, json_schema_input_type=row | list[row])


def _utility_rows(value: object) -> object:
    return _listed({"rate": "0"} if str(value).lower() == "linear" else value)


_UTILITY = Literal["linear"] | UtilityRow | list[UtilityRow]


class Range(Spec):
    worst: Annotated[object, WithJsonSchema(_SCALAR)]
    best: Annotated[object, WithJsonSchema(_SCALAR)]
    outside: Literal["extrapolate", "clip"] = Field(
        "extrapolate", description="With clip, nothing is better than best or worse than worst."
    )


def _formula_rows(value: object) -> object:
    return value if isinstance(value, list) else [_short_for("is")(value)]


def _with_families(name: str, base: type[Spec], field: Callable[[Any], Any]) -> Any:
    keys: dict[str, Any] = {key: (field(row) | None, None) for key, row in _FAMILY_ROWS.items()}
    return create_model(name, __base__=base, **keys)


class _OneFamily(Spec):
    normal: NormalRow | None = None

    def families(self) -> dict[str, Any]:
        return {key: row for key in FAMILIES if (row := getattr(self, key))}


if TYPE_CHECKING:
    Each = _OneFamily
else:
    Each = _with_families("Each", _OneFamily, lambda row: row)


class TotalRow(Row):
    count: Number = Field(description="How many independent draws are added up.")
    each: Each = Field(description="The distribution of one draw.")


_FORMULA = float | str | FormulaRow | list[FormulaRow]


class _Node(Spec):
    description: Name | None = None
    unit: Name | None = None
    states: Labels | None = _about("Of a categorical node: a list, or {from, to, step}.")
    normal: Annotated[list[NormalRow], _rows(NormalRow)] | None = None
    total: Annotated[list[TotalRow], _rows(TotalRow)] | None = None
    categorical: Annotated[list[CategoricalRow], _rows(CategoricalRow)] | None = None
    formula: (
        Annotated[list[FormulaRow], BeforeValidator(_formula_rows, json_schema_input_type=_FORMULA)]
        | None
    ) = _about("A quantity that is certain once its parents are known.")
    start: _Values = _about("What previous() is in period 1. For states, it may be chances.")
    observed: _Values = _about("Evidence. Under `periods`, a list or a mapping by period.")
    under: dict[str, Name] | None = _about("The options that were taken when it was observed.")
    range: Range | None = _about("The values at which the utility is 0 and 1.")
    utility: (
        Annotated[list[UtilityRow], BeforeValidator(_utility_rows, json_schema_input_type=_UTILITY)]
        | None
    ) = _about("Makes the node an attribute.")

    def named(self) -> dict[str, list[Any]]:
        """Its distributions by key, even one that has no numbers yet, for `fit` to estimate."""
        return {key: rows for key in DISTRIBUTIONS if (rows := getattr(self, key)) is not None}

    def distributions(self) -> dict[str, list[Any]]:
        def unfitted(key: str, row: Row) -> bool:
            known = {"when", "n"} | ({"min", "max"} if key == "normal" else set())
            return row.model_fields_set <= known

        named = ((key, rows) for key in DISTRIBUTIONS if (rows := getattr(self, key)))
        return {key: rows for key, rows in named if not all(unfitted(key, row) for row in rows)}


class _FromFile(Spec):
    sheet: Name | None = _about("Of a workbook. By default, the one that has the columns.")
    decimal: Literal["point", "comma"] | None = _about("If the file leaves its mark open.")
    encoding: Name | None = _about("Of a file that is not UTF-8, such as cp1252 from Excel.")


FILE_KEYS = tuple(_FromFile.model_fields)


class Multinormal(_FromFile):
    mean: dict[str, Number] = Field(description="Gives name.part for each part.")
    covariance: Annotated[object, WithJsonSchema({"type": ["array", "string"]})] = Field(
        description="The full matrix, its lower triangle, or a file."
    )


class _Parameter(_OneFamily, _FromFile):
    value: Number = _about("Beside a distribution, it is the value for --base-case.")
    low: Number = None
    high: Number = None
    description: Name | None = None
    unit: Name | None = None
    dirichlet: dict[str, Number] | None = _about("Counts of outcomes. Gives name.outcome for each.")
    multinormal: Multinormal | None = None
    draws: Annotated[object, WithJsonSchema({"type": ["string", "array", "object"]})] = _about(
        "A file, some files, or columns, with a row for each draw. Gives name.column for each."
    )
    weight: Name | None = _about("The column of `draws` that has each row's weight, or none.")

    def distributions(self) -> dict[str, Any]:
        joint = {key: getattr(self, key) for key in ("dirichlet", "multinormal", "draws")}
        return self.families() | {key: row for key, row in joint.items() if row}


if TYPE_CHECKING:
    Node = _Node
    Parameter = _Parameter
else:
    Node = _with_families("Node", _Node, lambda row: Annotated[list[row], _rows(row)])
    Parameter = _with_families("Parameter", _Parameter, lambda row: row)


class OpenWeights(Parameter):
    """The parameter that some rows of corners, by path, leave open. No file has it written."""

    rows: dict[tuple[str | int, ...], CornersRow]

    def distributions(self) -> dict[str, Any]:
        return {"weights": self.rows}

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows.values() for name, _ in row.members()))


class Decision(Spec):
    options: Labels | None = _about("A list, {from, to, step}, or a block of `items`.")
    observes: Names = Field([], description="The nodes that are known when deciding.")
    remembers: Annotated[object, WithJsonSchema({"type": ["boolean", "string"]})] = _about(
        "With false, it knows only what it observes."
    )
    min: Number = _about("In place of options: the least amount.")
    max: Number = _about("The greatest amount.")
    start: Annotated[object, WithJsonSchema(_SCALAR)] = _about("What previous() is in period 1.")
    unit: Name | None = None
    description: Name | None = None


class Rows(_FromFile):
    file: Name | None = _about("A CSV file or a workbook, beside the model.")
    columns: Annotated[object, WithJsonSchema({"type": "object"})] = _about(
        "In place of a file: each column as a list."
    )


class Table(Rows):
    points: list[list[Number]] | None = _about("In place of a file: [[x, y], ...].")
    x: Name | None = _about("The column of numbers to look up by: its name, or its letter.")
    by: Names = Field([], description="The columns of states or options to look up by.")
    y: Name | None = _about("The column of values.")
    between: Literal["linear", "step"] = Field("linear", description="A step holds from its x on.")


class Correlation(Spec):
    between: list[Name] = Field(description="Two uncertain parameters.")
    rho: Number = Field(description="The correlation of their normal scores.")


Nodes = Section[Annotated[Node, BeforeValidator(_or_empty, json_schema_input_type=Node | None)]]
Parameters = Section[
    Annotated[
        Parameter,
        BeforeValidator(_short_for("value"), json_schema_input_type=float | str | Parameter),
    ]
]
Decisions = Section[
    Annotated[
        Decision,
        BeforeValidator(_short_for("options"), json_schema_input_type=list[Name] | Decision),
    ]
]


class Required(Spec):
    that: Number = Field(description="A condition, such as cost <= budget.")
    chance: Number = _about("How likely it must be, such as 95%. Without it, it must be certain.")
    description: Name | None = _about("What it is called in the results.")


Requirements = Annotated[
    list[
        Annotated[
            Required, BeforeValidator(_short_for("that"), json_schema_input_type=str | Required)
        ]
    ],
    BeforeValidator(_listed, json_schema_input_type=str | Required | list[str | Required]),
]


class Periods(Spec):
    count: Number = Field(description="How many periods there are, or `forever`.")
    decisions: Decisions = Field({}, description="Taken in every period, after the others.")
    nodes: Nodes = Field({}, description="Repeated for each period.")
    require: Requirements | None = _about("What the decisions must keep to in every period.")


class Items(Rows):
    by: Name | None = _about("The column that names each item. By default, the first.")
    description: Name | None = None
    parameters: Parameters = Field({}, description="Repeated for each item.")
    decisions: Decisions = Field({}, description="Taken for each item, after the outside ones.")
    nodes: Nodes = Field({}, description="Repeated for each item.")
    require: Requirements | None = _about("What the decisions must keep to for each item.")


# What a block of items repeats, beside its requirements.
SECTIONS = ("parameters", "decisions", "nodes")


def outside_blocks(path: Path) -> Path:
    """The path without `periods` or its block of items, as it is once the model is read."""
    if path[:1] == ("items",) and len(path) > 3 and path[2] in SECTIONS:
        return path[2:]
    return path[1:] if path[:1] == ("periods",) and len(path) > 2 else path


class EdgeLists(Spec):
    probabilistic: Edges | None = _about("Each `a -> b` or [a, b].")
    utility: Edges | None = _about("Each `a -> b` or [a, b].")


CornersRows = Annotated[list[CornersRow], _rows(CornersRow)]
Objectives = Section[Annotated[list[ObjectiveRow], _rows(ObjectiveRow)]]


class Scenario(Spec):
    description: Name | None = None
    share: Number = _about("Its weight in the mean that `compare` gives.")
    set: Section[Number] = Field({}, description="Other values for some parameters.")
    corners: CornersRows | None = _about("In place of the model's own.")
    objectives: Objectives = Field({}, description="In place of those that have their names.")


class WrittenBranch(NamedTuple):
    """The rows of `corners`, or of one objective, and where they stand."""

    path: tuple[str, ...]
    rows: Sequence[CornersRow]

    def members(self) -> dict[str, tuple[str | int, ...]]:
        """The attributes and objectives that it names, each with where it first does."""
        paths: dict[str, tuple[str | int, ...]] = {}
        for i, row in enumerate(self.rows):
            for name, path in row.members():
                paths.setdefault(name, (*self.path, i, *path))
        return paths


# The sections in which weights are written.
PREFERENCES = ("corners", "objectives", "scenarios")


class ModelFile(Spec):
    """A directed expected utility network."""

    model_config = ConfigDict(title="deun model")

    deun: Annotated[object, WithJsonSchema({"const": VERSION})] = VERSION
    name: Name | None = None
    description: Name | None = None
    parameters: Parameters = Field(
        {}, description="Named numbers. A name may stand wherever a number may."
    )
    correlations: Annotated[list[Correlation], _rows(Correlation)] | None = None
    tables: Section[Table] = Field({}, description="Lookup tables, called as name(x, by...).")
    decisions: Decisions = Field({}, description="In the order in which they are taken.")
    edges: Annotated[EdgeLists, BeforeValidator(_or_empty)] | None = _about(
        "Read from the nodes where left out."
    )
    items: Section[Items] = Field({}, description="Rows of a file: projects, sites or options.")
    periods: Periods | None = None
    nodes: Nodes = Field({}, description="The uncertain quantities.")
    maximize: Number = _about("A formula whose mean is to be as large as can be.")
    minimize: Number = _about("A formula whose mean is to be as small as can be.")
    require: Requirements | None = _about("Budgets, rules and limits on risk.")
    objectives: Objectives = Field(
        {}, description="Groups of attributes. Each takes a form of `corners`, scaled from 0 to 1."
    )
    corners: CornersRows | None = _about(
        "The utility of each combination of the attributes' worst and best values."
    )
    scenarios: Section[
        Annotated[Scenario, BeforeValidator(_or_empty, json_schema_input_type=Scenario | None)]
    ] = Field({}, description="Stakeholders' own preferences, or other values of the parameters.")
    _data: "Data" = PrivateAttr()
    _scenario: str | None = PrivateAttr(None)

    @property
    def scenario(self) -> str | None:
        """The one that is in force."""
        return self._scenario

    def in_scenario(self, name: str | None) -> "ModelFile":
        spec = self.model_copy()
        spec._scenario = name
        return spec

    def branches(self) -> dict[str, WrittenBranch]:
        """The objectives that are in force, and then any `corners`, which have no name."""
        branches = {
            x: WrittenBranch(("objectives", x), rows) for x, rows in self.objectives.items()
        }
        root = WrittenBranch(("corners",), self.corners or ())
        if self._scenario is not None:
            scenario, path = self.scenarios[self._scenario], ("scenarios", self._scenario)
            for name, rows in scenario.objectives.items():
                branches[name] = WrittenBranch((*path, "objectives", name), rows)
            root = WrittenBranch((*path, "corners"), scenario.corners) if scenario.corners else root
            # A scenario may group the attributes otherwise, and then leaves some objectives out.
            used = {*scenario.objectives}.union(
                postorder(root.members(), lambda x: branches[x].members() if x in branches else ())
            )
            branches = {x: branches[x] for x in branches if x in used or not root.rows}
        return branches | ({ROOT: root} if root.rows else {})

    @property
    def weights_name(self) -> str:
        """The name of the parameter for the weights that are left open."""
        written = self.parameters.get("weights")
        is_taken = "weights" in self.nodes or "weights" in self.decisions
        return "the weights" if is_taken or type(written) is Parameter else "weights"

    def requirements(self) -> dict[tuple[str | int, ...], Required]:
        """By path: those that hold once, for each item, and in every period."""
        sections: dict[tuple[str, ...], list[Required] | None] = {(): self.require}
        sections |= {("items", name): items.require for name, items in self.items.items()}
        sections["periods",] = self.periods.require if self.periods else None
        return {
            (*section, "require", i): required
            for section, each in sections.items()
            for i, required in enumerate(each or ())
        }

    def with_data(self, data: "Data") -> "ModelFile":
        spec = self.model_copy()
        spec._data = data
        return spec

    @property
    def data(self) -> "Data":
        """What its data files hold."""
        return self._data


def is_requirement(path: tuple[str | int, ...]) -> bool:
    """Whether a path in the file leads into one of `ModelFile.requirements`."""
    section = {"periods": 1, "items": 2}.get(str(path[0]), 0)
    return path[section : section + 1] == ("require",)
