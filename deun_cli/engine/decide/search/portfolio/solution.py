"""The solution of a portfolio: its best selection after each first option, in each case."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from deun_cli import progress
from deun_cli.engine.budget import PROOF_SHARE
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.decide.search.portfolio.search import Portfolio
from deun_cli.engine.decide.tabular import tabular_policy
from deun_cli.engine.solution import EXACT_TOLERANCE, Plan, Selection, Solution
from deun_cli.model.factor import CASE, Array, Axis, Factor, one_hot
from deun_cli.refusals import Undecided

_MEMORY = 200 * 2**20  # with SciPy loaded
_COST = 1e8
_DROPPED = 20  # requirements, each of which may be dropped to value an option that is ruled out
_PROGRAM_OVERHEAD, _LISTING_OVERHEAD = 1e4, 3e4


def _estimate(task: Task) -> Estimate | None:
    if task.is_dynamic or not task.network.is_selection:
        return None
    return Estimate(Grade.NUMERICAL, _COST)


def _solve(task: Task) -> Solution:
    network, settings = task.network, task.settings
    whole, count = Portfolio.of(network, settings), network.stacked.get(CASE, 0)
    cases = [whole.at(case) for case in range(count)] or [whole]
    first, options = next(iter(whole.sizes.items()))
    undecided: tuple[int, ...] = ()
    if not settings.each_option:
        selections = best_of_each(whole, cases, {})
        each = [
            [x if x and x.options[0] == i else None for x in selections] for i in range(options)
        ]
        bound = max((x.bound for x in selections if x), default=-math.inf)
    elif count or not settings.accuracy.checked:
        each = [best_of_each(whole, cases, {first: option}) for option in range(options)]
        bound = max((x.bound for some in each for x in some if x), default=-math.inf)
    else:
        selections, undecided, bound = _best_by_first_option(whole)
        each = [[x] for x in selections]
    allowed = np.transpose([[x is not None for x in some] for some in each])
    unvalued = [i for i, some in enumerate(each) if None in some and i not in undecided]
    for option in (
        list(unvalued) if settings.accuracy.checked and settings.each_option and not count else ()
    ):
        if nearest := _with_one_breach(whole, {first: option}):
            each[option] = [nearest]
            unvalued.remove(option)
    selected = [_filled(case, some) for case, *some in zip(cases, *each, strict=True)]
    values, errors, bounds = (
        np.array([[getattr(x, key) for x in row] for row in selected], dtype=float)
        for key in ("value", "error", "bound")
    )
    best = np.where(allowed, values, -np.inf).argmax(axis=1)[:, None]
    # The best has the upper bound to say what its proof lacks. The others have only their errors.
    gaps = np.minimum(bounds, bound) - values
    gaps = np.where(allowed & np.isfinite(gaps) & (np.arange(options) != best), gaps.clip(0), 0.0)
    rounding = 1e-15 * len(whole.sizes) * np.abs(values)
    shape = (*network.stacked.values(), options + 1)
    values, errors, allowed = (
        np.hstack([x, np.take_along_axis(x, best, 1)]).reshape(shape)
        for x in (values, errors + rounding + gaps, allowed)
    )
    rows, action_values = np.array([[x.options for x in row] for row in selected]), {}
    axes: tuple[Axis, ...] = (*network.stacked, first)
    for place, (name, size) in enumerate(whole.sizes.items()):
        taken = np.where(one_hot(rows[..., place], size), 0.0, -np.inf)
        action_values[name] = Factor((*axes, name), taken.reshape(*shape[:-1], options, size))
    action_values[first] = Factor(axes, np.where(allowed, values, -np.inf)[..., :-1])
    tolerance = (settings.tolerance or EXACT_TOLERANCE) * network.corners.span
    method = "milp" if whole.is_program else "enumeration"
    if not (settings.tolerance or whole.is_program) or whole.terms_error > tolerance:
        tolerance = max(tolerance, 1e-5 * network.corners.span)
    tolerance += float(gaps.max())
    plan = Plan(method, tuple(whole.sizes), len(whole.sizes), _MEMORY, tolerance)
    return Solution(
        values,
        errors,
        action_values,
        plan,
        network,
        tabular_policy,
        allowed=allowed,
        undecided=undecided,
        unvalued=tuple(unvalued),
        upper_bound=bound,
        overhead=_PROGRAM_OVERHEAD if whole.is_program else _LISTING_OVERHEAD,
        exhaustive=False,
        timed_out=whole.is_program,
    )


def _best_by_first_option(
    portfolio: Portfolio,
) -> tuple[list[Selection | None], tuple[int, ...], float]:
    """The best selection after each first option, those left undecided, and a bound on the best.

    An integer program is solved whole before any option is forced, so that the best selection and
    its bound have the first call on the time.
    """
    first, count = next(iter(portfolio.sizes.items()))
    selections: list[Selection | None] = [None] * count
    others, bound = list(range(count)), math.inf
    if portfolio.is_program:
        if (best := portfolio.best({})) is None:
            return selections, (), -math.inf
        selections[others.pop(int(best.options[0]))], bound = best, best.bound
    undecided: dict[int, Undecided] = {}
    for done, option in enumerate(progress.track(others, "Choosing a portfolio")):
        try:
            selections[option] = portfolio.best({first: option}, PROOF_SHARE / (len(others) - done))
        except Undecided as refusal:
            undecided[option] = refusal
    if undecided and not any(selections):
        raise next(iter(undecided.values()))
    if not undecided:
        bound = min(bound, max((x.bound for x in selections if x), default=-math.inf))
    return selections, tuple(undecided), bound


def _with_one_breach(portfolio: Portfolio, forced: Mapping[str, int]) -> Selection | None:
    """The best selection that breaks one requirement alone, if that can be told."""
    required = portfolio.network.requirements
    if len(required) > _DROPPED:
        return None
    try:
        others = ([x for x in required if x is not dropped] for dropped in required)
        each = [portfolio.requiring(kept).best(forced) for kept in others]
    except Undecided:
        return None
    return max(filter(None, each), key=lambda selection: selection.value, default=None)


def _filled(case: Portfolio, selections: list[Selection | None]) -> list[Selection]:
    """A first option with no selection stands beside the rest of the best, to fill the tables."""
    best = max(filter(None, selections), key=lambda x: x.value, default=None)
    rest = best.options[1:] if best else np.zeros(len(case.sizes) - 1, dtype=int)
    return [x or case.value(np.append(option, rest)) for option, x in enumerate(selections)]


def best_of_each(
    whole: Portfolio, cases: list[Portfolio], forced: Mapping[str, int]
) -> list[Selection | None]:
    """The best of each case. On a line, one that is best at two cases is so between them."""
    order = _along_a_line(whole) if len(cases) > 2 else None
    if order is None:
        return [case.best(forced) for case in progress.track(cases, "Choosing a portfolio")]
    line = [cases[place] for place in order]
    best = {place: line[place].best(forced) for place in (0, len(line) - 1)}
    stretches = [(0, len(line) - 1)]
    while stretches:
        low, high = stretches.pop()
        first, last = best[low], best[high]
        if first and last and _is_as_good(line[high], first, last):
            error = max(first.error, last.error)
            for place in range(low + 1, high):
                best[place] = replace(line[place].value(first.options), error=error)
        elif high - low > 1:
            middle = (low + high) // 2
            best[middle] = line[middle].best(forced)
            stretches += [(low, middle), (middle, high)]
        progress.report("Choosing a portfolio", len(best) / len(line))
    return [best[place] for place in order.argsort().tolist()]


def _is_as_good(case: Portfolio, rival: Selection, best: Selection) -> bool:
    """Whether a selection ties with the best of a case, but for rounding."""
    return case.value(rival.options).value >= best.value - 1e-15 * abs(best.value)


def _along_a_line(whole: Portfolio) -> Array | None:
    """The cases in order, if only their values differ, and those lie on a straight line."""
    limited = any(CASE in term.axes for limit in whole.bounds for term in limit.terms)
    if limited or not whole.is_program or not whole.terms:
        return None
    count = whole.whole.stacked[CASE]
    gains = np.hstack([x.spread({CASE: count}).values.reshape(count, -1) for x in whole.terms])
    along, sizes, _ = np.linalg.svd(gains - gains.mean(axis=0), full_matrices=False)
    return None if sizes[1:].sum() > 1e-11 * np.abs(gains).max() else along[:, 0].argsort()


ROUTE = Route("choose a portfolio", _estimate, _solve)
