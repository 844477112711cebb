"""Refuses a model in which extrapolating a utility turns the preference for an attribute round."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deun_cli.analysis.evaluation.overshoots import Overshoot, clipped, overshoots, swings
from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import best_policy
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, Array, Axis, Factor, attributes_in
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import NOTHING, table_sizes
from deun_cli.model.hierarchy import attributes_under
from deun_cli.model.network import Network
from deun_cli.model.problems import Invalid, Problem
from deun_cli.model.resolve.utilities import utility_edges
from deun_cli.model.utility_formulas import hierarchy_of, improved, typical
from deun_cli.phrases import listing, quoted

_STEP = 0.05  # the improvement that is tried, as a share of the range
_SUSPECT = 0.01  # the share of an attribute's worth that an overshoot must be able to move
# Nothing keeps an attribute's worth in a table or a product away from 0, so little may undo it.
_IN_PRODUCT = 100.0
_MOST_ATTRIBUTES, _MOST_HISTORIES, _MOST_BLAMED = 12, 64, 4
CHECKING = budget.FIGURE._replace(sampled_tolerance=1e-3)


def refuse_reversal(
    question: Question,
    estimates: Mapping[str, Overshoot] | None = None,
    suspect: bool = False,
    learnt: Sequence[str] = (),
) -> None:
    """Raises Invalid if the expected utility falls as an attribute improves, but not once clipped.

    Only ranges without `outside` are blamed. A `suspect` model is checked however small the
    `estimates` of its overshoots are. What is `learnt` counts as observed.
    """
    network, nodes = question.network, question.model.spec.nodes
    if question.outside == "extrapolate" or len(network.utilities) < 2:
        return
    sizes = {
        name: overshoot.size
        for name, overshoot in (
            overshoots(question.listed_network) if estimates is None else estimates
        ).items()
        if (ends := nodes[name].range) and "outside" not in ends.model_fields_set
    }
    exposed = exposed_to(network, sizes, 0.0 if suspect else _SUSPECT)
    if not exposed:
        return
    causes = sorted(sizes, key=lambda name: -sizes[name])
    trial = _Trial.of(question, exposed[:_MOST_ATTRIBUTES], learnt)
    try:
        falls = trial.falls([])
    except TooLarge:
        return
    if falls.any() and (falls := falls & ~trial.falls(causes)).any():
        place = tuple(np.argwhere(falls)[0])
        blamed = to_blame(causes, lambda name: not trial.falls([name])[place])
        message = (
            f"the utility of {listing(map(quoted, blamed), most=4)} is extrapolated so far past "
            f"its range that the expected utility falls as {trial.describe(place)}\n"
            "Widen the range to hold every value that can occur, or add `outside: clip` to it. "
            "If the fall is meant, add `outside: extrapolate`."
        )
        raise Invalid([Problem(("nodes", blamed[0], "range"), message, True)])


def to_blame(causes: Sequence[str], cures: Callable[[str], bool]) -> list[str]:
    """Those of the likeliest causes that it is enough to clip alone, or else all of them."""
    if len(causes) == 1:
        return list(causes)
    return [name for name in causes[:_MOST_BLAMED] if cures(name)] or list(causes)


def exposed_to(network: Network, sizes: Mapping[str, float], least: float = _SUSPECT) -> list[str]:
    """The attributes whose worth the overshoots could change by over a share, the most first."""
    if not sizes or max(sizes.values()) * _IN_PRODUCT <= least:
        return []
    worth, hierarchy = swings(network), hierarchy_of(network)
    shares = dict.fromkeys(network.utilities, 0.0)

    def expose(group: Mapping[str, float]) -> None:
        """Each member is exposed to the strongest of the others."""
        first, second = sorted(group, key=lambda name: -group[name])[:2]
        for member in group:
            for name in attributes_under(hierarchy, member):
                shares[name] = max(shares[name], group[second if member == first else first])

    def moves(name: str, leverage: float) -> float:
        size = sum(sizes.get(x, 0.0) for x in attributes_under(hierarchy, name))
        return size * leverage if leverage else 0.0

    for branch in hierarchy.values():
        if branch.interaction is not NOTHING and len(branch.weights) > 1:
            factors = {
                x: table_of(typical(network, branch.interaction * k)).values
                for x, k in branch.weights.items()
            }
            expose(
                {
                    x: moves(x, float((abs(y) / np.clip(1 + y, 1e-9, 1)).max()))
                    for x, y in factors.items()
                }
            )
        for names in (attributes_in(table_sizes(branch.table)), *branch.products):
            if len(names) > 1:
                expose({name: moves(name, _IN_PRODUCT) for name in names})
    for parent, child in utility_edges(network):
        ratio = worth[child] / max(worth[parent] - worth[child], worth[child] / _IN_PRODUCT, 1e-300)
        expose({parent: moves(parent, 1.0), child: moves(child, ratio)})
    return sorted((name for name in shares if shares[name] > least), key=lambda x: -shares[x])


@dataclass(frozen=True)
class _Trial:
    """A network whose CASE 0 is the model, and each later case improves one of the `attributes`.

    It has a result for each state of what is `observed`, since a rule may rest on just that one.
    """

    question: Question
    network: Network
    attributes: Sequence[str]
    observed: Mapping[Axis, int]

    @classmethod
    def of(cls, question: Question, attributes: Sequence[str], learnt: Sequence[str]) -> "_Trial":
        network = question.by_option
        observed: dict[Axis, int] = {}
        for name in filter(
            network.is_categorical, dict.fromkeys([*learnt, *question.network.observed()])
        ):
            if math.prod(observed.values()) * len(network.states[name]) <= _MOST_HISTORIES:
                observed[name] = len(network.states[name])
        return cls(question, network, attributes, observed)

    def falls(self, clipping: Sequence[str]) -> Array:
        """By attribute, observed states and option: whether the improvement surely loses."""
        network, cases = clipped(self.network, clipping), 1 + len(self.attributes)
        for name, row in zip(self.attributes, np.eye(cases)[1:], strict=True):
            network = improved(network, name, Factor((CASE,), _STEP * row))
        network = replace(network, stacked={CASE: cases, **self.observed})
        settings = Settings(seed=self.question.settings.seed, accuracy=CHECKING)
        solution = best_policy(network, settings)
        losses = solution.values[:1] - solution.values[1:]
        falls = np.zeros(losses.shape, dtype=bool)
        options = self.question.allowed or range(len(self.question.options) or 1)
        for case, *cell in np.argwhere(losses > 1e-12 * network.corners.span).tolist():
            if cell[-1] in options:
                difference = np.zeros(solution.values.shape)
                difference[0, *cell], difference[case + 1, *cell] = 1.0, -1.0
                falls[case, *cell] = losses[case, *cell] > solution.error_of(difference)
        return falls

    def describe(self, place: tuple[int, ...]) -> str:
        """The improvement at a place in `falls`, with where it loses."""
        case, *states, option = place
        text = f"{quoted(self.attributes[case])} improves"
        if self.question.decision:
            text += f", under {quoted(self.question.options[option])}"
        seen = listing(
            f"{name} is {self.network.states[name][state]}"
            for name, state in zip(map(str, self.observed), states, strict=True)
        )
        return f"{text}, when {seen}" if seen else text
