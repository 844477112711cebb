"""A network's periods as a Markov decision process, in stages."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from deun_cli.engine.decide.dynamic.outside import outside_decisions
from deun_cli.engine.integrate.lowering import linear_in_loop
from deun_cli.engine.numerics.markov_chains import sums
from deun_cli.engine.program.instructions import specialised
from deun_cli.engine.program.stages import Link, StagedPeriod
from deun_cli.engine.program.tabulation import tabulated
from deun_cli.engine.program.totals import untimed_and_term
from deun_cli.engine.program.transitions import Columns, NotAChain, on_rows
from deun_cli.model.factor import (
    PERIOD,
    TRANSITION,
    Array,
    Axis,
    Factor,
    Repeated,
    check_size,
    instance,
    names_in,
    now,
    template,
)
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    UNIT,
    Expr,
    bounds,
    table_sizes,
    variables_in,
)
from deun_cli.model.horizon import undiscounted
from deun_cli.model.network import Loop, Network, discrete
from deun_cli.phrases import listing
from deun_cli.refusals import LearntQuantity, Obstacle, Unsupported

# Endless periods may keep meeting new states, if those are discounted to so little so soon.
_FORGOTTEN, _DEEPEST = 1e-16, 2500
_ENDLESS_PASSES = 30  # with the linear systems between them


class Turn:
    """One repeated decision. Its `situation` is all that it could know; `seen`, what it does.

    Its tables are by period, and then by what is seen and by context.
    """

    def __init__(self, name: str, sees: list[Repeated], known: list[Array], columns: Columns):
        self.name, self.sees, self.option = name, sees, columns[now(name)]
        self.options = int(self.option.max()) + 1
        self.values = [np.unique(columns[x]) for x in sees]
        self.shape = tuple(map(len, self.values))
        places = [np.searchsorted(v, columns[x]) for x, v in zip(sees, self.values, strict=True)]
        self.seen = np.ravel_multi_index(places, self.shape) if sees else 0 * self.option
        known[0] = known[0] * math.prod(self.shape) + self.seen
        _, firsts, self.situation = np.unique(known[0], return_index=True, return_inverse=True)
        self.seen_in = self.seen[firsts]
        known[0] = self.situation * self.options + self.option
        self.choices: dict[int, Array] = {}
        self.indifferent: dict[int, Array] = {}  # whether it makes no difference
        self.forced_errors: dict[int, Array] = {}  # whether, past a breach, it is not the best

    def is_option(self, options: Array) -> Array:
        """By transition and context: whether its option is the one given for it."""
        return np.asarray(options == self.option.reshape(-1, *[1] * (options.ndim - 1)))

    def takes(self, period: int) -> Array:
        """The same for the options of its rule."""
        return self.is_option(self.choices[period][self.seen])


class Stage:
    """The transitions of one stage, which lead to `width` states. Each table is by period."""

    def __init__(
        self, link: Link, width: int, sights: dict[str, list[Repeated]], context: dict[Axis, int]
    ) -> None:
        self.chain, self.width, self.context = link.chain, width, context
        self.source, self.target, self.size = link.chain.source, link.chain.target, link.chain.size
        check_size({TRANSITION: len(self.source), **context})
        self.listed = ~link.chain.cut.reshape(-1, *[1] * len(context))  # whether its target is
        known = [self.source]
        self.turns = [Turn(x, sights[x], known, link.chain.columns) for x in link.decisions]
        self.chances, self.rewards, self.breaches = map(
            self._table, (link.chance, link.reward, link.breach)
        )

    def _table(self, expr: Expr) -> Callable[[int], Array]:
        sizes, rows = {TRANSITION: len(self.source), **self.context}, np.arange(len(self.source))
        if PERIOD not in table_sizes(expr):
            steady = on_rows(self.chain.columns)(expr).spread(sizes).values
            return lambda _: steady
        # What no period changes is then worked out once.
        expr = specialised(expr, self.chain.columns, rows)
        return lambda period: on_rows({}, {PERIOD: Factor((), period)})(expr).spread(sizes).values

    def by_source(self, values: Array) -> Array:
        return sums(self.source, values, self.size)

    def by_target(self, values: Array) -> Array:
        return sums(self.target, values, self.width)


class Process:
    """Arrays run over the transitions or the states of a stage, and then the `context` outside.

    `leeway` is as in `PeriodSteps.explored`. With `draws`, so many stand for the uncertain
    parameters. `factor` discounts each of endless periods; other rewards include their discount.
    """

    def __init__(self, network: Network, leeway: int = 0, draws: int = 0) -> None:
        given = network.loop.given.values() if network.loop else ()
        seen = map(network.repeating, itertools.chain(network.observed(), *given))
        self.network = network
        plain = self.plain = linear_in_loop(network, network.ancestors(filter(None, seen)))
        assert plain.loop
        self.loop, self.count = plain.loop, plain.loop.count
        # What the periods do not touch cannot bear on their policy, however uncertain it is.
        (self.untimed, reward), factor = untimed_and_term(plain), UNIT
        if self.loop.endless:
            if (parts := undiscounted(reward)) is None:
                raise Unsupported("the totals are discounted at different rates")
            reward, factor = parts
        sights, allowed = sights_of(network, self.loop)
        breaches = [x.breach for x in plain.requirements if x.repeats]
        self.has_requirements = bool(breaches)
        period = StagedPeriod(plain, reward, breaches, sights)
        self.counts = any(name in plain.formulas for name in period.carried)
        watched = {*sights, *(x.owner for sees in sights.values() for x in sees)}
        hides = any(name.owner not in watched for name in period.carried)
        if period.registers or not (network.forgets or self.counts or hides or self.loop.endless):
            raise NotAChain  # the general induction does as well, and merges tied rules
        chances = [*filter(None, map(period.chance_of, period.nodes))]
        unknown = [x for x in variables_in(reward, factor, *chances) if x not in period.variables]
        if unknown and not draws:
            outside = [x for x in variables_in(*chances) if not isinstance(x, Repeated)]
            if not network.forgets and (learnt := [x for x in unknown if x in outside]):
                raise LearntQuantity("", [*sights], names_in(learnt))
            names = listing(names_in(unknown), most=4)
            reason = f"the periods depend on {names}, which the decisions do not observe"
            raise Unsupported(reason, obstacle=Obstacle.UNOBSERVED)
        links = period.links(leeway, self._depth(factor))
        start = period.start_chances(links[0].chain)
        if unknown:
            draw = tabulated(plain, [factor, *(x for y in links for x in y.exprs)], draws)
            links = [x._replace(chance=draw(x.chance), reward=draw(x.reward)) for x in links]
            factor = draw(factor)
        if any(not x.chain.columns.keys() >= set(variables_in(*x.exprs)) for x in links):
            raise NotAChain
        sizes = table_sizes(start, factor, *(x for link in links for x in link.exprs))
        inside = (PERIOD, TRANSITION, *period.variables)
        self.context = {axis: n for axis, n in sizes.items() if axis not in inside}
        self.unseen = tuple(i for i, axis in enumerate(self.context, 2) if axis not in allowed)
        starts = (period.start(now(x.owner)) for x in itertools.chain(*sights.values()) if x.lag)
        if plain.is_timed(discrete(self.context)) or any(
            set(x.names or ()) - allowed for x in starts
        ):
            raise NotAChain
        widths = [link.chain.size for link in (*links[1:], links[0])]
        self.stages = [Stage(*x, sights, self.context) for x in zip(links, widths, strict=True)]
        self.turns = [turn for stage in self.stages for turn in stage.turns]
        for turn in self.turns:
            check_size({PERIOD: self.count, turn.name: math.prod(turn.shape), **self.context})
        self.factor = table_of(factor).spread(self.context).values
        self.start = np.zeros((links[0].chain.size, *self.context.values()))
        rows = {TRANSITION: len(links[0].chain.starts), **self.context}
        self.start[links[0].chain.starts] = table_of(start).spread(rows).values

    def _depth(self, factor: Expr) -> int | None:
        """For how many of endless periods the states must be listed, if a discount says so."""
        most = bounds(factor)[1]
        depth = math.log(_FORGOTTEN) / math.log(most) if 0 < most < 1 else math.inf
        return max(int(depth), self.count) + 1 if self.loop.endless and depth < _DEEPEST else None

    @cached_property
    def transitions(self) -> int:
        return sum(len(stage.source) for stage in self.stages)

    @property
    def work(self) -> int:
        """The transitions that one solve passes over, about."""
        return self.transitions * (_ENDLESS_PASSES if self.loop.endless else self.count)

    def given(self, turn: Turn, period: int) -> int | None:
        """The option that is already taken in a period, counted from 0."""
        return self.loop.taken.get(instance(turn.name, period + 1))

    def walk(self, by_rules: bool, but: str = "") -> Iterator[list[tuple[Array, Array]]]:
        """For each period and stage, the states and the transitions that can be reached.

        Those are under any options or, `by_rules`, under the policy `but` for one instance. The
        last of endless periods has all that are ever reached.
        """

        def follow(reached: Array, period: int) -> tuple[list[tuple[Array, Array]], Array]:
            each = []
            for stage in self.stages:
                live = reached[stage.source] & (stage.chances(period) != 0)
                for turn in stage.turns if by_rules else ():
                    if instance(turn.name, period + 1) != but:
                        live &= turn.takes(period)
                each.append((reached, live))
                reached = stage.by_target(live & stage.listed) > 0
            return each, reached

        reached = ever = self.start > 0
        for period in range(self.count - self.loop.endless):
            each, reached = follow(reached, period)
            ever = ever | reached
            yield each
        while self.loop.endless:
            each, reached = follow(ever, self.count - 1)
            if (reached <= ever).all():
                yield each
                return
            ever = ever | reached

    def is_complete(self) -> bool:
        """Whether, after every first option, the rules are the best and keep to listed states."""
        if not self.has_requirements:
            return True
        last = None if self.loop.endless else (self.count - 1, self.stages[-1])
        dead_ends = [np.bincount(x.source, minlength=x.size) == 0 for x in self.stages]
        for period, each in enumerate(self.walk(True, but=next(iter(self.network.decisions)))):
            for stage, ends, (reached, live) in zip(self.stages, dead_ends, each, strict=True):
                if reached[ends].any() or ((period, stage) != last and live[stage.chain.cut].any()):
                    return False
                for turn in stage.turns:
                    errors = turn.forced_errors.get(period)
                    if errors is not None and (live & errors[turn.seen]).any():
                        return False
        return True


def sights_of(network: Network, loop: Loop) -> tuple[dict[str, list[Repeated]], set[Axis]]:
    """What each repeated decision sees of the periods, and what all of them know outside."""
    known, sights = dict[str, None](), dict[str, list[Repeated]]()
    outside = outside_decisions(network)
    allowed: set[Axis] | None = None
    for name, decision in network.decisions.items():
        given, (owner, period) = loop.given.get(name, ()), template(name)
        known |= dict.fromkeys([*decision.observes, *given])
        sees = known if decision.sees is None else (*decision.sees, *given)
        if name not in outside and (allowed is None or decision.sees is not None):
            allowed = set(sees) if allowed is None else allowed.intersection(sees)
        if name not in outside and period:
            recent = _recent(network, loop, sees, period)
            usual = [x for x in recent if period > 2 or not x.lag]
            before = [x for x in sights.get(owner, usual) if period > 2 or not x.lag]
            if set(before) != set(usual):
                raise Unsupported("the decisions do not observe the same nodes in every period")
            sights[owner] = recent
        known[name] = None
    if len(sights) < len(loop.decisions) or any(map(network.is_quantity, discrete(allowed or ()))):
        raise NotAChain
    # Decisions that observe nothing are chosen together with the policy.
    static = () if any(d.observes for d in outside.values()) else outside
    return sights, {*(allowed or ()), *network.stacked, *static}


def _recent(network: Network, loop: Loop, sees: Iterable[str], period: int) -> list[Repeated]:
    """What is seen of this period and of the state before it. Nothing may be seen ahead."""
    repeated = (template(x) for x in sees if network.repeating(x))
    lags = [(x, period - (when or 0)) for x, when in repeated]
    if any(lag < 0 for _, lag in lags):
        raise Unsupported("a decision observes a later period")
    usable = ((x, lag) for x, lag in lags if not lag or x in loop.starts)
    return [Repeated.back(x, lag) for x, lag in usable if lag < 2]
