"""The best amounts, and what to be wary of in them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deun_cli.analysis.evaluation.policies import SIDES
from deun_cli.analysis.question import Question
from deun_cli.engine.policy import Policy, RuleTable
from deun_cli.engine.solution import rounded
from deun_cli.errors import Notice
from deun_cli.model.factor import names_in
from deun_cli.phrases import listing

_AT_END = 1e-7  # of an amount's interval


class Choice(NamedTuple):
    """One value of an amount. `side` says if it is just "below" or "above" a jump."""

    amount: float
    side: str | None
    matters: bool


def _reached(policy: Policy, name: str) -> list[Choice]:
    """The values that an amount takes under a policy."""
    table = RuleTable(*(part.at(policy.selection) for part in policy.tables.rules[name]))
    columns = (x.spread(table.action.sizes).values.ravel().tolist() for x in table)
    rows = zip(*columns, strict=True)
    return [Choice(x, SIDES[side], not flat) for x, reached, flat, side in rows if reached]


def choices(question: Question, option: int | None = None) -> dict[str, float] | None:
    """Those that go with an option, or else with the best policy. None if no amount is open.

    An option has none if it is ruled out, or if they change nothing under it.
    """
    if not question.network.amounts:
        return None
    policy = question.policy(option)
    amounts = policy.static_amounts(question.network)
    amounts = {name: x for name, x in amounts.items() if name not in question.given}
    if option is None:
        return amounts
    matter = any(each.matters for name in amounts for each in _reached(policy, name))
    return amounts if matter and option in question.allowed else {}


def sides(question: Question, option: int | None = None) -> dict[str, str]:
    """Those of them that lie across a jump from their rounded values: "below" or "above"."""
    names = choices(question, option) or ()
    each = ((name, x.side) for name in names for x in _reached(question.policy(option), name))
    return {name: side for name, side in each if side}


def amount_warnings(question: Question) -> Iterator[Notice]:
    network = question.network
    periods: dict[str, list[str]] = {}  # one warning does for all those of a repeated amount
    for name, (low, high) in network.amounts.items():
        if low < high:  # else it is given
            periods.setdefault(names_in([network.repeating(name) or name])[0], []).append(name)
    for name, instances in periods.items():
        (low, high), solution = network.amounts[instances[0]], question.solution
        taken = [choice for x in instances for choice in _reached(question.policy(), x)]
        slack = 1e-8 * question.span + 2 * float(solution.errors[-1])
        survey = None if instances[1:] else solution.survey
        if survey and (rival := survey.rival(instances[0], slack)) is not None:
            yield Notice(
                "amount_not_unique",
                f"A quite different amount, {name} = {rival:.4g}, is just as good.",
            )
        else:
            amounts = np.array([x.amount for x in taken if x.matters])
            where = ", in some cases" if len(set(amounts)) > 1 else ""
            for key, end in (("min", low), ("max", high)):
                # To take nothing under a budget, or on bad news, is no sign of a narrow interval.
                expected = end == 0 and (network.requirements or network.observed_by(instances[-1]))
                if (np.abs(amounts - end) < _AT_END * (high - low)).any() and not expected:
                    message = f"The best {name} lies at its {key}, {end:g}{where}."
                    yield Notice(
                        "amount_at_end",
                        f"{message} A better one may lie beyond: try a wider range.",
                    )
        for amount, side in dict.fromkeys((x.amount, x.side) for x in taken if x.side):
            near = rounded(amount)
            texts = (f"{amount:.{digits}g}" for digits in range(12, 18))
            text = next(x for x in texts if abs(float(x) - amount) < abs(amount - near) / 2)
            message = f"The value jumps near {name} = {near:g}. The best is just {side} that"
            yield Notice("amount_at_step", f"{message}, at {text}: do not round it.")
    if network.amounts and question.solution.invalid_amounts:
        message = f"The model is invalid for some amounts of {listing(network.amounts)}."
        yield Notice("span_cut", f"{message} Those are left out.")
