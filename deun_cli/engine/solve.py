"""The only way into the engine: the few questions that other packages may ask of a network.

- `best_policy` and `AmountSearch`: what is best, and what each option is worth. `Steps` tells
  the search where a formula jumps.
- `means`, `joint` and `all_scores`: expectations. `rough_sds` gives the scale of their tolerance.
- `distributions`: the whole spread of some nodes. `differences`: of what an option changes.
- `Draws`: the expected utility at each draw of some quantities.
- `pilot` and `causes_of_jumps`: the lie of the land, for choosing how to ask.
- `averaged` works out each mean(), and must come first. `averaged_nodes` says what those run over.
- `condition` and `observed_under` take evidence in.
- `check` refuses a network that has no valid answer.

They are asked and answered in the types of `solution` and `budget`.
"""

from deun_cli.engine.decide.amounts import AmountSearch
from deun_cli.engine.decide.averages import averaged, averaged_nodes
from deun_cli.engine.decide.evidence import condition, observed_under
from deun_cli.engine.decide.policy import best_policy
from deun_cli.engine.decide.steps import Steps
from deun_cli.engine.decide.validity import check
from deun_cli.engine.numerics.switches import causes_of_jumps
from deun_cli.engine.outcomes.differences import differences
from deun_cli.engine.outcomes.distribution import Distribution
from deun_cli.engine.outcomes.draws import Draws
from deun_cli.engine.outcomes.means import all_scores, joint, means, rough_sds
from deun_cli.engine.outcomes.nodes import distributions
from deun_cli.engine.program.paths import pilot

__all__ = [
    "AmountSearch",
    "Distribution",
    "Draws",
    "Steps",
    "all_scores",
    "averaged",
    "averaged_nodes",
    "best_policy",
    "causes_of_jumps",
    "check",
    "condition",
    "differences",
    "distributions",
    "joint",
    "means",
    "observed_under",
    "pilot",
    "rough_sds",
]
