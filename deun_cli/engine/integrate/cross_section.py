"""The breakpoints of a whole network along one variable, such as an amount or a parameter.

Every option and state counts, and each likely value of a count. Other quantities stand at their
medians, and a few draws of them tell how far they blur each place.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.numerics.breakpoints import Line
from deun_cli.engine.numerics.switches import (
    MOST_STEPS,
    OFFSET,
    Switch,
    curved_parts,
    random_parts,
    switches_in,
)
from deun_cli.engine.program.paths import FAR, pilot
from deun_cli.errors import TooLarge
from deun_cli.model.factor import PERIOD, ZERO, Array, Axis, Factor, Helper, Repeated
from deun_cli.model.families.rows import Column
from deun_cli.model.formulas.evaluation import Evaluator, table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    constant,
    lift,
    variable,
    variables_in,
)
from deun_cli.model.network import Drawn, Network
from deun_cli.model.transforms import substituted, with_parts

_STEPS = 64  # of a scan
_DRAW: Axis = ("section", "draw")  # the medians, and then some draws
_COUNT: Axis = ("section", "count")
_SCORES = np.array([-1.5, -0.9, -0.5, -0.15, 0.15, 0.5, 0.9, 1.5]) / 0.917  # their sd is 1
_COUNT_SCORES = np.linspace(-4.5, 4.5, 128)
_FREE = Helper.of("free")
_MOST_SOURCES, _MOST_PERIODS = 8, 32
_GENTLE = 4.0  # steps of a scan, between two places of a blur
_AROUND_A_BLUR = np.array([-3.0, -1.0, 0.0, 1.0, 3.0])


@dataclass(frozen=True)
class Breakpoints:
    """Some `places`, in order. A value `jumps` at some, and bends or is steep at the others.

    `blurs` are the sds by which chance moves them. `rows` has the state to which each belongs, if
    they were asked for by the states of some axis. Unless they are `complete`, the steps of some
    floor were too many, and these are an even choice among them.
    """

    places: Array
    jumps: Array
    blurs: Array
    rows: Array
    complete: bool = True

    @classmethod
    def at(cls, places: Array, jumps: bool) -> "Breakpoints":
        zeros = np.zeros(places.shape)
        return cls(places, np.full(places.shape, jumps), zeros, zeros)

    @classmethod
    def joined(cls, parts: Iterable["Breakpoints"]) -> "Breakpoints":
        """Of those at one place, a jump stands for the rest, and else the least blurred."""
        parts = [cls.at(np.empty(0), False), *parts]
        places, jumps, blurs, rows = (
            np.concatenate([getattr(part, key).ravel() for part in parts])
            for key in ("places", "jumps", "blurs", "rows")
        )
        whole = cls(places, jumps, blurs, rows, all(x.complete for x in parts))
        whole = whole.only(np.isfinite(places))
        whole = whole.only(np.lexsort((whole.blurs, ~whole.jumps, whole.places, whole.rows)))
        moves = np.diff([whole.places, whole.rows], prepend=-np.inf)
        return whole.only(np.flatnonzero(moves.any(axis=0)))

    def __len__(self) -> int:
        return len(self.places)

    def only(self, kept: Array) -> "Breakpoints":
        columns = self.places[kept], self.jumps[kept], self.blurs[kept], self.rows[kept]
        return Breakpoints(*columns, self.complete)

    def sharper_than(self, blur: float) -> "Breakpoints":
        return self.only(self.blurs < blur)

    def thinned(self, most: int = MOST_STEPS) -> "Breakpoints":
        if len(self) <= most:
            return self
        return replace(self.only(np.arange(0, len(self), -(-len(self) // most))), complete=False)

    def points(self, sliver: float) -> Array:
        """Where to look: at each place, a `sliver` to each side of a jump, and across a blur."""
        sharp, blurred = self.only(self.blurs == 0), self.only(self.blurs > 0)
        # Blurs that overlap share their points, by rounding to a power of two.
        units = 2.0 ** np.floor(np.log2(blurred.blurs))
        across = (
            np.round((blurred.places + blurred.blurs * _AROUND_A_BLUR[:, None]) / units) * units
        )
        jumps = self.places[self.jumps]
        return np.unique([*sharp.places, *across.ravel(), *(jumps - sliver), *(jumps + sliver)])


class CrossSection:
    """The formulas of a network, as the variable `name` alone moves. It is no node of the network.

    `centre` is a usual value of it. The places are told as the values of `shown` there, if given,
    and for each state of the axis in `by`, which has its size.
    Jumps that chance in the periods, or a total over them, puts out of sight make it `hidden`.
    """

    def __init__(
        self,
        network: Network,
        name: str,
        centre: float,
        shown: Expr | None = None,
        by: Mapping[Axis, int] | None = None,
    ) -> None:
        network = replace(network, likelihoods={})
        self.network = network = as_drawn(network, network.variables())
        self.name, self.shown, self.hidden = name, shown, False
        self._rows = Factor(tuple(by), np.arange(*by.values())) if by else ZERO
        roots = network.roots()
        self._moved: dict[Expr | str, bool] = {name: True}
        for item in network.walk(roots):
            if item != name:
                self._moved[item] = any(map(self._moved.get, network.inputs(item)))
        self._random = np.random.default_rng(0)
        self._draws: dict[str, Expr] = {}
        self._medians = {name: lift(centre)}
        self._at_draws, self._at_medians = Rewriter(self._draws), Rewriter(self._medians)
        self._parts = [x for x in random_parts(roots) if self._moves(x)]
        self._curved = [x for x in curved_parts(roots) if self._moves(x) and self._in_sight(x)]
        self._switches = [x for x in switches_in(self._parts) if self._matters(x)]

    def __bool__(self) -> bool:
        """Whether it can have any breakpoint."""
        return bool(self._switches or self._curved or self.hidden)

    def _moves(self, expr: Expr) -> bool:
        return any(map(self._moved.get, expr.names or variables_in(expr)))

    def _is_count(self, name: str) -> bool:
        return self.network.is_count(name) and not self.network.is_row(name)

    def _in_sight(self, expr: Expr) -> bool:
        """Whether it can be worked out from the medians of some quantities."""
        network, names = self.network, variables_in(expr)
        if network.is_timed(names) or any(x.op == "total" for x in random_parts([expr])):
            return False
        return all(x == self.name or x in network.drawn for x in names)

    def _matters(self, switch: Switch) -> bool:
        """Whether a switch can give breakpoints. Notes one that is hidden."""
        gap, network = switch.gap, self.network
        if switch.source.op == "hold" or not self._moves(gap):
            return False
        if self._in_sight(gap):
            # The kinks at each value of a count add up to a curve.
            return switch.kind != "kink" or not any(map(self._is_count, variables_in(gap)))
        if switch.kind in ("jump", "point") and self.name in variables_in(gap):
            chance = (x for x in network.ancestors([gap]) if x in network.drawn | network.normals)
            blurred = any(isinstance(x, Repeated) and not network.is_count(x) for x in chance)
            self.hidden |= not blurred
        return False

    def _along(self, expr: Expr) -> Expr:
        """An expression of the variable alone."""
        for name in self.network.order([expr]):
            if (node := self.network.drawn.get(name)) and name not in self._draws:
                usual = Drawn(node.family, tuple(map(self._at_medians, node.numbers)))
                self._medians[name] = usual.at_score(NOTHING)
                if self._is_count(name):
                    node, scores = usual, Factor((_COUNT,), self._random.permutation(_COUNT_SCORES))
                else:
                    node = Drawn(node.family, tuple(map(self._at_draws, node.numbers)))
                    scores = Factor((_DRAW,), [0.0, *self._random.permutation(_SCORES)])
                self._draws[name] = node.at_score(constant(scores))
        return self._at_draws(expr)

    def _at(self, expr: Expr, values: Factor) -> Factor:
        return Evaluator({self.name: values}.__getitem__)(self._along(expr))

    def between(self, low: float, high: float) -> Breakpoints:
        """The breakpoints between two values of the variable, and at them."""
        return self.along(np.linspace(low, high, _STEPS + 1))

    def along(self, scan: Array) -> Breakpoints:
        """Likewise, where some rising values of the variable say how closely to look."""
        if not (self and scan[0] < scan[-1]):
            return Breakpoints.joined(())
        with np.errstate(all="ignore"):
            return Breakpoints.joined(self._each(scan))

    def _each(self, scan: Array) -> Iterator[Breakpoints]:
        steps, thinned = np.arange(len(scan), dtype=float), []

        def value(place: Factor) -> Factor:
            return place.map(lambda x: _continued(x, steps, scan))

        def place(value: Factor) -> Factor:
            return value.map(lambda x: _continued(x, scan, steps))

        def levels(expr: Expr) -> Array:
            if not (self._moves(expr) and self._in_sight(expr)):
                return np.empty(0)
            values = self._at(expr, Factor((("cut", "scan"),), scan)).at({_DRAW: 0}).values
            least, most = np.floor(np.fmin.reduce(values, None)), np.fmax.reduce(values, None)
            if not most - least < 1e15:
                return np.empty(0)
            thinned.append(most - least > MOST_STEPS)
            return np.arange(least, most + 1, np.ceil((most - least + 1) / (MOST_STEPS + 1)))

        line = Line(self.name, 0.0, steps[-1], 1.0, table_of, value, place)
        with suppress(TooLarge):
            yield from (self._told(value(x), scan, False) for x in self._peaks(line))
        try:
            switches = switches_in(self._parts, levels) if self._switches else []
            for switch in filter(self._matters, switches):
                roots = line.roots(
                    Switch(self._along(switch.gap), switch.kind, self._along(switch.source))
                )
                if not (switch.blurred and _is_gentle(roots)):
                    yield self._told(value(roots), scan, switch.kind in ("jump", "point"))
        except TooLarge:
            self.hidden = True
        yield replace(Breakpoints.at(np.empty(0), False), complete=not any(thinned))

    def _peaks(self, line: Line) -> Iterable[Factor]:
        """Only the parts that peak at the medians are searched at the draws too."""
        curved = map(Rewriter({}, _in_some_periods), map(self._along, self._curved))
        at_medians = Rewriter({}, lambda table: table.at({_DRAW: 0}))
        parts = {at_medians(part): part for part in curved}
        peaked = replace(line, _known=[]).peaks([*parts], True) if parts else {}
        return line.peaks([parts[x] for x in peaked], True).values() if peaked else ()

    def _told(self, places: Factor, scan: Array, jumps: bool) -> Breakpoints:
        """The places of one switch or peak, with their blurs."""
        room = 1e-12 * (scan[-1] - scan[0])
        inside = places.at({_DRAW: 0}).map(lambda x: (x >= scan[0] - room) & (x <= scan[-1] + room))
        if self.shown:
            shown = self._at(self.shown, places.map(lambda x: np.where(np.isfinite(x), x, scan[0])))
            places = shown + places * 0.0
        table = places.spread({_DRAW: places.sizes.get(_DRAW, 1), **self._rows.sizes})
        kept, rows = (x.spread(table.at({_DRAW: 0}).sizes).values for x in (inside, self._rows))
        centres, *others = table.values
        away = np.nan_to_num(np.array(others or [centres]) - centres, posinf=0.0, neginf=0.0)
        blurs = np.sqrt((away * away).mean(axis=0))[kept]
        centres = np.asarray(centres)[kept]
        blurs = np.where(blurs > 1e-11 * np.abs(centres) + room / 100, blurs, 0.0)
        return Breakpoints(_tidied(centres, room), jumps & (blurs == 0), blurs, rows[kept])


def _in_some_periods(table: Factor) -> Factor:
    """Evenly among them. A curve that moves with the period peaks much alike in its neighbours."""
    if (count := table.sizes.get(PERIOD, 0)) <= _MOST_PERIODS:
        return table
    kept = np.linspace(0, count - 1, _MOST_PERIODS).round().astype(int)
    return Factor(table.axes, table.values.take(kept, table.axes.index(PERIOD)))


def _continued(x: Array, xs: Array, ys: Array) -> Array:
    """Straight lines through some points, which go on past the ends."""
    left = np.clip(np.searchsorted(xs, x) - 1, 0, len(xs) - 2)
    return np.asarray(ys[left] + (x - xs[left]) * (np.diff(ys) / np.diff(xs))[left])


def _is_gentle(roots: Factor) -> bool:
    """Whether a smooth rise takes so many steps of a scan that those show it."""
    if OFFSET not in roots.axes:
        return False
    return not (np.abs(np.diff(roots.spread({OFFSET: 5}).values, axis=0)) < _GENTLE).any()


def _tidied(places: Array, room: float) -> Array:
    """Without the rounding errors that would turn 94 into 94.00000000000001."""
    tidy = np.array([float(f"{x:.11g}") for x in places.tolist()])
    tidy = np.where(np.abs(places) < room / 100, 0.0, tidy)
    return np.where(np.abs(tidy - places) <= 1e-12 * np.abs(places) + room / 100, tidy, places)


def shaped_by(network: Network) -> set[str]:
    """The variables that some switch or curved part depends on. No others have breakpoints."""
    roots = replace(network, likelihoods={}).roots()
    gaps = [x.gap for x in switches_in(roots) if x.source.op != "hold"]
    return network.ancestors([*gaps, *curved_parts(roots)])


def breakpoints_in(
    network: Network, name: str, by: Mapping[Axis, int] | None = None
) -> Breakpoints:
    """The breakpoints of a network's formulas, as values of one of its quantities.

    Each source of that quantity is moved in turn: a column of draws, or a quantity that is drawn.
    """
    network = network.pruned([name])
    if shaped_by(network).isdisjoint(network.ancestors([name])) or network.is_timed([name]):
        return Breakpoints.joined(())
    network = as_drawn(network, [*network.variables(), name])
    value, sections = network.value(name), []
    drawn = [x for x in reversed(network.order([value])) if x in network.drawn]
    sources = [x for x in random_parts([value]) if isinstance(x.data, Column)]
    sources += [variable(x) for x in drawn if not network.is_row(x)]
    paths = pilot(network, [value], FAR)
    for source in sources[:_MOST_SOURCES]:
        with np.errstate(all="ignore"):
            values = paths.evaluate(source).values
        scan = np.unique(np.quantile(values[np.isfinite(values)], np.linspace(0, 1, _STEPS + 1)))
        freed = _freed(replace(network, terms={name: value}), source)
        section = CrossSection(freed, _FREE, float(np.median(scan)), freed.terms[name], by)
        sections.append(section.along(scan))
    return Breakpoints.joined(sections)


def _freed(network: Network, source: Expr) -> Network:
    """With a free variable in place of a column or a quantity."""
    if source.op == "var":
        return substituted(network, {source.data[0]: variable(_FREE)})
    return with_parts(network, {source: variable(_FREE)})
