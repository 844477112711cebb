"""What the engine is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from deun_cli.errors import DeunError
from deun_cli.model.factor import Array, Factor
from deun_cli.model.network import Network
from deun_cli.model.problems import quoted, suggest

Method = Literal["auto", "backward", "jtree", "sampling"]
EXACT_TOLERANCE = 1e-8
SAMPLING_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Settings:
    """`tolerance` is relative to the span of the corners. `quick` skips estimating the error."""

    method: Method = "auto"
    tolerance: float | None = None
    seed: int = 0
    quick: bool = False
    may_sample: bool = True

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            advice = suggest(self.method, get_args(Method))
            raise DeunError(f"{quoted(self.method)} is not a method. {advice}")
        if self.tolerance is not None and not 1e-14 <= self.tolerance <= 0.1:
            raise DeunError("the tolerance must lie between 1e-14 and 0.1")
        if self.seed < 0:
            raise DeunError("the seed must be 0 or more")


@dataclass(frozen=True)
class Plan:
    """How a network was evaluated. `tolerance` is in units of utility, `memory` in bytes."""

    method: str
    clique: tuple[str, ...]
    cells: int
    memory: int
    tolerance: float
    points: int | None = None


@dataclass(frozen=True)
class Scale:
    """The values behind the states of an observed normal node's reading.

    Each row belongs to one state of the reading before it, if there is one. In a row come first the
    Gauss-Legendre points of one `order` between the `edges`, then the values that can be certain.
    """

    name: str
    points: Array
    edges: Array
    order: int


@dataclass(frozen=True)
class Solution:
    """`values` and `errors` end in an axis of the first decision's options, then the best policy.

    `network` is the one that `policies` refer to: observed normal nodes are readings in it.
    """

    values: Array
    errors: Array
    policies: dict[str, Factor]
    plan: Plan
    network: Network
    scales: dict[str, Scale] = field(default_factory=dict)
    sampled: tuple[str, ...] = ()  # observed normal nodes that share one sampled reading

    @property
    def best(self) -> float:
        return float(self.values[-1])
