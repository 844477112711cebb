"""Writes a loop out, period by period, for what a loop cannot do."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from deun_cli import progress
from deun_cli.engine import budget
from deun_cli.engine.program.paths import in_stages
from deun_cli.engine.program.period import Period
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.program.truncation import truncated
from deun_cli.model.factor import (
    COURSE,
    PERIOD,
    Array,
    Axis,
    Factor,
    Listed,
    Repeated,
    before,
    instance,
    now,
)
from deun_cli.model.formulas.expressions import (
    Expr,
    Rewriter,
    add,
    call,
    constant,
    parts_of,
    postorder,
    select,
    variable,
)
from deun_cli.model.network import NODE_KINDS, Drawn, Loop, Network
from deun_cli.model.placement import place_drawn, place_formula, tabled
from deun_cli.model.requirement import Requirement
from deun_cli.model.transforms import transform

_LEFT_OUT = 1e-10  # of a total over endless periods


def unrolled(network: Network) -> Network:
    """The same model with a node of its own for each period of each repeated one.

    A formula of states that the periods pass on becomes a state, so that no table spans the past.
    """
    if network.loop is None:
        return network
    if network.is_endless:
        reason = "each period must be computed separately"
        return unrolled(truncated(network, reason, _LEFT_OUT, named=network.observed()))
    with np.errstate(all="ignore"):
        return Unroller(network, network.loop, _listed_formulas(network)).whole()


class Unroller:
    """The formulas that are `listed`, each with its values, become states."""

    def __init__(self, network: Network, loop: Loop, listed: Mapping[str, Array]) -> None:
        self.source, self.loop, self.listed = network, loop, listed
        self.values: dict[str, Expr] = {}
        self.starts: dict[Axis, Factor] = {}
        for name, start in loop.starts.items():
            if isinstance(start, Factor):
                self.starts[instance(name, 0)] = start
            else:
                self.values[instance(name, 0)] = start
        self.outside = Rewriter(self.values)
        self.steps: dict[Expr, list[Expr]] = {}
        states = {n: x for n, x in network.states.items() if not isinstance(n, Repeated)}
        empty: dict[str, Any] = {key: {} for key in NODE_KINDS}
        empty["aliases"] = dict(network.aliases)
        self.made = replace(network, loop=None, states=states, **empty)

    def whole(self) -> Network:
        source, loop = self.source, self.loop
        early, inside, late = in_stages(source, source.order(source.nodes()))
        for name in early:
            self._place(name, name, self._outer)
        for period in progress.track(range(1, loop.count + 1), "Writing the periods out"):
            within = partial(self._within, period=period, done={})
            for name in inside:
                self._place(name, name.instance_in(period), within, period)
        for name in late:
            self._place(name, name, self._outer)
        renamed = {x: Listed.of(x) for x in source.observed() if Listed.of(x) in self.made.states}
        made = replace(
            self.made,
            decisions={name: d.renaming(renamed) for name, d in source.decisions.items()},
            likelihoods={name: self._outer(x) for name, x in source.likelihoods.items()},
            objective=source.objective and self._outer(source.objective),
            terms={name: self._outer(term) for name, term in source.terms.items()},
            requirements=tuple(self._requirements()),
        )
        return transform(made, lambda table: table.at(loop.taken)) if loop.taken else made

    def _requirements(self) -> Iterator[Requirement]:
        for requirement in self.source.requirements:
            own = {k: x for k, x in vars(requirement).items() if isinstance(x, Expr)}
            for period in range(1, self.loop.count + 1) if requirement.repeats else [0]:
                done: dict[Expr, Expr] = {}
                rewrite = partial(self._within, period=period, done=done) if period else self._outer
                parts: dict[str, Any] = {key: rewrite(x) for key, x in own.items()}
                yield replace(requirement, repeats=False, **parts)

    def _place(self, name: str, own: str, rewrite: Callable[[Expr], Expr], period: int = 0) -> None:
        source, made = self.source, self.made
        if name in source.normals:
            made.normals[own] = source.normals[name]
        elif name in source.categoricals:
            made.categoricals[own] = self._table(source.categoricals[name], period)
        elif name in source.dependents and not source.is_open(own):
            self._place_chances(own, tabled(rewrite(source.dependents[name])))
        elif node := source.drawn.get(name):
            numbers = tuple(tabled(rewrite(number)) for number in node.numbers)
            if period or numbers != node.numbers:
                self.values[own] = variable(own, *node.family.support(numbers))
                self.place_drawn(own, Drawn(node.family, numbers))
            else:
                made.drawn[own] = node
        elif name in source.formulas:
            value = rewrite(source.formulas[name])
            if period or value is not source.formulas[name]:
                self.values[own] = self.place_formula(name, own, value)
            else:
                made.formulas[own] = value

    def place_drawn(self, name: str, node: Drawn) -> None:
        place_drawn(self.made, name, node, name in self.source.utilities)

    def place_formula(self, name: str, own: str, value: Expr) -> Expr:
        """Gives what then stands for one instance of a formula."""
        if name in self.listed:
            value = self.as_state(own, value, self.listed[name])
        place_formula(self.made, own, value, own in self.source.utilities)
        return value

    def in_period(self, part: Expr, period: int, value: Expr) -> Expr:
        """What stands for a part of a formula that repeats, whose value is worked out."""
        return value

    def _place_chances(self, name: str, chances: Expr) -> None:
        if chances.op == "const":
            # A reading has no named states, and always has its own axis.
            table = chances.data.spread({name: len(self.made.states.get(name, ()))})
            self.made.categoricals[name] = table / table.sum(name)
        else:
            self.made.dependents[name] = chances

    def as_state(self, name: str, value: Expr, values: Array) -> Expr:
        axis = Listed.of(name)
        self.made.states[axis] = tuple(f"{x:.12g}" for x in values)
        edges = Factor((axis,), np.append((values[1:] + values[:-1]) / 2, np.inf))
        self._place_chances(axis, tabled(call("within", value, data=edges)))
        return constant(Factor((axis,), values))

    def _table(self, table: Factor, period: int) -> Factor:
        if not period:
            return table
        names = {a: a.instance_in(period) for a in table.axes if isinstance(a, Repeated)}
        return table.at({PERIOD: period - 1}).renamed(names).pick(self.starts)

    def _outer(self, root: Expr) -> Expr:
        """Totals are written out, inner ones first, and instances of formulas put in."""
        done = self.outside.done
        for expr in postorder([root], lambda x: x.args if x.random and x not in done else ()):
            if expr.op == "total" and expr not in done:
                periods = range(1, self.loop.count + 1)
                terms = [self._within(expr.args[0], period, {}) for period in periods]
                if expr.data == "course":
                    done[expr] = select(Factor((COURSE,), np.arange(len(terms))), terms)
                else:
                    whole = add(*terms)
                    done[expr] = whole * whole if expr.data == "square" else whole
        return self.outside(root)

    def _within(self, root: Expr, period: int, done: dict[Expr, Expr]) -> Expr:
        if root not in self.steps:
            self.steps[root] = list(postorder([root], lambda x: x.args if x.repeats else ()))
        for expr in self.steps[root]:
            if expr in done:
                continue
            data: Any = self._table(expr.data, period) if expr.table and expr.repeats else expr.data
            if not expr.repeats:
                done[expr] = self.outside(expr) if expr.random else expr
            elif expr.op == "var":
                name = data[0].instance_in(period)
                done[expr] = self.values.get(name) or variable(name)
            elif expr.op == "const":
                done[expr] = constant(data)
            else:
                data = replace(data, period=period) if expr.op == "hold" else data
                value = call(expr.op, *(done[arg] for arg in expr.args), data=data)
                done[expr] = self.in_period(expr, period, value)
        return done[root]


def _listed_formulas(network: Network) -> dict[str, Array]:
    """The carried formulas that are states, each with the values that it can take."""
    terms = [x.args[0] for x in parts_of(*network.roots()) if x.op == "total"]
    carried = {x for x in network.ancestors(network.nodes()) if isinstance(x, Repeated) and x.lag}
    seen = {network.repeating(name) for name in network.observed()}
    listed: dict[str, Array] = {}
    for name in sorted(now(x.owner) for x in carried if now(x.owner) in network.formulas):
        try:
            using = [term for term in terms if name in network.ancestors([term])]
            observed = [name] if name in seen else []
            period = Period(network, [variable(before(name.owner)), *using], observed)
        except NotAChain:
            continue
        values = np.unique(period.transitions.states.get(name, ()))
        if 0 < len(values) <= budget.LISTED_VALUES:
            listed[name] = values
    return listed
