"""Each input at both ends of its span, or as near to them as the model has an answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

from deun_cli import progress
from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.refusals import Undecided

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Trials(Protocol[T_co]):
    """The values of an input that an analysis tries, and its answer at one, if it has any."""

    def ends(self, moved: Input) -> tuple[float, float]: ...

    def between(self, moved: Input, first: float, second: float) -> float: ...

    def at(self, moved: Input, value: float) -> T_co | None: ...


@dataclass
class SpanEnds(Generic[T]):
    """`reached` has each input with its lowest and its highest value, and the answers there.

    Those that are `shortened` stop short of an end. The others are left out: `cut` if some side has
    no answer at all, and `unanswered` if a search gave up, as `cause` says.
    """

    reached: list[tuple[Input, tuple[float, T], tuple[float, T]]] = field(default_factory=list)
    shortened: list[str] = field(default_factory=list)
    cut: list[str] = field(default_factory=list)
    unanswered: list[str] = field(default_factory=list)
    cause: Undecided | None = None


def span_ends(trials: Trials[T], inputs: Sequence[Input], halvings: int) -> SpanEnds[T]:
    found = SpanEnds[T]()
    for moved in progress.track(inputs, f"Moving {len(inputs):,} inputs"):
        ends = trials.ends(moved)
        try:
            low, high = (_toward(trials, moved, end, halvings) for end in ends)
        except Undecided as refusal:
            found.unanswered.append(moved.name)
            found.cause = refusal
            continue
        if not (low and high):
            found.cut.append(moved.name)
            continue
        if (low[0], high[0]) != ends:
            found.shortened.append(moved.name)
        found.reached.append((moved, low, high))
    return found


def _toward(trials: Trials[T], moved: Input, end: float, halvings: int) -> tuple[float, T] | None:
    """The farthest value toward an end at which there is an answer, and that answer."""
    if answer := trials.at(moved, end):
        return end, answer
    near, farthest = moved.value, None
    for _ in range(halvings):
        middle = trials.between(moved, near, end)
        if middle in (near, end):
            break
        if answer := trials.at(moved, middle):
            near, farthest = middle, (middle, answer)
        else:
            end = middle
    if farthest is None and (answer := trials.at(moved, near)):
        return near, answer
    return farthest
