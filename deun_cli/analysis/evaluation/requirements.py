"""How the best choice stands to each requirement: what it uses, and whether that binds."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from deun_cli import progress
from deun_cli.analysis.question import Question
from deun_cli.engine.solution import Solution
from deun_cli.engine.solve import WhatIf
from deun_cli.errors import DeunError, Notice
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import Expr
from deun_cli.model.problems import Path
from deun_cli.model.requirement import Requirement
from deun_cli.phrases import excerpt, listing
from deun_cli.refusals import OutOfTime, Undecided

_TRIED = 50  # requirements, each of which is dropped in a solve of its own
_INSIDE = 1e-10  # of its interval
_SHORT_LOOP = 30  # periods; in more, a stock without its limit has too many states


@dataclass(frozen=True)
class RequirementUse:
    """`gain` is the expected utility that dropping it alone would add, and it `binds` if any.

    The gain is `at_least` so much if no proof fits, and both are None where they are not known.
    A comparison of decisions alone has its left side as `used` and its right as `limit`; no
    decision moves the `fixed_side`. One with a chance has that as its limit, and the `chance`
    attained, which is `close` if it is within its error of the limit.
    """

    requirement: str
    binds: bool | None
    gain: float | None
    used: float | None = None
    sign: str | None = None
    limit: float | None = None
    chance: float | None = None
    chance_error: float | None = None
    close: bool = False
    every_period: bool = False
    at_least: bool = False
    description: str = ""
    every_item: bool = False
    fixed_side: Literal["left", "right"] | None = None


def uses(question: Question) -> tuple[RequirementUse, ...]:
    """One for each requirement in the file."""
    copies: dict[Path, list[Requirement]] = {}  # one for each item
    for requirement in question.model.network.requirements:
        copies.setdefault(requirement.path, []).append(requirement)
    if not (written := [own[-1] for own in copies.values()]):
        return ()
    what_if, each = WhatIf(question.network, question.solution, question.settings), []
    standing = what_if.requirements()
    # An amount that is held by a limit is taken just inside it.
    rounding = _INSIDE * max((x.high - x.low for x in question.network.amounts.values()), default=0)
    for place, requirement in enumerate(progress.track(written, "Trying the requirements")):
        use = RequirementUse(
            requirement.text,
            None,
            None,
            every_period=requirement.repeats,
            description=requirement.description,
            every_item=requirement.path[0] == "items",
            fixed_side=_fixed_side(copies[requirement.path]),
        )
        # Thresholds need no list of states, so dropping a limit does not make them more.
        timed = requirement.repeats and question.model.periods > _SHORT_LOOP
        if place < _TRIED and not (timed and not question.policy().has_thresholds):
            with suppress(DeunError):
                use = _with_gain(use, question.solution, *what_if.without(requirement.path))
        own = [x for x in standing if x.path == requirement.path]
        each.append(_with_figures(use, own, rounding))
    return tuple(each)


def _fixed_side(copies: list[Requirement]) -> Literal["left", "right"] | None:
    if all(x.chance is not None or _number(x.right) is not None for x in copies):
        return "right"
    return "left" if all(_number(x.left) is not None for x in copies) else None


def _with_gain(
    use: RequirementUse, solution: Solution, value: float, error: float, gap: float = 0.0
) -> RequirementUse:
    """From the value without it, which the best may pass by a gap."""
    gain, error = value - solution.best, error + float(solution.errors[-1])
    if (least := gain - solution.unproven_gain) > error:
        return replace(use, binds=True, gain=least, at_least=gap + solution.unproven_gain > error)
    return replace(use, binds=False, gain=0.0) if gain + gap <= error else use


def _number(expr: Expr | None) -> float | None:
    if expr is None or expr.random or expr.repeats or expr.names != ():
        return None
    return float(table_of(expr)) + 0.0


def _with_figures(
    use: RequirementUse, own: list[Requirement], rounding: float = 0.0
) -> RequirementUse:
    """Those of the period or the item that has the least room."""
    margins = [_number(x.margin) for x in own]
    if not own or None in margins:
        return use
    tightest = own[int(np.argmin(np.array(margins)))]
    left, limit, error = map(_number, (tightest.left, tightest.right, tightest.error))
    if error is None or left is None or limit is None:
        if left is not None and limit is not None and abs(left - limit) < rounding:
            left = limit
        return replace(use, used=left, sign=tightest.sign, limit=limit)
    close = abs(left - limit) < error and error > 1e-6
    return replace(use, sign=">=", limit=limit, chance=left, chance_error=error, close=close)


def undecided(things: Iterable[str], refusal: Undecided | None) -> list[Notice]:
    """A warning that names what a search for selections left with no answer, if anything."""
    if refusal is None:
        return []
    message = f"There is no answer for {listing(things, most=5)}: {refusal.statement()}."
    if isinstance(refusal, OutOfTime):
        message += " Raise it with --time-limit."
    return [Notice("undecided", message)]


def undecided_options(question: Question) -> Iterator[Notice]:
    """A warning for the first options that are not known to be allowed, nor to be ruled out."""
    if options := [question.options[i] for i in question.solution.undecided]:
        message = f"No allowed selection was found with {question.decision} = "
        yield Notice("undecided", f"{message}{listing(options, 'or', 5)}, though there may be one.")


def close_chances(question: Question) -> Iterator[Notice]:
    """A warning for each chance that is within its error of its limit, for the best or a better."""
    if not question.network.has_chances:
        return
    solution, doubts = question.solution, dict[str, list[str]]()
    what_if = WhatIf(question.network, solution, question.settings)
    rivals: list[int | None] = [*np.flatnonzero(solution.values[:-1] >= solution.best).tolist()]
    for option in rivals or [None]:
        standing = what_if.requirements(*(() if option is None else [option]))
        for requirement in (x for x in standing if x.chance):
            if _with_figures(RequirementUse("", None, None), [requirement]).close:
                names = doubts.setdefault(requirement.text, [])
                names += [] if option is None else [question.options[option]]
    for text, names in doubts.items():
        under = f" under {listing(dict.fromkeys(names))}" if names else ""
        message = f"The chance of {excerpt(text)}{under} is within its error of the limit"
        yield Notice("chance_near_limit", f"{message}, so it is not sure whether the limit is met.")
