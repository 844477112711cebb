"""A period with decisions, cut into stages so that it costs their sum and not their product.

A stage passes on only what the rest of the period reads of it: for a stock and an order, their sum.
That is the post-decision state (Powell, Approximate Dynamic Programming, 2011, section 4.6).
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.program.period import PeriodSteps, between_edges, in_period_order, uses_only
from deun_cli.engine.program.transitions import Edge, Stage, Step, Transitions
from deun_cli.model.factor import Helper, Repeated, before, now
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    Rewriter,
    add,
    call,
    names_of,
    parts_of,
    postorder,
    variable,
)
from deun_cli.model.network import Network


class Link(NamedTuple):
    """The transitions of one stage, with the `chance`, `reward` and `breach` of each.

    `decisions` are those taken in it, in order.
    """

    chain: Transitions
    chance: Expr
    reward: Expr
    breach: Expr
    decisions: tuple[str, ...]

    @property
    def exprs(self) -> tuple[Expr, Expr, Expr]:
        return self.chance, self.reward, self.breach


@dataclass
class _Rest:
    """What is left of a period: its steps, their chances, and the terms still to be counted."""

    steps: list[Step]
    chances: dict[str, Expr]
    rewards: list[Expr]
    breaches: list[Expr]

    def roots(self) -> list[Expr]:
        own = (x for step in self.steps for x in step.exprs)
        return [*own, *self.chances.values(), *self.rewards, *self.breaches]

    def rewrite(self, parts: Mapping[Expr, Expr]) -> None:
        rewrite = Rewriter({}, lambda table: table)
        rewrite.done.update(parts)
        self.steps = [x._replace(exprs=tuple(map(rewrite, x.exprs))) for x in self.steps]
        self.chances = {name: rewrite(x) for name, x in self.chances.items()}
        self.rewards, self.breaches = ([*map(rewrite, x)] for x in (self.rewards, self.breaches))


class StagedPeriod(PeriodSteps):
    """A period in stages. Raises NotAChain.

    `sights` has what each decision sees, in the order in which they are taken.
    """

    most_transitions = budget.STAGED_TRANSITIONS

    def __init__(
        self,
        network: Network,
        reward: Expr,
        breaches: Sequence[Expr],
        sights: Mapping[str, Sequence[Repeated]],
    ) -> None:
        self.reward, self.breaches, self.sights = reward, breaches, sights
        observed = [x for name, sees in sights.items() for x in (*sees, now(name))]
        super().__init__(network, [reward, *breaches], observed)

    def links(self, leeway: int, depth: int | None) -> list[Link]:
        """One for each stage. `leeway` and `depth` are as in `explored`."""
        stages, chances, rewards, breaches = zip(*self._stages(), strict=True)
        links = []
        for turn, chain in enumerate(self.explored(stages, leeway, depth)):
            steps = stages[turn].steps
            branching = (x for x in steps if Edge.of(x.name + "<") in chain.columns)
            factors = [*chances[turn], *(between_edges(x.name, x.exprs[0]) for x in branching)]
            taken = tuple(x for x in self.sights if any(now(x) == step.name for step in steps))
            chance = reduce(Expr.__mul__, factors, UNIT)
            links.append(Link(chain, chance, rewards[turn], breaches[turn], taken))
        return links

    def _ordered(self) -> list[Step]:
        """Each decision as early as it can be, after what it sees."""
        wanted = [x for name, sees in self.sights.items() for x in (*sees, now(name))]
        each = (in_period_order(self.network, [x]) for x in wanted if not x.lag)
        names = dict.fromkeys([*(name for some in each for name in some), *self.nodes])
        steps = {step.name: step for step in self.steps}
        return [steps[name] for name in names if name in steps]

    def _stages(self) -> Iterator[tuple[Stage, list[Expr], Expr, Expr]]:
        """Each with the chances of its nodes, its reward and its breaches."""
        chances = {str(x): chance for x in self.nodes if (chance := self.chance_of(x))}
        # A formula that is seen stays whole, since the chance behind it may not be.
        seen = {x for sees in self.sights.values() for x in sees} & self.network.formulas.keys()
        whole = Rewriter({})
        whole.done |= {self.network.formulas[x]: variable(x) for x in sorted(seen)}
        whole.done = {part: x for part, x in whole.done.items() if part.random and part.repeats}
        rest = _Rest(self._ordered(), chances, terms_of(whole(self.reward)), [*self.breaches])
        known: list[str] = [before(name.owner) for name in self.carried]
        steps: list[Step] = []
        while True:
            steps += (latest := rest.steps[:1])
            rest.steps = rest.steps[1:]
            for step in latest:
                known.append(step.name)
                if step.is_formula and step.exprs[0].random and step.exprs[0].repeats:
                    rest.rewrite({step.exprs[0]: variable(step.name)})
            if rest.steps and (rest.steps[0].is_formula or self._hides(steps, rest, known)):
                continue
            own = [rest.chances.pop(x.name) for x in steps if x.name in rest.chances]
            reward, rest.rewards = self._counted(rest.rewards, known)
            breach, rest.breaches = self._counted(rest.breaches, known)
            allowed = call("eq", breach, NOTHING)
            allowed = allowed if uses_only(allowed, known) else UNIT
            if not rest.steps:
                yield Stage(tuple(steps), tuple(self.carried), allowed), own, reward, breach
                return
            steps += (passed := _passed_on(rest, known))
            needed = {*names_of(*rest.roots()), *self.carried, *self._seen_by(rest.steps)}
            known = [x for x in (*known, *(step.name for step in passed)) if x in needed]
            yield Stage(tuple(steps), tuple(known), allowed), own, reward, breach
            steps = []

    def _seen_by(self, steps: Iterable[Step]) -> set[str]:
        names = {step.name for step in steps}
        return {x for name, sees in self.sights.items() if now(name) in names for x in sees}

    def _hides(self, steps: list[Step], rest: _Rest, known: list[str]) -> bool:
        """Whether the rest depends on chance in these steps that a decision to come does not see.

        That decision must then average over it, and so belongs to the same stage.
        """
        later = {step.name for step in rest.steps}
        sights = [set(sees) for name, sees in self.sights.items() if now(name) in later]
        if not sights:
            return False
        terms = (*self._counted(rest.rewards, known)[1], *self._counted(rest.breaches, known)[1])
        exprs = [x for step in rest.steps for x in step.exprs]
        exprs += [chance for name, chance in rest.chances.items() if name in later]
        live = {*names_of(*exprs, *terms), *self.carried}
        by_chance = [x.name for x in steps if x.name in rest.chances or x.is_formula]
        is_random = any(name in rest.chances for name in by_chance)
        return is_random and any(x in live and x not in sees for x in by_chance for sees in sights)

    def _counted(self, terms: list[Expr], known: Collection[str]) -> tuple[Expr, list[Expr]]:
        """The sum of the terms that need no later node, and the other terms."""
        ready = [all(x in known for x in names_of(term) if x in self.variables) for term in terms]
        counted = add(*(term for term, is_ready in zip(terms, ready, strict=True) if is_ready))
        return counted, [term for term, is_ready in zip(terms, ready, strict=True) if not is_ready]


def _passed_on(rest: _Rest, known: Collection[str]) -> list[Step]:
    """A step for each largest part of the rest that the known columns fix, which then reads it."""
    fixed: set[Expr] = set()
    for expr in parts_of(*rest.roots()):
        own = expr.table.axes if expr.table else expr.own_names()
        if all(x in known for x in own) and fixed.issuperset(expr.args):
            fixed.add(expr)
    steps: dict[Expr, Step] = {}

    def passed(expr: Expr) -> Expr:
        if expr.op == "var" or not expr.names:
            return expr
        name = now(Helper.of(f"{len(rest.steps)} {len(steps)}"))
        return variable(steps.setdefault(expr, Step(name, (_finite(expr),))).name)

    done: dict[Expr, Expr] = {}
    for expr in postorder(rest.roots(), lambda x: () if x in fixed else x.args):
        if expr in fixed:
            continue
        args = [arg for arg in expr.args if arg in fixed]
        if expr.op == "add" and args:
            done[expr] = add(passed(add(*args)), *(done[x] for x in expr.args if x not in fixed))
        elif expr.args:
            new = (passed(x) if x in fixed else done[x] for x in expr.args)
            done[expr] = call(expr.op, *new, data=expr.data)
        else:
            done[expr] = expr
    rest.rewrite({x: passed(x) if x in fixed else done[x] for x in rest.roots()})
    return list(steps.values())


def _finite(expr: Expr) -> Expr:
    """An overflow in a branch that is not taken must not stop the search for states."""
    return call("apply", expr, data=np.nan_to_num)
