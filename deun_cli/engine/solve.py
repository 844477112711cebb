"""The questions about decisions that other packages may ask of the engine.

- `prepared`: the network once its means are worked out and its evidence is taken in.
- `check`: whether it has a valid answer at all.
- `best_policy`: what is best, and what each first option is worth. `checked_policy` checks first.
- `apply_policy`: the network in which the decisions follow a policy. Ask `expect` about that.
  `value_of_policy` says what it is worth.
- `WhatIf`: how a solution stands to the requirements, and what changing one would do.

They are asked and answered in the types of `solution`, `policy` and `budget`.
"""

from deun_cli.engine.decide.planner import best_policy, check, checked_policy, value_of_policy
from deun_cli.engine.decide.what_if import WhatIf
from deun_cli.engine.policy import apply_policy
from deun_cli.engine.prepare.evidence import prepared

__all__ = [
    "WhatIf",
    "apply_policy",
    "best_policy",
    "check",
    "checked_policy",
    "prepared",
    "value_of_policy",
]
