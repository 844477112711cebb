"""A tornado of any outcome, or of the cost-effectiveness ratio: its value at each input's ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.analysis.leading_items import among_best_items, chosen_block
from deun_cli.analysis.outcomes.summaries import formulas_among, objective_name
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.analysis.sensitivity.choosing_inputs import chosen_inputs
from deun_cli.analysis.sensitivity.span_ends import span_ends
from deun_cli.engine import budget
from deun_cli.engine.budget import Accuracy
from deun_cli.engine.expect import means, rough_sds
from deun_cli.engine.solve import check
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Array
from deun_cli.model.network import Network
from deun_cli.model.problems import Path
from deun_cli.phrases import listing, quoted

_HALVINGS = 7


@dataclass(frozen=True)
class Figure:
    """An option's mean outcome, or its ratio, which is None if it has no extra effect.

    A ratio is the extra `cost` over the extra `effect`. `option` is None for the best policy.
    """

    option: str | None
    value: float | None
    error: float
    cost: float | None = None
    effect: float | None = None


@dataclass(frozen=True)
class OptionSwing:
    """An option's figure at both ends of an input, with the parts of a ratio."""

    option: str | None
    at_low: float | None
    at_high: float | None
    error: float
    cost_at_low: float | None = None
    cost_at_high: float | None = None
    effect_at_low: float | None = None
    effect_at_high: float | None = None

    def ends(self) -> tuple[Figure, Figure]:
        return (
            Figure(self.option, self.at_low, self.error, self.cost_at_low, self.effect_at_low),
            Figure(self.option, self.at_high, self.error, self.cost_at_high, self.effect_at_high),
        )

    def width(self) -> float:
        """How far it swings. A ratio passes infinity where the extra effect changes sign."""
        turns = (self.effect_at_low or 0.0) * (self.effect_at_high or 0.0) < 0
        if self.at_low is None or self.at_high is None or turns:
            return np.inf if (self.at_low, self.at_high) != (None, None) else 0.0
        return abs(self.at_high - self.at_low)


@dataclass(frozen=True)
class InputSwing:
    """The figures at both ends of an input. Scripts know it by its `name`, people by its `label`.

    An `uncertain` one moves from its 5% to its 95% point, and `value` is its median.
    """

    name: str
    label: str
    line: int
    value: float
    low: float
    high: float
    uncertain: bool
    options: tuple[OptionSwing, ...]


@dataclass(frozen=True, kw_only=True)
class Swings(Result):
    """Of the formula `of`, or else of `cost` over `effect`. `options` have the figures as they are.

    With `versus`, each is that of an option's difference from that one. `followed` are the other
    decisions that bear on it, which are made anew at each end.
    """

    of: str | None
    cost: str | None
    effect: str | None
    versus: str | None
    decision: str | None
    options: tuple[Figure, ...]
    inputs: tuple[InputSwing, ...]
    kind: str
    unit: str
    followed: tuple[str, ...] = ()
    unmoved: tuple[str, ...] = ()
    base_case: bool = False


class Measure(NamedTuple):
    """What a tornado is of: one formula, or a cost and an effect."""

    formulas: tuple[str, ...]
    versus: str | None = None

    @classmethod
    def asked(
        cls, of: str | None, cost: str | None, effect: str | None, versus: str | None
    ) -> "Measure | None":
        """None if the flags ask for no such tornado."""
        if (cost is None) != (effect is None) or (of and cost):
            raise DeunError("give --of, or else both --cost and --effect")
        if versus is not None and not (of or cost):
            raise DeunError("--versus needs --of, or --cost and --effect")
        formulas = tuple(filter(None, (of, cost, effect)))
        return cls(formulas, versus) if formulas else None


@dataclass(frozen=True)
class _Figures:
    """Works out the figures of some `options` in variants of a question's model."""

    question: Question
    names: Sequence[str]
    options: Sequence[int | None]
    versus: int | None

    def _closed(self, question: Question) -> tuple[Network, list[str]]:
        """With only the options left to choose, and the other decisions that bear on them."""
        if self.options != [None]:
            return question.comparing(self.names)
        network = question.network
        above = network.ancestors(self.names)
        if not (others := [name for name in network.decisions if name in above]):
            return replace(network.only(self.names), decisions={}), []
        question.model.require()
        return question.under(question.policy()), others

    @cached_property
    def followed(self) -> list[str]:
        return self._closed(self.question)[1]

    @cached_property
    def _spans(self) -> Array:
        network = self._closed(self.question)[0]
        return rough_sds(network, [*map(network.value, self.names)])

    def of(self, question: Question, accuracy: Accuracy = budget.SWING) -> list[Figure]:
        network = self._closed(question)[0]
        check(network, self.names)
        solution = means(
            network, [*map(network.value, self.names)], question.settings.at(accuracy), self._spans
        )
        figures = []
        for option in self.options:
            step = np.zeros(solution.values.shape[-1])
            step[option or 0] = 1.0
            if self.versus is not None:
                step[self.versus] = -1.0
            values = (solution.values @ step).tolist()
            errors = [solution.error_of(np.outer(x, step)) for x in np.eye(len(values))]
            label = None if option is None else question.options[option]
            figures.append(_figure(label, values, errors))
        return figures

    def in_variant(self, question: Question, network: Network) -> list[Figure]:
        return self.of(question.about(network))


def _figure(option: str | None, values: list[float], errors: list[float]) -> Figure:
    if len(values) == 1:
        return Figure(option, values[0], errors[0])
    cost, effect = (x if abs(x) > error else 0.0 for x, error in zip(values, errors, strict=True))
    if not effect:
        return Figure(option, None, 0.0, cost, effect)
    ratio = values[0] / effect
    error = (errors[0] + abs(ratio) * errors[1]) / (abs(effect) - errors[1])
    return Figure(option, ratio, error, values[0], effect)


def outcome_swings(
    question: Question,
    line_of: Callable[[Path], int],
    measure: Measure,
    numbers: bool = False,
    only: Sequence[str] = (),
) -> Swings:
    """Each option's figure at both ends of each input. The widest swings come first."""
    question, names = _with_quantities(question, measure.formulas)
    question, options, versus, out = _compared(question.at(budget.CONTEXT), measure)
    how = replace(question.settings, each_option=options != [None])
    question = replace(question, settings=how)
    model, figures = question.model, _Figures(question, names, options, versus)
    present, chosen = figures.of(question, budget.CONTEXT), chosen_inputs(question, numbers, only)
    ends = span_ends(question, figures.in_variant, chosen.inputs, _HALVINGS)
    inputs = [
        InputSwing(
            moved.name,
            moved.label,
            line_of(moved.place or moved.path),
            moved.value,
            low.value,
            high.value,
            moved.uncertain,
            tuple(map(_swing, low.answer, high.answer)),
        )
        for moved, low, high in ends.reached
    ]
    inputs.sort(key=lambda each: -max(swing.width() for swing in each.options))
    is_ratio = len(names) == 2
    warnings = [*model.warnings, *question.ruled_out(out), *ends.warnings(question)]
    if question.observed_first and options != [None]:
        message = f"{question.decision} observes {listing(question.observed_first)}. Here each"
        warnings.append(
            Notice("observation_ignored", f"{message} option is taken whatever is seen.")
        )
    return Swings(
        model=model.name,
        warnings=tuple(warnings),
        of=None if is_ratio else measure.formulas[0],
        cost=measure.formulas[0] if is_ratio else None,
        effect=measure.formulas[1] if is_ratio else None,
        versus=None if versus is None else question.options[versus],
        decision=None if options == [None] else question.decision,
        options=tuple(present),
        inputs=tuple(inputs),
        kind=chosen.kind,
        unit=model.unit(names[0]),
        followed=tuple(figures.followed),
        unmoved=chosen.unmoved,
        base_case=bool(question.uncertain_form),
    )


def _swing(low: Figure, high: Figure) -> OptionSwing:
    parts = low.cost, high.cost, low.effect, high.effect
    return OptionSwing(low.option, low.value, high.value, max(low.error, high.error), *parts)


def _with_quantities(question: Question, texts: Sequence[str]) -> tuple[Question, list[str]]:
    """The question with a node for each formula, and the names of those."""
    model = question.model
    goal = {objective_name(model): model.objective.formula} if model.objective else {}
    names = [text if model.node(text) else goal.get(text, text) for text in texts]
    question = question.with_formulas(formulas_among(question, names))
    network = question.model.network
    for name in (name for name in names if name not in question.objectives):
        if name in question.model.repeated:
            advice = "Write its sum() or npv(), or name one period."
            raise DeunError(f"{quoted(name)} has a value in each period\n{advice}")
        if not (network.is_quantity(name) or name in network.amounts):
            state = f'{name.replace(" ", "_")} == "{network.labels[name][0]}"'
            raise DeunError(f"{quoted(name)} is not a quantity\nFor a chance, write {state}.")
    return question, names


def _compared(
    question: Question, measure: Measure
) -> tuple[Question, list[int | None], int | None, list[int]]:
    """The question, the options that get figures, their baseline, and those that are ruled out.

    Where no first options can be ranked, the one figure is that of the best policy.
    """
    is_relative = len(measure.formulas) == 2 or measure.versus is not None
    baseline = next(iter(question.options), "") if measure.versus is None else measure.versus
    question = among_best_items(question, baseline if is_relative else None)
    network = question.network
    is_whole = (
        network.is_selection
        or network.of_items
        or (question.observed_first and question.model.complete)
    )
    if not is_relative and (is_whole or not question.options or len(question.allowed) < 2):
        return question, [None], None, []
    if len(question.options) < 2 or network.of_items:
        raise DeunError(
            "a difference or a ratio needs two options of one decision, and this model has no "
            "such pair\nFor one outcome by itself, use --of."
        )
    # A baseline may be ruled out, as doing nothing often is.
    versus = question.baseline(baseline) if is_relative else None
    options = [i for i in question.allowed if i != versus]
    if chosen_block(question) and question.model.complete:
        options = [i for i in question.ranked() if i in options]
    if not options:
        raise DeunError(f"the requirements allow no option beside {question.options[versus or 0]}")
    out = sorted({*range(len(question.options))} - {*options, versus})
    return question, [*options], versus, out
