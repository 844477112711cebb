"""The expectations that other packages may ask of a network in which little is left to decide.

- `means`, `joint` and `all_scores`: of formulas, of states, and of the attributes' utilities.
  `rough_sds` gives the scale of their tolerance, `pilot` a small sample, and
  `extremes_of` the bounds of a value.
- `distributions`: the whole spread of some nodes. `differences`: of what an option changes.
- `histories`: the chance and the value of each branch of the decision tree.
- `Draws`: the expected utility at each draw of some quantities; `portfolio_gain` for a portfolio.
- `error_of_rows`: what so few rows of a file leave open.
"""

from deun_cli.engine.methods import joint
from deun_cli.engine.outcomes.differences import differences
from deun_cli.engine.outcomes.distribution import Distribution
from deun_cli.engine.outcomes.draws import Draws
from deun_cli.engine.outcomes.histories import Step, histories
from deun_cli.engine.outcomes.means import all_scores, error_of_rows, means, rough_sds
from deun_cli.engine.outcomes.nodes import distributions
from deun_cli.engine.outcomes.portfolio_regrets import portfolio_gain
from deun_cli.engine.program.paths import pilot
from deun_cli.engine.program.totals import extremes_of

__all__ = [
    "Distribution",
    "Draws",
    "Step",
    "all_scores",
    "differences",
    "distributions",
    "error_of_rows",
    "extremes_of",
    "histories",
    "joint",
    "means",
    "pilot",
    "portfolio_gain",
    "rough_sds",
]
