"""An input's values, its switches and its leads, with the digits that are worth showing."""

import math

from deun_cli.analysis.sensitivity.outcome_swings import InputSwing
from deun_cli.analysis.sensitivity.results import InputEffect, LaterSwitch, Sensitivity, Switch
from deun_cli.phrases import RULED_OUT, counted
from deun_cli.views.numbers import beside, column, decimals_for, error_text, with_error

SHOWN = 12


def by_swing(result: Sensitivity) -> list[InputEffect]:
    """The inputs that are shown: those that move the lead most."""
    return sorted(result.inputs, key=lambda e: e.least_lead - e.greatest_lead)[:SHOWN]


def flipping(result: Sensitivity) -> list[InputEffect]:
    """The inputs that can change the decision, first those that need to move least."""
    return sorted((e for e in result.inputs if e.switches), key=lambda e: e.change or 0.0)


def amount(
    effect: InputEffect | InputSwing, value: float, digits: int = 4, error: float = 0.0
) -> str:
    """A value of an input."""
    width = effect.high - effect.low
    return beside(0.0 if abs(value) < 1e-9 * width else value, width, digits, error)


def _is_between_counts(effect: InputEffect, switch: Switch | LaterSwitch) -> bool:
    """Whether a switch is known to lie between two neighbouring whole numbers."""
    return effect.whole and switch.error <= 0.5


def _last_below(effect: InputEffect, switch: Switch | LaterSwitch) -> int:
    """The greatest value below a switch, of an input that takes whole numbers."""
    return min(math.floor(switch.at), round(effect.high) - 1)


def switch_text(effect: InputEffect, switch: Switch | LaterSwitch, digits: int = 6) -> str:
    if _is_between_counts(effect, switch):
        return f"{_last_below(effect, switch):,} to {_last_below(effect, switch) + 1:,}"
    text = amount(effect, switch.at, digits, switch.error)
    wide = switch.error > 1e-6 * (effect.high - effect.low)
    # The error may be all that parts the switch from the present value.
    near = abs(switch.at - effect.value) <= 2 * switch.error
    misleads = near and text != amount(effect, effect.value, digits, switch.error)
    return with_error(text, switch.error) if wide or misleads else text


def edge_text(effect: InputEffect, switch: Switch, above: bool) -> str:
    """A switch in few digits. Among whole numbers, the one next `above` it, or else below."""
    if _is_between_counts(effect, switch):
        return f"{_last_below(effect, switch) + above:,}"
    return switch_text(effect, switch, 4)


def cases_text(switch: Switch | LaterSwitch) -> str:
    """The cases in which a rule changes. It is empty if that is always."""
    cases = [" and ".join(f"{n} is {x}" for n, x in when.items()) for when in switch.when]
    if not (cases and cases[0]):
        return ""
    return f"{cases[0]} ({counted(len(cases) - 1, 'more case')})" if cases[1:] else cases[0]


def _lead_decimals(result: Sensitivity) -> int:
    return decimals_for(result.span, [result.lead or 0.0], result.error)


def present_lead(result: Sensitivity) -> str:
    (text,) = column([result.lead or 0.0], result.error, _lead_decimals(result))
    return with_error(text, result.error)


def leads_at_ends(result: Sensitivity, effects: list[InputEffect]) -> list[list[str]]:
    """For each of some inputs, the lead at its low and at its high."""
    ends = [
        end
        for e in effects
        for end in ((e.lead_at_low, e.allowed_at_low), (e.lead_at_high, e.allowed_at_high))
    ]
    errors = [e.error for e in effects for _ in range(2)]
    figures = column([lead or 0.0 for lead, _ in ends], errors, _lead_decimals(result))
    texts = [
        text if lead is not None else "no rival" if allowed else RULED_OUT
        for text, (lead, allowed) in zip(figures, ends, strict=True)
    ]
    return [texts[i : i + 2] for i in range(0, len(texts), 2)]


def error_notes(result: Sensitivity) -> list[str]:
    """A sentence on the error at the inputs' ends, if it reaches the digits that are shown."""
    error = max(e.error for e in by_swing(result))
    if error < 10.0 ** -_lead_decimals(result) / 2:
        return []
    what = "figures" if result.anew else "leads"
    return [f"The {what} at low and high are accurate to about {error_text(error)}."]
