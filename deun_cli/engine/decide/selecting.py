"""The solution of a portfolio: its best selection after each first option, in each case."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import takewhile

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.portfolio import Portfolio
from deun_cli.engine.decide.selections import deciders, fits_a_table
from deun_cli.engine.solution import EXACT_TOLERANCE, Plan, Selection, Settings, Solution
from deun_cli.model.factor import CASE, Array, Axis, Factor
from deun_cli.model.network import Network

_MEMORY = 200 * 2**20  # with SciPy loaded


def is_blind(network: Network) -> bool:
    """Whether requirements tie several decisions together, none of which observes anything."""
    return bool(network.requirements) and len(network.decisions) > 1 and not network.observed()


def blind_decisions(network: Network) -> dict[str, int]:
    """The first decisions, up to one that observes something, each with its number of options."""
    blind = takewhile(lambda entry: not entry[1].observes, network.decisions.items())
    return {name: len(decision.options) for name, decision in blind}


def selection_in(solution: Solution, option: int | None = None) -> dict[str, int]:
    """The best option of each of those decisions, or the best after a first option."""
    names, taken = list(blind_decisions(solution.network)), dict[str, int]()
    if names:
        taken[names[0]] = int(solution.open_values[:-1].argmax()) if option is None else option
    repeated = solution.repeated
    tables = solution.forced[taken[names[0]]] if solution.forced and names else solution.policies
    for name in names[1:]:
        table = repeated.rules[name].good if repeated and name in repeated.rules else None
        table = (table or (repeated.rest.policies if repeated else tables)[name]).at(taken)
        if table.axes != (name,):
            break  # it goes by a state that follows from the decisions before it
        taken[name] = int(table.values.argmax())
    return taken


def is_wide(network: Network) -> bool:
    """Whether some requirement has more decisions in it than a table should hold."""
    return not all(fits_a_table(deciders(network, [x.holds])) for x in network.requirements)


def solve_portfolio(network: Network, settings: Settings) -> Solution:
    whole, count = Portfolio.of(network, settings), network.stacked.get(CASE, 0)
    cases = [whole.at(case) for case in range(count)] or [whole]
    first, options = next(iter(whole.sizes.items()))
    each = [best_of_each(whole, cases, {first: option}) for option in range(options)]
    allowed = np.transpose([[x is not None for x in some] for some in each])
    found = [_filled(case, some) for case, *some in zip(cases, *each, strict=True)]
    values, errors, bounds = (
        np.array([[getattr(x, key) for x in row] for row in found], dtype=float)
        for key in ("value", "error", "bound")
    )
    best = np.where(allowed, values, -np.inf).argmax(axis=1)[:, None]
    rounding = 1e-15 * len(whole.sizes) * np.abs(values)
    shape = (*network.stacked.values(), options + 1)
    values, errors, allowed, bounds = (
        np.hstack([x, np.take_along_axis(x, best, 1)]).reshape(shape)
        for x in (values, errors + rounding, allowed, bounds)
    )
    rows, policies = np.array([[x.options for x in row] for row in found]), {}
    axes: tuple[Axis, ...] = (*network.stacked, first)
    for place, (name, size) in enumerate(whole.sizes.items()):
        taken = np.where(np.eye(size)[rows[..., place]], 0.0, -np.inf)
        policies[name] = Factor((*axes, name), taken.reshape(*shape[:-1], options, size))
    policies[first] = Factor(axes, np.where(allowed, values, -np.inf)[..., :-1])
    tolerance = (settings.tolerance or EXACT_TOLERANCE) * network.corners.span
    method = "milp" if whole.is_program else "enumeration"
    plan = Plan(method, tuple(whole.sizes), len(whole.sizes), _MEMORY, tolerance)
    if not (settings.tolerance or whole.is_program) or whole.terms_error > tolerance:
        plan = replace(plan, tolerance=max(tolerance, 1e-5 * network.corners.span))
    bound = float(np.where(allowed, bounds, -np.inf).max())
    return Solution(values, errors, policies, plan, network, upper_bound=bound, allowed=allowed)


def _filled(case: Portfolio, found: list[Selection | None]) -> list[Selection]:
    """A first option that is ruled out is valued beside the rest of the best selection."""
    best = max(filter(None, found), key=lambda x: x.value, default=None)
    rest = best.options[1:] if best else np.zeros(len(case.sizes) - 1, dtype=int)
    return [x or case.value(np.append(option, rest)) for option, x in enumerate(found)]


def best_of_each(
    whole: Portfolio, cases: list[Portfolio], forced: Mapping[str, int]
) -> list[Selection | None]:
    """The best of each case. On a line, one that is best at two cases is so between them."""
    order = _along_a_line(whole) if len(cases) > 2 else None
    if order is None:
        return [case.best(forced) for case in progress.track(cases, "Choosing a portfolio")]
    found = {place: cases[order[place]].best(forced) for place in (0, len(cases) - 1)}
    stretches = [(0, len(cases) - 1)]
    while stretches:
        low, high = stretches.pop()
        first, last = found[low], found[high]
        proven = first and last and first.bound == first.value and last.bound == last.value
        if proven and first and last and np.array_equal(first.options, last.options):
            for place in range(low + 1, high):
                found[place] = replace(cases[order[place]].value(first.options), error=first.error)
        elif high - low > 1:
            middle = (low + high) // 2
            found[middle] = cases[order[middle]].best(forced)
            stretches += [(low, middle), (middle, high)]
        progress.report("Choosing a portfolio", len(found) / len(cases))
    return [found[place] for place in order.argsort().tolist()]


def _along_a_line(whole: Portfolio) -> Array | None:
    """The cases in order, if only their values differ, and those lie on a straight line."""
    limited = any(CASE in term.axes for limit in whole.bounds for term in limit.terms)
    if limited or not whole.is_program or not whole.terms:
        return None
    count = whole.whole.stacked[CASE]
    gains = np.hstack([x.spread({CASE: count}).values.reshape(count, -1) for x in whole.terms])
    along, sizes, _ = np.linalg.svd(gains - gains.mean(axis=0), full_matrices=False)
    return None if sizes[1:].sum() > 1e-11 * np.abs(gains).max() else along[:, 0].argsort()
