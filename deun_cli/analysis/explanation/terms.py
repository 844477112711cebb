"""An objective's value, and the best option's lead in it, term by term."""

import numpy as np

from deun_cli.analysis.explanation.results import (
    Lead,
    Share,
)
from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.engine.expect import means
from deun_cli.engine.solution import Solution
from deun_cli.model.factor import Array, one_hot
from deun_cli.model.network import Network


def _term_means(question: Question, network: Network) -> Solution:
    """Each term's mean as it adds to the utility, under any open option."""
    spans = np.full(len(network.terms), network.corners.span)
    # Thresholds make jumps, across which a sample would spend any budget that it is given.
    accuracy = budget.RIVALS if question.policy().has_thresholds else budget.CONTEXT
    return means(network, list(network.terms.values()), question.settings.at(accuracy), spans)


def mean_terms(question: Question) -> tuple[Share, ...]:
    """The mean of each term under the best policy."""
    sign = question.model.objective.sign if question.model.objective else 1.0
    found = _term_means(question, network := question.under_contender(-1))
    rows = zip(network.terms, found.values[:, 0].tolist(), found.errors[:, 0].tolist(), strict=True)
    return tuple(Share("term", name, sign * mean, error=error) for name, mean, error in rows)


def _terms_of_pair(question: Question, pair: list[int]) -> tuple[Array, Array, Array]:
    """By term: its means under the two, their errors, and the error of their difference."""
    if -1 in pair:
        each = [_term_means(question, question.under_contender(place)) for place in pair]
        errors = np.hstack([x.errors for x in each])
        return np.hstack([x.values for x in each]), errors, errors.sum(axis=1)
    found = _term_means(question, question.by_option)
    step = np.subtract(*one_hot(pair, len(question.options) + 1))
    paired = [found.error_of(np.outer(x, step)) for x in np.eye(len(found.values))]
    return found.values[:, pair], found.errors[:, pair], np.array(paired)


def lead_by_terms(question: Question, compared: tuple[int, int]) -> Lead:
    """The lead of one contender over another, with a part for each term."""
    pair, solution, names = list(compared), question.solution, list(question.network.terms)
    sign = question.model.objective.sign if question.model.objective else 1.0
    step = np.subtract(*one_hot(pair, len(solution.values)))
    lead, error = float(np.subtract(*solution.values[pair])), solution.error_of(step)
    values, own_errors, errors = _terms_of_pair(question, pair)
    highs, lows = values.T
    # The parts are solved apart from the lead. The least sure of them take up the difference.
    weights = errors**2 if errors.any() else np.ones(len(names))
    moves = (lead - (highs - lows).sum()) * weights / weights.sum()
    spreads = own_errors**2 + 1e-300
    upper = spreads[:, 0] / spreads.sum(axis=1)
    highs, lows = highs + moves * upper, lows - moves * (1 - upper)
    errors = errors + np.abs(moves)
    score_error = float(own_errors.max() + np.abs(moves).max())
    shares = [
        Share("term", name, high - low, sign * high + 0.0, sign * low + 0.0, miss)
        for name, (high, low, miss) in zip(
            names, np.transpose([highs, lows, errors]).tolist(), strict=True
        )
    ]
    shares.sort(key=lambda share: -abs(share.part))
    span = question.span
    return Lead(
        str(question.decision),
        question.contender(pair[0]),
        question.contender(pair[1]),
        lead,
        error,
        span,
        tuple(shares),
        None,
        None,
        score_error,
    )
