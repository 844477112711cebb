"""The questions about decisions that other packages may ask of the engine.

- `prepared`: the network once its horizon is set, its means worked out and its evidence taken in.
  `known_in_cases` takes in many values of one quantity at once, where it can.
- `check`: whether it has a valid answer at all.
- `best_policy`: what is best, and what each first option is worth. `checked_policy` checks first.
- `apply_policy`: the network in which the decisions follow a policy. Ask `expect` about that.
  `value_of_policy` says what it is worth.
- `WhatIf`: how a solution stands to the requirements, and what changing one would do.

They are asked and answered in the types of `solution`, `policy` and `budget`.
"""

from collections.abc import Mapping
from functools import partial

from deun_cli.engine.decide.planner import best_policy, check, checked_policy, value_of_policy
from deun_cli.engine.decide.reductions.horizon import with_last_period
from deun_cli.engine.decide.what_if import WhatIf
from deun_cli.engine.policy import apply_policy
from deun_cli.engine.prepare.evidence import with_evidence
from deun_cli.engine.prepare.known_cases import known_in_cases
from deun_cli.model.network import Network

__all__ = [
    "WhatIf",
    "apply_policy",
    "best_policy",
    "check",
    "checked_policy",
    "known_in_cases",
    "prepared",
    "value_of_policy",
]


def prepared(
    network: Network,
    known: Mapping[str, float],
    under: Mapping[str, Mapping[str, int]],
    checked: bool = True,
) -> Network:
    """A network as from `with_evidence`, and with endless periods cut if they must be."""
    trial = partial(with_evidence, known=known, under=under, checked=False)
    return with_evidence(
        with_last_period(network, known, trial, best_policy), known, under, checked
    )
