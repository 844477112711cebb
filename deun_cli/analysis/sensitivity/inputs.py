"""What `sensitivity` moves, and how far: parameters, weights and the cells of items."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.engine.expect import Distribution, distributions
from deun_cli.errors import DeunError
from deun_cli.model.factor import Array
from deun_cli.model.hierarchy import descendants
from deun_cli.model.problems import Path
from deun_cli.model.resolve.labels import sets_labels
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.variants import Variants
from deun_cli.model.utility_formulas import hierarchy_of
from deun_cli.model.weights import WEIGHT
from deun_cli.phrases import weight_label

Span = tuple[float, float]
# The parameters that are set, by name, and the written numbers that are changed, by path.
Variant = Mapping[str | Path, float]


@dataclass(frozen=True)
class Input:
    """A number of the model, and the span from `low` to `high` over which it is moved.

    Scripts know it by its `name`. Its `label` is for people, and fits into a sentence.
    """

    name: str
    label: str
    path: Path
    value: float
    low: float
    high: float
    whole: bool = False  # it takes whole numbers only
    uncertain: bool = False  # it has a distribution, and `value` is its median
    levels: tuple[float, ...] = ()  # the only values that a column of a few scenarios takes
    place: Path = ()  # where it is written, if that is not its path

    @property
    def is_parameter(self) -> bool:
        return self.path == ("parameters", self.name)

    @property
    def is_weight(self) -> bool:
        return self.path[-1] is WEIGHT

    @property
    def key(self) -> str | Path:
        return self.name if self.is_parameter else self.path

    def at(self, value: float) -> Variant:
        return {self.key: value}

    def nearest(self, values: Array) -> Array:
        """The distinct values that it can take, nearest to some others."""
        if self.levels:
            levels = np.array(self.levels)
            values = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
        return np.unique(np.round(values) if self.whole else values)

    def ends(self) -> Span:
        """The values that it can take, nearest to the ends of its span."""
        ends = self.nearest(np.array([self.low, self.high]))
        return float(ends[0]), float(ends[-1])

    def between(self, first: float, second: float) -> float:
        """The value that it can take, nearest to the middle of two others."""
        return float(self.nearest(np.array([(first + second) / 2]))[0])


def around(value: float, reach: float) -> Span:
    return value - reach, value + reach


def is_whole(path: Path) -> bool:
    """Whether the number at a path is a count: of trials, of periods, or of a total's terms."""
    are_trials = path[-1] == "n" and not {"binomial", "betabinomial"}.isdisjoint(path[2:])
    return are_trials or path == ("periods", "count") or path[2::2] == ("total", "count")


def parameter_label(model: Model, name: str) -> str:
    weight = model.open_weight(name)
    return weight_label(weight.name) if weight else name


def uncertain_inputs(
    question: Question, named: Collection[str] = (), among: Sequence[str] | None = None
) -> list[Input]:
    """The parameters with a distribution, from their 5% to their 95% points given the evidence.

    An unused column of draws is one only if it is `named`.
    """
    model, network, users = question.model, question.network, question.variants.users
    among = question.uncertain if among is None else among
    names = [x for x in among if x not in model.columns or users[x] or x in named]
    spreads = distributions(network, names, replace(question.settings, tolerance=1e-6))
    return [
        Input(
            name,
            parameter_label(model, name),
            ("parameters", name),
            spread.shape.quantile(0.5),
            spread.shape.quantile(0.05),
            spread.shape.quantile(0.95),
            whole=network.is_count(name),
            uncertain=True,
            levels=_levels(question, name),
            place=weight.path if (weight := model.open_weight(name)) else (),
        )
        for name in names
        if isinstance(spread := spreads[name], Distribution)
    ]


def _levels(question: Question, name: str) -> tuple[float, ...]:
    if name not in question.model.columns or not question.variants.needs_conditioning(name):
        return ()
    levels = question.model.column(name).levels
    return () if levels is None else tuple(levels.tolist())


def parameter_inputs(variants: Variants, named: Collection[str] = ()) -> list[Input]:
    """The fixed parameters. A derived one follows those that it is made of, unless it is named."""
    inputs = []
    for name, parameter in variants.model.parameters.items():
        value, low, high = parameter.value, parameter.low, parameter.high
        if any(map(sets_labels, variants.users[name])):
            continue
        if low is None and high is None:
            if parameter.derived and name not in named:
                continue
            low, high = around(value, abs(value) / 2 or 1.0)
        ends = [value, *(end for end in (low, high) if end is not None)]
        whole = any(map(is_whole, variants.users[name]))
        label = parameter_label(variants.model, name)
        inputs.append(Input(name, label, ("parameters", name), value, min(ends), max(ends), whole))
    return inputs


def weight_inputs(model: Model) -> list[Input]:
    """Each weight, from 0 to 1, with every objective before its children."""
    names = (name for name, _ in descendants(hierarchy_of(model.network)))
    weights = (model.weights[name] for name in names if name in model.weights)
    return [Input(x.name, weight_label(x.name), x.path, x.value, 0.0, 1.0) for x in weights]


def cell_paths(variants: Variants) -> list[Path]:
    """The paths of the items' cells that can move: no zero, and none in a column of 0 and 1."""
    paths: list[Path] = []
    for column, users in variants.columns_used.items():
        numbers = variants.model.blocks[str(column[1])].rows.columns[str(column[3])].numbers
        if numbers is None or any(map(sets_labels, users)):
            continue
        if not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
            paths += ((*column, row) for row in np.flatnonzero(np.nan_to_num(numbers)).tolist())
    return paths


def cell_input(variants: Variants, path: Path) -> Input:
    """A cell, which moves by half its value, or by half the range of its column if that is less."""
    model, column, row = variants.model, str(path[3]), int(path[4])
    block = model.blocks[str(path[1])]
    name, numbers = block.instance(column, row), block.rows.columns[column].numbers
    if numbers is None or np.isnan(numbers[row]):
        raise DeunError(f"{name} has no number to move")
    value = model.set_cells.get(path, float(numbers[row]))
    least, greatest = float(np.nanmin(numbers)), float(np.nanmax(numbers))
    # A score of 74 among others from 74 to 79 would not be 37 or 111.
    low, high = around(value, min(abs(value) / 2, (greatest - least) / 2 or np.inf) or 1.0)
    if least >= 0 and max(value, greatest) <= 1:
        high = min(high, 1.0)
    whole = any(map(is_whole, variants.columns_used.get(path[:4], ())))
    return Input(name, name, path, value, low, high, whole)
