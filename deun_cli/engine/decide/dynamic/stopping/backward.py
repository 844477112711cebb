"""Works backward along a timeline, with what is to come as a function of one quantity.

A mean is fitted in pieces, and a choice is a few thresholds, so every period costs the same.
Neither step can enlarge an error, so the errors of all the steps add up to that of the answer.

Elimination and `markov` hold values in tables. These are functions, so the induction is written
apart, and with it how a rule keeps to the requirements, is found indifferent, and has its
thresholds narrowed: on the fitted values themselves, with no solve for each trial.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.dynamic.stopping.reach import Reach
from deun_cli.engine.decide.dynamic.stopping.timeline import Timeline
from deun_cli.engine.integrate.cross_section import Breakpoints, CrossSection
from deun_cli.engine.numerics.breakpoints import PLACE, Line, joined
from deun_cli.engine.numerics.piecewise import SCORES, fitted, normal_means
from deun_cli.engine.numerics.switches import curved_parts, switches_in
from deun_cli.engine.solution import FIRST
from deun_cli.model.factor import MEASURE, Array, Axis, Factor, apply, names_in, template
from deun_cli.model.families.counts import Count
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.evaluation import Evaluator, table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    add,
    at_cell,
    call,
    constant,
    names_of,
    parts_of,
    select,
    table_sizes,
    variable,
    variables_in,
)
from deun_cli.model.network import Corners, Drawn, Network
from deun_cli.model.ties import runs
from deun_cli.phrases import listing
from deun_cli.refusals import Unsupported

_ROW: Axis = ("row", "")
_POINT: Axis = ("point", "")
_MOST_CONTEXTS, _MOST_THRESHOLDS = 2**13, 24
_SCAN_STEP = 0.75  # in scores
_LONGEST = 400  # parts of an expression; a longer one is fitted
_ROWS_AT_ONCE, _SCANNED_CELLS = 256, 2**21
_NARROWINGS, _CUTS = 5, np.linspace(0.0, 1.0, 33)
_SPLIT_SELECTIONS, _KEPT_AHEAD = 256, 3
# A fitted chance of a breach is never quite 0.
NEGLIGIBLE_RISK = 1e-7


class ThresholdRule(NamedTuple):
    """What a decision takes, by the states in `sizes` and by a `quantity`, if any.

    A row is one combination of states. It has the `options` that are taken from the lowest values
    up, and the `edges` between them, padded with infinity. `indifferent` is on all the states
    that bear on it, seen or not, and says where every option is alike.
    """

    sizes: dict[Axis, int]
    quantity: str | None
    edges: Array
    options: Array
    indifferent: Factor

    def table(self, rows: Array) -> Factor:
        return Factor(
            tuple(self.sizes), rows.reshape(*self.sizes.values()) if self.sizes else rows[0]
        )

    @property
    def action(self) -> Expr:
        """The position of the option."""
        actions = [constant(self.table(self.options[:, 0]))]
        for edges, steps in zip(self.edges.T, np.diff(self.options).T, strict=True):
            above = call(
                "lt", constant(self.table(np.minimum(edges, 1e300))), variable(self.quantity or "")
            )
            actions.append(above * constant(self.table(steps)))
        return add(*actions)


def _contexts(*roots: Expr) -> dict[Axis, int]:
    sizes = table_sizes(*roots)
    if math.prod(sizes.values()) > _MOST_CONTEXTS:
        raise Unsupported(f"what is to come depends on too many states: {_shown(sizes)}")
    return sizes


def _shown(axes: Mapping[Axis, int] | list[str]) -> str:
    return listing(names_in(x for x in axes if isinstance(x, str)), most=4)


def _only_quantity(*roots: Expr, but: str = "") -> str | None:
    if len(names := [name for name in variables_in(*roots) if name != but]) > 1:
        raise Unsupported(f"what is to come depends on {_shown(names)} together")
    return names[0] if names else None


def _on_rows(sizes: Mapping[Axis, int], rows: Array, values: dict[str, Factor]) -> Evaluator:
    places = np.unravel_index(rows, [*sizes.values()]) if sizes else ()
    picks = {axis: Factor((_ROW,), x) for axis, x in zip(sizes, places, strict=True)}
    return Evaluator(values.__getitem__, picks)


def _tabulated(root: Expr, sizes: Mapping[Axis, int], name: str | None, points: Array) -> Array:
    """By combination of states, and by point."""
    count = math.prod(sizes.values())
    evaluate = _on_rows(sizes, np.arange(count), {name or "": Factor((_POINT,), points)})
    return evaluate(root).spread({_ROW: count, _POINT: len(points)}).values


class _Cutter:
    """Finds the breakpoints of a term, as scores of the quantity that it is averaged over."""

    def __init__(self, name: str, term: Expr) -> None:
        self.name = name
        self.switches = [
            switch
            for switch in switches_in([term], levels=lambda _: np.empty(0))
            if switch.kind != "point" and name in variables_in(switch.gap)
        ]
        self.curved = [part for part in curved_parts([term]) if name in variables_in(part)]

    def scores(self, node: Drawn, evaluate: Evaluator) -> Factor:
        """Along PLACE, in the rows that `evaluate` has."""
        numbers, low, high = list(map(evaluate, node.numbers)), SCORES[0], SCORES[-1]

        def value(score: Factor) -> Factor:
            return apply(node.family.quantile, score, *numbers)

        def score(value: Factor) -> Factor:
            return apply(node.family.score, value, *numbers)

        line = Line(self.name, low, high, _SCAN_STEP, evaluate, value, score)
        peaks = line.peaks(self.curved, at_ends=False) if self.curved else {}
        self.curved = list(peaks)
        places = [Factor((PLACE,), np.empty(0)), *peaks.values(), *map(line.roots, self.switches)]
        return joined(places, low, high)


class Backward:
    """`values` are on FIRST; with requirements also on MEASURE, as the value and the breaches.

    `means` counts the integrals that were taken.
    """

    def __init__(self, timeline: Timeline, reaches: Mapping[str, Reach], tolerance: float) -> None:
        self.timeline, self.reaches, self.network = timeline, reaches, timeline.plain
        order, self.span = timeline.order, timeline.plain.corners.span
        self.size, self.error, self.means = 10 * self.span, 0.0, 0
        steps = sum(not self.network.is_categorical(name) for name in order)
        self.tolerance = max(tolerance / 3 / steps, 1e-13) * self.span
        self.position = {name: i for i, name in enumerate(order)}
        self.buckets: dict[int, list[Expr]] = {}
        self.rules: dict[str, ThresholdRule] = {}
        self.values_to_go: dict[
            str, Expr
        ] = {}  # the value once each of the first decisions is taken
        early = list(self.network.decisions)[:_KEPT_AHEAD]
        self.written: dict[str, list[Expr]] = {}  # the model's own terms, by their quantities
        for term in self._terms():
            self._file(term)
            for name in variables_in(term):
                self.written.setdefault(name, []).append(term)
        for name in progress.track(order[::-1], "Working backward"):
            if name in early:
                self.values_to_go[name] = add(
                    *(x for terms in self.buckets.values() for x in terms)
                )
            terms = self.buckets.pop(self.position[name], [])
            if name in self.network.decisions:
                self._file(self._decided(name, add(*terms)))
                continue
            alike: dict[frozenset[str], list[Expr]] = {}
            for term in terms:
                alike.setdefault(frozenset([name, *variables_in(term)]), []).append(term)
            for some in alike.values():
                self._file(self._averaged(name, add(*some)))
        self.values = table_of(add(*self.buckets.get(-1, [])))

    def _terms(self) -> Iterator[Expr]:
        network = self.network
        value, risk = (constant(Factor((MEASURE,), x)) for x in np.diag([1.0, self.span]))
        for whole in terms_of(network.objective or NOTHING):
            for term in self._by_selection(whole):
                yield term * value if network.requirements else term
        yield from (requirement.breach * risk for requirement in network.requirements)

    def _by_selection(self, term: Expr) -> list[Expr]:
        """A utility of whichever offer is taken is a sum over the options of that of one offer."""
        decisions = self.network.decisions
        sizes = {x: len(decisions[x].options) for x in names_of(term) if x in decisions}
        if len(variables_in(term)) < 3 or math.prod(sizes.values()) > _SPLIT_SELECTIONS:
            return [term]
        masks: dict[Expr, Array] = {}
        for options in np.ndindex(*sizes.values()):
            own = at_cell(term, dict(zip(sizes, options, strict=True)))
            masks.setdefault(own, np.zeros([*sizes.values()]))[options] = 1.0
        return [_narrowed(Factor(tuple(sizes), mask)) * own for own, mask in masks.items()]

    def _file(self, term: Expr) -> None:
        if not term.random:
            _contexts(term)
            term = constant(table_of(term))
        elif sum(1 for _ in parts_of(term)) > _LONGEST and len(names := variables_in(term)) == 1:
            sizes = _contexts(term)
            term = self._fitted(lambda x: _tabulated(term, sizes, names[0], x), sizes, names[0])
        last = max((self.position[name] for name in names_of(term)), default=-1)
        self.buckets.setdefault(last, []).append(term)

    def _fitted(
        self, function: Callable[[Array], Array], sizes: Mapping[Axis, int], name: str | None
    ) -> Expr:
        shape = [*sizes.values()]
        if name is None:
            return constant(Factor(tuple(sizes), function(np.zeros(1)).reshape(shape)))
        reach = self.reaches[name]
        edges = reach.quantiles[np.unique(np.linspace(0, len(reach.quantiles) - 1, 5).astype(int))]
        series, error = fitted(
            function, edges[: 0 if reach.whole else None], reach.atoms, self.tolerance, self.size
        )
        self.error += error
        rows = constant(Factor(tuple(sizes), np.arange(math.prod(shape)).reshape(shape)))
        return call("apply", variable(name), rows, data=series)

    def _averaged(self, name: str, term: Expr) -> Expr:
        """The mean of a term over one event, given what came before."""
        network = self.network
        if network.is_certain(name):
            state = {
                name: network.categoricals[name].reduce(lambda x, axis: x.argmax(axis[0]), [name])
            }
            return Rewriter({}, lambda table: table.pick(state))(term)
        if network.is_categorical(name):
            chances = network.dependents.get(name) or constant(network.categoricals[name])
            states = range(_contexts(chances)[name])
            return add(
                *(
                    call("gate", at_cell(chances, {name: i}), at_cell(term, {name: i}))
                    for i in states
                )
            )
        if name not in network.drawn:
            return Rewriter({name: network.formulas[name]})(term)
        node, errors = network.drawn[name], [0.0]
        if not node.family.ordered:
            raise Unsupported(f"{_shown([name])} has no quantiles to integrate over")
        given, sizes = _only_quantity(term, *node.numbers, but=name), _contexts(term, *node.numbers)
        cutter = _Cutter(name, term)

        def means(points: Array) -> Array:
            contexts, places = np.divmod(
                np.arange(math.prod(sizes.values()) * len(points)), len(points)
            )
            batches, self.means = [], self.means + len(places)
            for start in range(0, len(places), _ROWS_AT_ONCE):
                some = slice(start, start + _ROWS_AT_ONCE)

                def on(rows: Array, more: dict[str, Factor], some: slice = some) -> Evaluator:
                    known = {given or "": Factor((_ROW,), points[places[some][rows]])}
                    return _on_rows(sizes, contexts[some][rows], known | more)

                mean, error = self._mean(cutter, node, term, on, len(places[some]))
                batches.append(mean)
                errors.append(error)
            return np.concatenate(batches).reshape(-1, len(points))

        fitted_mean = self._fitted(means, sizes, given)
        self.error += max(errors)
        return fitted_mean

    def _mean(
        self,
        cutter: _Cutter,
        node: Drawn,
        term: Expr,
        on: Callable[[Array, dict[str, Factor]], Evaluator],
        count: int,
    ) -> tuple[Array, float]:
        """Over a quantity, for each of some rows. `on` evaluates expressions in the rows given."""
        evaluate, family, name = on(every := np.arange(count), {}), node.family, cutter.name
        numbers = [evaluate(x).spread({_ROW: count}).values[:, None] for x in node.numbers]

        def at(rows: Array, values: Array) -> Array:
            own = Factor((_ROW, _POINT), values)
            return on(rows, {name: own})(term).spread(own.sizes).values

        if isinstance(family, Count):
            low, high = family.window(SCORES[-1], *numbers)
            if (width := int((high - low).max()) + 1) * count > 4 * _SCANNED_CELLS:
                raise Unsupported(f"{_shown([name])} takes too many values")
            counts = np.minimum(low + np.arange(width), high)
            chances = np.exp(family.log_density(counts, *numbers)) * (
                low + np.arange(width) <= high
            )
            return (chances * at(every, counts)).sum(axis=1) / chances.sum(axis=1), 0.0
        cuts = cutter.scores(node, evaluate).spread({_ROW: count}).values
        edges = np.hstack(
            [np.tile([*SCORES, *family.knots], (count, 1)), np.fmin(cuts, SCORES[-1])]
        )

        def function(rows: Array, scores: Array) -> Array:
            return at(rows, family.quantile(scores, *(x[rows] for x in numbers)))

        edges = np.sort(np.clip(edges, SCORES[0], SCORES[-1]))
        return normal_means(function, edges, self.tolerance / 2, self.size)

    def _decided(self, name: str, term: Expr) -> Expr:
        """The value when a decision takes its best rule, which is noted."""
        options = [
            at_cell(term, {name: i}) for i in range(len(self.network.decisions[name].options))
        ]
        self.rules[name] = rule = self._rule(name, options)
        taken, best = rule.action, options[0]
        for place in np.unique(rule.options[rule.options > 0]).tolist():
            best = call("where", call("eq", taken, NOTHING + place), options[place], best)
        if name != next(iter(self.network.decisions)):
            return best
        return select(Factor((FIRST,), np.arange(len(options) + 1)), [*options, best])

    def _rule(self, name: str, options: list[Expr]) -> ThresholdRule:
        """It is found as if all were known, and must turn out to need only what is."""
        quantity, sizes = _only_quantity(*options), _contexts(*options)
        measures: dict[Axis, int] = {MEASURE: sizes.pop(MEASURE)} if MEASURE in sizes else {}
        knows = self.timeline.knows
        seen = {a: n for a, n in sizes.items() if not isinstance(a, str) or knows(name, a)}
        sizes, count = measures | seen | sizes, math.prod(seen.values())
        sees_it = quantity and self._sees(name, quantity)

        ties: list[Array] = []

        def good_at(points: Array) -> Array:
            """By row, point and option: whether it is best, whatever is not seen."""
            tables = np.stack([_tabulated(x, sizes, quantity, points) for x in options], axis=-1)
            values, *risks = tables.reshape(1 + bool(measures), count, -1, *tables.shape[1:])
            if not np.isfinite(tables).all():
                raise Unsupported("a value overflows far out")
            for risk in risks:
                least = risk.min(axis=-1, keepdims=True) + NEGLIGIBLE_RISK * self.span
                values = np.where(risk <= least, values, -np.inf)
            best = values.max(axis=-1, keepdims=True)
            slack = self.tolerance * np.maximum(1.0, np.abs(best) / self.size)
            ties.append((values >= best - slack).all(axis=(2, 3)))
            return np.asarray((values >= best - slack).all(axis=1))

        points = self._scan(quantity, math.prod(sizes.values()) * len(options))
        good = good_at(points)
        if not (good if sees_it else good.all(axis=1)).any(axis=-1).all():
            hidden = [*(a for a in sizes if a not in seen), *[quantity or ""] * (not sees_it)]
            unknown = _shown(dict.fromkeys(hidden, 0))
            raise Unsupported(f"{template(name)[0]} does not observe {unknown}, which bears on it")
        moving = np.flatnonzero(~good.all(axis=1).any(axis=-1))
        whole = not quantity or self.reaches[quantity].whole
        for _ in range(0 if whole or not len(moving) else _NARROWINGS):
            ends = np.unique([end for row in moving for _, end, _ in _runs(good[row])[:-1]])
            finer = (
                points[ends - 1, None] + (points[ends] - points[ends - 1])[:, None] * _CUTS[1:-1]
            )
            order = (points := np.append(points, finer)).argsort(kind="stable")
            points, good = points[order], np.hstack([good, good_at(finer.ravel())])[:, order]
        stretches = {row: _runs(good[row]) for row in moving.tolist()}
        width = max(map(len, stretches.values()), default=1)
        edges = np.full((count, width - 1), np.inf)
        taken = np.repeat(good.all(axis=1).argmax(axis=-1)[:, None], width, axis=1)
        for row, own in stretches.items():
            edges[row, : len(own) - 1] = [points[end - 1] for _, end, _ in own[:-1]]
            taken[row] = [own[min(i, len(own) - 1)][2] for i in range(width)]
        self.error += self.tolerance * (width > 1)
        states = {axis: size for axis, size in sizes.items() if axis != MEASURE}
        indifferent = Factor(
            tuple(states), ties[0].reshape([*states.values()]) & (len(options) > 1)
        )
        return ThresholdRule(seen, quantity if width > 1 else None, edges, taken, indifferent)

    def _sees(self, decision: str, quantity: str) -> bool:
        return sign_of(self.timeline, decision, quantity, self.reaches[quantity]) is not None

    def _scan(self, quantity: str | None, cells: int) -> Array:
        if quantity is None:
            return np.zeros(1)
        reach, count = self.reaches[quantity], int(np.clip(_SCANNED_CELLS / cells, 64, 512))
        if reach.whole:
            return reach.atoms
        ends, places = reach.quantiles[[0, -1]], np.arange(len(reach.quantiles))
        points = np.interp(np.linspace(0, places[-1], count), places, reach.quantiles)
        beside = np.add.outer(reach.atoms, np.array([-1e-11, 0.0, 1e-11]) * np.ptp(ends))
        around = self._breakpoints(quantity).points(1e-11 * np.ptp(ends))
        points = np.concatenate([points, reach.evenly(count // 2), beside.ravel(), around])
        return np.unique(np.clip(points, *ends))

    def _breakpoints(self, quantity: str) -> Breakpoints:
        """Those of the model's own terms, in the quantity alone."""
        terms = {str(i): x for i, x in enumerate(self.written.get(quantity, ()))}
        scan = np.unique(self.reaches[quantity].quantiles)
        alone = Network({}, {}, {}, {}, {}, Corners(), terms=terms)
        return CrossSection(alone, quantity, float(np.median(scan))).along(scan).thinned()


def sign_of(
    timeline: Timeline, decision: str, quantity: str, reach: Reach
) -> tuple[str, Callable[[Array], Array]] | None:
    """What a decision knows that only rises or only falls with a quantity, and that function."""
    for name, value in timeline.signs_of(decision, quantity):

        def function(points: Array, value: Expr = value) -> Array:
            return np.asarray(_tabulated(value, {}, quantity, points)[0])

        steps = np.diff(function(np.union1d(reach.quantiles, reach.evenly(257))))
        if name == quantity or (steps > 0).all() or (steps < 0).all():
            return name, function
    return None


def _runs(good: Array) -> list[tuple[int, int, int]]:
    if not good.any(axis=-1).all() or len(stretches := list(runs(good))) > _MOST_THRESHOLDS:
        raise Unsupported("a rule has too many thresholds")
    return stretches


def _narrowed(table: Factor) -> Expr:
    """Without the axes along which it does not change."""
    for axis in table.axes:
        if not table.reduce(np.ptp, [axis]).values.any():
            table = table.at({axis: 0})
    return constant(table)
