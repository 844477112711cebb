"""The amounts at which a formula jumps or bends, so that a search can try every piece."""

from collections import ChainMap
from collections.abc import Iterable, Mapping

import numpy as np

from deun_cli.engine.program.paths import Paths
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array, Axis, Factor, Repeated
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    call,
    lift,
    parts_of,
    variables_in,
)
from deun_cli.model.formulas.operations import Lookup
from deun_cli.model.network import Network, substituted

MOST_STEPS = 400
_TRIAL: Axis = ("trial", "")
_FIRST_PIECES, _PIECES, _ROUNDS = 1024, 4, 18
_COUNT_SCORES = np.linspace(-4.5, 4.5, 128)


class Steps:
    """The steps in one amount, which is a quantity in each of some networks.

    A *label* is an expression whose value changes at a step and nowhere else. Where the periods
    hide the steps, as in a stock that the amount is compared with, each whole number counts as one.
    """

    def __init__(self, networks: Iterable[Network], name: str, span: tuple[float, float]) -> None:
        self.name, self.span, self.hidden = name, span, False
        self.labels: dict[Expr, Mapping[str, Factor]] = {}
        networks = list(map(Network.pruned, networks))
        self._take_all([(x, x.requiring(()).roots()) for x in networks])
        self.in_value = bool(self)  # and not only where a requirement starts to hold
        self._take_all([(x, [r.holds for r in x.requirements if not r.chance]) for x in networks])

    def _take_all(self, formulas: list[tuple[Network, list[Expr]]]) -> None:
        for network, roots in formulas:
            for part in parts_of(*roots):
                if (label := _label(part)) and self.name in variables_in(label):
                    self._take(label, part.op, network)

    def __bool__(self) -> bool:
        return self.hidden or bool(self.labels)

    def _take(self, label: Expr, op: str, network: Network) -> None:
        others = [x for x in variables_in(label) if x != self.name]
        bends, counts = op in ("min", "max", "abs"), all(map(network.is_count, others))
        if network.is_timed(others) or any(part.op == "total" for part in parts_of(label)):
            noisy = (x for x in network.ancestors([label]) if x in network.drawn | network.normals)
            blurred = any(isinstance(x, Repeated) and not network.is_count(x) for x in noisy)
            self.hidden |= not (bends or blurred)
        # Chance blurs one step away, but may leave a row of them as a row of peaks.
        elif not others or op in ("floor", "lookup") or (counts and not bends):
            try:
                self.labels[label] = self._values_of(others, network)
            except TooLarge:
                self.hidden = True

    def _values_of(self, names: list[str], network: Network) -> Mapping[str, Factor]:
        """Each likely value of a count, and the median of any other quantity."""
        network = substituted(network, {self.name: lift(sum(self.span) / 2)})
        order, random = network.order(names), np.random.default_rng(0)
        scores = _COUNT_SCORES if any(map(network.is_count, order)) else np.zeros(1)

        def score(name: str) -> Array:
            return np.asarray(random.permutation(scores) * network.is_count(name))

        return Paths(network, order, (), iter(()), score).values

    def within(self, lows: Array, highs: Array) -> tuple[Array, bool]:
        """The steps in some stretches, and whether they are all. If not, they are spread evenly."""
        ends = np.linspace(lows, highs, _FIRST_PIECES // len(lows) + 2).T
        whole = np.arange(0.0)
        if self.hidden:
            whole = np.unique(ends.round())
            whole = whole[(whole >= self.span[0]) & (whole <= self.span[1])]
            whole = whole if len(whole) > 4 else np.unique(ends)[::4]
        complete = len(whole) <= MOST_STEPS
        for _ in range(_ROUNDS):
            rows, places = np.nonzero(self._changes(ends))
            complete &= len(rows) <= MOST_STEPS
            rows, places = _thinned(rows), _thinned(places)
            ends = np.linspace(ends[rows, places], ends[rows, places + 1], _PIECES + 1).T
        digits = 12 - int(np.ceil(np.log10(np.abs(self.span).max())))
        return np.union1d(ends.mean(axis=1).round(digits), _thinned(whole)), complete

    def _changes(self, ends: Array) -> Array:
        """Whether some label differs between each two neighbours in a row."""
        found = np.zeros((len(ends), ends.shape[1] - 1), dtype=bool)
        own = {self.name: Factor((_TRIAL,), ends.ravel())}
        for label, values in self.labels.items() if len(ends) else ():
            try:
                with np.errstate(all="ignore"):
                    table = Evaluator(ChainMap(own, dict(values)).__getitem__)(label)
            except TooLarge:
                continue
            rows = table.spread({_TRIAL: ends.size}).values.reshape(*ends.shape, -1)
            found |= (np.abs(np.diff(rows, axis=1)) > 0).any(axis=-1)
        return found


def _thinned(values: Array) -> Array:
    return values[:: -(-len(values) // MOST_STEPS) or 1]


def _label(expr: Expr) -> Expr | None:
    if not expr.random:
        return None
    if expr.op in ("lt", "le", "eq", "min", "max"):
        return call("lt", *expr.args)
    if expr.op == "lookup":
        xs = expr.data.xs
        return call("lookup", *expr.args, data=Lookup((-np.inf, *xs), (*range(len(xs) + 1),), True))
    if expr.op == "abs":
        return call("lt", expr.args[0], NOTHING)
    return expr if expr.op == "floor" else None
