"""Each input at both ends of its span, or as near to them as the model has an answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from deun_cli import progress
from deun_cli.analysis.evaluation.requirements import undecided
from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.analysis.sensitivity.sweeps import batch_of
from deun_cli.errors import DeunError, Notice
from deun_cli.model.network import Network
from deun_cli.phrases import listing
from deun_cli.refusals import Undecided

T = TypeVar("T")
# An analysis of one variant of a model's network. It gives None or raises if it has no answer.
Analysis = Callable[[Question, Network], T | None]


class End(NamedTuple, Generic[T]):
    value: float
    answer: T


@dataclass
class SpanEnds(Generic[T]):
    """`reached` has each input with its lowest and its highest value, and the answers there.

    Those that are `shortened` stop short of an end. The others are left out: `invalid` if some side
    has no answer at all, and `unanswered` if a search gave up, as `cause` says.
    """

    reached: list[tuple[Input, End[T], End[T]]] = field(default_factory=list)
    shortened: list[Input] = field(default_factory=list)
    invalid: list[Input] = field(default_factory=list)
    unanswered: list[Input] = field(default_factory=list)
    cause: Undecided | None = None

    def warnings(self, question: Question) -> list[Notice]:
        return [
            *span_cut(question, self.shortened),
            *span_cut(question, self.invalid, left_out=True),
            *undecided((moved.label for moved in self.unanswered), self.cause),
        ]


def span_cut(question: Question, inputs: Sequence[Input], left_out: bool = False) -> list[Notice]:
    """A warning for the inputs that were moved over only part of their spans, or `left_out`."""
    if not inputs:
        return []
    fails = "is invalid" if left_out else "is invalid or overflows"
    fails += ", or its requirements allow nothing," if question.network.requirements else ""
    labels = listing((moved.label for moved in inputs), most=5)
    where, lost = "over part", "That part is"
    if left_out:
        where, lost = "at an end", "Those inputs are" if inputs[1:] else "That input is"
    message = f"The model {fails} {where} of the range tried for {labels}. {lost} left out."
    return [Notice("span_cut", message)]


def answer_at(question: Question, analysis: Analysis[T], moved: Input, value: float) -> T | None:
    """The answer with an input at one value. None where the model is invalid, or allows nothing.

    Raises Undecided if the search for a selection ends with none.
    """
    question.settings.solver_time.check()
    try:
        known, batch = question.moved(batch_of([moved.at(value)]))
        network = known.variant(batch)
        return None if network is None else analysis(known, network)
    except Undecided:
        raise
    except DeunError:
        return None


def span_ends(
    question: Question, analysis: Analysis[T], inputs: Sequence[Input], halvings: int
) -> SpanEnds[T]:
    """The answers at the ends of each input. Where there is none, the way there is halved."""

    def farthest_toward(moved: Input, end: float) -> End[T] | None:
        if answer := answer_at(question, analysis, moved, end):
            return End(end, answer)
        near, farthest = moved.value, None
        for _ in range(halvings):
            middle = moved.between(near, end)
            if middle in (near, end):
                break
            if answer := answer_at(question, analysis, moved, middle):
                near, farthest = middle, End(middle, answer)
            else:
                end = middle
        if farthest is None and (answer := answer_at(question, analysis, moved, near)):
            return End(near, answer)
        return farthest

    ends = SpanEnds[T]()
    for moved in progress.track(inputs, f"Moving {len(inputs):,} inputs"):
        try:
            low, high = (farthest_toward(moved, end) for end in moved.ends())
        except Undecided as refusal:
            ends.unanswered.append(moved)
            ends.cause = refusal
            continue
        if not (low and high):
            ends.invalid.append(moved)
            continue
        if (low.value, high.value) != moved.ends():
            ends.shortened.append(moved)
        ends.reached.append((moved, low, high))
    return ends
