"""Writes the periods out, with *cuts*: formulas that stay quantities of their own.

A stock is then one variable in each period, and not a formula of everything before it.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.program.unrolling import Unroller
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    Array,
    Factor,
    Repeated,
    before,
    instance,
    now,
    template,
)
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    Expr,
    Rewriter,
    constant,
    names_of,
    parts_of,
    variable,
    variables_in,
)
from deun_cli.model.network import Drawn, Loop, Network
from deun_cli.model.transforms import with_parts
from deun_cli.refusals import Obstacle, Unsupported


def with_cuts(
    network: Network, unlisted: Collection[str]
) -> tuple[Network, list[str], dict[int, int]]:
    """A network without its loop; its cuts; and the turn of the decision after each period."""
    network, ends = as_drawn(network, list(network.normals)), dict[int, int]()
    if network.loop is None:
        return *_with_observed_apart(network), ends
    for turn, name in enumerate(network.decisions):
        if network.repeating(name):
            ends.setdefault((template(name)[1] or 0) - 1, turn)
    unroller = _CuttingUnroller(network, network.loop, unlisted)
    return unroller.whole(), list(unroller.cuts), ends


class _CuttingUnroller(Unroller):
    """Writes the periods out, but leaves a formula that they pass on as a quantity of its own.

    It always does so for those that are `unlisted`, even if they take few values.
    """

    def __init__(self, network: Network, loop: Loop, unlisted: Collection[str]) -> None:
        super().__init__(network, loop, listed={})
        self.unlisted = unlisted
        self.cuts: dict[str, Expr] = {}
        seen = {network.repeating(name) for name in network.observed()}
        totals = [x.args[0] for x in parts_of(*network.roots()) if x.op == "total"]
        formulas = {x: y for x, y in network.formulas.items() if isinstance(x, Repeated)}
        self.passed = set()
        for name in formulas:
            others = (
                x for other in network.nodes() if other != name for x in network.expressions(other)
            )
            used = before(name.owner) in names_of(*others, *totals, *self._required())
            # A running total that nothing else reads is better left a sum.
            self.passed |= {name} if used or name in seen else set()
        self.parts = {formulas[x]: x.owner for x in sorted(self.passed) if formulas[x].random}

    def _required(self) -> list[Expr]:
        return [requirement.holds for requirement in self.source.requirements]

    def place_drawn(self, name: str, node: Drawn) -> None:
        self.made.drawn[name] = node

    def in_period(self, part: Expr, period: int, value: Expr) -> Expr:
        owner = self.parts.get(part)
        return value if owner is None else self._cut(owner, period, value)

    def place_formula(self, name: str, own: str, value: Expr) -> Expr:
        if name in self.passed:
            owner, period = template(own)
            value = self._cut(owner, period or 0, value)
        self.made.formulas[own] = self.cuts.get(own, value)
        return value

    def _cut(self, owner: str, period: int, value: Expr) -> Expr:
        own = instance(owner, period)
        if own not in self.values:
            recursive = before(owner) in names_of(self.source.formulas[now(owner)])
            periods = [self.source.period_of(name) for name in variables_in(value)]
            if owner in self.unlisted:
                self.cuts[own], value = value, variable(own)
            elif value.names != () and len(values := _few_values(value)):
                value = self.as_state(own, value, values)
            elif value.random and (recursive or periods != [period]):
                self.cuts[own], value = value, variable(own)
            self.values[own] = value
        return self.values[own]


def _few_values(value: Expr) -> Array:
    """All that a formula can be, if only states and comparisons move it. Else none."""
    tests = [x for x in parts_of(value) if x.random and x.op in ("lt", "le", "eq")]
    either = Rewriter({})
    either.done |= {x: constant(Factor((("test", str(i)),), [0, 1])) for i, x in enumerate(tests)}
    if (plain := either(value)).random:
        return np.empty(0)
    try:
        values = np.unique(table_of(plain).values)
    except TooLarge:
        values = np.empty(budget.LISTED_VALUES + 1)
    if len(values) > budget.LISTED_VALUES:
        reason = "a formula that one period passes to the next has too many possible values"
        raise Unsupported(reason, obstacle=Obstacle.STATES)
    return np.asarray(values[np.append(np.diff(values) > 1e-12 * np.abs(values[1:]), True)])


def _with_observed_apart(network: Network) -> tuple[Network, list[str]]:
    """With each observed formula of several quantities referred to by its name."""
    cuts = []
    for name in network.order(network.observed_quantities()):
        value = network.aliases.get(name) or network.formulas.get(name)
        if value and name in network.observed() and len(variables_in(value)) > 1:
            network = with_parts(network, {value: variable(name)})
            network = replace(network, formulas={**network.formulas, name: value})
            cuts.append(name)
    return network, cuts
