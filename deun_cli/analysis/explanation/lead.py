"""Why the best option wins. docs/reference/method/questions.md says how its lead is split."""

from dataclasses import replace

import numpy as np

from deun_cli import progress
from deun_cli.analysis.evaluation.ranking import all_warnings
from deun_cli.analysis.evaluation.reversals import refuse_reversal
from deun_cli.analysis.explanation.corner_weights import corner_rows
from deun_cli.analysis.explanation.expansion import expansion
from deun_cli.analysis.explanation.forcing import forcings
from deun_cli.analysis.explanation.independence import independences
from deun_cli.analysis.explanation.results import (
    Explanation,
    Formulas,
    Lead,
    OptionFormula,
    Share,
)
from deun_cli.analysis.explanation.score_table import (
    criteria,
    dominated,
    option_scores,
)
from deun_cli.analysis.explanation.scores import (
    Scores,
    scores,
    split_lead,
)
from deun_cli.analysis.explanation.terms import lead_by_terms, mean_terms
from deun_cli.analysis.leading_items import chosen_block
from deun_cli.analysis.question import Question
from deun_cli.analysis.scoring import corner_context
from deun_cli.analysis.sure_loss import sure_loss
from deun_cli.engine import budget
from deun_cli.errors import Notice
from deun_cli.model.factor import one_hot
from deun_cli.model.hierarchy import ROOT
from deun_cli.model.network import Network
from deun_cli.model.transforms import choose
from deun_cli.model.utility_formulas import hierarchy_of

_WEIGHED_ITEMS = 20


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


def _explained(question: Question, attribute: str | None) -> Explanation:
    model = question.model
    if model.objective:
        if _has_clear_lead(rough := question.at(budget.CONTEXT)):
            question = rough
        pair = _pair(question)
        return replace(
            claims(question),
            warnings=all_warnings(question),
            lead=pair and lead_by_terms(question, pair),
            terms=() if pair else mean_terms(question),
        )
    pair = _pair(question)
    compared = pair or question.optimal()[:1] or [-1]
    places = [i for i in range(len(question.options)) if i not in question.solution.unvalued]
    if chosen_block(question) and len(places) > _WEIGHED_ITEMS:
        places = sorted(i for i in compared if i >= 0)
    is_flat = not question.network.corners.branches
    places = places if is_flat else [i for i in compared if i >= 0]
    networks = {i: question.under_contender(i) for i in (*places, *(x for x in compared if x < 0))}
    scored = [
        scores(networks[i], question.settings)
        for i in progress.track(compared, "Scoring attributes")
    ]
    corners, every = corner_rows(question, networks, compared, scored) if is_flat else ((), False)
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
        str(question.decision),
        question.contender(best),
        question.contender(second),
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
