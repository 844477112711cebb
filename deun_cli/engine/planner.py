"""Lays each block out in the cheapest way that its method allows, and costs the whole."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from math import log, prod
from typing import NamedTuple

from deun_cli import limits
from deun_cli.engine.closed_form import marginal_part, moments_part, summed_part
from deun_cli.engine.elimination import Source, check_policy, later_stages
from deun_cli.engine.gaussian import Block, blocks
from deun_cli.engine.grids import SparseGrids
from deun_cli.engine.nested import MOST_ATTRIBUTES, NestedGrids
from deun_cli.engine.ordering import Schedule, cost, schedule
from deun_cli.engine.potentials import Bits, Part, discrete_part
from deun_cli.engine.solution import Method
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, Axis, check_size
from deun_cli.model.network import Network
from deun_cli.model.problems import listing

# Each level of refinement raises the effort by this factor.
_REFINEMENT = 1.3
# Work below which looking for something cheaper costs more than it saves, for each node.
_CHEAP = 50_000
# A cell of a grid costs an exponential or more; a cell of the closed form, a product.
_GRID_CELL = 8.0


class Layout(NamedTuple):
    """`part` gives the block's potentials at a level of refinement."""

    part: Callable[[int], Part]
    exact: bool = False
    gridded: bool = False


@dataclass(frozen=True)
class Strategy:
    """Level 0 aims at the tolerance, and level 1 checks it. The schedule is that of level 1."""

    network: Network
    layouts: list[Layout]
    schedule: Schedule
    setup: float

    @property
    def gridded(self) -> bool:
        return any(layout.gridded for layout in self.layouts)

    @property
    def exact(self) -> bool:
        return all(layout.exact for layout in self.layouts)

    @property
    def work(self) -> float:
        return self.setup + self.schedule.work * (_GRID_CELL if self.gridded else 1.0)

    def sources(self, level: int) -> list[Source]:
        parts = [layout.part(level) for layout in self.layouts]
        sources = [source for part in parts for source in part.sources]
        if level > 1:
            scopes = (source.axes for source in sources)
            cost(scopes, _sizes(self.network, parts), self.schedule.order).check()
        return sources


def strategy(network: Network, method: Method, tolerance: float) -> Strategy:
    """Raises TooLarge, with nothing big allocated, if the method cannot fit."""
    bits = Bits(network)
    effort = log(max(1, len(network.normals)) / tolerance) + 1.0
    sizes = network.sizes()
    layouts = [
        _cheapest(block, _layouts(block, bits, method, effort), sizes)
        for block in blocks(network)
        if block.curves
    ]
    discrete = discrete_part(network, bits)
    layouts.append(Layout(lambda _: discrete, exact=True))
    parts = [layout.part(1) for layout in layouts]
    scopes = [source.axes for part in parts for source in part.sources]
    unobserved = [axis for part in parts for axis in part.order]
    sizes = _sizes(network, parts)
    planned = schedule(scopes, sizes, [unobserved, *later_stages(network)])
    _blame_policy(network, planned, sizes)
    return Strategy(network, layouts, planned.check(), sum(part.setup for part in parts))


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
        raise TooLarge(
            f"the utility of {listing(kinked, most=4)} has kinks (from `points` or `clip`), "
            "and correlated attributes then have no closed form"
        )
    elif method != "jtree" and not kinked and (len(block.curves) < 40 or method == "backward"):
        check = cache(lambda level: moments_part(block, bits, shaken=level == 0))
        yield whole(lambda: _moments(block, check))
    if method != "backward":
        if contexts <= 4096 or len(block.context) <= 3:
            yield whole(lambda: gridded(SparseGrids(block, bits, block.context)))
        if contexts > 16:
            yield lambda: gridded(SparseGrids(block, bits, [CASE]))
        if 1 < len(block.curves) <= MOST_ATTRIBUTES:
            yield whole(lambda: gridded(NestedGrids(block, bits)))


def _moments(block: Block, part: Callable[[int], Part]) -> Layout:
    check_size(dict.fromkeys(block.curves, 2))
    return Layout(part)


def _cheapest(block: Block, ways: Iterator[Callable[[], Layout]], sizes: dict[Axis, int]) -> Layout:
    found: list[tuple[float, Layout]] = []
    refusals = []
    cheap = _CHEAP * len(block.normals) * sizes.get(CASE, 1)
    for way in ways:
        try:
            layout = way()
            part = layout.part(1)
            if (
                len(block.curves) == 1
                and not part.sizes
                and prod(block.context.values()) < cheap / 50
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
        if work < cheap * (1 if layout.gridded else 4):
            return layout
        found.append((work * (_GRID_CELL if layout.gridded else 1.0), layout))
    if not found:
        raise refusals[0]
    return min(found, key=lambda entry: entry[0])[1]
