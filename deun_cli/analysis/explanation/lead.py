"""Why the best option wins. docs/method.md gives the rule that splits its lead."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deun_cli import progress
from deun_cli.analysis.evaluation.ranking import all_warnings
from deun_cli.analysis.evaluation.reversals import refuse_reversal
from deun_cli.analysis.explanation.branch_function import BranchFunction
from deun_cli.analysis.explanation.expansion import Expansion, expansion
from deun_cli.analysis.explanation.forcing import Forcing, forcings
from deun_cli.analysis.explanation.independence import Independence, independences
from deun_cli.analysis.explanation.score_table import (
    Criterion,
    Dominated,
    OptionScores,
    criteria,
    dominated,
    option_scores,
)
from deun_cli.analysis.explanation.scores import (
    Scores,
    corner_sums,
    likeliest_corners,
    scores,
    split_lead,
)
from deun_cli.analysis.leading_items import chosen_block
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.analysis.scoring import corner_context
from deun_cli.analysis.sure_loss import sure_loss
from deun_cli.engine import budget
from deun_cli.engine.expect import means
from deun_cli.engine.solution import Solution
from deun_cli.errors import Notice
from deun_cli.model.factor import ONE, Array, one_hot
from deun_cli.model.hierarchy import ROOT
from deun_cli.model.network import Corners, Network, choose
from deun_cli.model.utility_formulas import hierarchy_of
from deun_cli.phrases import BY_THE_RULES

_ALL_CORNERS_UP_TO, _EXAMINED, _LISTED = 12, 48, 16
_SHOWN_OPTIONS, _WEIGHED_ITEMS = 4, 20


@dataclass(frozen=True)
class Share:
    """`kind` is "attribute", "objective", "dependence", "corners", or "term" of a formula.

    An attribute or an objective has each option's score, and a term its mean under each. An
    objective's own `parts` add up to its part.
    """

    kind: str
    name: str
    part: float
    best_score: float | None = None
    runner_up_score: float | None = None
    error: float = 0.0  # of `part`
    parts: tuple["Share", ...] = ()


@dataclass(frozen=True)
class CornerWeight:
    option: str | None
    weight: float
    utility: float


@dataclass(frozen=True)
class CornerRow:
    best: tuple[str, ...]
    options: tuple[CornerWeight, ...]


@dataclass(frozen=True)
class Lead:
    """`parts` add up to `lead`. `shift` is the sure loss in `attribute` that would cancel it."""

    best: str
    runner_up: str
    lead: float
    error: float
    span: float
    parts: tuple[Share, ...]
    attribute: str | None
    shift: float | None
    score_error: float = 0.0  # of the means of terms


@dataclass(frozen=True)
class OptionFormula:
    option: str | None
    text: str
    latex: str


@dataclass(frozen=True)
class Formulas:
    """Each option's expected utility, or expected value, as an expression in the parameters."""

    options: tuple[OptionFormula, ...]
    latex: str


@dataclass(frozen=True, kw_only=True)
class Explanation(Result):
    """`lead` is None without a choice to explain. `corners` come heaviest first.

    `dominated` is empty unless `dominance_known`.
    """

    lead: Lead | None = None
    corners: tuple[CornerRow, ...] = ()
    all_corners: bool = False
    independences: tuple[Independence, ...]
    expansion: Expansion
    terms: tuple[Share, ...] = ()  # of an objective, where there is no choice to explain
    formulas: Formulas | None = None
    forced: tuple[Forcing, ...] = ()  # of a selection
    criteria: tuple[Criterion, ...] = ()
    scores: tuple[OptionScores, ...] = ()
    dominated: tuple[Dominated, ...] = ()
    dominance_known: bool = False
    unforced: int = 0  # the other options of its items, which are proven to lose as much or more


def claims(question: Question) -> Explanation:
    """The part that needs only the edges."""
    model = question.model
    return Explanation(
        model=model.name,
        warnings=model.warnings,
        independences=independences(model),
        expansion=expansion(model),
    )


def with_formulas(question: Question) -> Explanation:
    """Needs SymPy."""
    from deun_cli.analysis.explanation.symbolic.options import option_formulas

    texts, latex = option_formulas(question)
    refuse_reversal(question)
    rows = tuple(OptionFormula(*row) for row in texts)
    warnings = (
        *question.model.warnings,
        *question.ignored_observations(),
        *question.first_item_only(),
    )
    if len(question.network.decisions) > 1:
        message = (
            "Later decisions follow the policy that is best at the parameters' present values."
        )
        warnings += (Notice("policy_fixed", message),)
    return replace(claims(question), warnings=warnings, formulas=Formulas(rows, latex))


def explain(question: Question, attribute: str | None = None) -> Explanation:
    model = question.model
    if attribute is not None:
        question.require_choice("explain --in")
        if _pair(question) is None:
            question.among_allowed("explain --in")
        question.require_unit(attribute)
    if not model.complete:
        if any(x.path[0] == "scenarios" for x in model.missing_preferences):
            model.require()
        return claims(question)
    if question.is_portfolio:
        found = replace(claims(question), warnings=all_warnings(question))
    else:
        found = _explained(question, attribute)
    if model.objective is None:
        beaten = dominated(question, rows := option_scores(question))
        found = replace(found, criteria=criteria(question), scores=rows)
        found = replace(found, dominated=beaten or (), dominance_known=beaten is not None)
    forced, unforced, warnings = forcings(question)
    warnings += question.first_item_only() if found.lead and not forced else []
    return replace(found, forced=forced, unforced=unforced, warnings=(*found.warnings, *warnings))


def _pair(question: Question) -> tuple[int, int] | None:
    """The places, in a solution's values, of the best and its rival; None if it has no rival.

    Where the first decision does best by its rules, their rival is the best fixed option.
    """
    if question.allowed and question.observed_first and not question.optimal():
        return -1, question.ranked()[0]
    return question.top_two() if len(question.allowed) > 1 else None


def _name(question: Question, place: int) -> str:
    return BY_THE_RULES if place < 0 else question.options[place]


def _under(question: Question, place: int) -> Network:
    return question.under(question.policy(None if place < 0 else place))


def _explained(question: Question, attribute: str | None) -> Explanation:
    model = question.model
    if model.objective:
        if _has_clear_lead(rough := question.at(budget.CONTEXT)):
            question = rough
        pair = _pair(question)
        return replace(
            claims(question),
            warnings=all_warnings(question),
            lead=pair and _lead_by_terms(question, pair),
            terms=() if pair else _terms(question),
        )
    pair = _pair(question)
    compared = pair or question.optimal()[:1] or [-1]
    places = [i for i in range(len(question.options)) if i not in question.solution.unvalued]
    if chosen_block(question) and len(places) > _WEIGHED_ITEMS:
        places = sorted(i for i in compared if i >= 0)
    is_flat = not question.network.corners.branches
    places = places if is_flat else [i for i in compared if i >= 0]
    networks = {i: _under(question, i) for i in (*places, *(x for x in compared if x < 0))}
    scored = [
        scores(networks[i], question.settings)
        for i in progress.track(compared, "Scoring attributes")
    ]
    corners, every = _corners(question, networks, compared, scored) if is_flat else ((), False)
    return Explanation(
        model=model.name,
        warnings=all_warnings(question),
        lead=pair and _lead(question, pair, networks, scored, attribute),
        corners=corners,
        all_corners=every,
        independences=independences(model),
        expansion=expansion(model),
    )


def _has_clear_lead(question: Question) -> bool:
    """Whether the lead, if there is one, is known to two digits."""
    if (pair := _pair(question)) is None:
        return True
    best, second = pair
    values = question.solution.values
    return bool(
        question.solution.error_of(np.subtract(*one_hot(pair, len(values))))
        < (values[best] - values[second]) / 100
    )


def _term_means(question: Question, network: Network) -> Solution:
    """Each term's mean as it adds to the utility, under any open option."""
    spans = np.full(len(network.terms), network.corners.span)
    # Thresholds make jumps, across which a sample would spend any budget that it is given.
    accuracy = budget.RIVALS if question.policy().has_thresholds else budget.CONTEXT
    return means(network, list(network.terms.values()), question.settings.at(accuracy), spans)


def _terms(question: Question) -> tuple[Share, ...]:
    sign = question.model.objective.sign if question.model.objective else 1.0
    found = _term_means(question, network := _under(question, -1))
    rows = zip(network.terms, found.values[:, 0].tolist(), found.errors[:, 0].tolist(), strict=True)
    return tuple(Share("term", name, sign * mean, error=error) for name, mean, error in rows)


def _terms_of_pair(question: Question, pair: list[int]) -> tuple[Array, Array, Array]:
    """By term: its means under the two, their errors, and the error of their difference."""
    if -1 in pair:
        each = [_term_means(question, _under(question, place)) for place in pair]
        errors = np.hstack([x.errors for x in each])
        return np.hstack([x.values for x in each]), errors, errors.sum(axis=1)
    found = _term_means(question, question.by_option)
    step = np.subtract(*one_hot(pair, len(question.options) + 1))
    paired = [found.error_of(np.outer(x, step)) for x in np.eye(len(found.values))]
    return found.values[:, pair], found.errors[:, pair], np.array(paired)


def _lead_by_terms(question: Question, compared: tuple[int, int]) -> Lead:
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
        _name(question, pair[0]),
        _name(question, pair[1]),
        lead,
        error,
        span,
        tuple(shares),
        None,
        None,
        score_error,
    )


def _lead(
    question: Question,
    pair: tuple[int, int],
    networks: dict[int, Network],
    scored: list[Scores],
    attribute: str | None,
) -> Lead:
    best, second = pair
    solution, span = question.solution, question.span
    lead = float(solution.values[best] - solution.values[second])
    error = float(solution.errors[[best, second]].sum()) + sum(x.error for x in scored) * span
    shares = _shares(question, [networks[best], networks[second]], scored, ROOT, lead, 1.0)
    shift = None
    if attribute is not None:
        taken = choose(question.network, {} if best < 0 else {str(question.decision): best})
        shift = sure_loss(taken, attribute, lead, question.settings)
    return Lead(
        _name(question, best),
        _name(question, second),
        lead,
        error,
        span,
        shares,
        attribute,
        shift,
    )


def _shares(
    question: Question,
    networks: list[Network],
    scored: list[Scores],
    name: str,
    lead: float,
    slope: float,
) -> tuple[Share, ...]:
    """The parts of what a branch adds to the lead. A unit of its score adds `slope`."""
    hierarchy = hierarchy_of(question.network)
    split = split_lead(networks, scored, name, question.settings)
    high, low = (dict(zip(x.names, x.means.tolist(), strict=True)) for x in scored)
    shares = []
    for i, child in enumerate(hierarchy[name].children):
        share = Share("attribute", child, slope * float(split.parts[i]), high[child], low[child])
        if child in hierarchy:
            own = _shares(question, networks, scored, child, share.part, slope * split.slopes[i])
            share = replace(share, kind="objective", parts=own)
        shares.append(share)
    shares.sort(key=lambda share: -abs(share.part))
    if corner_context({name: hierarchy[name]}):
        shares.append(Share("corners", "corner utilities", slope * split.of_corners))
    rest = lead - sum(share.part for share in shares)
    return (*shares, Share("dependence", "moving together", float(rest)))


def shown_options(count: int, compared: Sequence[int], all_corners: bool) -> list[int]:
    """The options whose weights are shown and order the corners: all of a few, or two compared."""
    if len(compared) == 2 and (count > _SHOWN_OPTIONS or not all_corners):
        return sorted(compared)
    return list(range(count))


def _corners(
    question: Question, under: dict[int, Network], compared: Sequence[int], scored: list[Scores]
) -> tuple[tuple[CornerRow, ...], bool]:
    """All the corners of a few attributes; of many, the heaviest among some likely ones."""
    names, networks = list(question.network.utilities), list(under.values())
    compared = [list(under).index(place) for place in compared]
    every = len(names) <= _ALL_CORNERS_UP_TO
    listed = None
    if not every:
        likely = [likeliest_corners(option.means, _EXAMINED // len(scored)) for option in scored]
        listed = np.unique(np.concatenate(likely), axis=0)
    bits = np.array(list(np.ndindex(*[2] * len(names)))) if listed is None else listed
    unit = Corners(tables={0: ONE})
    weights = np.array(
        [
            corner_sums(n, unit, listed, question.settings)
            for n in progress.track(networks, "Weighing corners")
        ]
    )
    shown = weights[shown_options(len(networks), compared, every)]
    kept = np.argsort(-np.abs(shown).max(axis=0), kind="stable")[: None if every else _LISTED]
    bits, weights = bits[kept], weights[:, kept]
    if corner_context(hierarchy_of(question.network)):
        sums = np.array(
            [corner_sums(n, n.corners, listed, question.settings)[kept] for n in networks]
        )
        utilities = np.divide(sums, weights, out=np.zeros(sums.shape), where=weights != 0)
    else:
        function = BranchFunction(
            networks[0], hierarchy_of(networks[0])[ROOT], {}, question.settings
        )
        utilities = np.tile([function(corner)[0] for corner in bits], (len(networks), 1))
    options = [_name(question, place) if question.decision else None for place in under]
    return tuple(
        CornerRow(
            tuple(name for name, on in zip(names, corner, strict=True) if on),
            tuple(map(CornerWeight, options, weight.tolist(), utility.tolist())),
        )
        for corner, weight, utility in zip(bits, weights.T, utilities.T, strict=True)
    ), every
