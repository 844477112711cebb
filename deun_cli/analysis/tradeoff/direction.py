"""Refuses an effect of which the model prefers less, and a cost of which it prefers more."""

import shlex

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.engine.expect import pilot, rough_sds
from deun_cli.errors import DeunError
from deun_cli.model.factor import Asked
from deun_cli.model.formulas.algebra import affine_form
from deun_cli.model.formulas.expressions import NOTHING, Rewriter, lift, variable
from deun_cli.model.network import Curve, Network, Shape
from deun_cli.model.placement import at_midpoints
from deun_cli.model.resolve.context import EXTRA
from deun_cli.model.transforms import substituted, with_parts, without_means

_DRAWS = 32


def require_directions(question: Question, cost: str, effect: str) -> None:
    if _is_unwanted(question, effect):
        raise DeunError(
            f"in the model, more {effect} is worse, and an effect must be better the more there is"
            f"\nFor {effect} averted, write --effect={_negated(question, effect)}"
        )
    # Only a range tells: an objective may well rise with a cost, through what that buys.
    curve = question.model.network.utilities.get(cost)
    if isinstance(curve, Curve | Shape) and float(curve.best) > float(curve.worst):
        raise DeunError(
            f"in the model, more {cost} is better, and a cost must be worse the more there is"
            f"\nFor {cost} given up, write --cost={_negated(question, cost)}"
        )


def _negated(question: Question, text: str) -> str:
    """Minus a node or a formula, as it is typed in a shell."""
    if text in [x for x in question.model.spec.nodes if isinstance(x, Asked)]:
        return shlex.quote(f"-({text})")
    return shlex.quote(f"-{text}" if text.isidentifier() else f"-`{text}`")


def _is_unwanted(question: Question, name: str) -> bool:
    """Whether its range runs downward, or more of it lowers the objective at every draw."""
    if isinstance(curve := question.model.network.utilities.get(name), Curve | Shape):
        return float(curve.best) < float(curve.worst)
    if question.model.objective is None:
        return False
    network = _with_extra(question, name)
    network = network and at_midpoints(without_means(network))
    if not (network and network.objective):
        return False
    if form := affine_form(network.objective, EXTRA):
        rise = form[1].get(EXTRA, NOTHING)
    else:
        usual = at_midpoints(question.network)
        scale = float(rough_sds(usual, [usual.value(name)])[0])
        before, after = (Rewriter({EXTRA: lift(x)})(network.objective) for x in (0.0, scale / 1000))
        rise = after - before
    with np.errstate(all="ignore"):
        paths = pilot(substituted(network, {EXTRA: NOTHING}), [rise], most=_DRAWS)
        rises = np.nan_to_num(paths.evaluate(rise).values)
    return bool(rises.max() <= 0 and rises.min() < 0)


def _with_extra(question: Question, name: str) -> Network | None:
    """The network with the variable EXTRA added to a quantity, where it is named or written out."""
    network = question.variants.network({(EXTRA, name): np.zeros(1)})
    value = question.network.value(name)
    # A fixed table has been folded into its neighbours, and can no longer be told from them.
    if (network and EXTRA in network.variables()) or not value.random:
        return network
    return with_parts(question.network, {value: value + variable(EXTRA)})
