"""Everything that a report says. What would take too long for a large model is left out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from deun_cli.analysis.evaluate import Evaluation, evaluate
from deun_cli.analysis.explain import Explanation, explain
from deun_cli.analysis.information import Information, candidates, information
from deun_cli.analysis.inputs import number_inputs
from deun_cli.analysis.joint import DRAWS
from deun_cli.analysis.picture import Picture, network_picture
from deun_cli.analysis.profiles import MOST_LINES, Profile, profiles
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.analysis.sensitivity import Sensitivity, sensitivity
from deun_cli.errors import DeunError, Notice
from deun_cli.model.problems import Path
from deun_cli.model.variants import Variants

T = TypeVar("T")
_PROFILES = 10
_DRAWN_NODES, _DRAWN_EDGES = 80, 200
# Evaluations that a section may spend, each weighed by the nodes and the largest table.
_BUDGET = 2e6


@dataclass(frozen=True)
class Dossier:
    """`omitted` has a sentence for each part that applies but is not there."""

    question: Question
    evaluation: Evaluation
    picture: Picture | None
    profiles: list[Profile]
    explanation: Explanation | None
    sensitivity: Sensitivity | None
    information: Information | None
    warnings: tuple[Notice, ...]
    omitted: list[str]


def dossier(
    question: Question, line_of: Callable[[Path], int], attribute: str | None = None
) -> Dossier:
    evaluation, model = evaluate(question), question.model
    if attribute is not None:
        question.require_unit(attribute)
    omitted: list[str] = []
    plan, nodes = evaluation.plan, len(model.structure.nodes)
    cost = (
        (nodes + 5)
        * (1 + plan.cells / 2000)
        * (30 if question.solution.scales else 1)
        * (500 if plan.points else 1)
    )

    def attempt(command: str, runs: float, work: Callable[[], T]) -> T | None:
        if runs * cost > _BUDGET:
            omitted.append(f"`deun {command}` would take long on this model, and was not run.")
            return None
        try:
            return work()
        except DeunError as refusal:
            omitted.append(f"`deun {command}` could not be run: {str(refusal).splitlines()[0]}.")
            return None

    why = moved = worth = None
    if len(question.options) > 1:
        why = attempt(
            "explain", len(model.network.utilities) / 10, lambda: explain(question, attribute)
        )
        runs = 40 * len(model.parameters) or 8 * sum(1 for _ in number_inputs(Variants(model)))
        ranged = any(p.low != p.high for p in model.parameters.values())
        draws = min(DRAWS, int(_BUDGET / cost / 1600) * 100) if ranged else 0
        moved = attempt(
            "sensitivity", runs, lambda: sensitivity(question, line_of, draws=draws or None)
        )
        if eligible := candidates(question)[0]:
            worth = attempt(
                "voi", 100 * len(eligible), lambda: information(question, attribute=attribute)
            )
    picture = network_picture(model)
    drawn = len(picture.shapes) <= _DRAWN_NODES and len(picture.arrows) <= _DRAWN_EDGES
    if not drawn:
        omitted.append(
            f"The network has {nodes:,} nodes and {len(picture.arrows):,} edges, too "
            "many to draw here."
        )
    results: list[Result | None] = [evaluation, why, moved, worth]
    warnings = tuple(
        dict.fromkeys(notice for result in results if result for notice in result.warnings)
    )
    shown = _profiles(question, why, omitted)
    return Dossier(
        question,
        evaluation,
        picture if drawn else None,
        shown,
        why,
        moved,
        worth,
        warnings,
        omitted,
    )


def _profiles(question: Question, why: Explanation | None, omitted: list[str]) -> list[Profile]:
    names = list(question.network.utilities)
    if len(names) > _PROFILES:
        which = "that matter most to the lead" if why and why.lead else "that come first"
        omitted.append(f"Of the {len(names):,} attributes, the {_PROFILES} {which} are shown.")
        names = [share.name for share in why.lead.parts] if why and why.lead else names
    ranked = question.ranked()
    if len(ranked) > MOST_LINES:
        omitted.append(f"The attributes are shown under the best {MOST_LINES} options.")
    return profiles(question, names[:_PROFILES], ranked[:MOST_LINES])
