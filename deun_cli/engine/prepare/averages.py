"""Replaces each `mean()` by a program of the parameters and the options alone."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine import budget
from deun_cli.engine.integrate.lowering import as_drawn, lowered
from deun_cli.engine.integrate.poles import without_poles
from deun_cli.engine.integrate.strategy import strategy
from deun_cli.engine.methods import solve_lowered
from deun_cli.engine.numerics.switches import is_jump, is_kink
from deun_cli.engine.prepare.invalid_outcomes import check
from deun_cli.engine.program.paths import FAR, pilot
from deun_cli.engine.program.population import Population, each_period
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.solution import Settings
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    CASE,
    COURSE,
    ELAPSED,
    OUTPUT,
    PERIOD,
    Array,
    Axis,
    Factor,
    Repeated,
    sizes_of,
    template,
)
from deun_cli.model.families import FAMILIES
from deun_cli.model.formulas.expressions import (
    Expr,
    Rewriter,
    add,
    at_cell,
    bounds,
    call,
    constant,
    lift,
    parts_of,
    total,
    variable,
    variables_in,
)
from deun_cli.model.formulas.operations import Output, Program
from deun_cli.model.network import Drawn, Network, factors_in
from deun_cli.model.placement import at_midpoints, tabled
from deun_cli.model.transforms import substituted, transform, with_parts, without_decisions
from deun_cli.refusals import NoExactMean, NoFiniteMean

_TOLERANCE = 1e-9
_ONE_GRID = Settings("jtree", _TOLERANCE, accuracy=budget.Accuracy(0.0, math.inf, checked=False))
_REFINED = replace(_ONE_GRID, accuracy=budget.Accuracy(0.0, 10 * budget.GRIDS))
_TRIALS = 24  # combinations of the options and the parameters, at which the error is measured
_MARGIN, _ROUNDING = 3.0, 1e-14


def averaged(network: Network, which: Callable[[Expr], bool], checked: bool = True) -> Network:
    """A network with the means that `which` picks worked out. Refuses one with invalid values.

    Unless `checked`, those that the utility depends on too are left for its own check to find.
    """
    if not any(map(which, network.means())):
        return network
    source, network, terms = network, _with_amounts_drawn(network), list[Expr]()
    while means := [mean for mean in network.means() if which(mean)]:
        network, done = _innermost(network, means)
        terms += done
    network = _with_periods_named(network)
    if amounts := source.amounts:
        drawn = {name: node for name, node in network.drawn.items() if name not in amounts}
        network = replace(
            network, decisions=source.decisions, drawn=drawn, parameters=source.parameters
        )
    if terms := [x for x in terms if not any(part.op == "mean" for part in _under(network, x))]:
        whole = add(*(total(x) if x.repeats else x for x in terms))
        if not amounts.keys().isdisjoint(network.ancestors([whole])):
            return replace(network, averaged=add(whole, *filter(None, [network.averaged])))
        probe = at_midpoints(network.valuing(whole))
        if checked or not _holds(probe) <= _holds(network):
            check(probe)
    return network


def _with_amounts_drawn(network: Network) -> Network:
    """To a mean an open amount is one more parameter, which may lie anywhere in its interval."""
    uniform = FAMILIES["uniform"]
    drawn = {x: Drawn(uniform, (*map(lift, ends),)) for x, ends in network.amounts.items()}
    return replace(
        without_decisions(network, drawn),
        drawn=drawn | network.drawn,
        parameters=network.parameters.union(drawn),
    )


def _holds(network: Network) -> set[object]:
    return {part.data for part in parts_of(*network.pruned().roots()) if part.op == "hold"}


def _under(network: Network, value: Expr) -> list[Expr]:
    return list(parts_of(*(item for item in network.walk([value]) if isinstance(item, Expr))))


def _innermost(network: Network, means: list[Expr]) -> tuple[Network, list[Expr]]:
    """With some means replaced that wait for no others; and what they were the means of."""
    inner = {x: [part for part in _under(network, x.args[0]) if part.op == "mean"] for x in means}
    ready = [mean for mean in means if not inner[mean]]
    looped = [x for x in means if x.repeats and all(other.repeats for other in inner[x])]
    innermost: dict[Expr, Expr] = {}
    with np.errstate(all="ignore"):
        if all(mean.repeats for mean in ready) and looped and not _informed(network):
            with suppress(NotAChain):
                innermost = _results(network, Population(network, looped), looped)
        for mean in [] if innermost else [x for x in ready if not x.repeats] or ready:
            innermost[mean] = _solved(network, mean)
    if not innermost:
        raise NoExactMean(means[0].data.path, means[0].data.offset, feedback=True)
    rewrite = Rewriter({})
    rewrite.done |= innermost
    return with_parts(network, innermost), [rewrite(mean.args[0]) for mean in innermost]


def _informed(network: Network) -> dict[str, Expr]:
    """The evidence that bears on chance, and not on the parameters alone."""
    logs = network.likelihoods.items()
    return {name: log for name, log in logs if not network.parameters >= network.ancestors([log])}


def _results(
    network: Network, program: "Population | InnerMean", means: Sequence[Expr]
) -> dict[Expr, Expr]:
    run, results = tabled(call("program", *program.inputs, data=program)), {}
    for mean, output in zip(means, program.outputs, strict=True):
        value = call("output", run, data=output)
        results[mean] = (
            each_period(value, network.loop.count) if mean.repeats and network.loop else value
        )
    return results


def _solved(network: Network, mean: Expr) -> Expr:
    value = mean.args[0]
    if network.ancestors([value]) <= network.parameters | network.decisions.keys():
        return value
    try:
        program = InnerMean(network, value)
        result = _results(network, program, [mean])[mean]
        return call("estimate", result, lift(program.error)) if program.error else result
    except TooLarge:
        raise NoExactMean(*mean.data) from None


def _with_periods_named(network: Network) -> Network:
    """One period of a formula that no chance enters any more, as share[10], needs no loop."""
    means = {}
    for name in network.variables():
        if (node := network.repeating(name)) in network.formulas:
            formula, place = network.formulas[str(node)], {PERIOD: (template(name)[1] or 0) - 1}
            if not any(isinstance(other, Repeated) for other in network.ancestors([formula])):
                means[variable(name)] = at_cell(formula, place)
    return with_parts(network, means)


class InnerMean(Program):
    """The mean of a value, solved on grids for all the cases of its inputs together.

    Those are the parameters that it uses, then a position on each axis of options or variants.
    Its `error` is measured at some usual cases, and is 0 if it is that of rounding.
    """

    def __init__(self, network: Network, value: Expr) -> None:
        assert network.loop or not value.repeats
        self.course: dict[Axis, int] = (
            {COURSE: network.loop.count} if network.loop and value.repeats else {}
        )
        inner = network.valuing(total(value, "course") if value.repeats else value)
        inner = replace(inner, decisions={}, likelihoods=_informed(network), stacked={}, aliases={})
        inner = inner.requiring(()).pruned()
        inner = as_drawn(inner, inner.variables()).pruned()
        known = [name for name in inner.drawn if name in network.parameters]
        if not network.parameters >= inner.ancestors(known):
            raise TooLarge  # the evidence has put some chance before a parameter
        far, near = (pilot(inner, known, stretch).values for stretch in (FAR, 1.0))
        inner = without_poles(lowered(inner, known))[0]
        chance = {name: node for name, node in inner.drawn.items() if name not in known}
        self.network = inner = replace(inner, drawn=chance)
        self.names = [name for name in inner.variables() if name in known]
        self.usual = {
            name: np.quantile(far[name].values, [0, 0.5, 1], method="nearest")
            for name in self.names
        }
        tables = [part.data for part in parts_of(*inner.roots()) if part.table]
        own = {*inner.categoricals, *inner.dependents, COURSE, ELAPSED, OUTPUT}
        sizes = sizes_of([*tables, *factors_in([inner.categoricals])])
        self.axes = {axis: size for axis, size in sizes.items() if axis not in own}
        self.inputs = [variable(name) for name in self.names]
        self.inputs += [constant(Factor((axis,), np.arange(n))) for axis, n in self.axes.items()]
        self.sizes = {OUTPUT: 1, **({ELAPSED: self.course[COURSE]} if self.course else {})}
        self.outputs = [Output(0, *bounds(value))]
        self._find_bends()
        middle = [x[1:2] for x in self.usual.values()] + [np.zeros(1)] * len(self.axes)
        trial = strategy(self._fixed(middle, 1), "jtree", _TOLERANCE)
        if trial.work > budget.GRIDS:
            raise TooLarge
        self.work, self.batch = trial.work, max(1, int(limits.GRID_CELLS / 8 / (trial.cells + 8)))
        self.last: tuple[object, Factor] | None = None
        self.settings, self.error = _ONE_GRID, 0.0
        if self.network.drawn:
            self._measure([near[name].values.ravel() for name in self.names])

    def _measure(self, draws: list[Array]) -> None:
        """Finds the error, and whether one grid is enough."""
        count = math.prod(self.axes.values())
        trials = min(_TRIALS, self.batch, _TRIALS if draws else count)
        places = np.linspace(0, count - 1, trials).round().astype(np.intp)
        cases = [x[:trials] for x in draws]
        cases += np.unravel_index(places, [*self.axes.values()]) if self.axes else ()
        network = self._fixed(cases, trials)
        rough = solve_lowered(network, _ONE_GRID).values
        size = float(np.abs(rough).max()) or 1.0
        fine = solve_lowered(network.spanning(size), _REFINED)
        error, missed = float(fine.errors.max()), float(np.abs(rough - fine.values).max())
        if missed > _TOLERANCE * size:
            self.network, self.settings, missed = self.network.spanning(size), _REFINED, 0.0
            self.work, self.batch = 4 * self.work, max(1, self.batch // 4)
        if error + missed > _ROUNDING * size:
            self.error = (error + missed) * (_MARGIN if draws or trials < count else 1.0)

    def _find_bends(self) -> None:
        """A bend that some continuous chance moves is smoothed by the mean."""
        drawn, bent, self.jumps = self.network.drawn, set[str](), False
        for part in parts_of(*self.network.roots()):
            if part.random and (is_jump(part) or is_kink(part)):
                above = variables_in(part)
                if all(drawn[name].family.discrete for name in above if name in drawn):
                    bent.update(above)
                    self.jumps |= is_jump(part) and not {*above}.isdisjoint(self.names)
        self.kinked = tuple(place for place, name in enumerate(self.names) if name in bent)

    def _fixed(self, cases: Sequence[Array], count: int) -> Network:
        tables = [Factor((CASE,), values) for values in cases]
        values = dict(zip(self.names, map(constant, tables), strict=False))
        places = (table.map(lambda x: x.astype(np.intp)) for table in tables[len(values) :])
        picks = dict(zip(self.axes, places, strict=True))
        picked = transform(self.network, lambda table: table.pick(picks)) if picks else self.network
        fixed = substituted(picked, values)
        return replace(fixed, formulas={}, stacked={**self.course, CASE: count})

    def _solve(self, cases: Sequence[Array], count: int) -> Array:
        try:
            if count <= self.batch:
                return solve_lowered(self._fixed(cases, count), self.settings).values[..., 0]
        except TooLarge:
            if count == 1:
                raise
        half = count // 2
        parts = ([x[:half] for x in cases], half), ([x[half:] for x in cases], count - half)
        return np.concatenate([self._solve(*part) for part in parts], axis=-1)

    def run(self, inputs: Sequence[Factor]) -> Factor:
        key = [(x.axes, x.values.shape, x.values.tobytes()) for x in inputs]
        if self.last and self.last[0] == key:
            return self.last[1]
        sizes = sizes_of(inputs)
        cases, count = [x.spread(sizes).values.ravel() for x in inputs], math.prod(sizes.values())
        with np.errstate(all="ignore"), progress.within():
            try:
                means = self._solve(cases, count)
            except NoFiniteMean:
                # The search of the tails asks about parameters far past any that could occur.
                for place, (least, _, most) in enumerate(self.usual.values()):
                    cases[place] = np.clip(cases[place], least, most)
                means = self._solve(cases, count)
        every = {**self.sizes, **sizes}
        self.last = key, Factor(tuple(every), means.reshape(*every.values()))
        return self.last[1]
