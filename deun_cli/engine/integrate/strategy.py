"""Lays each block out in the cheapest way that its method allows, and costs the whole."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from math import inf, log, prod
from typing import NamedTuple

from deun_cli import limits
from deun_cli.engine import budget
from deun_cli.engine.elimination.eliminate import Source, check_policy, later_stages
from deun_cli.engine.elimination.formula_potentials import source_of, uses_in
from deun_cli.engine.elimination.ordering import Schedule, cost, schedule
from deun_cli.engine.elimination.potentials import Bits, Part, discrete_part
from deun_cli.engine.integrate.closed_form import marginal_part, moments_part, summed_part
from deun_cli.engine.integrate.grids import SparseGrids
from deun_cli.engine.integrate.nested_grids import MOST_ATTRIBUTES, NestedGrids
from deun_cli.engine.numerics.gaussian import Block, blocks
from deun_cli.engine.solution import Method
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, Axis, Factor, bit, check_size, names_in
from deun_cli.model.formulas.evaluation import Evaluator, Shapes
from deun_cli.model.network import Network
from deun_cli.refusals import NeedsGrids, NoClosedForm, NoGrid

# Each level of refinement raises the effort by this factor.
_REFINEMENT = 1.3
# Work below which looking for something cheaper costs more than it saves, for each node.
_CHEAP = 50_000
# A cell of a grid costs an exponential or more; a cell of the closed form, a product.
_GRID_CELL = 8.0
# The closed form is exact, so it is taken without a search up to this many times the cheap work.
_EXACT_ALLOWANCE = 4
# The work of a lone attribute's closed form, for each combination of options and states.
_MARGINAL_CELL = 50
# The closed form doubles with each correlated attribute, so from here it is not even costed.
_HOPELESS_ATTRIBUTES = 40
# Grids are placed anew for each combination of options and states, if there are few of them
# or they lie on few axes.
_PLACED_CONTEXTS, _PLACED_AXES = 4096, 3
# Past this many combinations, one wide grid for them all may be cheaper.
_SHARED_GRID_CONTEXTS = 16


class Layout(NamedTuple):
    """`part` gives the block's potentials at a level of refinement."""

    part: Callable[[int], Part]
    exact: bool = False
    gridded: bool = False
    general: bool = False  # its integrands are the user's own, so less is known of how it converges


@dataclass(frozen=True)
class Strategy:
    """Level 0 aims at the tolerance, and level 1 checks it. The schedule is that of level 1."""

    network: Network
    layouts: list[Layout]
    schedule: Schedule
    setup: float
    cells: float  # of the largest table or value of a formula

    @property
    def gridded(self) -> bool:
        return any(layout.gridded for layout in self.layouts)

    @property
    def general(self) -> bool:
        return any(layout.general for layout in self.layouts)

    @property
    def exact(self) -> bool:
        return all(layout.exact for layout in self.layouts)

    @property
    def work(self) -> float:
        return self.setup + self.schedule.work * (_GRID_CELL if self.gridded else 1.0)

    def sources(self, level: int, most_work: float = inf) -> list[Source]:
        parts = [layout.part(level) for layout in self.layouts]
        sources = [source for part in parts for source in part.sources]
        if level > 1:
            scopes = (source.axes for source in sources)
            planned = cost(scopes, _sizes(self.network, parts), self.schedule.order).check()
            work = planned.work + sum(part.program_work for part in parts)
            if self.general and work > min(budget.GRIDS, most_work):
                raise NoGrid(names_in(planned.clique))
        return sources


def strategy(network: Network, method: Method, tolerance: float) -> Strategy:
    """The plan of an exact elimination.

    Raises TooLarge, with nothing big allocated, if the method cannot fit.
    """
    bits = Bits(network)
    effort = log(max(1, len(network.normals) + len(network.drawn)) / tolerance) + 1.0
    sizes = network.sizes()
    layouts = [
        _cheapest(block, _layouts(block, bits, method, effort), sizes)
        for block in blocks(network)
        if block.curves
    ]
    if network.drawn:
        layouts.append(_score_grids(network, bits, method, effort))
    discrete = discrete_part(network, bits)
    shapes, evaluate = Shapes({}), Evaluator(dict[str, Factor]().__getitem__)
    tables = [use for use in uses_in(network) if not use.expr.random]
    discrete.sources.extend(source_of(use, network, bits, shapes, evaluate) for use in tables)
    discrete.order[:0] = [bit(use.name) for use in tables if use.kind == "attribute"]
    layouts.append(Layout(lambda _: discrete, exact=True))
    parts = [layout.part(1) for layout in layouts]
    scopes = [source.axes for part in parts for source in part.sources]
    unobserved = [axis for part in parts for axis in part.order]
    unobserved += [axis for part in parts for axis in part.last]
    sizes = _sizes(network, parts)
    planned = schedule(scopes, sizes, [unobserved, *later_stages(network)])
    _blame_policy(network, planned, sizes)
    programs = sum(part.program_work for part in parts)
    planned = replace(planned, work=planned.work + programs).check()
    if not only_rows(network) and method == "auto" and planned.work > budget.GRIDS:
        raise NoGrid(names_in(planned.clique))
    cells = max(planned.cells, *(part.cells for part in parts))
    return Strategy(network, layouts, planned, sum(part.setup for part in parts), cells)


def _score_grids(network: Network, bits: Bits, method: Method, effort: float) -> Layout:
    if method == "backward" and not only_rows(network):
        raise NeedsGrids(names_in(network.drawn))
    from deun_cli.engine.integrate.score_grids import ScoreGrids

    grids = ScoreGrids(network, bits)
    part = lru_cache(2)(lambda level: grids.part(effort * _REFINEMENT**level, level != 1))
    return (
        Layout(part, exact=True) if only_rows(network) else Layout(part, gridded=True, general=True)
    )


def only_rows(network: Network) -> bool:
    """Whether all that it draws, if anything, is rows from files, which are summed as they are."""
    return all(map(network.is_row, network.drawn))


def _sizes(network: Network, parts: list[Part]) -> dict[Axis, int]:
    return network.sizes() | {axis: n for part in parts for axis, n in part.sizes.items()}


def _blame_policy(network: Network, planned: Schedule, sizes: dict[Axis, int]) -> None:
    """If what a decision knows is itself too much, say so and not that a clique is."""
    if planned.cells > limits.POLICY_CELLS and network.decisions:
        known = {*network.decisions, *network.observed()}
        axes = [axis for axis in planned.clique if axis in known]
        turn = {seen: name for name, d in network.decisions.items() for seen in (*d.observes, name)}
        if deciders := [name for name in network.decisions if name in {turn[str(a)] for a in axes}]:
            check_policy(deciders[-1], axes, prod(float(sizes[axis]) for axis in axes))


def _layouts(
    block: Block, bits: Bits, method: Method, effort: float
) -> Iterator[Callable[[], Layout]]:
    """The ways to lay a block out, the likeliest to be cheap first."""
    kinked = [name for name, curve in block.curves.items() if curve.kinked]
    contexts = prod(n for axis, n in block.context.items() if axis != CASE)

    def gridded(grids: SparseGrids | NestedGrids) -> Layout:
        return Layout(cache(lambda level: grids.part(effort * _REFINEMENT**level)), gridded=True)

    def whole(lay: Callable[[], Layout]) -> Callable[[], Layout]:
        def checked() -> Layout:
            check_size({**block.context, ("nodes", ""): len(block.normals)})
            return lay()

        return checked

    def exact(part: Part) -> Layout:
        return Layout(lambda _: part, exact=True)

    if len(block.curves) == 1:
        yield whole(lambda: exact(marginal_part(block, bits)))
        if not kinked:
            yield lambda: exact(summed_part(block, bits))
    elif method == "backward" and kinked:
        raise NoClosedForm(kinked)
    elif (
        method != "jtree"
        and not kinked
        and (len(block.curves) < _HOPELESS_ATTRIBUTES or method == "backward")
    ):
        check = cache(lambda level: moments_part(block, bits, shaken=level == 0))
        yield whole(lambda: _moments(block, check))
    if method != "backward":
        if contexts <= _PLACED_CONTEXTS or len(block.context) <= _PLACED_AXES:
            yield whole(lambda: gridded(SparseGrids(block, bits, block.context)))
        if contexts > _SHARED_GRID_CONTEXTS:
            yield lambda: gridded(SparseGrids(block, bits, [CASE]))
        if 1 < len(block.curves) <= MOST_ATTRIBUTES:
            yield whole(lambda: gridded(NestedGrids(block, bits)))


def _moments(block: Block, part: Callable[[int], Part]) -> Layout:
    check_size(dict.fromkeys(block.curves, 2))
    return Layout(part)


def _cheapest(block: Block, ways: Iterator[Callable[[], Layout]], sizes: dict[Axis, int]) -> Layout:
    costed: list[tuple[float, Layout]] = []
    refusals = []
    cheap = _CHEAP * len(block.normals) * sizes.get(CASE, 1)
    for way in ways:
        try:
            layout = way()
            part = layout.part(1)
            if (
                len(block.curves) == 1
                and not part.sizes
                and prod(block.context.values()) < cheap / _MARGINAL_CELL
            ):
                return layout
            scopes = [source.axes for source in part.sources]
            inside = {axis for scope in scopes for axis in scope}
            local = {axis: part.sizes.get(axis) or sizes[axis] for axis in inside}
            own = [axis for axis in part.order if axis in inside]
            rest = sorted(inside.difference(own, [CASE]), key=str)
            work = part.setup + schedule(scopes, local, [own + rest]).check().work
        except TooLarge as refusal:
            refusals.append(refusal)
            continue
        if work < cheap * (1 if layout.gridded else _EXACT_ALLOWANCE):
            return layout
        costed.append((work * (_GRID_CELL if layout.gridded else 1.0), layout))
    if not costed:
        raise refusals[0]
    return min(costed, key=lambda entry: entry[0])[1]
