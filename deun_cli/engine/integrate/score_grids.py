"""Grids for quantities of any family, laid in their normal scores.

A quantity's grid is laid anew for each point of the earlier ones, and breaks at every switch that
it is the last to enter. Summing over it leaves traces of the switch for the earlier ones: blurred
by its spread, and sharp where the switch meets an end of its density or another switch. It also
crowds toward each narrow peak, with the later quantities at their medians. Where the objective is
piecewise linear in a quantity, its grid is just its mean in each piece.
"""

import heapq
import math
from functools import cached_property
from itertools import combinations

import numpy as np

from deun_cli import limits
from deun_cli.engine.elimination.eliminate import ready
from deun_cli.engine.elimination.formula_potentials import source_of, uses_in
from deun_cli.engine.elimination.potentials import Bits, Part
from deun_cli.engine.integrate.grids import grid
from deun_cli.engine.integrate.partial_means import PIECE_WORK, is_piecewise_linear, piece_means
from deun_cli.engine.integrate.score_rules import Fineness, Layer, counted
from deun_cli.engine.integrate.tails import tails_of
from deun_cli.engine.numerics.breakpoints import FEWEST_POINTS, joined
from deun_cli.engine.numerics.switches import (
    MOST_STEPS,
    OFFSET,
    OFFSETS,
    Kind,
    Switch,
    curved_parts,
    gap_to_each,
    hidden_kinks,
    hides_kinks,
    random_parts,
    switches_in,
)
from deun_cli.engine.program.paths import FAR, Paths, pilot
from deun_cli.model import curves
from deun_cli.model.factor import DRAW, Array, Axis, Factor, bit, names_in, sizes_of
from deun_cli.model.families.counts import Count
from deun_cli.model.formulas.algebra import affine_form, summands
from deun_cli.model.formulas.evaluation import Evaluator, Shapes, Sizes
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    call,
    constant,
    parts_of,
    variables_in,
)
from deun_cli.model.network import Curve, Network
from deun_cli.refusals import NoGrid

_MOST_LINKED = 5
_MOST_SWITCHES, _CROSSED_SWITCHES = 200, 6
# A grid that more potentials share is summed after the categorical nodes.
_SHARED = 8
# Where few quantities are linked, grids start finer: a narrow feature is then harder to miss.
_DENSITY = {1: 3.0, 2: 1.3}
# From this many linked quantities, grids start a level coarser.
_CROWDED = 4
# Of too many steps, those in one stretch are cut if it holds this share of a stretched pilot.
_BULK = 0.85
_TRIAL: Axis = ("trial", "")
_TRIALS = 64  # points of the earlier grids, at which peaks are looked for first


class ScoreGrids:
    """The grids of a network's drawn quantities. Raises NoGrid if it has kinks that are hidden."""

    def __init__(self, network: Network, bits: Bits) -> None:
        self.network, self.bits = network, bits
        self.uses = [use for use in uses_in(network) if use.expr.random]
        self.linked = self._most_linked()
        self.programs = [x for x in parts_of(*network.roots()) if x.op == "program" and x.random]
        bent = filter(hides_kinks, random_parts(network.roots()))
        if kinked := [name for x in (*self.programs, *bent) for name in hidden_kinks(network, x)]:
            raise NoGrid(names_in(kinked))
        self.tails = tails_of(network)
        exprs = [use.expr for use in self.uses]
        exprs += [number for node in network.drawn.values() for number in node.numbers]
        switches = [x for x in switches_in(exprs, self._levels) if x.kind != "point"]
        for use in self.uses:
            curve = network.utilities[use.name] if use.kind == "attribute" else None
            if isinstance(curve, Curve) and curve.kinked:
                x = (use.expr - constant(curve.worst)) / constant(curve.best - curve.worst)
                switches.append(Switch(gap_to_each(x, curves.kinks(curve)), "kink"))
        self.influences = {switch.gap: self._influence(switch.gap) for switch in switches}
        self.order = self._ordered()
        self.position = {name: i for i, name in enumerate(self.order)}
        self.switches: dict[str, dict[Switch, None]] = {name: {} for name in self.order}
        for switch in switches:
            self._file(switch)
        for name in reversed(self.order):
            self._pass_on(name)
        self.widths: dict[Switch, float] = {}
        self.curved = self._curved_by_quantity(curved_parts(exprs))
        self.peaked: dict[str, list[Expr]] = {}
        self.piecewise_linear = self._piecewise_linear()

    def _most_linked(self) -> int:
        """Refuses at once what no grid could hold."""
        reach: dict[Axis, Sizes] = {}
        shapes, drawn = Shapes(reach), self.network.drawn
        for name in self.network.order(drawn):
            if name in drawn:
                if not drawn[name].family.ordered:
                    raise NoGrid(names_in([name]))
                least = 2 if drawn[name].family.discrete else FEWEST_POINTS
                reach[name] = shapes(*drawn[name].numbers) | {grid(name): least}
        most = 0
        for use in self.uses:
            linked = [a[1] for a in shapes(use.expr) if a[0] == "grid" and not isinstance(a, str)]
            most = max(most, sum(not drawn[name].family.discrete for name in linked))
            if most > _MOST_LINKED:
                raise NoGrid(names_in(linked))
        return most

    @cached_property
    def _pilot(self) -> Paths:
        return pilot(self.network, [use.expr for use in self.uses], FAR)

    def _levels(self, expr: Expr) -> Array:
        """The whole numbers that an expression passes, or of too many, those in its bulk."""
        values = self._pilot.evaluate(expr).values
        values = np.sort(np.floor(values[np.isfinite(values)]), axis=None)
        if not len(values):
            return values
        ends = np.searchsorted(values, values + MOST_STEPS)
        first = int((ends - np.arange(len(values))).argmax())
        if ends[first] - first < _BULK * len(values):
            return np.empty(0)
        return np.arange(values[first], values[ends[first] - 1] + 2)

    def _curved_by_quantity(self, parts: list[Expr]) -> dict[str, list[Expr]]:
        """The parts that each quantity moves, with the later quantities at their medians."""
        curved = {}
        for name in reversed(self.order):
            moved = dict.fromkeys(x for x in parts if name in (x.names or variables_in(x)))
            at_median = Rewriter({name: self.network.drawn[name].at_score(NOTHING)})
            parts = [at_median(x) if x in moved else x for x in parts]
            curved[name] = list(moved)
        return curved

    def _peaked(self, layer: Layer, values: dict[str, Factor]) -> list[Expr]:
        """The parts that have a narrow peak in a quantity, at some points of the earlier grids."""
        name, parts = layer.name, self.curved[layer.name]
        if parts and name not in self.peaked:
            earlier = [values[x] for x in variables_in(*parts) if x != name]
            random = np.random.default_rng(0)
            picks = {
                axis: Factor((_TRIAL,), random.permutation(np.arange(_TRIALS) * size // _TRIALS))
                for axis, size in sizes_of([*earlier, *layer.numbers]).items()
                if not isinstance(axis, str) and axis[0] == "grid"
            }
            numbers = [number.pick(picks) for number in layer.numbers]
            trial = Layer(name, layer.family, numbers, layer.fineness)
            line = trial.line(Evaluator(lambda other: values[other].pick(picks)))
            self.peaked[name] = list(line.peaks(parts, at_ends=False))
        return self.peaked.get(name, [])

    def _influence(self, gap: Expr) -> dict[str, float]:
        """Each quantity's share in moving a gap, by its own chance alone."""
        order = self.network.order([gap])
        above = self._above(gap)
        if len(above) < 2 or len(variables_in(gap)) < 2:
            return dict.fromkeys(variables_in(gap), 1.0)
        steps = np.concatenate([np.eye(len(above)), -np.eye(len(above))], axis=1)
        scores = dict(zip(above, steps, strict=True))
        paths = Paths(self.network, order, (), iter(()), lambda n: scores.get(n, steps[0] * 0))
        gaps = paths.evaluate(gap).spread({DRAW: 2 * len(above)}).values.reshape(2, len(above), -1)
        moves = np.nan_to_num(np.abs(gaps[0] - gaps[1]), posinf=0.0).max(axis=1)
        return dict(zip(above, (moves / (moves.sum() or 1.0)).tolist(), strict=True))

    def _above(self, *exprs: Expr) -> list[str]:
        """The quantities whose grids the expressions lie on."""
        ancestors = dict.fromkeys(variables_in(*exprs))
        for name in list(ancestors):
            ancestors |= dict.fromkeys(self._above(*self.network.drawn[name].numbers))
        return list(ancestors)

    def _ordered(self) -> list[str]:
        """Parents first; then counts; and last what moves the switches most, to blur them."""
        drawn = self.network.drawn
        weight = dict.fromkeys(drawn, 0.0)
        for shares in self.influences.values():
            for name, share in shares.items():
                weight[name] += share * (len(shares) > 1)
        waiting = {name: set(variables_in(*node.numbers)) for name, node in drawn.items()}
        children: dict[str, list[str]] = {name: [] for name in drawn}
        for name, parents in waiting.items():
            for parent in parents:
                children[parent].append(name)

        def rank(name: str) -> tuple[bool, float, str]:
            return not drawn[name].family.discrete, weight[name], name

        heap, order = sorted(rank(name) for name in drawn if not waiting[name]), []
        while heap:
            order.append(name := heapq.heappop(heap)[-1])
            for child in children[name]:
                waiting[child].remove(name)
                if not waiting[child]:
                    heapq.heappush(heap, rank(child))
        return order

    def _file(self, switch: Switch) -> None:
        if names := variables_in(switch.gap):
            own = self.switches[max(names, key=self.position.__getitem__)]
            if len(own) < _MOST_SWITCHES:
                own[switch] = None

    def _pass_on(self, name: str) -> None:
        node, own = self.network.drawn[name], list(self.switches[name])
        family, numbers = node.family, node.numbers
        if not own or not self.position[name] or self.network.is_row(name):
            return

        def at(score: Expr) -> Expr:
            if family.discrete:
                return family.mean_of(numbers) + score * call("apply", *numbers, data=family.sd)
            return call("apply", score, *numbers, data=family.rough_quantile)

        for switch in own:
            if switch.blurred and self._is_blurred_more(switch.gap, name):
                self._file(Switch(Rewriter({name: at(NOTHING)})(switch.gap), "blur"))
            elif not family.flat or switch.blurred:
                self._file(Switch(Rewriter({name: at(OFFSETS)})(switch.centre), "blur"))
            for corner in self._rough_corners(name):
                kind: Kind = "blur" if switch.blurred else "kink"
                self._file(Switch(Rewriter({name: corner})(switch.gap), kind))
        sharp = [switch.gap for switch in own if not switch.blurred]
        pairs = combinations(sharp, 2) if len(sharp) <= _CROSSED_SWITCHES else ()
        for pair in filter(self._interact, pairs):
            for first, second in (pair, pair[::-1]):
                if (form := affine_form(first, name)) and name in form[1]:
                    meeting = Rewriter({name: -form[0] / form[1][name]})(second)
                    self._file(Switch(meeting, "kink"))
                    break

    @cached_property
    def _summands(self) -> dict[Expr, set[Expr]]:
        """For each gap that is only in the terms of the objective, the summands that have it."""
        terms = [use.expr for use in self.uses if use.kind == "term"]
        holders: dict[Expr, set[Expr]] = {}
        for summand in (summand for term in terms for summand in summands(term)):
            for switch in switches_in([summand], self._levels):
                holders.setdefault(switch.gap, set()).add(summand)
        others = [use.expr for use in self.uses if use.kind != "term"]
        others += [number for node in self.network.drawn.values() for number in node.numbers]
        elsewhere = {switch.gap for switch in switches_in(others, self._levels)}
        return {gap: own for gap, own in holders.items() if gap not in elsewhere}

    def _interact(self, gaps: tuple[Expr, Expr]) -> bool:
        """Whether two switches can leave a trace where they meet. Those of a sum leave none."""
        first, second = map(self._summands.get, gaps)
        return not (first and second and first.isdisjoint(second))

    def _is_blurred_more(self, gap: Expr, name: str) -> bool:
        """Whether a switch's own blur is wider than that which a quantity adds."""
        step = np.array([-1.5, 1.5])
        paths = Paths(
            self.network, self.network.order([gap]), (), iter(()), lambda n: step * (n == name)
        )
        gaps = paths.evaluate(gap).spread({DRAW: 2, OFFSET: 5}).values
        added, own = gaps[1, 2] - gaps[0, 2], (gaps[:, 3] - gaps[:, 1]).mean(axis=0) / 2
        return bool(np.median(np.nan_to_num(np.abs(own) - np.abs(added))) > 0)

    def _rough_corners(self, name: str) -> list[Expr]:
        """A density that fades out slowly enough leaves no trace of where it ends."""
        node = self.network.drawn[name]
        family, corners = node.family, node.family.corners(node.numbers)
        if family.flat or not corners:
            return corners
        sd = call("apply", *node.numbers, data=family.sd)
        far = constant(Factor((OFFSET,), [-5.5, 5.5]))
        ends = call("apply", far, *node.numbers, data=family.quantile)
        rooms = [call("abs", ends - corner) / sd for corner in corners]
        return [
            corner
            for corner, room in zip(corners, rooms, strict=True)
            if room.op != "const" or np.nanmin(room.data.values, initial=1.0) < 0.03
        ]

    def _piecewise_linear(self) -> set[str]:
        """The quantities that only terms use, as straight lines between their own switches."""
        drawn = self.network.drawn
        names = {
            name
            for name, own in self.switches.items()
            if drawn[name].family.has_partial_means
            and 0 < len(own) < _MOST_SWITCHES
            and not any(switch.blurred for switch in own)
        }
        if not names:
            return names
        others = [use.expr for use in self.uses if use.kind != "term"]
        names -= {*variables_in(*others, *(x for node in drawn.values() for x in node.numbers))}
        for gap in self.influences:
            # A later quantity rounds the corner off.
            names -= {*sorted(variables_in(gap), key=self.position.__getitem__)[:-1]}
        terms: dict[str, list[Expr]] = {name: [] for name in names}
        for use in self.uses:
            for name in names.intersection(variables_in(use.expr)):
                terms[name].append(use.expr)
        return {name for name in names if is_piecewise_linear(terms[name], name)}

    def _pieces(
        self, layer: Layer, evaluate: Evaluator, checking: bool
    ) -> tuple[Factor, Factor] | None:
        """The points and weights of an exact rule, if there is one."""
        if layer.name not in self.piecewise_linear:
            return None
        line, switches = layer.line(evaluate), self.switches[layer.name]
        cuts = [root for switch in switches if (root := line.solved(switch.gap)) is not None]
        if len(cuts) < len(switches):
            low, high = layer.fineness.ends
            scores = joined([*map(line.roots, switches)], low, high)
            cuts.append(layer.value(scores.map(lambda z: np.fmin(z, high))))
        if checking:
            # A needless cut changes nothing but the rounding, which then shows in the error.
            cuts.append(layer.value(Factor((), math.sin(layer.fineness.effort))))
        return piece_means(layer.name, layer.family, layer.numbers, cuts)

    def _cut(self, layer: Layer, values: dict[str, Factor], evaluate: Evaluator) -> None:
        """Gives a layer its breakpoints."""
        line = layer.line(evaluate)
        if peaked := self._peaked(layer, values):
            for places in line.peaks(peaked, at_ends=False).values():
                layer.take(places, blurred=False)
        for switch in self.switches[layer.name]:
            if switch not in self.widths:
                width = layer.take(line.roots(switch), switch.blurred)
                if width is not None:
                    self.widths[switch] = width
            layer.narrow_to(self.widths.get(switch, math.inf))

    def part(self, effort: float, checking: bool) -> Part:
        """The potentials at some effort. One that is `checking` is compared with another."""
        effort /= 1.3 if self.linked >= _CROWDED else 1.0
        values: dict[str, Factor] = {}
        reach: dict[Axis, Sizes] = {}
        evaluate, shapes = Evaluator(values.__getitem__), Shapes(reach)
        sources, sizes, work = [], {}, 0.0
        for name in self.order:
            node = self.network.drawn[name]
            fineness = Fineness(
                effort,
                _DENSITY.get(self.linked, 1.0),
                self.tails.further.get(name, np.zeros(2)),
                straight=node.family.flat and self.linked > 2,
            )
            numbers = [evaluate(number) for number in node.numbers]
            if isinstance(node.family, Count):
                values[name], weights = counted(name, node.family, numbers, fineness)
            elif pieces := self._pieces(
                layer := Layer(name, node.family, numbers, fineness), evaluate, checking
            ):
                values[name], weights = pieces
                work += PIECE_WORK * weights.values.size
            else:
                self._cut(layer, values, evaluate)
                values[name], weights = layer.laid()
            reach[name], sizes[grid(name)] = values[name].sizes, weights.sizes[grid(name)]
            sources.append(ready(weights))
        sources += [source_of(use, self.network, self.bits, shapes, evaluate) for use in self.uses]
        shared = dict.fromkeys(sizes, 0)
        for use in self.uses:
            if math.prod(shapes(use.expr).values()) > limits.GRID_CELLS:
                raise NoGrid(names_in(shapes(use.expr)))
            for axis in shapes(use.expr).keys() & shared.keys():
                shared[axis] += 1
        order = [bit(use.name) for use in reversed(self.uses) if use.kind == "attribute"]
        order += [axis for axis in reversed(sizes) if shared[axis] <= _SHARED]
        last = [axis for axis in reversed(sizes) if shared[axis] > _SHARED]
        work += shapes.work() if self.programs else 0.0
        return Part(sources, sizes, order, last=last, program_work=work, cells=shapes.largest())
