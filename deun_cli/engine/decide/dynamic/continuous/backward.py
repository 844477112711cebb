"""Works backward along a timeline, with what is to come as a function of one quantity.

A mean is fitted in pieces, and so is a maximum over an amount. A listed choice is a few thresholds.
So every period costs the same. No step can enlarge an error, so the errors of all the steps add up
to that of the answer.

Elimination and `markov` hold values in tables. These are functions, so the induction is written
apart.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import reduce

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.dynamic.continuous.amount_rule import AmountRule
from deun_cli.engine.decide.dynamic.continuous.maxima import Maximiser
from deun_cli.engine.decide.dynamic.continuous.means import Mean
from deun_cli.engine.decide.dynamic.continuous.post_decision import Factored, factored, unfactored
from deun_cli.engine.decide.dynamic.continuous.reach import Reaches
from deun_cli.engine.decide.dynamic.continuous.rows import (
    RISK,
    VALUE,
    Rows,
    context_numbers,
    contexts_of,
    tabulated,
    too_many,
)
from deun_cli.engine.decide.dynamic.continuous.thresholds import ThresholdFinder, ThresholdRule
from deun_cli.engine.decide.dynamic.continuous.timeline import Timeline
from deun_cli.engine.decide.tabular import narrowed
from deun_cli.engine.numerics.piecewise import Tolerance, fitted
from deun_cli.engine.numerics.switches import LogDensity
from deun_cli.engine.solution import FIRST
from deun_cli.model.factor import MEASURE, Array, Axis, Factor
from deun_cli.model.families.counts import Count
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    add,
    at_cell,
    call,
    constant,
    lift,
    names_of,
    parts_of,
    select,
    table_sizes,
    variable,
    variables_in,
)
from deun_cli.model.network import Drawn

_LONGEST = 400  # parts of an expression; a longer one is fitted
_SPLIT_SELECTIONS, _KEPT_AHEAD, _WRITTEN_COUNTS = 256, 3, 12
_MOST_NESTED = 1  # integrals inside the integral that a search takes at each of its points


class Backward:
    """Holds the terms of what is to come, each under the last step that it depends on.

    `error` bounds that of its steps so far, and `means` counts the integrals that they took.
    `values_to_go` has the value once each of the first decisions is taken. `span` is the unit of
    breaches.
    """

    def __init__(
        self, timeline: Timeline, reaches: Reaches, tolerance: Tolerance, span: float
    ) -> None:
        self.timeline, self.reaches, self.network = timeline, reaches, timeline.plain
        self.tolerance, self.span = tolerance, span
        self.position = dict(timeline.position)
        self.position |= {name: self.position[step] for step, name in timeline.hidden.items()}
        self.buckets: dict[int, list[Expr]] = {}
        self.thresholds: dict[str, ThresholdRule] = {}
        self.amounts: dict[str, AmountRule] = {}
        self.values_to_go: dict[str, Expr] = {}
        self._written: dict[str, list[Expr]] = {}
        self._error, self._means = 0.0, list[Mean]()

    @property
    def error(self) -> float:
        return self._error + sum(mean.error for mean in self._means)

    @property
    def means(self) -> int:
        return sum(mean.count for mean in self._means)

    @property
    def to_go(self) -> Expr:
        """The sum of the terms that are left."""
        return add(*(x for terms in self.buckets.values() for x in terms))

    @property
    def values(self) -> Factor:
        """After all the steps: on FIRST and, with breaches, on MEASURE."""
        return table_of(self.to_go)

    def actions(self, roughly: bool) -> dict[str, Expr]:
        """The action of each decision, as if it knew all that bears on it."""
        actions = {name: rule.action for name, rule in self.thresholds.items()}
        return actions | {name: rule.action(roughly) for name, rule in self.amounts.items()}

    def add_terms(self, objective: Expr, breaches: Sequence[Expr]) -> None:
        """Takes in what the model counts, and what it forbids."""
        terms = [term for whole in terms_of(objective) for term in self._by_selection(whole)]
        if breaches:
            terms = [x * VALUE for x in terms] + [x * (RISK * self.span) for x in breaches]
        for term in terms:
            self.file(term)
            for name in variables_in(term):
                self._written.setdefault(name, []).append(term)

    def work(self, steps: Sequence[str]) -> None:
        """Takes some steps, from the last to the first."""
        amounts = self.network.amounts
        is_plain = not amounts and self.timeline.state is None
        early = list(self.network.decisions)[:_KEPT_AHEAD] if is_plain else []
        for step in progress.track(steps[::-1], "Working backward"):
            if step in early:
                self.values_to_go[step] = self.to_go
            terms = self.buckets.pop(self.timeline.position[step], [])
            if step in amounts:
                self.file(self._maximised(step, terms))
            elif step in self.network.decisions:
                self.file(self._decided(step, add(*terms)))
            else:
                name = self.timeline.hidden.get(step, step)
                self.position[name] = self.timeline.position[name]
                for term in self._grouped(name, terms):
                    self.file(self._averaged(step, term))

    def file(self, term: Expr) -> None:
        """Puts a term under the last step that it depends on."""
        is_long = sum(1 for _ in parts_of(term)) > _LONGEST and len(variables_in(term)) == 1
        if is_long or not term.random:
            term = self.refitted(term)
        last = max((self.position[name] for name in names_of(term)), default=-1)
        self.buckets.setdefault(last, []).append(term)

    def refitted(self, term: Expr, counted: bool = True) -> Expr:
        """A term of one quantity at most, as one fitted function or one table.

        The error of that fit is added to `error` if it is `counted`.
        """
        sizes, error = contexts_of(term), self._error
        if not term.random:
            return constant(table_of(term))
        (name,) = variables_in(term)
        whole = self._fitted(lambda x: tabulated(term, sizes, name, x), sizes, variable(name))
        self._error = self._error if counted else error
        return whole

    def take_over(self, later: "Backward", error: float) -> None:
        """Adds the rules of later steps, and the error of the value that those left."""
        self.thresholds |= later.thresholds
        self.amounts |= later.amounts
        self._error += error

    def _by_selection(self, term: Expr) -> list[Expr]:
        """A utility of whichever offer is taken is a sum over the options of that of one offer."""
        decisions = self.network.decisions
        sizes = {x: size for x, size in table_sizes(term).items() if x in decisions}
        if len(variables_in(term)) < 3 or math.prod(sizes.values()) > _SPLIT_SELECTIONS:
            return [term]
        masks: dict[Expr, Array] = {}
        for options in np.ndindex(*sizes.values()):
            part = at_cell(term, dict(zip(sizes, options, strict=True)))
            masks.setdefault(part, np.zeros([*sizes.values()]))[options] = 1.0
        return [
            constant(narrowed(Factor(tuple(sizes), mask))) * part for part, mask in masks.items()
        ]

    def _factored(self, roots: Sequence[Expr], name: str) -> Factored:
        # Without amounts, the other routes can take what needs two quantities.
        return (factored if self.timeline.has_amounts else unfactored)(roots, name)

    def _grouped(self, name: str, terms: Iterable[Expr]) -> Iterator[Expr]:
        """Sums of the terms that have the same other quantities."""
        alike: dict[frozenset[Expr], list[Expr]] = {}
        for term in terms:
            inputs = self._factored([term], name).inputs
            alike.setdefault(frozenset(inputs.values()), []).append(term)
        return (add(*some) for some in alike.values())

    def _fitted(
        self, function: Callable[[Array], Array], sizes: Mapping[Axis, int], quantity: Expr | None
    ) -> Expr:
        """A function whose rows are the combinations of some states, and its columns points."""
        if quantity is None:
            return constant(Factor(tuple(sizes), function(np.zeros(1)).reshape([*sizes.values()])))
        reach = self.reaches[quantity]
        edges = reach.quantiles[np.unique(np.linspace(0, len(reach.quantiles) - 1, 5).astype(int))]
        tolerance = self.tolerance._replace(core=reach.core)
        series, error = fitted(
            function, edges[: 0 if reach.whole else None], reach.atoms, tolerance
        )
        self._error += error

        def at_rows(rows: Expr) -> Expr:
            if series.is_zero[rows.data.values.astype(np.intp)].all():
                return NOTHING
            return call("apply", quantity, rows, data=series)

        return _by_measure(at_rows, context_numbers(sizes))

    def _averaged(self, step: str, term: Expr) -> Expr:
        """The mean of a term over one event, given what came before."""
        network, name = self.network, self.timeline.hidden.get(step, step)
        log_likelihood = NOTHING if name == step else self.timeline.signals.log_likelihood(name)
        if network.is_certain(name):
            state = {
                name: network.categoricals[name].reduce(lambda x, axis: x.argmax(axis[0]), [name])
            }
            return Rewriter({}, lambda table: table.pick(state))(term)
        if network.is_categorical(name):
            chances = network.chances(name)
            each = [at_cell(chances, {name: i}) for i in range(contexts_of(chances)[name])]
            if log_likelihood is not NOTHING:
                each = _posterior_chances(name, each, log_likelihood)
            return add(*(call("gate", p, at_cell(term, {name: i})) for i, p in enumerate(each)))
        if name not in network.drawn:
            return Rewriter({name: network.formulas[name]})(term)
        return _by_measure(lambda part: self._integrated(name, part, log_likelihood), term)

    def _integrated(self, name: str, term: Expr, log_likelihood: Expr) -> Expr:
        """The mean over a quantity. Of two others, it is worked out wherever it is asked for."""
        if name not in variables_in(term):
            return term
        node = self.network.drawn[name]
        roots, inputs = self._factored([term, log_likelihood, *node.numbers], name)
        low, high = node.family.support(node.numbers)
        is_short = isinstance(node.family, Count) and high - low < _WRITTEN_COUNTS
        if len(inputs) > 1 and is_short and log_likelihood is NOTHING and self.timeline.has_amounts:
            # Written out, the sum still shows a search where it jumps.
            return add(*(_at_count(name, node, term, k) for k in range(int(low), int(high) + 1)))
        nested = sum(isinstance(part.data, Mean) for part in parts_of(term))
        if len(inputs) > (2 if self.timeline.has_amounts and nested <= _MOST_NESTED else 1):
            raise too_many(variables_in(*inputs.values()))
        node = Drawn(node.family, tuple(roots[2:]))
        cores = {name: self.reaches[value].core for name, value in inputs.items()}
        self._means.append(mean := Mean(name, node, roots[0], roots[1], cores, self.tolerance))
        if len(inputs) == 2:
            return call("apply", *inputs.values(), context_numbers(mean.sizes), data=mean)
        given, quantity = next(iter(inputs.items()), (None, None))

        def means(points: Array) -> Array:
            return mean.of(Rows.product(mean.sizes, given, points)).reshape(-1, len(points))

        return self._fitted(means, mean.sizes, quantity)

    def _maximised(self, name: str, terms: Sequence[Expr]) -> Expr:
        """The value when an amount takes its best rule, which is noted."""
        (term,), inputs = self._factored([add(*terms)], name)
        others: list[Expr] = []
        if len(inputs) > 1:  # what only adds to the value need not be known
            parts = terms_of(add(*terms))
            others = [x for x in parts if name not in variables_in(x)]
            (term,), inputs = self._factored([add(*(x for x in parts if x not in others))], name)
        if len(inputs) > 1:
            raise too_many(variables_in(*inputs.values()))
        for other in others:
            self.file(other)
        search = Maximiser(name, self.network.amounts[name], term, self.tolerance, self.span)
        given, quantity = next(iter(inputs.items()), (None, None))
        reach = self.reaches[quantity] if quantity else None
        self.amounts[name] = rule = AmountRule(search, given, quantity or NOTHING, reach)
        self._error += self.tolerance.inside / 5

        def measures(points: Array) -> Array:
            best = rule.maxima(points)
            risks = [np.where(best.feasible, 0.0, self.span)] if search.is_limited else []
            return np.vstack([best.values, *risks])

        sizes: dict[Axis, int] = {MEASURE: 2} if search.is_limited else {}
        return self._fitted(measures, sizes | search.sizes, quantity)

    def _decided(self, name: str, term: Expr) -> Expr:
        """The value when a listed decision takes its best rule, which is noted."""
        options = [
            at_cell(term, {name: i}) for i in range(len(self.network.decisions[name].options))
        ]
        finder = ThresholdFinder(
            self.timeline, self.reaches, self._written, self.tolerance, self.span
        )
        self.thresholds[name] = rule = finder.rule(name, options)
        self._error += self.tolerance.inside if rule.quantity else 0.0
        taken, best = rule.action, options[0]
        for place in np.unique(rule.options[rule.options > 0]).tolist():
            best = call("where", call("eq", taken, NOTHING + place), options[place], best)
        if name != self.timeline.first:
            return best
        return select(Factor((FIRST,), np.arange(len(options) + 1)), [*options, best])


def _at_count(name: str, node: Drawn, term: Expr, count: int) -> Expr:
    """A term at one value of a count, times the chance of that."""
    log_chance = call("apply", lift(count), *node.numbers, data=LogDensity(node.family))
    return call("gate", call("exp", log_chance), Rewriter({name: lift(count)})(term))


def _by_measure(function: Callable[[Expr], Expr], term: Expr) -> Expr:
    """A function of a term's value and of its breaches apart, since those are often none."""
    if MEASURE not in table_sizes(term):
        return function(term)
    value, risk = (function(at_cell(term, {MEASURE: i})) for i in (0, 1))
    return value * VALUE + risk * RISK


def _posterior_chances(name: str, chances: list[Expr], log_likelihood: Expr) -> list[Expr]:
    """Those of a node's states, by Bayes' rule."""
    logs = [call("ln", p) + at_cell(log_likelihood, {name: i}) for i, p in enumerate(chances)]
    highest = reduce(lambda a, b: call("max", a, b), logs)
    weights = [call("exp", log - highest) for log in logs]
    return [weight / add(*weights) for weight in weights]
