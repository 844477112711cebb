"""Options against objectives: each one's score, what that adds, and which options are dominated."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from deun_cli.analysis.explanation.branch_function import BranchFunction
from deun_cli.analysis.question import Question
from deun_cli.analysis.scoring import chance_in, corner_context, solved_scores
from deun_cli.model.factor import Array, attributes_in
from deun_cli.model.hierarchy import ROOT, descendants
from deun_cli.model.network import Network, utility_sizes
from deun_cli.model.utility_formulas import hierarchy_of, is_separable

MOST_SCORED = 250  # attributes and objectives
_MOST_DOMINATED = 2000  # options
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Criterion:
    """An attribute or an objective. `parent` is None at the top.

    `weight` is its share among its siblings, or else its multiplicative k or its loss, as `kind`
    says. One that is `uncertain` is at its mean if it is left open, and else at its median.
    """

    name: str
    parent: str | None
    depth: int
    is_objective: bool
    weight: float | None = None
    kind: str | None = None
    uncertain: bool = False
    description: str | None = None


@dataclass(frozen=True)
class OptionScores:
    """`scores` are mean utilities. `adds` has what each at the top adds to the expected utility."""

    option: str | None
    expected_utility: float
    scores: dict[str, float]
    adds: dict[str, float]
    error: float  # of a score
    allowed: bool = True


@dataclass(frozen=True)
class Dominated:
    """Each of `by` scores at least as well on every attribute, and better on some."""

    option: str
    by: tuple[str, ...]


def criteria(question: Question) -> tuple[Criterion, ...]:
    """The hierarchy, with each objective before its children."""
    model, hierarchy = question.model, hierarchy_of(question.network)
    parents = {child: name for name, branch in hierarchy.items() for child in branch.children}
    written, found = model.spec.branches(), []
    for name, depth in descendants(hierarchy):
        weight, own = model.weights.get(name), hierarchy[parents[name]].weights.get(name)
        own = weight.siblings[name] if weight and weight.kind == "loss" else own
        about = written[name].rows[0] if name in hierarchy else model.node(name)
        found.append(
            Criterion(
                name,
                parents[name] or None,
                depth,
                name in hierarchy,
                weight.value if weight else None,
                weight.kind if weight else None,
                bool(own and own.random),
                getattr(about, "description", None),
            )
        )
    return tuple(found)


def option_scores(question: Question) -> tuple[OptionScores, ...]:
    """With every later decision at its best. Of a selection, only the best is scored."""
    solution, hierarchy = question.solution, hierarchy_of(question.network)
    names = [name for name, _ in descendants(hierarchy)]
    if len(names) > MOST_SCORED:
        return ()
    places: dict[str | None, int] = {None: -1}
    if question.decision is None or question.network.is_selection:
        network = question.under(question.policy())
    else:
        places = dict(question.contenders.items())
        network = question.among_contenders(question.network, solution).requiring(())
    values, error = solved_scores(network, names, {}, question.settings)
    top, function = hierarchy[ROOT].children, None
    if not corner_context({ROOT: hierarchy[ROOT]}):
        function = BranchFunction(network, hierarchy[ROOT], {}, question.settings)
    rows = []
    for column, (option, place) in zip(values.T, places.items(), strict=False):
        scores = dict(zip(names, column.tolist(), strict=True))
        own = np.array([scores[name] for name in top])
        adds = function.parts(np.zeros(len(top)), own).tolist() if function else []
        if place not in solution.unvalued:
            rows.append(
                OptionScores(
                    option,
                    float(solution.values[place]),
                    scores,
                    dict(zip(top, adds, strict=False)),
                    error,
                    bool(np.isfinite(solution.open_values[place])),
                )
            )
    return tuple(rows)


def _goes_by_scores(network: Network, scores: Array) -> bool:
    """Whether an option's expected utility rises with its attributes' scores, and nothing else."""
    # Past its range, more of one attribute may turn a product round.
    if not is_separable(network) and np.abs(scores - 0.5).max() > 0.5 + _ROUNDING:
        return False
    weights = network.chance_behind(network.corners.numbers())
    causes = [chance_in(network, name) for name in network.utilities]
    if network.likelihoods or not weights.isdisjoint(chain(*causes)):
        return False
    return is_separable(network) or len({*chain(*causes)}) == sum(map(len, causes))


def dominated(question: Question, rows: Sequence[OptionScores]) -> tuple[Dominated, ...] | None:
    """None where the scores cannot tell."""
    rows = [row for row in rows if row.allowed]
    network = question.network
    if not 1 < len(rows) <= _MOST_DOMINATED or not question.is_one_choice:
        return None
    if question.model.falling or corner_context(hierarchy_of(network)):
        return None
    if any(attributes_in(utility_sizes(utility)) for utility in network.utilities.values()):
        return None
    scores: Array = np.array([[row.scores[x] for x in network.utilities] for row in rows])
    error, found = 2 * rows[0].error + _ROUNDING, []
    for row, own in zip(rows, scores, strict=True):
        ahead, level = scores - own > error, np.abs(scores - own) <= _ROUNDING
        beaten = np.flatnonzero((ahead | level).all(axis=1) & ahead.any(axis=1))
        if len(beaten):
            found.append(Dominated(str(row.option), tuple(str(rows[i].option) for i in beaten)))
    return tuple(found) if not found or _goes_by_scores(network, scores) else None
