"""Decisions in every period of a Markov chain, by backward induction over its transitions.

Each decision is first allowed to see the whole state. If its best choice then turns out to depend
only on what it really sees, no policy can do better, whatever it remembers.

Where that fails and no search fits, a policy is improved one period at a time, which proves nothing
(single policy updating; Lauritzen and Nilsson, 2001).
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.induction import solve_discrete
from deun_cli.engine.integrate.lowering import linear_in_loop
from deun_cli.engine.program.tabulation import TABULATED, tabulated
from deun_cli.engine.program.totals import one_term
from deun_cli.engine.program.transitions import Columns, NotAChain, Period, on_rows
from deun_cli.engine.solution import RepeatedPolicies, RuleTable, RuleTables, Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    PERIOD,
    TRANSITION,
    Array,
    Axis,
    Factor,
    Listed,
    Repeated,
    before,
    check_size,
    instance,
    now,
    sizes_of,
    template,
)
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    call,
    constant,
    lift,
    parts_of,
    variable,
    variables_in,
)
from deun_cli.model.network import Decision, Network, discrete
from deun_cli.model.ties import tied_for_best

# In improving a policy: the draws that stand for the parameters, the most rounds, and the chance
# that is kept for an option that is not chosen.
_DRAWS, _ROUNDS, _SLIGHT = 32, 8, 1e-9
_SEARCHED = 1000  # transitions of a counter or a stock; with more, no search would end


@dataclass(frozen=True, eq=False)
class Rulebook:
    """The option to take, by period and by the nearest of the `values` of each thing seen."""

    choices: Array
    values: list[Array]

    def __call__(self, period: Array, *seen: Array) -> Array:
        pairs = zip(self.values, seen, strict=True)
        places = (np.searchsorted((each[1:] + each[:-1]) / 2, x) for each, x in pairs)
        return np.asarray(self.choices[(period.astype(np.intp), *places)] * 1.0)


def solve_markov(network: Network, settings: Settings, can_search: bool = True) -> Solution | None:
    """The best policy of a network with repeated decisions, or None to leave it to a search.

    Where no search could do it, this is a good policy that is not proven. Its value is as exact.
    """
    assert network.loop
    outside = [name for name in network.decisions if not network.repeating(name)]
    sights = (network.decisions[name].observes for name in outside)
    if network.utilities or network.loop.count < 2 or any(map(network.is_timed, sights)):
        return None
    if len(outside) == len(network.decisions) or network.is_timed(network.likelihoods.values()):
        return None
    once = [x.holds for x in network.requirements if not x.repeats]
    if network.is_timed(once) or any(network.repeating(x) for x in network.ancestors(once)):
        return None
    with np.errstate(all="ignore"):
        proven = _induced(network) if can_search else None
        if not (problem := proven or _improved(network, can_search)):
            return None
    followed, first = problem.obeyed(), next(iter(network.decisions))
    if followed.forgets and network.requirements:
        return None
    rest = solve_discrete(followed if outside else problem.obeyed(first), settings)
    values, errors = rest.values.copy(), rest.errors.copy()
    allowed = None if rest.allowed is None else rest.allowed.copy()
    if not outside and network.decisions[first].observes:
        best = solve_discrete(followed, settings)
        values[..., -1], errors[..., -1] = best.values[..., -1], best.errors[..., -1]
        if allowed is not None and best.allowed is not None:
            allowed[..., -1] = best.allowed[..., -1]
    bound = rest.upper_bound
    if bound is None and network.forgets:
        bound = float(values[..., -1].max())
    return Solution(
        values,
        errors,
        {},
        rest.plan,
        network,
        mass=rest.mass,
        left_out=rest.left_out,
        rare=rest.rare,
        upper_bound=bound if proven else math.inf,
        allowed=allowed,
        repeated=RepeatedPolicies(cache(problem.rules), followed, rest, problem.moot_cases()),
    )


def _induced(network: Network) -> "_Problem | None":
    with suppress(NotAChain, TooLarge):
        (problem := _Problem(network)).work_backward()
        return problem
    return None


def _improved(network: Network, can_search: bool) -> "_Problem | None":
    with suppress(NotAChain, TooLarge):
        if network.forgets:
            problem = _Problem(network, _DRAWS)
            if not can_search or (problem.counts and len(problem.chain.source) > _SEARCHED):
                problem.improve()
                return problem
    return None


class _Stage:
    """One repeated decision. Its `situation` is all that it could know; `seen`, what it does."""

    def __init__(self, name: str, sees: list[Repeated], known: list[Array], columns: Columns):
        self.name, self.sees, self.option = name, sees, columns[now(name)]
        self.options = int(self.option.max()) + 1
        self.values = [np.unique(columns[x]) for x in sees]
        self.shape = tuple(map(len, self.values))
        places = [np.searchsorted(v, columns[x]) for x, v in zip(sees, self.values, strict=True)]
        self.seen = np.ravel_multi_index(places, self.shape) if sees else 0 * self.option
        known.append(self.seen)
        _, firsts, situation = np.unique(known, axis=1, return_index=True, return_inverse=True)
        self.situation, self.seen_in = situation.ravel(), self.seen[firsts]
        known.append(self.option)
        self.choices: list[Array] = []  # by period, from the last: by what is seen, and by context
        self.moot: list[Array] = []  # likewise: whether it makes no difference


class _Problem:
    """Arrays run over the transitions or the states, and then over the `context` outside."""

    def __init__(self, network: Network, draws: int = 0) -> None:
        seen = (network.repeating(name) for name in network.observed())
        self.network, plain = (
            network,
            linear_in_loop(network, network.ancestors(filter(None, seen))),
        )
        assert plain.loop
        self.loop, self.count = plain.loop, plain.loop.count
        # What the periods do not touch cannot bear on their policy, however uncertain it is.
        timed = (term for term in terms_of(plain.objective or NOTHING) if plain.is_timed([term]))
        self.reward = one_term(plain, add(*timed))
        sights, allowed = self._sights()
        self.breach = add(*(x.breach for x in plain.requirements if x.repeats))
        observed = [*map(now, sights), *itertools.chain(*sights.values())]
        period = Period(plain, [self.reward], observed, call("eq", self.breach, NOTHING))
        self.counts = any(name in plain.formulas for name in period.carried)
        if not (network.forgets or self.counts):
            raise NotAChain  # the general induction does as well, and merges tied rules
        self.counters = {x.owner: period.start(x) for x in period.carried if x in plain.formulas}
        self.chain, _, factors, self.start, _ = period.cohort
        self.chance = reduce(Expr.__mul__, factors, UNIT)
        if draws:
            rewrite = tabulated(plain, [self.reward, self.chance], draws)
            self.reward, self.chance = rewrite(self.reward), rewrite(self.chance)
        roots = self.reward, self.chance, self.start, self.breach
        if period.registers or not self.chain.columns.keys() >= set(variables_in(*roots)):
            raise NotAChain
        sizes = sizes_of(part.data for part in parts_of(*roots) if part.table)
        inside = (PERIOD, TRANSITION, *self.chain.columns)
        self.context = {axis: n for axis, n in sizes.items() if axis not in inside}
        self.unseen = tuple(i for i, axis in enumerate(self.context, 2) if axis not in allowed)
        starts = (period.start(now(x.owner)) for x in itertools.chain(*sights.values()) if x.lag)
        if plain.is_timed(discrete(self.context)) or any(
            set(x.names or ()) - allowed for x in starts
        ):
            raise NotAChain
        known = [self.chain.source]
        self.stages = [_Stage(name, x, known, self.chain.columns) for name, x in sights.items()]
        check_size({TRANSITION: len(self.chain.source), **self.context})
        for stage in self.stages:
            check_size({PERIOD: self.count, stage.name: math.prod(stage.shape), **self.context})

    def _sights(self) -> tuple[dict[str, list[Repeated]], set[Axis]]:
        """What each repeated decision sees of the periods, and what all of them know outside."""
        network, known, sights = self.network, dict[str, None](), dict[str, list[Repeated]]()
        outside = {n: d for n, d in network.decisions.items() if not network.repeating(n)}
        allowed: set[Axis] | None = None
        for name, decision in network.decisions.items():
            known |= dict.fromkeys(decision.observes)
            sees, (owner, period) = (
                known if decision.sees is None else decision.sees,
                template(name),
            )
            if name not in outside and (allowed is None or decision.sees is not None):
                allowed = set(sees) if allowed is None else allowed.intersection(sees)
            if name not in outside and period:
                recent = self._recent(sees, period)
                usual = [x for x in recent if period > 2 or not x.lag]
                before = [x for x in sights.get(owner, usual) if period > 2 or not x.lag]
                if set(before) != set(usual):
                    raise NotAChain  # one period sees more than the others
                sights[owner] = recent
            known[name] = None
        if len(sights) < len(self.loop.decisions) or any(
            map(network.is_quantity, discrete(allowed or ()))
        ):
            raise NotAChain
        # Decisions that observe nothing are chosen together with the policy.
        blind = () if any(d.observes for d in outside.values()) else outside
        return sights, {*(allowed or ()), *network.stacked, *blind}

    def _recent(self, sees: Iterable[str], period: int) -> list[Repeated]:
        """What is seen of this period and of the state before it. Nothing may be seen ahead."""
        repeated = (template(x) for x in sees if self.network.repeating(x))
        lags = [(x, period - (when or 0)) for x, when in repeated]
        if any(lag < 0 for _, lag in lags):
            raise NotAChain
        usable = ((x, lag) for x, lag in lags if not lag or x in self.loop.starts)
        return [Repeated.back(x, lag) for x, lag in usable if lag < 2]

    def _table(self, expr: Expr, period: int) -> Array:
        found = on_rows(self.chain.columns, {PERIOD: Factor((), period)})(expr)
        return found.spread({TRANSITION: len(self.chain.source), **self.context}).values

    @cached_property
    def _steady_chances(self) -> Array | None:
        timed = any(part.table and PERIOD in part.data.axes for part in parts_of(self.chance))
        return None if timed else self._table(self.chance, 0)

    def _chances(self, period: int) -> Array:
        steady = self._steady_chances
        return self._table(self.chance, period) if steady is None else steady

    def _walk(self, obey: bool) -> Iterator[tuple[Array, Array]]:
        """For each period, the states and the transitions that can be reached."""
        chain = self.chain
        reached = np.zeros((chain.size, *self.context.values()), dtype=bool)
        sizes = {TRANSITION: len(chain.starts), **self.context}
        reached[chain.starts] = table_of(self.start).spread(sizes).values > 0
        for period in range(self.count):
            live = reached[chain.source] & (self._chances(period) > 0)
            for stage in self.stages if obey else ():
                live &= self._takes(stage, stage.choices[-1 - period])
            yield reached, live
            reached = _sums(chain.target, live, chain.size) > 0

    def _given(self, stage: _Stage, period: int) -> int | None:
        """The option that is already taken in a period, counted from 0."""
        return self.loop.taken.get(instance(stage.name, period + 1))

    def _takes(self, stage: _Stage, choice: Array) -> Array:
        return np.asarray(choice[stage.seen] == stage.option.reshape(-1, *[1] * len(self.context)))

    def _risks(self, period: int, later: Array) -> Array:
        """The breaches that each transition makes or leads to, where `later` has each state's."""
        if self.breach is NOTHING:
            return np.zeros(())
        return np.asarray(self._table(self.breach, period) + later[self.chain.target])

    def _by_option(self, stage: _Stage, mass: Array, values: Array) -> Array:
        """The mean of some values by situation, context and option; 0 where there is no mass."""
        shape = (len(stage.seen_in), stage.options, *self.context.values())
        cell, cells = stage.situation * stage.options + stage.option, shape[0] * shape[1]
        weights, totals = (_sums(cell, x, cells).reshape(shape) for x in (mass, mass * values))
        return np.moveaxis(np.nan_to_num(totals / weights), 1, -1)

    def _anywhere(self, stage: _Stage, marks: Array) -> Array:
        """By what is seen, option and context: whether some situation behind that has a mark."""
        found = _sums(stage.seen_in, np.moveaxis(marks, -1, 1), math.prod(stage.shape))
        return np.asarray(found.sum(self.unseen, keepdims=True) > 0)

    def work_backward(self) -> None:
        chain, span = self.chain, self.network.corners.span
        reached = [states for states, _ in self._walk(obey=False)]
        later, at_risk = np.zeros(reached[0].shape), np.zeros(reached[0].shape)
        # Options that lead to the same states have the same mean of these.
        marks = np.random.default_rng(0).random(chain.size)[chain.target]
        marks = marks.reshape(-1, *[1] * len(self.context))
        for period in progress.track(range(self.count)[::-1], "Working backward"):
            chances = self._chances(period)
            mass = chances * reached[period][chain.source]
            worth = np.where(mass > 0, self._table(self.reward, period) + later[chain.target], 0.0)
            risk = self._risks(period, at_risk)
            for stage in reversed(self.stages):
                means, unwise = self._by_option(stage, mass, worth), np.zeros(())
                if risk.ndim:
                    # Where every option is ruled out, nothing that is allowed leads.
                    shut = self._by_option(stage, mass, risk) > 0
                    means = np.where(shut, -np.inf, means)
                    breach = self._table(self.breach, period)
                    unwise = self._anywhere(stage, self._by_option(stage, chances, breach))
                bad = self._anywhere(stage, ~tied_for_best(means, span))
                moot = ~bad.any(axis=1) & (stage.options > 1)
                if moot.any() and period + 1 < self.count:
                    leads = self._by_option(stage, mass, marks)
                    moot &= ~self._anywhere(stage, ~tied_for_best(leads, 1.0)).any(axis=1)
                if (taken := self._given(stage, period)) is not None:
                    bad[:], bad[:, taken] = True, False
                if bad.all(axis=1).any():
                    raise NotAChain
                stage.choices.append((2 * bad + unwise).argmin(axis=1))
                stage.moot.append(np.asarray(moot & (taken is None)))
                mass = mass * self._takes(stage, stage.choices[-1])
            later = _sums(chain.source, mass * worth, chain.size)
            at_risk = np.sign(_sums(chain.source, mass * risk, chain.size))

    def improve(self) -> None:
        """Chooses each rule for where the other rules lead, until none changes."""
        unseen = {axis for i, axis in enumerate(self.context, 2) if i in self.unseen}
        if self.network.likelihoods or unseen - {TABULATED}:
            raise NotAChain  # the entries of the context would need weights
        check_size({PERIOD: self.count, TRANSITION: self.chain.size, **self.context})
        for _ in progress.track(range(_ROUNDS), "Improving the policy"):
            earlier = [stage.choices for stage in self.stages]
            found = self._best_replies(self._occupancies())
            for stage, choices in zip(self.stages, found, strict=True):
                stage.choices = choices
            if all(map(np.array_equal, earlier, found)):
                break

    def _mostly_takes(self, stage: _Stage, period: int) -> Array | float:
        """Every option keeps a slight chance, so that a rule is also chosen where none leads."""
        if (taken := self._given(stage, period)) is not None:
            return np.asarray(stage.option == taken).reshape(-1, *[1] * len(self.context))
        if not stage.choices:
            return 1 / stage.options
        return np.maximum(self._takes(stage, stage.choices[-1 - period]), _SLIGHT)

    def _occupancies(self) -> list[Array]:
        """The chance of each state at the start of each period."""
        chain, sizes = self.chain, {TRANSITION: len(self.chain.starts), **self.context}
        found = [np.zeros((chain.size, *self.context.values()))]
        found[0][chain.starts] = table_of(self.start).spread(sizes).values
        for period in range(self.count - 1):
            takes = math.prod(self._mostly_takes(stage, period) for stage in self.stages)
            flows = found[-1][chain.source] * self._chances(period) * takes
            found.append(_sums(chain.target, flows, chain.size))
        return found

    def _best_replies(self, occupancies: list[Array]) -> list[list[Array]]:
        """The choices of each stage, from the last period back."""
        chain, later = self.chain, np.zeros(occupancies[0].shape)
        found: list[list[Array]] = [[] for _ in self.stages]
        at_risk = np.zeros(later.shape)
        for period in range(self.count)[::-1]:
            worth = self._table(self.reward, period) + later[chain.target]
            chances = self._chances(period)
            worth, risk = np.nan_to_num(chances * worth), chances * self._risks(period, at_risk)
            for place, stage in reversed([*enumerate(self.stages)]):
                takes = math.prod(self._mostly_takes(x, period) for x in self.stages[:place])
                mass = occupancies[period][chain.source] * takes
                gains, risks = (self._by_seen(stage, mass * x) for x in (worth, risk))
                safest = risks <= risks.min(axis=1, keepdims=True)
                choice = np.where(safest, gains, -np.inf).argmax(axis=1)
                if (taken := self._given(stage, period)) is not None:
                    choice[:] = taken
                found[place].append(choice)
                worth, risk = (x * self._takes(stage, choice) for x in (worth, risk))
            later, at_risk = (_sums(chain.source, x, chain.size) for x in (worth, risk))
        return found

    def _by_seen(self, stage: _Stage, values: Array) -> Array:
        """Totals by what is seen, by option, and by the context that is seen."""
        values = values.sum(tuple(i - 1 for i in self.unseen), keepdims=True)
        seen, cell = math.prod(stage.shape), stage.seen * stage.options + stage.option
        return _sums(cell, values, seen * stage.options).reshape(seen, -1, *values.shape[1:])

    def _looked_up(self, stage: _Stage, tables: list[Array]) -> Expr:
        """The entry of each period's table for what is seen then. The last period's comes first."""
        entries = np.array(tables[::-1])
        context = dict(zip(self.context, entries.shape[2:], strict=True))
        values = [*stage.values, *map(np.arange, context.values())]
        book = Rulebook(entries.reshape(self.count, *map(len, values)), values)
        seen = [self._seen(name) for name in stage.sees]
        seen += [_places(axis, size) for axis, size in context.items()]
        return call("apply", _places(PERIOD, self.count), *seen, data=book)

    def moot_cases(self) -> dict[str, Expr]:
        return {now(x.name): self._looked_up(x, x.moot) for x in self.stages if np.any(x.moot)}

    def obeyed(self, still_open: str | None = None) -> Network:
        """The network in which the repeated decisions are nodes that obey, but for one instance."""
        network, loop = self.network, self.network.loop
        assert loop
        states, dependents = dict(network.states), dict(network.dependents)
        periods = constant(Factor((PERIOD,), np.arange(self.count)))
        for stage in self.stages:
            options, own = network.states[now(stage.name)], now(stage.name)
            chosen = self._looked_up(stage, stage.choices)
            if still_open and (first := template(still_open))[0] == stage.name:
                then = call("eq", periods + 1, lift(first[1] or 0))
                for name, start in self.counters.items() if first[1] == 1 else ():
                    # It holds anyway, and tells the search for states that not every one is open.
                    then = then * call("eq", variable(before(name)), start)
                chosen = call("where", then, _places(still_open, len(options)), chosen)
            dependents[own] = call("eq", chosen, _places(own, len(options)))
            names = (instance(stage.name, period + 1) for period in range(self.count))
            states |= dict.fromkeys([own, *(x for x in names if x != still_open)], options)
        decisions = {n: d for n, d in network.decisions.items() if not network.repeating(n)}
        if still_open:
            decisions[still_open] = Decision(network.decisions[still_open].options)
        loop = replace(loop, nodes=loop.decisions + loop.nodes, decisions=(), taken={})
        return replace(
            network, decisions=decisions, states=states, dependents=dependents, loop=loop
        )

    def _labels(self, name: Repeated) -> tuple[str, ...] | None:
        return self.network.states.get(now(name.owner))

    def _seen(self, name: Repeated) -> Expr:
        labels = self._labels(name)
        return _places(name, len(labels)) if labels else self.network.value(name)

    def rules(self) -> RuleTables:
        """Each open instance's choice and where that is reached, with the labels of their axes."""
        rules, states = {}, {}
        for period, (_, live) in enumerate(self._walk(obey=True), 1):
            for stage in self.stages:
                if (own := instance(stage.name, period)) not in self.network.decisions:
                    continue
                axes = []
                for name, values in zip(stage.sees, stage.values, strict=True):
                    labels, node = self._labels(name), name.instance_in(period)
                    axes.append(node if labels else Listed.of(node))
                    states[axes[-1]] = tuple(labels[x] if labels else f"{x:.12g}" for x in values)
                shape, every = (*stage.shape, *self.context.values()), (*axes, *self.context)
                reached = _sums(stage.seen, live, math.prod(stage.shape)) > 0
                choice = np.broadcast_to(stage.choices[-period], reached.shape).reshape(shape)
                good = Factor((*every, own), np.eye(stage.options, dtype=bool)[choice])
                where = Factor(every, reached.reshape(shape))
                moot = np.broadcast_to(stage.moot[-period] if stage.moot else False, reached.shape)
                rules[own] = RuleTable(
                    good.at({TABULATED: 0}),
                    where.reduce(np.any, [TABULATED]),
                    Factor(every, moot.reshape(shape)).at({TABULATED: 0}),
                )
        return RuleTables(rules, states, {})


def _places(axis: Axis, size: int) -> Expr:
    return constant(Factor((axis,), np.arange(size))) if size > 1 else NOTHING


def _sums(groups: Array, values: Array, count: int) -> Array:
    """The sum of the rows in each group."""
    width = values[0].size
    places = (groups[:, None] * width + np.arange(width)).ravel()
    return np.bincount(places, values.ravel(), count * width).reshape(count, *values.shape[1:])
