"""Why the best option wins. docs/questions.md gives the rule that splits its lead."""

from dataclasses import dataclass

import numpy as np

from deun_cli import progress
from deun_cli.analysis.claims import Expansion, Independence, expansion, independences
from deun_cli.analysis.evaluate import all_warnings
from deun_cli.analysis.policies import follow
from deun_cli.analysis.prices import sure_loss
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.analysis.scores import (
    CornerFunction,
    corner_context,
    corner_sums,
    likeliest_corners,
    scores,
)
from deun_cli.engine.evidence import choose
from deun_cli.engine.quadrature import panels
from deun_cli.model.factor import ONE, Array
from deun_cli.model.network import Corners, Network

_ALL_CORNERS_UP_TO, _EXAMINED, _LISTED = 12, 48, 16


@dataclass(frozen=True)
class Share:
    """`kind` is "attribute", "dependence" or "corners". An attribute has each option's score."""

    kind: str
    name: str
    part: float
    best_score: float | None = None
    runner_up_score: float | None = None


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


@dataclass(frozen=True, kw_only=True)
class Explanation(Result):
    """`lead` is None without a choice to explain. `corners` come heaviest first."""

    lead: Lead | None = None
    corners: tuple[CornerRow, ...] = ()
    all_corners: bool = False
    independences: tuple[Independence, ...]
    expansion: Expansion


def claims(question: Question) -> Explanation:
    """The part that needs only the edges."""
    model = question.model
    return Explanation(
        model=model.name,
        warnings=model.warnings,
        independences=independences(model),
        expansion=expansion(model),
    )


def explain(question: Question, attribute: str | None = None) -> Explanation:
    model = question.model
    if attribute is not None:
        question.require_choice("explain --in")
        question.require_unit(attribute)
    if not model.complete:
        return claims(question)
    indices: list[int | None] = [*range(len(question.options))] or [None]
    networks = [follow(question.solution, i)[0] for i in indices]
    compared = question.top_two() if len(networks) > 1 else (0,)
    scored = [
        scores(networks[i], question.settings)
        for i in progress.track(compared, "Scoring attributes")
    ]
    corners, every = _corners(question, networks, np.mean([p for p, _ in scored], axis=0))
    return Explanation(
        model=model.name,
        warnings=(*all_warnings(question), *question.blind_choice()),
        lead=_lead(question, networks, scored, attribute) if len(networks) > 1 else None,
        corners=corners,
        all_corners=every,
        independences=independences(model),
        expansion=expansion(model),
    )


def _lead(
    question: Question,
    networks: list[Network],
    scored: list[tuple[Array, float]],
    attribute: str | None,
) -> Lead:
    best, second = question.top_two()
    solution, span = question.solution, question.network.corners.span
    lead = float(solution.values[best] - solution.values[second])
    (high, high_error), (low, low_error) = scored
    error = float(solution.errors[[best, second]].sum()) + (high_error + low_error) * span
    names = list(question.network.utilities)
    functions = [CornerFunction(networks[i]) for i in (best, second)]
    # The gradient is a polynomial along the line, so this integrates it exactly or very nearly.
    steps, weights = panels(np.array([0.0, 1.0]), min(len(names) // 2 + 1, 32))
    slopes = [np.mean([f(low + t * (high - low))[1] for f in functions], axis=0) for t in steps]
    parts = (high - low) * (weights @ np.array(slopes))
    shares = [
        Share("attribute", *row)
        for row in zip(names, parts.tolist(), high.tolist(), low.tolist(), strict=True)
    ]
    shares.sort(key=lambda share: -abs(share.part))
    if corner_context(question.network.corners):
        differ = float(np.mean([functions[0](p)[0] - functions[1](p)[0] for p in (high, low)]))
        shares.append(Share("corners", "corner utilities", differ))
    shares.append(
        Share("dependence", "moving together", lead - sum(share.part for share in shares))
    )
    shift = None
    if attribute is not None:
        taken = choose(question.network, {str(question.decision): best})
        shift = sure_loss(taken, attribute, lead, question.settings)
    options = question.options
    return Lead(options[best], options[second], lead, error, span, tuple(shares), attribute, shift)


def _corners(
    question: Question, networks: list[Network], score: Array
) -> tuple[tuple[CornerRow, ...], bool]:
    """All the corners of a few attributes; of many, the heaviest among some likely ones."""
    names = list(question.network.utilities)
    every = len(names) <= _ALL_CORNERS_UP_TO
    listed = None if every else likeliest_corners(score, _EXAMINED)
    bits = np.array(list(np.ndindex(*[2] * len(names)))) if listed is None else listed
    unit = Corners(tables={0: ONE})
    weights = np.array(
        [
            corner_sums(n, unit, listed, question.settings)
            for n in progress.track(networks, "Weighing corners")
        ]
    )
    kept = np.argsort(-np.abs(weights).max(axis=0), kind="stable")[: None if every else _LISTED]
    bits, weights = bits[kept], weights[:, kept]
    if corner_context(question.network.corners):
        sums = np.array(
            [corner_sums(n, n.corners, listed, question.settings)[kept] for n in networks]
        )
        utilities = np.divide(sums, weights, out=np.zeros(sums.shape), where=weights != 0)
    else:
        function = CornerFunction(networks[0])
        utilities = np.tile([function(corner)[0] for corner in bits], (len(networks), 1))
    options = question.options or (None,)
    return tuple(
        CornerRow(
            tuple(name for name, on in zip(names, corner, strict=True) if on),
            tuple(map(CornerWeight, options, weight.tolist(), utility.tolist())),
        )
        for corner, weight, utility in zip(bits, weights.T, utilities.T, strict=True)
    ), every
