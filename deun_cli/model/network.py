"""A model as numbers alone: what the engine evaluates.

Whatever may differ by option, by state or by a utility parent's bit is a `Factor`.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from deun_cli import limits
from deun_cli.model.factor import (
    KNOT,
    ONE,
    PERIOD,
    TERM,
    ZERO,
    Axis,
    Factor,
    Helper,
    Repeated,
    Valued,
    bit,
    instance,
    names_in,
    now,
    sizes_of,
    template,
)
from deun_cli.model.families import NORMAL
from deun_cli.model.families.family import Family, Quantile
from deun_cli.model.families.rows import RowNumber
from deun_cli.model.formulas.expressions import (
    Expr,
    Rewriter,
    add,
    call,
    constant,
    parts_of,
    postorder,
    table_sizes,
    total,
    variable,
    variables_in,
)
from deun_cli.model.formulas.operations import Program
from deun_cli.model.hierarchy import Branch
from deun_cli.model.requirement import Requirement

T = TypeVar("T")

# The fields of a `Network` that say how each node arises.
NODE_KINDS = ("categoricals", "normals", "drawn", "formulas", "dependents")


class Interval(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True)
class Decision:
    """A choice among `options`, or else of an amount in an `interval`.

    Tables have an axis for the first kind, and expressions have a variable for the second.
    `observes` is what it is the first to learn. One that forgets knows only what it `sees`.
    """

    options: tuple[str, ...]
    observes: tuple[str, ...] = ()
    sees: tuple[str, ...] | None = None
    interval: Interval | None = None

    def renaming(self, names: Mapping[str, str | None]) -> "Decision":
        """With other names for some of what it knows, and without those that map to None."""

        def renamed(known: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(dict.fromkeys(filter(None, (names.get(name, name) for name in known))))

        sees = None if self.sees is None else renamed(self.sees)
        return Decision(self.options, renamed(self.observes), sees, self.interval)


@dataclass(frozen=True)
class Drawn:
    """A quantity from a family, whose numbers may depend on anything."""

    family: Family
    numbers: tuple[Expr, ...]

    def at_score(self, score: Expr) -> Expr:
        """Its quantile at a standard normal score."""
        if self.family is NORMAL:
            return self.numbers[0] + self.numbers[1] * score
        return call("apply", score, *self.numbers, data=Quantile(self.family))


@dataclass(frozen=True)
class Normal:
    """intercept + sum of coefficient * parent + sd * noise."""

    intercept: Factor
    coefficients: dict[str, Factor]
    sd: Factor

    def factors(self) -> list[Factor]:
        return [self.intercept, self.sd, *self.coefficients.values()]


@dataclass(frozen=True)
class Curve:
    """The conditional utility of a quantity, in x = (y - worst) / (best - worst).

    It is expm1(curvature x) / expm1(curvature). Where the curvature is 0 it is the straight
    lines through the knots, which include both ends, or x itself if there are no knots.
    """

    worst: Factor
    best: Factor
    curvature: Factor
    clip: bool = False
    knots_x: Factor | None = None
    knots_u: Factor | None = None

    @property
    def kinked(self) -> bool:
        return self.clip or self.knots_x is not None


@dataclass(frozen=True)
class Shape:
    """A conditional utility that is a formula: of parameters, bits, and attributes' values.

    Each quantity in it is a `placeholder`. The range and `clip` are those of its own attribute.
    """

    formula: Expr
    worst: Factor = ZERO
    best: Factor = ONE
    clip: bool = False


Utility = Curve | Shape | Factor


def placeholder(attribute: str) -> Expr:
    """What stands in a `Shape` for the value of an attribute."""
    return variable(Valued.of(attribute))


@dataclass(frozen=True)
class Corners:
    """The corner utilities, as a sum of parts that never lists the corners unless the user did.

    `weights` and `interaction` are the k and K of U <- U + k c (1 + K U). `tables` are added as
    they are. Each of `terms` counts where all `masks` are 1 for it; term 0 is a dummy.
    With objectives or uncertain numbers, there are `branches` in place of all those.
    """

    weights: dict[str, Factor] = field(default_factory=dict)
    interaction: Factor | None = None
    tables: dict[int, Factor] = field(default_factory=dict)
    terms: Factor | None = None
    masks: dict[str, Factor] = field(default_factory=dict)
    span: float = 1.0
    branches: dict[str, Branch] = field(default_factory=dict)

    def numbers(self) -> list[Expr]:
        return [number for branch in self.branches.values() for number in branch.numbers()]

    def term_members(self) -> dict[int, list[str]]:
        """For each of `terms`, the attributes that must all be at their best for it to count."""
        members: dict[int, list[str]] = {}
        if self.terms is None:
            return members
        for name, mask in self.masks.items():
            at_worst = mask.at({bit(name): 0}).spread({TERM: self.terms.sizes[TERM]})
            counts = at_worst.reduce(np.any, set(at_worst.axes) - {TERM})
            for term in np.flatnonzero(~counts.values.astype(bool)).tolist():
                members.setdefault(term, []).append(name)
        return members


@dataclass(frozen=True)
class Loop:
    """The periods, of which a network holds one that stands for all.

    That period's nodes are among the network's, under `Repeated` names. Here they have the user's:
    `nodes` with parents first, and the `decisions` that are open in every period, but for the
    instances that are `taken`. `starts` has the position of a state or the value of a quantity.
    `given` has, for an instance of a decision, what it would observe if that were not known anyway.
    If it is `endless`, the last period repeats for ever; one that `is_cut` stands for such a loop.
    """

    count: int
    nodes: tuple[str, ...]
    decisions: tuple[str, ...]
    starts: dict[str, Factor | Expr]
    taken: dict[str, int] = field(default_factory=dict)
    given: dict[str, tuple[str, ...]] = field(default_factory=dict)
    endless: bool = False
    is_cut: bool = False

    @property
    def shown(self) -> int:
        """How many periods a course over time has, and a question may name."""
        return limits.SHOWN_PERIODS if self.endless else self.count

    def only_in(self, period: int) -> Expr:
        """What is 1 in one period, counted from 1, and 0 in the others."""
        return constant(Factor((PERIOD,), np.arange(self.count) == period - 1))


@dataclass(frozen=True)
class Network:
    """The decisions, nodes and preferences of a model.

    Decisions are in the order taken. Categorical and normal nodes come after their parents.

    A categorical node is its table of probabilities, or is among the `dependents` if those vary
    with quantities. `normals` are the linear-Gaussian nodes, `drawn` the other uncertain ones, and
    `formulas` the rest; expressions hold those written out, and never refer to them by name.

    A categorical attribute's utility is a factor over its states. An `objective` takes the place of
    all utilities, and is the sum of its `terms`. `likelihoods` are the logs of evidence that no
    table could take in. `parameters` are the quantities that stand for ignorance, not chance.
    `stacked` axes are never summed: there is a result for each entry on them.
    """

    decisions: dict[str, Decision]
    states: dict[str, tuple[str, ...]]
    categoricals: dict[str, Factor]
    normals: dict[str, Normal]
    utilities: dict[str, Utility]
    corners: Corners
    stacked: dict[Axis, int] = field(default_factory=dict)
    drawn: dict[str, Drawn] = field(default_factory=dict)
    formulas: dict[str, Expr] = field(default_factory=dict)
    dependents: dict[str, Expr] = field(default_factory=dict)
    likelihoods: dict[str, Expr] = field(default_factory=dict)
    objective: Expr | None = None
    terms: dict[str, Expr] = field(default_factory=dict)
    parameters: frozenset[str] = frozenset()
    loop: Loop | None = None
    programs: tuple[Program, ...] = ()  # those that have taken the place of a loop
    compiled: tuple[Expr, ...] = ()  # the formulas of a period that they work out
    requirements: tuple[Requirement, ...] = ()
    # Once those are worked out: for a decision, the options that are open by what it knows.
    masks: dict[str, Factor] = field(default_factory=dict)
    # The formula nodes that are kept as normal ones, as expressions hold them written out.
    aliases: dict[str, Expr] = field(default_factory=dict)
    # The sum of what its means ran over, where an open amount says whether that is valid.
    averaged: Expr | None = None
    of_items: bool = False  # whether its first decision is one item's, and so no special one

    @property
    def amounts(self) -> dict[str, Interval]:
        """The decisions on amounts."""
        return {name: d.interval for name, d in self.decisions.items() if d.interval}

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        """The states of each categorical node, and the options of each decision."""
        return self.states | {name: d.options for name, d in self.decisions.items()}

    @property
    def listed(self) -> dict[str, Decision]:
        """The decisions among options. The first of them is *the first decision*."""
        return {name: d for name, d in self.decisions.items() if not d.interval}

    @property
    def classic(self) -> bool:
        """Whether it is categorical and linear-Gaussian throughout, with no evidence left over."""
        if self.drawn or self.formulas or self.dependents or self.likelihoods or self.loop:
            return False
        shapes = (x.formula for x in self.utilities.values() if isinstance(x, Shape))
        return not any(x.random for x in (*shapes, *self.corners.numbers()))

    @property
    def forgets(self) -> bool:
        """Whether some decision knows less than all that came before it."""
        known = 0
        for decision in self.decisions.values():
            known += len(decision.observes)
            if decision.sees is not None and len(decision.sees) < known:
                return True
            known += 1
        return False

    @property
    def is_selection(self) -> bool:
        """Whether requirements or items tie several decisions together that observe nothing."""
        return (
            (bool(self.requirements) or self.of_items)
            and not self.observed()
            and len(self.listed) > 1
        )

    def repeating(self, name: str) -> Repeated | None:
        """The node of the loop that a name such as health[3] is an instance of."""
        if self.loop is None or isinstance(name, Helper):
            return None
        owner, period = template(name)
        repeats = owner in self.loop.nodes or owner in self.loop.decisions
        exists = period and (self.loop.endless or period <= self.loop.count)
        return now(owner) if repeats and exists else None

    @property
    def is_endless(self) -> bool:
        return bool(self.loop and self.loop.endless)

    @property
    def decides_repeatedly(self) -> bool:
        """Whether some open decision belongs to the periods."""
        return any(map(self.repeating, self.decisions))

    def repeats_for_ever(self, name: str) -> bool:
        """Whether a name is an instance in endless periods."""
        return self.is_endless and self.repeating(name) is not None

    def period_of(self, name: str) -> int | None:
        """The period in a name such as health[3], 0 for the start. An item's number is none."""
        owner, period = template(name)
        return period if self.loop and owner in (*self.loop.nodes, *self.loop.decisions) else None

    def is_open(self, name: str) -> bool:
        """Whether a name is a decision, or one period's options that are stacked for its rule."""
        node = self.repeating(name) if name in self.stacked else None
        return name in self.decisions or bool(node and name in self.inputs(node))

    def is_quantity(self, name: str) -> bool:
        name = self.repeating(name) or name
        return name in self.normals or name in self.drawn or name in self.formulas

    def is_categorical(self, name: str) -> bool:
        return name in self.categoricals or name in self.dependents

    def is_certain(self, name: str) -> bool:
        """Whether a node has a table that leaves no doubt, once its parents are known."""
        table = self.categoricals.get(name)
        return table is not None and bool(((table.values == 0) | (table.values == 1)).all())

    def is_count(self, name: str) -> bool:
        name = self.repeating(name) or name
        return name in self.drawn and self.drawn[name].family.discrete

    def is_row(self, name: str) -> bool:
        """Whether it says which row of some draws holds."""
        return name in self.drawn and isinstance(self.drawn[name].family, RowNumber)

    def value(self, name: str) -> Expr:
        return self.formulas.get(name) or variable(name)

    def shape_formula(self, shape: Shape) -> Expr:
        """Its formula in the network's own quantities, each held to a range that clips."""
        values = {}
        for name in variables_in(shape.formula):
            if isinstance(name, Valued):
                node, ends = self.drawn.get(name.owner), self.utilities[name.owner]
                value = self.value(name.owner)
                value = variable(name.owner, *node.family.support(node.numbers)) if node else value
                if not isinstance(ends, Factor) and ends.clip:
                    worst, best = constant(ends.worst), constant(ends.best)
                    value = call("max", value, call("min", worst, best))
                    value = call("min", value, call("max", worst, best))
                values[str(name)] = value
        return Rewriter(values)(shape.formula) if values else shape.formula

    def preference_formulas(self) -> list[Expr]:
        """The expressions in its utilities and corners."""
        shapes = (self.shape_formula(x) for x in self.utilities.values() if isinstance(x, Shape))
        return [*shapes, *self.corners.numbers()]

    def chances(self, name: str) -> Expr:
        """The probabilities of a categorical node."""
        return self.dependents.get(name) or constant(self.categoricals[name])

    def expressions(self, name: str) -> tuple[Expr, ...]:
        if name in self.drawn:
            return self.drawn[name].numbers
        expr = self.formulas.get(name) or self.dependents.get(name)
        return (expr,) if expr else ()

    def inputs(self, item: str | Expr) -> Iterable[str | Expr]:
        """The names and the expressions that something is made from."""
        if isinstance(item, Expr):
            return item.names if item.names is not None else (*item.own_names(), *item.args)
        if self.loop and (linked := self._across_periods(item, self.loop)) is not None:
            return linked
        if item in self.categoricals:
            return [a for a in self.categoricals[item].axes if isinstance(a, str) and a != item]
        if node := self.normals.get(item):
            return [*node.coefficients, *discrete(sizes_of(node.factors()))]
        if chances := self.dependents.get(item):
            # Its chances lie on its own axis too, and a walk that starts from them has met them.
            return [*(x for x in self.inputs(chances) if x != item), chances]
        return self.expressions(item)

    def _across_periods(self, name: str, loop: Loop) -> list[str | Expr] | None:
        if not isinstance(name, Repeated):
            node = None if self.is_open(name) else self.repeating(name)
            return [node] if node else None
        if name.lag != 0:
            start = loop.starts.get(name.owner, ONE)
            return [
                now(name.owner),
                *([start] if isinstance(start, Expr) else discrete(start.axes)),
            ]
        if name.owner in loop.decisions:
            every = (instance(name.owner, period + 1) for period in range(loop.count))
            return [each for each in every if each in self.decisions]
        return None

    def walk(self, items: Iterable[str | Expr]) -> Iterator[str | Expr]:
        return postorder(items, self.inputs)

    def order(self, items: Iterable[str | Expr]) -> list[str]:
        """The names among the items, and all that the items depend on, with parents first."""
        return [name for name in self.walk(items) if isinstance(name, str)]

    def ancestors(self, items: Iterable[str | Expr]) -> set[str]:
        return set(self.order(items))

    def chance_behind(self, items: Iterable[str | Expr]) -> set[str]:
        """The items' ancestors that are not certain once their own parents are known."""
        return {
            name
            for name in self.ancestors(items)
            if name in self.drawn
            or (name in self.normals and self.normals[name].sd.values.any())
            or (self.is_categorical(name) and not self.is_certain(name))
        }

    def is_timed(self, items: Iterable[str | Expr]) -> bool:
        """Whether some of the items depend on the loop."""
        reached = list(self.walk(items)) if self.loop else []
        parts = parts_of(*(item for item in reached if isinstance(item, Expr)))
        return any(isinstance(x, Repeated) for x in reached) or any(x.op == "total" for x in parts)

    def nodes(self) -> list[str]:
        return [*self.categoricals, *self.normals, *self.drawn, *self.dependents, *self.formulas]

    def downstream(self, decisions: Iterable[str] | None = None) -> dict[str, str]:
        """Some decisions, or all, and the nodes that depend on one, each with one such decision."""
        causes: dict[str | Expr, str] = {name: name for name in decisions or self.decisions}
        items = list(self.walk(self.nodes())) if causes else []
        known = 0
        # A loop feeds back, so one pass may not reach everything.
        while known < (known := len(causes)):
            for item in items:
                inherited = (causes[parent] for parent in self.inputs(item) if parent in causes)
                if item not in causes and (cause := next(inherited, None)):
                    causes[item] = cause
            known = known if self.loop else len(causes)
        if self.loop:
            for node in (x for x in (*self.loop.nodes, *self.loop.decisions) if now(x) in causes):
                first = self.loop.count if node in self.loop.decisions else 0
                periods = range(first + 1, self.loop.shown + 1)
                causes |= {instance(node, period): causes[now(node)] for period in periods}
        return {name: cause for name, cause in causes.items() if isinstance(name, str)}

    def only(self, items: Iterable[str | Expr]) -> "Network":
        """Without the nodes that bear on neither the items nor the evidence.

        Preferences that are formulas go too, since they may use those nodes.
        """
        items = [*items, *self.likelihoods.values()]
        kept = self.ancestors(items)

        def among(nodes: dict[str, T]) -> dict[str, T]:
            return {name: node for name, node in nodes.items() if name in kept}

        loop = self.loop and replace(
            self.loop,
            nodes=tuple(name for name in self.loop.nodes if now(name) in kept),
            decisions=tuple(x for x in self.loop.decisions if self.decisions or now(x) in kept),
            starts={name: x for name, x in self.loop.starts.items() if now(name) in kept},
        )
        return replace(
            self,
            loop=loop if loop and (loop.decisions or self.is_timed(items)) else None,
            categoricals=among(self.categoricals),
            normals=among(self.normals),
            drawn=among(self.drawn),
            formulas=among(self.formulas),
            dependents=among(self.dependents),
            utilities={n: x for n, x in self.utilities.items() if not isinstance(x, Shape)},
            corners=replace(self.corners, branches={}),
            terms={},
            averaged=None,
            requirements=(),
        )

    def pruned(self, kept: Iterable[str] = ()) -> "Network":
        """Without the nodes that influence neither the utility, an observation nor those `kept`."""
        contexts = discrete([*sizes_of(factors_in([self.utilities, self.corners])), *self.stacked])
        objective = [self.objective] if self.objective else []
        required = [x for requirement in self.requirements for x in requirement.expressions()]
        kept = [*self.utilities, *contexts, *self.observed(), *kept]
        pruned = self.only([*kept, *objective, *required, *self.preference_formulas()])
        return replace(
            pruned, utilities=self.utilities, corners=self.corners, requirements=self.requirements
        )

    def valuing(self, objective: Expr, span: float = 1.0) -> "Network":
        """With an objective in place of its preferences, and no requirements."""
        plain = replace(self, utilities={}, terms={}, requirements=(), averaged=None)
        return replace(plain, corners=Corners(span=span), objective=objective, of_items=False)

    @property
    def has_chances(self) -> bool:
        """Whether some requirement has a `chance`."""
        return any(requirement.chance for requirement in self.requirements)

    def breaches(self) -> Expr:
        """How many times the requirements are broken."""
        return add(*(total(x.breach) if x.repeats else x.breach for x in self.requirements))

    def requiring(self, requirements: Iterable[Requirement]) -> "Network":
        return replace(self, requirements=tuple(requirements))

    def spanning(self, span: float) -> "Network":
        return replace(self, corners=replace(self.corners, span=span))

    def roots(self) -> list[Expr]:
        """All its expressions."""
        numbers = [number for node in self.drawn.values() for number in node.numbers]
        others = [*self.formulas.values(), *self.dependents.values(), *self.likelihoods.values()]
        others += [*self.terms.values(), *self.preference_formulas()]
        others += [x for requirement in self.requirements for x in requirement.expressions()]
        others += [x for x in self.loop.starts.values() if isinstance(x, Expr)] if self.loop else []
        return [*numbers, *others, *([self.objective] if self.objective else [])]

    def means(self) -> list[Expr]:
        """The uses of mean() that are still to be worked out."""
        return [part for part in parts_of(*self.roots()) if part.op == "mean"]

    def variables(self) -> list[str]:
        """The quantities that its expressions use."""
        return variables_in(*self.roots())

    def observed(self) -> list[str]:
        return [name for decision in self.decisions.values() for name in decision.observes]

    def observing(self, names: Mapping[str, str | None]) -> "Network":
        """With every decision seeing other nodes in place of some, or nothing for None."""
        return replace(self, decisions={n: d.renaming(names) for n, d in self.decisions.items()})

    def remembering(self) -> "Network":
        """With every decision knowing all that came before it."""
        recall = {name: replace(d, sees=None) for name, d in self.decisions.items()}
        return replace(self, decisions=recall)

    def knowledge(self) -> dict[str, tuple[str, ...]]:
        """The nodes and the earlier decisions that each decision knows."""
        known: list[str] = []
        knowledge = {}
        for name, decision in self.decisions.items():
            known += decision.observes
            knowledge[name] = tuple(known) if decision.sees is None else decision.sees
            known.append(name)
        return knowledge

    def observed_by(self, decision: str) -> tuple[str, ...]:
        """The nodes that a decision knows. It is *static* if there are none."""
        return tuple(name for name in self.knowledge()[decision] if name not in self.decisions)

    def observed_quantities(self) -> list[str]:
        return [name for name in self.observed() if self.is_quantity(name)]

    @property
    def solves_in_batches(self) -> bool:
        """Whether its variants can be solved together: no search or threshold is each one's own."""
        return not self.forgets and all(map(self.is_count, self.observed_quantities()))

    def sizes(self) -> dict[Axis, int]:
        """The length of every axis that the network's factors may have."""
        sizes = sizes_of(factors_in([self.corners, self.categoricals])) | self.stacked
        sizes |= table_sizes(*self.roots())
        sizes.update((name, len(decision.options)) for name, decision in self.listed.items())
        sizes.update((bit(name), 2) for name in self.utilities)
        return sizes


def discrete(axes: Iterable[Axis]) -> list[str]:
    return [axis for axis in axes if isinstance(axis, str)]


def utility_sizes(utility: Utility) -> dict[Axis, int]:
    """The axes of its rows. Of a formula, only the bits."""
    if isinstance(utility, Shape):
        return {axis: 2 for axis in table_sizes(utility.formula) if axis == bit(axis[-1])}
    sizes = sizes_of(factors_in([utility]))
    sizes.pop(KNOT, None)
    return sizes


def factors_in(parts: Iterable[Any]) -> Iterator[Factor]:
    """Every factor in some parts of a network."""
    for part in parts:
        if isinstance(part, Factor):
            yield part
        elif isinstance(part, dict):
            yield from factors_in(part.values())
        elif isinstance(part, Normal | Curve | Corners):
            yield from factors_in(vars(part).values())


def averaged_nodes(network: Network) -> set[str]:
    """The chance nodes that a mean runs over, where that mean depends on a decision."""
    above = (network.ancestors([mean]) for mean in network.means())
    names = {name for each in above if not each.isdisjoint(network.decisions) for name in each}
    return set(names_in(names - network.parameters - network.decisions.keys()))
