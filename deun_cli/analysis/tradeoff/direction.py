"""Whether a model prefers less of a quantity."""

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.engine.solve import pilot
from deun_cli.model.network import Curve
from deun_cli.model.resolve.context import EXTRA

_DRAWS = 32


def is_unwanted(question: Question, name: str, scale: float) -> bool:
    """Whether its range runs downward, or more of it lowers the objective at every draw."""
    if isinstance(curve := question.network.utilities.get(name), Curve):
        return float(curve.best) < float(curve.worst)
    if question.model.objective is None:
        return False
    plain, more = (question.variant({(EXTRA, name): np.array([x])}) for x in (0.0, scale / 1000))
    if not (plain and plain.objective and more and more.objective):
        return False
    with np.errstate(all="ignore"):
        rise = more.objective - plain.objective
        rises = np.nan_to_num(pilot(plain, [rise], most=_DRAWS).evaluate(rise).values)
    return bool(rises.max() <= 0 and rises.min() < 0)
