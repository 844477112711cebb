"""The values of each input at which some formula jumps, bends or peaks, which a sweep must try."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.engine.integrate.cross_section import (
    Breakpoints,
    CrossSection,
    breakpoints_in,
    shaped_by,
)
from deun_cli.engine.policy import DecisionRule
from deun_cli.model.factor import Helper
from deun_cli.model.formulas.expressions import NOTHING, Expr, constant, lift, variable
from deun_cli.model.network import Interval
from deun_cli.model.placement import with_amounts
from deun_cli.model.transforms import substituted, without_means

_BLURRED = 1 / 16  # of a span; the even steps of a sweep show anything wider


class Shift(Helper):
    """How far an input is from its value."""


def breakpoints_along(question: Question, inputs: Sequence[Input]) -> list[Breakpoints]:
    """Those of each input, within its span."""
    if not question.variants.has_formulas:
        return [Breakpoints.joined(())] * len(inputs)
    policy = (
        question.solution.policy(*range(len(question.options)))
        if question.network.amounts
        else None
    )
    amounts = {
        name: _plain(policy.rules.get(name), ends)
        for name, ends in question.network.amounts.items()
        if policy
    }
    each = _of_fixed(
        question, [moved for moved in inputs if not (moved.uncertain or moved.is_weight)], amounts
    )
    uncertain = [moved for moved in inputs if moved.uncertain]
    if uncertain:
        variant = with_amounts(question.model.network, amounts)
        network = question.outline(variant, kept=[moved.name for moved in uncertain])
        shaping = shaped_by(network)
        for moved in uncertain:
            if not shaping.isdisjoint(network.ancestors([moved.name])):
                each[moved] = breakpoints_in(network, moved.name)
    return [_within(each.get(moved) or Breakpoints.joined(()), moved) for moved in inputs]


def _plain(rule: DecisionRule | None, ends: Interval) -> Expr:
    """An amount on the model's own axes. One that goes by a quantity is taken at a usual value."""
    if rule is None or (action := rule.action).op != "const":
        return lift(sum(ends) / 2)
    return constant(
        action.data.reduce(np.mean, [x for x in action.data.axes if isinstance(x, Helper)])
    )


def _within(breakpoints: Breakpoints, moved: Input) -> Breakpoints:
    inside = (breakpoints.places >= moved.low) & (breakpoints.places <= moved.high)
    return breakpoints.only(inside).sharper_than(_BLURRED * (moved.high - moved.low))


def _of_fixed(
    question: Question, inputs: list[Input], amounts: dict[str, Expr]
) -> dict[Input, Breakpoints]:
    """The model is read once, with a variable added to every input."""
    if not inputs:
        return {}
    names = {moved: Shift.of(str(place)) for place, moved in enumerate(inputs)}
    shifts = {moved.key: variable(name) for moved, name in names.items()}
    if (freed := question.variants.freed(shifts)) is None:
        return {}
    if not (shaping := shaped_by(without_means(freed := with_amounts(freed, amounts)))):
        return {}
    each = {}
    for moved, name in names.items():
        if name in shaping:
            alone = substituted(
                freed, {other: NOTHING for other in names.values() if other != name}
            )
            section = CrossSection(question.outline(alone), name, 0.0)
            shifted = section.between(moved.low - moved.value, moved.high - moved.value)
            each[moved] = replace(shifted, places=shifted.places + moved.value)
    return each
