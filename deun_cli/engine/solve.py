"""The only way into the engine: the few questions that other packages may ask of a network.

The types in which they are asked and answered are in `solution` and `budget`.
"""

from deun_cli.engine.decide.amounts import AmountSearch
from deun_cli.engine.decide.evidence import condition
from deun_cli.engine.decide.policy import best_policy
from deun_cli.engine.decide.validity import check
from deun_cli.engine.outcomes.draws import Draws
from deun_cli.engine.outcomes.means import all_scores, joint, means, rough_sds
from deun_cli.engine.outcomes.nodes import distributions

__all__ = [
    "AmountSearch",
    "Draws",
    "all_scores",
    "best_policy",
    "check",
    "condition",
    "distributions",
    "joint",
    "means",
    "rough_sds",
]
