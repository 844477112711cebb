"""The mean of a term over one quantity, in many rows at once."""

from collections.abc import Callable, Mapping

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.dynamic.continuous.rows import ROW, Rows, contexts_of, shown
from deun_cli.engine.numerics.breakpoints import PLACE, Line, joined
from deun_cli.engine.numerics.piecewise import SCORES, Piecewise, Tolerance, normal_means
from deun_cli.engine.numerics.switches import Switch, curved_parts, gap_to_each, switches_in
from deun_cli.model.factor import Array, Factor, apply
from deun_cli.model.families.counts import Count
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import NOTHING, Expr, parts_of, variables_in
from deun_cli.model.network import Drawn
from deun_cli.refusals import Unsupported

_SCAN_STEP = 0.75  # in scores
_ROWS_AT_ONCE, _MOST_CELLS = 256, 2**23

_ByScore = Callable[[Array, Array], Array]  # of some rows, and a table of scores in them


class BreakpointFinder:
    """Finds the breakpoints of some terms along one variable."""

    def __init__(self, name: str, *terms: Expr) -> None:
        self.switches = [
            switch
            for switch in switches_in(terms, levels=lambda _: np.empty(0))
            if switch.kind != "point" and name in variables_in(switch.gap)
        ]
        for part in parts_of(*terms):
            fit = part.data
            if isinstance(fit, Piecewise) and len(fit.jumps) and name in variables_in(part):
                self.switches.append(Switch(gap_to_each(part.args[0], fit.jumps), "jump", part))
        self.curved = [part for part in curved_parts(terms) if name in variables_in(part)]

    def places(self, line: Line) -> Factor:
        """Along PLACE, in the rows that the line evaluates."""
        peaks = line.peaks(self.curved, at_ends=False) if self.curved else {}
        self.curved = list(peaks)
        places = [Factor((PLACE,), np.empty(0)), *peaks.values(), *map(line.roots, self.switches)]
        return joined(places, line.low, line.high)


class Mean:
    """The mean of a term over a quantity, as an operation on its inputs and then the context.

    `cores` has the inputs, each with the interval in which an `error` counts. With a
    `log_likelihood`, it is the posterior mean. `count` says how many integrals were taken.
    """

    def __init__(
        self,
        name: str,
        node: Drawn,
        term: Expr,
        log_likelihood: Expr,
        cores: Mapping[str, tuple[float, float]],
        tolerance: Tolerance,
    ) -> None:
        if not node.family.ordered:
            raise Unsupported(f"the distribution of {shown([name])} cannot be integrated over")
        self.name, self.node, self.term, self.log_likelihood = name, node, term, log_likelihood
        self.cores, self.tolerance = cores, tolerance
        self.sizes = contexts_of(term, log_likelihood, *node.numbers)
        self.finder = BreakpointFinder(name, term, log_likelihood)
        self.error, self.count = 0.0, 0

    def __call__(self, *arguments: Array) -> Array:
        *inputs, contexts = np.broadcast_arrays(*arguments)
        known = {name: x.ravel() for name, x in zip(self.cores, inputs, strict=True)}
        return self.of(Rows(self.sizes, contexts.ravel().astype(np.intp), known)).reshape(
            contexts.shape
        )

    def of(self, rows: Rows) -> Array:
        """One for each row."""
        self.count += rows.length
        starts = range(0, rows.length, _ROWS_AT_ONCE)
        return np.concatenate([self._of(rows.some(np.s_[i : i + _ROWS_AT_ONCE])) for i in starts])

    def _of(self, rows: Rows) -> Array:
        progress.pulse()
        evaluate, family, count = rows.evaluator(), self.node.family, rows.length
        numbers = [evaluate(x).spread({ROW: count}).values[:, None] for x in self.node.numbers]
        if isinstance(family, Count):
            return self._summed(rows, family, numbers)
        cuts = self._scores(evaluate).spread({ROW: count}).values
        edges = np.hstack(
            [np.tile([*SCORES, *family.knots], (count, 1)), np.fmin(cuts, SCORES[-1])]
        )
        edges = np.sort(np.clip(edges, SCORES[0], SCORES[-1]))

        def at(term: Expr, places: Array, scores: Array) -> Array:
            values = family.quantile(scores, *(x[places] for x in numbers))
            return rows.some(places).table(term, self.name, values)

        allowed, size = self.tolerance.inside / 2, self.tolerance.size
        if self.log_likelihood is NOTHING:
            means, errors, tails = normal_means(lambda *x: at(self.term, *x), edges, allowed, size)
            errors += tails
        else:
            # The tails are not counted: the signal's own mean is over the same cut prior.
            weight = self._weight(lambda *x: at(self.log_likelihood, *x), edges, rows)
            means, errors, _ = normal_means(
                lambda *x: at(self.term, *x) * weight(*x), edges, allowed, size
            )
        for name, (low, high) in self.cores.items():
            errors[(rows.known[name] < low) | (rows.known[name] > high)] = 0.0
        self.error = max(self.error, float(errors.max()))
        return means

    def _weight(self, log_likelihood: _ByScore, edges: Array, rows: Rows) -> _ByScore:
        """The ratio of the posterior density to the prior. Rows with the same signals share it."""
        given = variables_in(self.log_likelihood, *self.node.numbers)
        keys = [rows.contexts, *(x for name, x in rows.known.items() if name in given)]
        _, firsts, alike = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        edges = edges[firsts]
        scores = np.hstack([edges, (edges[:, 1:] + edges[:, :-1]) / 2])
        peaks = np.maximum((log_likelihood(firsts, scores) - scores**2 / 2).max(axis=1), -1e300)

        def relative(places: Array, scores: Array) -> Array:
            return np.asarray(np.exp(log_likelihood(firsts[places], scores) - peaks[places, None]))

        allowed = self.tolerance.inside / self.tolerance.size / 100
        masses = np.maximum(normal_means(relative, edges, allowed, 1.0)[0], 1e-300)
        logs = (peaks + np.log(masses))[alike.ravel()]
        return lambda places, scores: np.exp(log_likelihood(places, scores) - logs[places, None])

    def _summed(self, rows: Rows, family: Count, numbers: list[Array]) -> Array:
        low, high = family.window(SCORES[-1], *numbers)
        if (width := int((high - low).max()) + 1) * rows.length > _MOST_CELLS:
            raise Unsupported(f"{shown([self.name])} has too many possible values")
        counts = np.minimum(low + np.arange(width), high)
        logs = family.log_density(counts, *numbers)
        logs = logs + rows.table(self.log_likelihood, self.name, counts)
        logs = np.where(low + np.arange(width) <= high, np.maximum(logs, -1e300), -np.inf)
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        values = rows.table(self.term, self.name, counts)
        return np.asarray((chances * values).sum(axis=1) / chances.sum(axis=1))

    def _scores(self, evaluate: Evaluator) -> Factor:
        """The breakpoints, as scores of the quantity."""
        family, numbers = self.node.family, list(map(evaluate, self.node.numbers))

        def value(score: Factor) -> Factor:
            return apply(family.quantile, score, *numbers)

        def score(value: Factor) -> Factor:
            return apply(family.score, value, *numbers)

        line = Line(self.name, SCORES[0], SCORES[-1], _SCAN_STEP, evaluate, value, score)
        return self.finder.places(line)
