"""Resolves `require`, and checks that a plain requirement uses only what is known in time."""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

from deun_cli.model.factor import Repeated, instance, names_in, template
from deun_cli.model.formulas.expressions import (
    UNIT,
    Expr,
    bounds,
    call,
    postorder,
)
from deun_cli.model.formulas.syntax import BadFormula, Syntax
from deun_cli.model.network import Network, discrete
from deun_cli.model.problems import Path, Problem
from deun_cli.model.requirement import Requirement
from deun_cli.model.resolve.binding import Binder
from deun_cli.model.resolve.functions import both
from deun_cli.model.resolve.items import Site
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.spec.classes import Required
from deun_cli.phrases import excerpt, quoted

_COMPARISONS = ("<", "<=", ">", ">=", "==")
# A budget that is used up on paper must not be passed by the rounding of a long sum.
_ROUNDING, _EQUAL = 1e-13, 1e-10
_CHECKED_PERIODS = 3  # the later ones know what the third does


def resolve_requirements(reader: Reader, network: Network) -> Network:
    read: list[Requirement] = []
    for path, written in reader.spec.requirements().items():
        reader.inside, reader.linked = path[0] == "periods", True
        each = [written]
        if path[0] == "items":
            block = reader.scope.blocks[str(path[1])]
            each = [Site("", block, row).placed(written) for row in range(len(block.rows.names))]
        read += (_read(reader, required, path) for required in each)
    reader.inside = False
    return replace(network, requirements=tuple(read))


def _read(reader: Reader, written: Required, path: Path) -> Requirement:
    faults, where = len(reader.problems), (*path, "that")
    text, sides = " ".join(str(written.that).split()), _sides(reader, written.that, where)
    holds = (
        _compared(*sides)
        if sides and written.chance is None
        else reader.formula(written.that, where)
    )
    left, sign, right = sides or (None, "", None)
    about = " ".join((written.description or "").split())
    requirement = Requirement(
        text, path, holds, left, sign, right, reader.inside, description=about
    )
    if len(reader.problems) > faults or math.isnan(holds.number or 0.0):
        return requirement
    if not (sides or _is_condition(reader.scope.syntax(str(written.that)), holds)):
        advice = "Compare it with a limit, as in `cost <= budget`."
        message = f"{excerpt(text)} is a number, not a condition that is true or false"
        reader.fail(where, message, advice)
    if written.chance is None:
        return requirement
    chance = reader.fixed(written.chance, (*path, "chance"))
    if chance.op == "const" and ((chance.data.values <= 0) | (chance.data.values > 1)).any():
        advice = "Write a share above 0 and at most 1, such as 95% or 0.95."
        reader.fail((*path, "chance"), f"`chance` is {bounds(chance)[1]:g}", advice)
    return replace(requirement, chance=chance)


def _sides(reader: Reader, written: object, path: Path) -> tuple[Expr, str, Expr] | None:
    """The sides and the sign of a comparison of numbers. One of options or states has none."""
    with suppress(BadFormula):
        syntax = reader.scope.syntax(written) if isinstance(written, str) else None
        if syntax and syntax.signs[:1] and syntax.signs[0] in _COMPARISONS:
            left, right = map(Binder(reader, str(written), path).value, syntax.parts)
            if all(reader.holds(side, False) for side in (left, right)):
                return left, syntax.signs[0], right
    return None


def _is_condition(syntax: Syntax, value: Expr) -> bool:
    if syntax.signs[:1] in (("+",), ("-",), ("/",)) and (value.random or value.names == ()):
        return False  # a sum of shares may lie between 0 and 1
    if value.op == "const":
        return bool(((value.data.values == 0) | (value.data.values == 1)).all())
    low, high = bounds(value)
    return low >= 0 and high <= 1 and value.op != "var"


def _compared(left: Expr, sign: str, right: Expr) -> Expr:
    # A sum that comes to 0 is rounded by the size of its terms.
    terms = [left, right, *(x for side in (left, right) if side.op == "add" for x in side.args)]
    size = max((abs(x) for term in terms for x in bounds(term) if math.isfinite(x)), default=0.0)
    if sign == "==":
        slack = _EQUAL * max(size, 1.0)
        return both(call("le", left, right + slack), call("le", right, left + slack))
    low, high = (left, right) if sign[0] == "<" else (right, left)
    if sign.endswith("="):
        return call("le", low, high + _ROUNDING * size)
    return call("lt", low + _ROUNDING * size, high)


def check_requirements(reader: Reader, network: Network) -> None:
    """A requirement without a chance may use only what its last decision knows."""
    plain = [x for x in network.requirements if x.chance is None]
    knowledge = _Knowledge(network) if plain else None
    for requirement in plain:
        assert knowledge
        periods = range(1, min(reader.count, _CHECKED_PERIODS) + 1)
        for period in periods if requirement.repeats else [0]:
            if fault := knowledge.fault_in(requirement.holds, period):
                _refuse(reader, requirement, *fault)
                break


def _refuse(reader: Reader, requirement: Requirement, name: str, decider: str | None) -> None:
    """Where a requirement uses a name that its last decision, if it has one, does not know."""
    path, (used,) = (*requirement.path, "that"), names_in([name])
    split = (
        template(x) if reader.scope.exact(x) is None else (x, None) for x in (used, decider or "")
    )
    (base, period), (taker, turn) = split
    chance = "Say how sure it must be, as in `{that: ..., chance: 95%}`."
    if base not in reader.spec.decisions | reader.spec.nodes:
        # It is no fault of a base case, so it waits until the model is solved.
        advice = f"{chance} Or fix it, with --base-case."
        message = f"this requirement uses the uncertain parameter {quoted(base)}\n{advice}"
        reader.missing_preferences.append(Problem(path, message))
        return
    earlier = requirement.repeats and period is not None and turn is not None and period < turn
    shown = f"previous({base})" if earlier else base if requirement.repeats else used
    if not taker:
        message = f"this requirement uses {quoted(shown)}, which is not known when deciding"
        reader.fail(path, message, chance)
        return
    advice = f"If it is known by then, add {shown} to what {taker} `observes`."
    if turn and period and not requirement.repeats:
        advice = (
            f"Keep a running total in a node under `periods`, let {taker} observe its previous(), "
            "and limit that node in a `require` there."
        )
    who = taker if requirement.repeats else decider
    message = f"this requirement uses {quoted(shown)}, which {who} does not know"
    reader.fail(path, message, f"{chance} {advice}")


class _Knowledge:
    """What each decision knows, and what follows from that by formulas."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.turn = {name: i for i, name in enumerate(network.decisions)}
        self.count = network.loop.count if network.loop else 0

    def _known_to(self, decider: str | None) -> set[str]:
        if decider is None:
            return set()
        decisions = list(self.network.decisions.items())[: self.turn[decider] + 1]
        sees = self.network.decisions[decider].sees
        recalled = (x for name, d in decisions for x in (*d.observes, name))
        known = {*(recalled if sees is None else sees), decider}
        # An amount follows from what it goes by.
        return known | {x for x in self.network.amounts if known >= {*self.network.observed_by(x)}}

    def fault_in(self, holds: Expr, period: int) -> tuple[str, str | None] | None:
        """A name that the last decision in a condition does not know, with that decision."""
        used = self._names(holds, period)
        decided = (x for name in used for x in self._decisions_behind(name))
        decider = max(decided, key=self.turn.__getitem__, default=None)
        if decider and self.network.decisions[decider].sees is None and self.turn.keys() >= {*used}:
            return None
        known, whole = self._known_to(decider), set[tuple[Expr, int]]()
        for name in list(known):
            if value := self._formula(name):
                whole.add((value, self.network.period_of(name) or 0))
                # A formula of states is folded into what uses it, and cannot be told from them.
                known.update(
                    () if value.random else self._names(value, self.network.period_of(name) or 0)
                )

        @cache
        def below(name: str) -> list[str]:
            value = None if name in known else self._formula(name)
            return self._names(value, self.network.period_of(name) or 0, whole) if value else []

        for name in postorder(self._names(holds, period, whole), below):
            if name not in known and self._formula(name) is None:
                return name, decider
        return None

    def _decisions_behind(self, name: str) -> Iterator[str]:
        def below(name: str) -> list[str]:
            value = self._formula(name)
            return self._names(value, self.network.period_of(name) or 0) if value else []

        behind = [name] if name in self.turn else postorder([name], below)
        return (x for x in behind if x in self.turn)

    def _formula(self, name: str) -> Expr | None:
        network = self.network
        node = network.repeating(name) or name
        return network.formulas.get(node) or network.aliases.get(node)

    def _names(
        self, root: Expr, period: int, whole: Collection[tuple[Expr, int]] = ()
    ) -> list[str]:
        """The instances that an expression uses in a period, but for those in its `whole` parts."""

        def below(expr: Expr) -> tuple[Expr, ...]:
            shut = expr.op in ("total", "mean") or is_whole(expr)
            return () if shut else expr.args

        def is_whole(expr: Expr) -> bool:
            return (expr, period * expr.repeats) in whole

        names: list[str] = []
        for expr in postorder([root], below):
            if expr.op == "total":
                for each in range(1, self.count + 1):
                    names += self._names(expr.args[0], each, whole)
            elif expr.op == "mean":
                above = self.network.order([expr])
                names += (x for x in above if x in self.turn or x in self.network.parameters)
            elif not is_whole(expr):
                names += (x for name in expr.own_names() for x in self._instances(name, period))
        return list(dict.fromkeys(names))

    def _instances(self, name: str, period: int) -> list[str]:
        if not isinstance(name, Repeated):
            return [name]
        in_period = name.instance_in(period)
        if in_period != instance(name.owner, 0) or self.network.loop is None:
            return [in_period]
        start = self.network.loop.starts.get(name.owner, UNIT)
        if not isinstance(start, Expr):
            return discrete(start.axes)
        return [] if start.names == () else [in_period]
