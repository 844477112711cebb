"""What a model requires of its decisions."""

from dataclasses import dataclass

from deun_cli.model.formulas.expressions import NOTHING, Expr, call
from deun_cli.model.problems import Path


@dataclass(frozen=True)
class Requirement:
    """One condition under `require`.

    `holds` is 1 where it is met. If it `repeats`, it must be met in every period.
    A comparison also has its `left` and `right` sides, with the `sign` between them. One with a
    `chance` need only hold that often. Once that is worked out, it compares the chance attained
    with the one asked for, and has the `error` of the first. A chance is conditional on what the
    last decision in it knows. If that is an amount and is taken, `given` keeps what it knew.
    """

    text: str
    path: Path
    holds: Expr
    left: Expr | None = None
    sign: str = ""
    right: Expr | None = None
    repeats: bool = False
    chance: Expr | None = None
    error: Expr | None = None
    description: str = ""
    given: tuple[str, ...] | None = None

    @property
    def is_pending(self) -> bool:
        """Whether it has a chance that is still to be worked out."""
        return self.chance is not None and self.error is None

    @property
    def breach(self) -> Expr:
        """1 where it is not met. Unlike `1 - holds`, no sum of its terms can lose an exact 0."""
        return call("eq", self.holds, NOTHING)

    @property
    def margin(self) -> Expr | None:
        """The room that a comparison has left. That of an equation must be 0."""
        if self.left is None or self.right is None:
            return None
        return self.left - self.right if self.sign[0] == ">" else self.right - self.left

    def expressions(self) -> list[Expr]:
        return [value for value in vars(self).values() if isinstance(value, Expr)]
