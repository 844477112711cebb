"""What a portfolio would gain if some nodes were known before it is chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from deun_cli import progress
from deun_cli.engine.budget import SCRAMBLINGS
from deun_cli.engine.decide.search.portfolio.search import Portfolio
from deun_cli.engine.decide.search.portfolio.solution import best_of_each
from deun_cli.engine.decide.what_if import portfolio_of
from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.integrate.sampler import Sampler, mean_and_error, standard_normal
from deun_cli.engine.methods import joint
from deun_cli.engine.prepare.evidence import condition
from deun_cli.engine.program.paths import Paths
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import Selection, Settings
from deun_cli.model.factor import CASE, Array, Axis, Factor, names_in
from deun_cli.model.formulas.expressions import constant, variables_in
from deun_cli.model.network import Network
from deun_cli.model.transforms import substituted
from deun_cli.refusals import CannotValueInPortfolio

_MOST_STATES = 256
_DRAWS = 16  # in each scrambling; each may need an integer program of its own
_ON_A_LINE = 64  # for one quantity, whose cases share most of theirs


def portfolio_gain(
    network: Network, names: Sequence[str], kept: Array, settings: Settings
) -> tuple[float, float]:
    """The mean gain over the selection that is `kept`, and its error. No `chance` may apply."""
    settings.solver_time.check()
    network = unrolled(network)
    if all(map(network.is_categorical, names)):
        return _by_states(network, names, kept, settings)
    if not all(map(network.is_quantity, names)):
        raise CannotValueInPortfolio(names, "mixed")
    network = as_drawn(network, variables_in(*map(network.value, names)))
    outer = network.order(map(network.value, names))
    told = set(names) | (network.parameters if set(names) >= _named(network) else set())
    if network.likelihoods or not all(x in network.drawn and x in told for x in outer):
        raise CannotValueInPortfolio(names, "dependent")
    if len(outer) == 1 and (chances := _listed(network, outer[0])) is not None:
        regrets, errors, _ = _regrets(network, {outer[0]: np.arange(len(chances))}, kept, settings)
        return float(chances @ regrets), float(chances @ errors)
    count = _ON_A_LINE if len(outer) == 1 else _DRAWS
    points = Sampler(len(outer), settings.seed).first(count).reshape(-1, SCRAMBLINGS * count)
    scores = dict(zip(outer, standard_normal(points), strict=False))
    drawn = Paths(network, outer, (), iter(()), scores.__getitem__).values
    known = {name: table.values for name, table in drawn.items()}
    *figures, whole = _regrets(network, known, kept, settings)
    regrets, errors = np.reshape(figures, (2, SCRAMBLINGS, count))
    unseen = (np.ptp(regrets) + _lead_sd(whole, kept)) / regrets.size
    gain, error = mean_and_error(regrets.mean(axis=1), unseen=unseen)
    return float(gain), float(error + errors.mean())


def _listed(network: Network, name: str) -> Array | None:
    """The chances of 0, 1, 2 and so on, for a count that has few values."""
    node = network.drawn[name]
    numbers = [np.array(x.number) for x in node.numbers if x.number is not None]
    most = node.family.support(node.numbers)[1]
    if not (network.is_count(name) and most < _ON_A_LINE and len(numbers) == len(node.numbers)):
        return None
    with np.errstate(all="ignore"):
        return np.exp(node.family.log_density(np.arange(most + 1), *numbers))


def _regrets(
    network: Network, known: Mapping[str, Array], kept: Array, settings: Settings
) -> tuple[Array, Array, Portfolio]:
    """In each case of some quantities: the regret and its error. And the cases' portfolio."""
    count = len(next(iter(known.values())))
    values = {name: constant(Factor((CASE,), xs)) for name, xs in known.items()}
    cases = replace(substituted(network, values), stacked={CASE: count})
    whole = portfolio_of(cases, settings.unchecked)
    if whole.terms is None:
        raise CannotValueInPortfolio(names_in(known), "not_additive")
    each = [whole.at(case) for case in range(count)]
    pairs = [_regret(*x, kept) for x in zip(each, best_of_each(whole, each, {}), strict=True)]
    regrets, errors = np.transpose(pairs)
    return regrets, errors, whole


def _lead_sd(whole: Portfolio, kept: Array) -> float:
    """The most that any rival's lead can scatter, which may make it best past the last draw."""
    taken: dict[Axis, int] = dict(zip(whole.sizes, kept.tolist(), strict=True))
    leads = (term - term.at(taken) for term in whole.terms or () if CASE in term.axes)
    return sum(lead.reduce(np.std, [CASE]).largest() for lead in leads)


def _named(network: Network) -> set[str]:
    """The uncertain parameters that the user can name."""
    return {name for name in network.parameters if type(name) is str}


def _regret(case: Portfolio, best: Selection | None, kept: Array) -> tuple[float, float]:
    own = case.value(kept)
    best = best or own
    return max(0.0, best.value - own.value), own.error + best.error + best.bound - best.value


def _by_states(
    network: Network, names: Sequence[str], kept: Array, settings: Settings
) -> tuple[float, float]:
    blind = replace(network, decisions={}, requirements=())
    if np.prod([float(len(network.states[name])) for name in names]) > _MOST_STATES:
        raise CannotValueInPortfolio(names, "many_states")
    chances, totals = joint(blind, names).along(tuple(names)), np.zeros(2)
    for states in progress.track(np.argwhere(chances > 0).tolist(), "Choosing anew"):
        case = portfolio_of(condition(network, dict(zip(names, states, strict=True))), settings)
        totals += chances[tuple(states)] * np.array(_regret(case, case.best({}), kept))
    return float(totals[0]), float(totals[1])
