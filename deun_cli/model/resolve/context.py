"""What the resolvers of a model's parts share: its names, their meanings and the list of faults."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from deun_cli import limits
from deun_cli.errors import DeunError, Notice
from deun_cli.model.dataset import Curves
from deun_cli.model.factor import CASE, Array, Factor, Helper, Repeated, instance, now
from deun_cli.model.formulas.expressions import UNIT, Expr, constant, lift, variable
from deun_cli.model.formulas.operations import Lookup
from deun_cli.model.formulas.syntax import BadFormula, Syntax
from deun_cli.model.items import item_of_cell
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import MOST_PROBLEMS, Path, Problem
from deun_cli.model.resolve.scope import Scope
from deun_cli.model.spec.classes import ModelFile
from deun_cli.model.weights import Weight
from deun_cli.phrases import quoted, suggest

# In a path, what follows this is the offset of a number in a formula.
LITERAL = "#"
# With an override at the path (EXTRA, node), a quantity of this name is added to that node wherever
# a formula uses it.
EXTRA = Helper.of("extra")


class Unbatched(DeunError):
    """A number that shapes a utility, a table or the periods must have one value at a time."""


class Discrete(NamedTuple):
    """A decision or a categorical node: `places` has positions among its `labels`."""

    name: str
    places: Factor
    labels: tuple[str, ...]


class Observed(NamedTuple):
    """The evidence on one node.

    `value` is a number or a state's position. `under` has the options that were then taken.
    """

    value: float
    under: dict[str, int]


class TableFunction(NamedTuple):
    """A lookup table, as formulas call it.

    `scale` times the curves, plus each `varying` value times the curve that is 1 at its point.
    `uses` are the uncertain parameters in those values. `shifted` has each step whose place is
    moved by a variable: its height, where it stands, and where it is moved to.
    """

    curves: Curves
    scale: Expr = UNIT
    varying: tuple[tuple[Expr, Lookup], ...] = ()
    uses: tuple[str, ...] = ()
    shifted: tuple[tuple[Expr, Expr, Expr], ...] = ()


@dataclass(frozen=True)
class Parameter:
    """A parameter with one value. A `derived` one is a formula of others."""

    value: float
    low: float | None = None
    high: float | None = None
    derived: bool = False


class Context:
    """The state of one resolution of a model.

    `overrides` are numbers to read in place of those written. In a `batch`, some parameters and
    written numbers take many values, along CASE. If `logging`, all the numbers that are read are
    kept in `log`, by path.
    """

    def __init__(
        self,
        spec: ModelFile,
        settings: Mapping[str, float],
        cut: Iterable[Path] = (),
        overrides: Mapping[Path, float] | None = None,
        batch: Mapping[str | Path, Array] | None = None,
        logging: bool = False,
    ) -> None:
        self.spec, self.settings, self.scope = spec, settings, Scope(spec)
        self.problems: list[Problem] = []
        self.missing_distributions: list[Problem] = []
        self.missing_preferences: list[Problem] = []
        self.notices: list[Notice] = []
        self.cells = 0
        self.overrides = self.scope.blocks.set_cells(settings, self.scope.owners)
        self.overrides.update(overrides or {})
        self.batch = {key: constant(Factor((CASE,), xs)) for key, xs in (batch or {}).items()}
        # Variables to add to some parameters and numbers, and each parameter's formula with those.
        self.shifts: Mapping[str | Path, Expr] = {}
        self.shifted: dict[str, Expr] = {}
        self.log: dict[Path, tuple[object, float]] | None = {} if logging else None
        # The model before each change of its numbers, oldest first.
        self.earlier: list[Self] = []
        self.exploring = False  # whether the last change is a trial, not the user's own
        self.learnt: set[str] = set()  # uncertain parameters that are set as if they were given
        self.observed: dict[str, Observed] = {}
        self.with_terms = True  # whether the objective's terms are wanted too
        self.used: dict[str, set[Path]] = {}
        self.columns_used: dict[Path, set[Path]] = {}  # of items, each with the formulas that do
        self.sums: dict[Hashable, Expr] = {}  # over items
        self._faulty: set[Hashable] = set()
        self.falling: set[str] = set()  # attributes that are somewhere worth less at their best
        self.weights: dict[str, Weight] = {}
        self.damaged = {path[1] for path in cut if len(path) > 1}
        self.attributes = {name: None for name, node in spec.nodes.items() if node.utility}
        self.domains = {name: tuple(d.options) for name, d in spec.decisions.items() if d.options}
        self.domains |= {n: tuple(node.states) for n, node in spec.nodes.items() if node.states}
        self.positions = {
            name: {state: i for i, state in enumerate(states)}
            for name, states in self.domains.items()
        }
        self.values: dict[str, Expr] = {}  # what a quantity's or an amount's name stands for
        self.linked = bool(spec.items)  # whether some formula uses more than fixed parameters
        self.inside = False  # whether the period that stands for all is being resolved
        self.count = 0  # of periods; if they are `endless`, of those that are written out
        self.endless = False
        self.at_start = False  # whether a repeated formula is being read for period 0
        self.first_value: Callable[[str], Expr | None] = lambda _: None  # reads it so
        self.starts: dict[str, Expr | Discrete] = {}
        self.tables: dict[str, TableFunction] = {}
        self.parameters: dict[str, Parameter] = {}  # those with one value
        # The others and the tables that use them, by section and name, each after those it uses.
        self.uncertain: dict[tuple[str, str], None] = {}

    @property
    def swamped(self) -> bool:
        return len(self.problems) >= MOST_PROBLEMS

    def fail(
        self,
        path: Path,
        message: str,
        advice: str = "",
        at_key: bool = False,
        offset: int | None = None,
    ) -> None:
        # What is written once in a block is reported for the first item at which it fails.
        shared = self.scope.blocks.shared(path)
        if not (self.swamped or (shared is not path and (shared, offset) in self._faulty)):
            self._faulty.add((shared, offset))
            self.problems.append(Problem(path, f"{message}\n{advice}".strip(), at_key, offset))

    @cached_property
    def moved_cells(self) -> dict[Path, list[int]]:
        """For each column of items, the rows that are set, in the batch or shifted."""
        rows: dict[Path, list[int]] = {}
        for key in {*self.overrides, *self.batch, *self.shifts}:
            if isinstance(key, tuple) and (item := item_of_cell(key)):
                rows.setdefault(key[:4], []).append(item.row)
        return {column: sorted(moved) for column, moved in rows.items()}

    def owner(self, path: Path) -> str:
        path = path[2:] if path[0] == "scenarios" and path[2:] else path
        return f"`{path[0]}`" if len(path) < 2 or isinstance(path[1], int) else quoted(path[1])

    def unknown(
        self, path: Path, name: str, what: str, choices: Iterable[str], at_key: bool = False
    ) -> None:
        if name not in self.damaged and not self.swamped:
            self.fail(path, f"{quoted(name)} is not {what}", suggest(name, choices), at_key)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def is_attribute(
        self, path: Path, name: str, at_key: bool, objectives: Collection[str] = ()
    ) -> bool:
        """Whether `name` is an attribute; if not, the fault or the lack is recorded."""
        if name in self.attributes:
            return True
        node = self.spec.nodes.get(name)
        if node and (node.range or node.states) and name not in self.damaged:
            example = "`utility: {values: {...}}`" if node.states else "`utility: linear`"
            message = (
                f"{quoted(name)} has no utility yet\n"
                f"Add one, such as {example}, or run `deun elicit`."
            )
            self.missing_preferences.append(Problem(("nodes", name), message, True))
        else:
            what = "an attribute (a node with a utility)"
            what += " or an objective" if objectives else ""
            self.unknown(path, name, what, [*self.attributes, *objectives], at_key)
        return False

    @property
    def periods(self) -> Array:
        return np.arange(1, self.count + 1)

    @property
    def last_period(self) -> int:
        """The latest that may be named."""
        return limits.PERIODS // 4 if self.endless else self.count

    @property
    def shown_periods(self) -> int:
        return limits.SHOWN_PERIODS if self.endless else self.count

    def local(self, name: str) -> str:
        """A node's name in the network."""
        return now(name) if name in self.scope.repeated else name

    def referred(self, name: str, period: Array | None, offset: int = 0) -> Expr | Discrete:
        """What a node, a decision or an uncertain parameter stands for.

        `period` is one period, or else the one that is meant in each. Period 0 is the start.
        """
        node = name
        if period is not None:
            if period.min() == 0 and name not in self.starts:
                if self.at_start and (value := self.first_value(name)):
                    return value
                advice = f"Give it a `start`, which is what previous({name}) is in period 1."
                raise BadFormula(
                    offset,
                    f"{quoted(name)} has no `start`, so it has no value before period 1",
                    advice,
                )
            if period.ndim:
                lag = int((self.periods - period).max())
                even = lag >= 0 and (period == np.maximum(self.periods - lag, 0)).all()
                node = Repeated.back(name, lag) if even else Repeated.back(name, None, (*period,))
            elif period == 0:
                return self.starts[name]
            else:
                node = instance(name, int(period))
        if name in self.domains and node not in self.values:
            labels = self.domains[name]
            return Discrete(name, Factor((node,), np.arange(len(labels))), labels)
        return self.values.get(node) or variable(node)

    def conditioned(self, key: str, path: Path) -> Expr | Discrete | None:
        """What a key of `when`, `coefficients` or `observes` stands for."""
        name, period, earlier = self.scope.condition(key)
        try:
            if name not in self.scope.repeated:
                return self.referred(name, None)
            if period is None and self.at_start:
                return self.referred(name, np.array(0))
            if period is None and self.inside:
                return self.referred(name, self.periods - earlier)
            if period is None or self.inside or not 1 <= period <= self.last_period:
                last = instance(name, self.last_period)
                advice = f"Outside `periods`, name one period, from {name}[1] to {last}."
                raise BadFormula(
                    0, f"{quoted(key)} does not name a single period that is already past", advice
                )
            return self.referred(name, np.array(period))
        except BadFormula as bad:
            self.fail(path, bad.message, bad.advice, at_key=True)
            return None

    def is_fixed(self, written: object) -> bool:
        """Whether it is one number, the same in every period."""
        return all(
            m.kind == "cell"
            or (m.kind == "table" and ("tables", m.name) not in self.uncertain)
            or (m.kind == "parameter" and m.name in self.parameters)
            for m in self.scope.mentions(written)
        )

    def note_use(self, name: str, path: Path) -> None:
        """Records that what is at a path uses a parameter or a table."""
        self.used.setdefault(name, set()).add(path)

    def fixed_value(self, name: str) -> Expr:
        """The value of a parameter that has no distribution or is set, or its batch of values."""
        return self.batch.get(name) or lift(self.parameters[name].value)

    def scale(self, path: Path) -> Expr:
        """A factor of 1 on numbers that are not written in the model, by which to move them all."""
        if self.log is not None:
            self.log[path] = ("1", 1.0)
        return self.batch.get(path) or lift(self.overrides.get(path, 1.0))

    def literal(self, path: Path, syntax: Syntax, fixed: bool) -> Expr:
        where = (*self.scope.blocks.shared(path), LITERAL, syntax.start)
        value = parse_number(syntax.word) or 0.0
        if self.log is not None:
            self.log[where] = (syntax.word, value)
        number = self.batch.get(where) or lift(self.overrides.get(where, value))
        return number + self.shifts[where] if where in self.shifts and not fixed else number
