"""Decisions in every period of a Markov chain, by backward induction over its transitions.

Each decision is first allowed to see the whole state. If its best choice then turns out to depend
only on what it really sees, no policy can do better, whatever it remembers.

Where that fails and no search fits, a policy is improved one period at a time, which proves nothing
(single policy updating; Lauritzen and Nilsson, 2001).

Elimination would need a table over each period's states and options together. These arrays run
over the transitions that can happen, which are far fewer. So the passes here also count breaches,
tell where a choice is indifferent and list the cases reached, as `masks` and `tabular` do in
tables.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.induction import solve_discrete
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.integrate.lowering import linear_in_loop
from deun_cli.engine.methods import joint
from deun_cli.engine.policy import (
    DecisionRule,
    Policy,
    RuleTable,
    RuleTables,
    apply_policy,
    positions,
    with_rules,
)
from deun_cli.engine.program.tabulation import TABULATED, tabulated
from deun_cli.engine.program.totals import one_term
from deun_cli.engine.program.transitions import Columns, NotAChain, Period, on_rows
from deun_cli.engine.solution import Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    CASE,
    PERIOD,
    TRANSITION,
    Array,
    Axis,
    Factor,
    Listed,
    Repeated,
    check_size,
    instance,
    names_in,
    now,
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
    parts_of,
    table_sizes,
    variable,
    variables_in,
)
from deun_cli.model.network import Network, discrete
from deun_cli.model.ties import tied_for_best
from deun_cli.model.utility_formulas import is_linear
from deun_cli.refusals import Unsupported

# In improving a policy: the draws that stand for the parameters, the most rounds, and the chance
# that is kept for an option that is not chosen.
_DRAWS, _ROUNDS, _SLIGHT = 32, 8, 1e-9
_SEARCHED = 1000  # transitions of a counter or a stock; with more, no search would end
_PERIOD_COST = 1e4
# Past a breach, the states are listed for ever more breaches, while periods times transitions fit.
_LEEWAYS, _LEEWAY_CELLS = (1, 4, 16, 64, 256), 2e7
_LEAST_RISK = 1e-100  # so that no product of chances rounds a risk to 0
_HOPE = 1e-9  # the breaches that a state which is not listed might save


@dataclass(frozen=True, eq=False)
class Rulebook:
    """The option to take, by period and by the nearest of the `values` of each thing seen."""

    choices: Array
    values: list[Array]

    def __call__(self, period: Array, *seen: Array) -> Array:
        pairs = zip(self.values, seen, strict=True)
        places = (np.searchsorted((each[1:] + each[:-1]) / 2, x) for each, x in pairs)
        return np.asarray(self.choices[(period.astype(np.intp), *places)] * 1.0)


def _is_markov(task: Task) -> bool:
    """Whether all that the periods decide, observe and require may lie within one of them."""
    network = task.network
    if not (network.loop and task.is_dynamic and is_linear(network)) or network.loop.count < 2:
        return False
    outside = [d for name, d in network.decisions.items() if not network.repeating(name)]
    if len(outside) == len(network.decisions) or any(network.is_timed(d.observes) for d in outside):
        return False
    once = [x.holds for x in network.requirements if not x.repeats]
    return not (
        any(x.is_pending for x in network.requirements)
        or network.is_timed([*network.likelihoods.values(), *once])
        or any(map(network.repeating, network.ancestors(once)))
    )


def is_past_searching(network: Network) -> bool:
    """Whether a counter or a stock gives decisions that forget too many policies to search."""
    with suppress(NotAChain, TooLarge), np.errstate(all="ignore"):
        process = _Process(network, draws=_DRAWS)
        return process.counts and len(process.chain.source) > _SEARCHED
    return False


def _estimate_induction(task: Task) -> Estimate | None:
    cost = _PERIOD_COST * len(task.network.decisions)
    return Estimate(Grade.EXACT, cost) if _is_markov(task) else None


def _estimate_improvement(task: Task) -> Estimate | None:
    cost = _DRAWS * _ROUNDS * _PERIOD_COST * len(task.network.decisions)
    return Estimate(Grade.UNPROVEN, cost) if task.network.forgets and _is_markov(task) else None


def _by_induction(task: Task) -> Solution:
    network, settings = task.network, task.settings
    try:
        (process := _Process(network)).backward_induction()
    except (NotAChain, TooLarge):
        raise Unsupported("the periods are no chain of states that their decisions see") from None
    complete = process.is_complete()
    # What follows an option that is ruled out matters only to the value of that option.
    with suppress(NotAChain, TooLarge):
        for leeway in _LEEWAYS if settings.accuracy.checked and settings.each_option else ():
            if complete or process.count * len(process.chain.source) > _LEEWAY_CELLS:
                break
            (wider := _Process(network, leeway)).backward_induction()
            process, complete = wider, wider.is_complete()
    return _solution(process, settings, complete)


def _by_improvement(task: Task) -> Solution:
    try:
        (process := _Process(task.network, draws=_DRAWS)).improve()
    except (NotAChain, TooLarge):
        raise Unsupported("the periods are no chain of states") from None
    solution = _solution(process, task.settings, process.is_complete())
    return replace(solution, upper_bound=math.inf)


INDUCTION = Route("backward induction over the periods", _estimate_induction, _by_induction)
IMPROVEMENT = Route("improve the rules in turn", _estimate_improvement, _by_improvement)


def _solution(process: "_Process", settings: Settings, complete: bool) -> Solution:
    """The repeated rules are applied, and what is left is solved, as exactly as any network."""
    network, first = process.network, next(iter(process.network.decisions))
    repeated = Policy(process.rules(), network, cache(process.tables), network)
    closed = with_rules(network, repeated)
    if closed.forgets and network.requirements:
        raise Unsupported("decisions outside the periods forget, beside requirements")
    outside = bool(closed.decisions)
    rest = solve_discrete(closed if outside else apply_policy(network, repeated, [first]), settings)
    values, errors = rest.values.copy(), rest.errors.copy()
    allowed = None if rest.allowed is None else rest.allowed.copy()
    if not outside and network.decisions[first].observes:
        best = solve_discrete(closed, settings)
        values[..., -1], errors[..., -1] = best.values[..., -1], best.errors[..., -1]
        if allowed is not None and best.allowed is not None:
            allowed[..., -1] = best.allowed[..., -1]
    unvalued: list[int] = []
    if allowed is not None and not complete:
        unvalued = np.unique(np.nonzero(~allowed[..., :-1])[-1]).tolist()

    def policies(solution: Solution, options: tuple[int, ...]) -> Policy:
        if not outside:
            return solution.taking(options, repeated)
        outer = rest.policy(*options)
        rules = {**outer.rules, **repeated.rules}
        return replace(repeated, rules=rules, tabulate=partial(_joined_tables, outer, repeated))

    return Solution(
        values,
        errors,
        rest.action_values if outside else {},
        rest.plan,
        network,
        policies,
        allowed=allowed,
        unvalued=tuple(unvalued),
        upper_bound=rest.upper_bound,
        mass=rest.mass,
        left_out=rest.left_out,
        rare=rest.rare,
        in_batches=True,
    )


def _joined_tables(outer: Policy, repeated: Policy) -> RuleTables:
    """Those of the decisions before the periods, and of the repeated ones where these lead."""
    rules, states = dict(outer.tables.rules), {**outer.tables.states, **repeated.tables.states}
    return RuleTables(rules | _where_possible(repeated.tables, outer, repeated.network), states)


def _where_possible(tables: RuleTables, outer: Policy, network: Network) -> dict[str, RuleTable]:
    """With no case reached that the nodes and the decisions outside the periods rule out."""
    reached = next(iter(tables.rules.values())).reached
    axes = [
        axis for axis in discrete(reached.axes) if network.period_of(names_in([axis])[0]) is None
    ]
    if not axes or CASE in outer.network.stacked:
        return tables.rules
    possible = joint(replace(with_rules(outer.network, outer), decisions={}), axes).map(
        lambda p: p > 0
    )
    return {name: x._replace(reached=x.reached * possible) for name, x in tables.rules.items()}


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
        self.indifferent: list[Array] = []  # likewise: whether it makes no difference
        self.forced_errors: list[Array] = []  # likewise: whether, past a breach, it is not the best


class _Process:
    """A Markov decision process.

    Arrays run over the transitions or the states, and then over the `context` outside.
    `leeway` is as in a `Period`. With `draws`, so many stand for the uncertain parameters.
    """

    def __init__(self, network: Network, leeway: int = 0, draws: int = 0) -> None:
        given = network.loop.given.values() if network.loop else ()
        seen = map(network.repeating, itertools.chain(network.observed(), *given))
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
        period = Period(plain, [self.reward], observed, call("eq", self.breach, NOTHING), leeway)
        self.counts = any(name in plain.formulas for name in period.carried)
        if not (network.forgets or self.counts):
            raise NotAChain  # the general induction does as well, and merges tied rules
        self.chain, _, factors, self.start, _ = period.cohort
        self.chance = reduce(Expr.__mul__, factors, UNIT)
        if draws:
            rewrite = tabulated(plain, [self.reward, self.chance], draws)
            self.reward, self.chance = rewrite(self.reward), rewrite(self.chance)
        roots = self.reward, self.chance, self.start, self.breach
        if period.registers or not self.chain.columns.keys() >= set(variables_in(*roots)):
            raise NotAChain
        sizes = table_sizes(*roots)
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
            given, (owner, period) = self.loop.given.get(name, ()), template(name)
            known |= dict.fromkeys([*decision.observes, *given])
            sees = known if decision.sees is None else (*decision.sees, *given)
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
        static = () if any(d.observes for d in outside.values()) else outside
        return sights, {*(allowed or ()), *network.stacked, *static}

    def _recent(self, sees: Iterable[str], period: int) -> list[Repeated]:
        """What is seen of this period and of the state before it. Nothing may be seen ahead."""
        repeated = (template(x) for x in sees if self.network.repeating(x))
        lags = [(x, period - (when or 0)) for x, when in repeated]
        if any(lag < 0 for _, lag in lags):
            raise NotAChain
        usable = ((x, lag) for x, lag in lags if not lag or x in self.loop.starts)
        return [Repeated.back(x, lag) for x, lag in usable if lag < 2]

    def _table(self, expr: Expr, period: int) -> Array:
        table = on_rows(self.chain.columns, {PERIOD: Factor((), period)})(expr)
        return table.spread({TRANSITION: len(self.chain.source), **self.context}).values

    @cached_property
    def _steady_chances(self) -> Array | None:
        timed = any(part.table and PERIOD in part.data.axes for part in parts_of(self.chance))
        return None if timed else self._table(self.chance, 0)

    def _chances(self, period: int) -> Array:
        steady = self._steady_chances
        return self._table(self.chance, period) if steady is None else steady

    def _walk(self, by_rules: bool, but: str = "") -> Iterator[tuple[Array, Array]]:
        """For each period, the states and the transitions that can be reached.

        Those are under any options or, `by_rules`, under the policy `but` for one instance.
        """
        chain = self.chain
        reached = np.zeros((chain.size, *self.context.values()), dtype=bool)
        sizes = {TRANSITION: len(chain.starts), **self.context}
        reached[chain.starts] = table_of(self.start).spread(sizes).values > 0
        for period in range(self.count):
            live = reached[chain.source] & (self._chances(period) > 0)
            for stage in self.stages if by_rules else ():
                if not but or instance(stage.name, period + 1) != but:
                    live &= self._takes(stage, stage.choices[-1 - period])
            yield reached, live
            reached = _sums(chain.target, live, chain.size) > 0

    def is_complete(self) -> bool:
        """Whether, after every first option, the rules are the best and keep to listed states."""
        if self.breach is NOTHING:
            return True
        chain, first = self.chain, next(iter(self.network.decisions))
        dead_ends = np.bincount(chain.source, minlength=chain.size) == 0
        for period, (reached, live) in enumerate(self._walk(by_rules=True, but=first), 1):
            if reached[dead_ends].any() or (period < self.count and live[chain.cut].any()):
                return False
            for stage in self.stages:
                errors = stage.forced_errors[-period] if stage.forced_errors else np.zeros(1)
                if errors.any() and (live & errors[stage.seen]).any():
                    return False
        return True

    def _given(self, stage: _Stage, period: int) -> int | None:
        """The option that is already taken in a period, counted from 0."""
        return self.loop.taken.get(instance(stage.name, period + 1))

    def _takes(self, stage: _Stage, choice: Array) -> Array:
        return np.asarray(choice[stage.seen] == stage.option.reshape(-1, *[1] * len(self.context)))

    def _risks(self, period: int, later: Array) -> Array:
        """The breaches that each transition makes or leads to, where `later` has each state's."""
        if self.breach is NOTHING:
            return np.zeros(())
        later = np.where(later > 0, np.maximum(later, _LEAST_RISK), 0.0)[self.chain.target]
        later[self.chain.cut] = -_HOPE * (period + 1 < self.count)
        return np.asarray(self._table(self.breach, period) + later)

    def _by_option(self, stage: _Stage, mass: Array, values: Array) -> Array:
        """The mean of some values by situation, context and option; 0 where there is no mass."""
        shape = (len(stage.seen_in), stage.options, *self.context.values())
        cell, cells = stage.situation * stage.options + stage.option, shape[0] * shape[1]
        weights, totals = (_sums(cell, x, cells).reshape(shape) for x in (mass, mass * values))
        return np.moveaxis(np.nan_to_num(totals / weights), 1, -1)

    def _anywhere(self, stage: _Stage, marks: Array) -> Array:
        """By what is seen, option and context: whether some situation behind that has a mark."""
        counts = _sums(stage.seen_in, np.moveaxis(marks, -1, 1), math.prod(stage.shape))
        return np.asarray(counts.sum(self.unseen, keepdims=True) > 0)

    def backward_induction(self) -> None:
        """Solves V_t(s) = max_a E[r + V_{t+1}(s')] over the options that break the fewest rules.

        V has shape (states, *context). Raises NotAChain if a choice needs what it does not see.
        """
        chain = self.chain
        reached = [states for states, _ in self._walk(by_rules=False)]
        later, at_risk = np.zeros(reached[0].shape), np.zeros(reached[0].shape)
        for period in progress.track(range(self.count)[::-1], "Working backward"):
            mass = self._chances(period) * reached[period][chain.source]
            value = np.where(mass > 0, self._table(self.reward, period) + later[chain.target], 0.0)
            risk = self._risks(period, at_risk)
            for stage in reversed(self.stages):
                self._choose(stage, period, mass, value, risk)
                mass = mass * self._takes(stage, stage.choices[-1])
            later, at_risk = (_sums(chain.source, mass * x, chain.size) for x in (value, risk))

    @cached_property
    def _marks(self) -> Array:
        """A random number for each state, by transition. Options that lead alike have one mean."""
        marks = np.random.default_rng(0).random(self.chain.size)[self.chain.target]
        return marks.reshape(-1, *[1] * len(self.context))

    def _choose(self, stage: _Stage, period: int, mass: Array, value: Array, risk: Array) -> None:
        """Adds a stage's rule for one period, from the mass, value and risk of each transition."""
        action_values, span = self._by_option(stage, mass, value), self.network.corners.span
        if risk.ndim:
            risks = self._by_option(stage, mass, risk)
            least = risks.min(axis=-1, keepdims=True)
            action_values = np.where(risks <= least * (1 + 1e-12), action_values, -np.inf)
            worse = ~tied_for_best(action_values, span)
            # Where every option is ruled out nothing that is allowed leads, so that counts less.
            bad, doomed = (self._anywhere(stage, worse & x) for x in (least == 0, least > 0))
            breach = self._by_option(stage, self._chances(period), self._table(self.breach, period))
            faults = 4 * bad + 2 * doomed + self._anywhere(stage, breach)
        else:
            faults = 4 * self._anywhere(stage, ~tied_for_best(action_values, span))
        indifferent = (faults < 2).all(axis=1) & (stage.options > 1)
        if indifferent.any() and period + 1 < self.count:
            leads = self._by_option(stage, mass, self._marks)
            indifferent &= ~self._anywhere(stage, ~tied_for_best(leads, 1.0)).any(axis=1)
        if (taken := self._given(stage, period)) is not None:
            faults[:], faults[:, taken], indifferent[:] = 4, 0, False
        if (faults.min(axis=1) >= 4).any():
            raise NotAChain
        stage.choices.append(faults.argmin(axis=1))
        stage.indifferent.append(np.asarray(indifferent))
        if risk.ndim:
            stage.forced_errors.append(faults.min(axis=1) >= 2)

    def improve(self) -> None:
        """Chooses each rule for where the other rules lead, until none changes.

        `policy_sets` does the same with an elimination for each rule. Here one pass serves all.
        """
        unseen = {axis for i, axis in enumerate(self.context, 2) if i in self.unseen}
        if self.network.likelihoods or unseen - {TABULATED}:
            raise NotAChain  # the entries of the context would need weights
        check_size({PERIOD: self.count, TRANSITION: self.chain.size, **self.context})
        for _ in progress.track(range(_ROUNDS), "Improving the policy"):
            earlier = [stage.choices for stage in self.stages]
            replies = self._best_replies(self._occupancies())
            for stage, choices in zip(self.stages, replies, strict=True):
                stage.choices = choices
            if all(map(np.array_equal, earlier, replies)):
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
        occupancies = [np.zeros((chain.size, *self.context.values()))]
        occupancies[0][chain.starts] = table_of(self.start).spread(sizes).values
        for period in range(self.count - 1):
            takes = math.prod(self._mostly_takes(stage, period) for stage in self.stages)
            flows = occupancies[-1][chain.source] * self._chances(period) * takes
            occupancies.append(_sums(chain.target, flows, chain.size))
        return occupancies

    def _best_replies(self, occupancies: list[Array]) -> list[list[Array]]:
        """The choices of each stage, from the last period back."""
        chain, later = self.chain, np.zeros(occupancies[0].shape)
        replies: list[list[Array]] = [[] for _ in self.stages]
        at_risk = np.zeros(later.shape)
        for period in range(self.count)[::-1]:
            value = self._table(self.reward, period) + later[chain.target]
            chances = self._chances(period)
            value, risk = np.nan_to_num(chances * value), chances * self._risks(period, at_risk)
            for place, stage in reversed([*enumerate(self.stages)]):
                takes = math.prod(self._mostly_takes(x, period) for x in self.stages[:place])
                mass = occupancies[period][chain.source] * takes
                gains, risks = (self._by_seen(stage, mass * x) for x in (value, risk))
                safest = risks <= risks.min(axis=1, keepdims=True)
                choice = np.where(safest, gains, -np.inf).argmax(axis=1)
                if (taken := self._given(stage, period)) is not None:
                    choice[:] = taken
                replies[place].append(choice)
                value, risk = (x * self._takes(stage, choice) for x in (value, risk))
            later, at_risk = (_sums(chain.source, x, chain.size) for x in (value, risk))
        return replies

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
        seen += [positions(axis, size) for axis, size in context.items()]
        return call("apply", positions(PERIOD, self.count), *seen, data=book)

    def rules(self) -> dict[str, DecisionRule]:
        """One for each repeated decision."""
        return {
            now(stage.name): DecisionRule(
                self._looked_up(stage, stage.choices),
                self._looked_up(stage, stage.indifferent) if np.any(stage.indifferent) else NOTHING,
            )
            for stage in self.stages
        }

    def _labels(self, name: Repeated) -> tuple[str, ...] | None:
        return self.network.states.get(now(name.owner))

    def _seen(self, name: Repeated) -> Expr:
        labels = self._labels(name)
        return positions(name, len(labels)) if labels else variable(name)

    def tables(self) -> RuleTables:
        """Each open instance's choice and where that is reached, with the labels of their axes."""
        network, rules = self.network, {}
        states = network.labels
        for period, (_, live) in enumerate(self._walk(by_rules=True), 1):
            for stage in self.stages:
                if (own := instance(stage.name, period)) not in network.decisions:
                    continue
                axes = []
                for name, values in zip(stage.sees, stage.values, strict=True):
                    labels, node = self._labels(name), name.instance_in(period)
                    axes.append(node if labels else Listed.of(node))
                    states[axes[-1]] = tuple(labels[x] if labels else f"{x:.12g}" for x in values)
                shape, every = (*stage.shape, *self.context.values()), (*axes, *self.context)
                live_cases = _sums(stage.seen, live, math.prod(stage.shape)) > 0
                indifferent = stage.indifferent[-period] if stage.indifferent else False
                action, reached, ties = (
                    Factor(every, np.broadcast_to(x, live_cases.shape).reshape(shape))
                    for x in (stage.choices[-period], live_cases, indifferent)
                )
                first = {TABULATED: 0}
                rules[own] = RuleTable(
                    action.at(first), reached.reduce(np.any, [TABULATED]), ties.at(first)
                )
        tables = RuleTables(rules, states)
        if any(not network.repeating(name) for name in network.decisions):
            return tables
        return RuleTables(
            _where_possible(tables, Policy({}, network, lambda: tables), network), states
        )


def _sums(groups: Array, values: Array, count: int) -> Array:
    """The sum of the rows in each group."""
    width = values[0].size
    places = (groups[:, None] * width + np.arange(width)).ravel()
    return np.bincount(places, values.ravel(), count * width).reshape(count, *values.shape[1:])
