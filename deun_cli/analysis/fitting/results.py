"""What `fit` gives."""

from dataclasses import dataclass, field

from deun_cli.analysis.result import Result

OF_TRIALS = ("bernoulli", "binomial")


@dataclass(frozen=True)
class Estimate:
    """`term` is "slope", "p", or a key of the family. `of` is the parent or the state."""

    term: str
    of: str | None
    value: float
    standard_error: float


@dataclass(frozen=True)
class Group:
    when: dict[str, str]
    rows: int
    estimates: tuple[Estimate, ...]
    known: dict[str, float] = field(default_factory=dict)  # numbers kept from the model
    counts: tuple[float, ...] = ()  # of each state, with the prior
    # Of a quantity: its mean with a standard error, its parents' means, the slopes' correlations.
    mean: tuple[float, float] | None = None
    centres: tuple[float, ...] = ()
    correlations: tuple[tuple[float, ...], ...] = ()


@dataclass(frozen=True)
class NodeFit:
    """`rows` are those in which the node and all its parents have a value."""

    node: str
    kind: str
    rows: int
    groups: tuple[Group, ...]


@dataclass(frozen=True, kw_only=True)
class Fit(Result):
    """`missing` counts the empty cells by column, and `left_alone` gives the reason by node."""

    rows: int
    missing: dict[str, int]
    prior: float
    nodes: tuple[NodeFit, ...]
    left_alone: dict[str, str]

    @property
    def beta_prior(self) -> float:
        """What an uncertain p adds to each count. A beta needs something: Jeffreys' half."""
        return self.prior or 0.5
