"""What moving the inputs of a model shows: one at a time, or all at once."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from deun_cli.analysis.result import Result
from deun_cli.analysis.sensitivity.two_way import Grid

THE_SELECTION, THE_RULES = "the present selection", "the rules"


@dataclass(frozen=True)
class Switch:
    """Where the best choice changes. For a rule, `when` has the cases in which it does."""

    at: float
    below: str
    above: str
    error: float = 0.0
    when: tuple[dict[str, str], ...] = ()


@dataclass(frozen=True)
class LaterSwitch:
    """Where, in some history that the best policy leads to, a later decision changes its option.

    Of a repeated decision it is the nearest on one side, beyond which the rule may change `again`.
    """

    at: float
    decision: str
    below: str
    above: str
    error: float
    when: tuple[dict[str, str], ...] = ()  # the histories, as what the decision then knows
    again: bool = False


@dataclass(frozen=True)
class WeightLines:
    """Each option's expected utility `at` some values of a weight; None where it is ruled out."""

    at: tuple[float, ...]
    options: dict[str, tuple[float | None, ...]]


@dataclass(frozen=True)
class InputEffect:
    """What moving one input does. Scripts know it by its `name`, and its `label` is for people.

    Leads are of the best option over its nearest rival: at each end, and their extremes between.
    `change` is the way to the nearest switch, as a share of the way to that end of the span.
    A lead is None where the best option is not `allowed`, or has no rival that is. Where the choice
    is made anew, each end has the expected utility of that, and its `changes` to the selection.
    """

    name: str
    label: str
    line: int
    value: float
    low: float
    high: float
    lead_at_low: float | None
    lead_at_high: float | None
    least_lead: float
    greatest_lead: float
    switches: tuple[Switch, ...]
    change: float | None
    uncertain: bool = False  # it moves from its 5% to its 95% point, and `value` is its median
    choices_at_low: dict[str, float] | None = None
    choices_at_high: dict[str, float] | None = None
    later_switches: tuple[LaterSwitch, ...] = ()
    error: float = 0.0  # of its leads
    whole: bool = False  # it takes whole numbers, and a switch lies somewhere between two
    allowed_at_low: bool = True
    allowed_at_high: bool = True
    value_at_low: float | None = None
    value_at_high: float | None = None
    changes_at_low: dict[str, str] | None = None
    changes_at_high: dict[str, str] | None = None
    # Of a weight: a "share" among the children of its parent, a multiplicative "k", or a "loss".
    weight_kind: str | None = None
    parent: str | None = None
    lines: WeightLines | None = None

    def with_switches(self, switches: Iterable[Switch]) -> "InputEffect":
        """With these switches, and the `change` that the nearest of them needs."""
        switches = tuple(switches)
        ends = ((x.at, self.low if x.at < self.value else self.high) for x in switches)
        changes = ((at - self.value) / (end - self.value or 1.0) for at, end in ends)
        return replace(self, switches=switches, change=min(changes, default=None))

    def nearest(self) -> Switch:
        return min(self.switches, key=lambda switch: abs(switch.at - self.value))


@dataclass(frozen=True)
class JointOption:
    """`regret` is the mean loss against the best option of each draw. Errors are 99% bounds.

    It is over the share of the draws in which the option is `allowed`. `ranks` has the chance of
    each rank from "1". `central_weights` are the mean weights in the draws where it is best, if it
    ever is and some weights are uncertain.
    """

    option: str
    chance: float
    chance_error: float
    regret: float
    regret_error: float
    allowed: float = 1.0
    ranks: dict[str, float] = field(default_factory=dict)
    rank_error: float = 0.0
    central_weights: dict[str, float] | None = None
    central_weights_error: float | None = None


@dataclass(frozen=True)
class Joint:
    """A decision sees the drawn numbers of its plain requirements and the level of a `chance`.

    It sees no other draw. If `averaged`, the parameters are drawn as uncertain ones are.
    """

    draws: int
    options: tuple[JointOption, ...]
    averaged: bool = False
    ranged: tuple[str, ...] = ()  # the parameters that are drawn from their low and high
    effective_draws: int | None = None  # what the draws are worth, if they have weights
    held: tuple[str, ...] = ()  # a key of the JSON that stays empty: every parameter is drawn


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Result):
    """Which inputs can change the decision. Their `kind` is "parameter", "number" or "weight".

    `tied` is empty if one option is best.

    Where no first options can be ranked, as for amounts, rules or a selection, a lead is that of
    keeping the policy over making it `anew`. `lead` is None if no other option is allowed.
    """

    decision: str
    best: str
    tied: tuple[str, ...]
    lead: float | None
    error: float
    span: float
    kind: str = "parameter"
    inputs: tuple[InputEffect, ...]
    joint: Joint | None = None
    unit: str | None = None  # of the objective, if there is one
    choices: dict[str, float] | None = None
    unwatched: tuple[str, ...] = ()  # later decisions whose switches are not looked for
    unmoved: tuple[str, ...] = ()  # the numbers that are no inputs, each with the reason
    items_unmoved: bool = False  # only the inputs of the leading items are moved
    weights_unmoved: bool = False  # it has weights, and they are not moved from 0 to 1
    grid: Grid | None = None
    base_case: bool = False  # its uncertain parameters move from their 5% to their 95% points
    shortened: bool = False  # some input is moved over only part of its span, or left out
    anew: bool = False
    # Whether each choice that is made anew is proven best. None for amounts, which have no proof.
    proven: bool | None = True
    undecided: tuple[str, ...] = ()  # the inputs that the search for selections left out
    selected: bool = False  # whether each option of `joint` or `grid` goes with a best selection
    sign: float = 1.0  # -1 if the objective is minimised, so that a value is minus its utility
