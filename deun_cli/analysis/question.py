"""What every analysis starts from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from deun_cli.engine.evidence import Given, condition
from deun_cli.engine.solution import Settings, Solution
from deun_cli.engine.solve import solve
from deun_cli.errors import DeunError, Notice
from deun_cli.model.network import Curve, Network
from deun_cli.model.problems import listing, quoted, suggest
from deun_cli.model.resolve import Model

Outside = Literal["extrapolate", "clip"]


@dataclass(frozen=True)
class Question:
    """A model with the evidence and the settings of one run."""

    model: Model
    given: Given = field(default_factory=dict)
    outside: Outside | None = None
    settings: Settings = field(default_factory=Settings)

    def __post_init__(self) -> None:
        if self.outside not in (None, "extrapolate", "clip"):
            raise DeunError(f"outside must be extrapolate or clip, not {quoted(self.outside)}")

    def pose(self, network: Network) -> Network:
        """Apply the evidence and `outside` to the model's network, or to a variant of it."""
        if self.outside:
            utilities = {
                name: replace(u, clip=self.outside == "clip") if isinstance(u, Curve) else u
                for name, u in network.utilities.items()
            }
            network = replace(network, utilities=utilities)
        return condition(network, self.given)

    @cached_property
    def network(self) -> Network:
        return self.pose(self.model.require(preferences=False))

    @cached_property
    def solution(self) -> Solution:
        self.model.require()
        return solve(self.network, self.settings)

    @property
    def decision(self) -> str | None:
        """The first decision that is not given."""
        return next(iter(self.network.decisions), None)

    @property
    def options(self) -> tuple[str, ...]:
        return self.network.decisions[self.decision].options if self.decision else ()

    def ranked(self) -> list[int]:
        """The positions of the options, best first."""
        return sorted(range(len(self.options)), key=lambda i: -self.solution.values[i])

    def top_two(self) -> tuple[int, int]:
        best, runner_up, *_ = self.ranked()
        return best, runner_up

    def blind_choice(self) -> list[Notice]:
        """A warning for analyses that compare options, if the best one depends on what is seen."""
        values, errors = self.solution.values, self.solution.errors
        if not self.decision or values[-1] - values[:-1].max() <= 2 * errors.max():
            return []
        seen = listing(self.network.decisions[self.decision].observes)
        message = (
            f"The best option depends on {seen}. Here each option is taken whatever is seen; "
            "use --given to ask about one observation."
        )
        return [Notice("observation_ignored", message)]

    def require_choice(self, command: str) -> str:
        self.model.require()
        if self.decision is None or len(self.options) < 2:
            cause = (
                "every decision is given" if self.given and not self.decision else "there is none"
            )
            raise DeunError(
                f"`{command}` needs an open decision with two options or more, and {cause}\n"
                "`deun evaluate` and `deun outcomes` work without one."
            )
        return self.decision

    def require_unit(self, attribute: str) -> None:
        """Check that a result can be put in this attribute's unit."""
        normal = [n for n, utility in self.network.utilities.items() if isinstance(utility, Curve)]
        if attribute not in normal:
            raise DeunError(
                f"--in needs a normal attribute, and {quoted(attribute)} is not one. "
                + suggest(attribute, normal)
            )
