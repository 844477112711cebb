"""`sensitivity` in words, as a tornado chart and as tables."""

from deun_cli.analysis.joint import Joint
from deun_cli.analysis.sensitivity import InputEffect, Sensitivity
from deun_cli.model.problems import counted
from deun_cli.views.numbers import beside, decimals_for, fixed, supported_decimals
from deun_cli.views.terminal import say, show, signed_bar, table

SHOWN = 12


def amount(effect: InputEffect, value: float, digits: int = 4) -> str:
    width = effect.high - effect.low
    return beside(0.0 if abs(value) < 1e-9 * width else value, width, digits)


def flipping(result: Sensitivity) -> list[InputEffect]:
    return sorted((e for e in result.inputs if e.switches), key=lambda e: e.change or 0.0)


def finding(result: Sensitivity) -> str:
    inputs = counted(len(result.inputs), result.kind)
    if not (flips := flipping(result)):
        which = f"the {result.kind}" if len(result.inputs) == 1 else f"any one of the {inputs}"
        return f"'{result.best}' stays best when {which} moves over its span."
    which = f"{len(flips):,} of the {inputs}"
    if len(flips) == len(result.inputs):
        which = f"Each of the {inputs}" if len(flips) > 1 else f"The one {result.kind}"
    effect, switch = flips[0], flips[0].nearest()
    way, winner = (
        ("falls below", switch.below) if switch.at < effect.value else ("rises above", switch.above)
    )
    return (
        f"{which} can change the decision. "
        f"The nearest switch: if {effect.name} "
        f"{way} {amount(effect, switch.at)} (it is {amount(effect, effect.value)}), "
        f"'{winner}' becomes best."
    )


def switch_rows(result: Sensitivity) -> list[tuple[str, ...]]:
    """Line, input, value, where it switches, and the best option below and above that."""
    return [
        (str(e.line), e.name, amount(e, e.value), amount(e, s.at, 6), s.below, s.above)
        for e in flipping(result)
        for s in e.switches
    ]


def by_swing(result: Sensitivity) -> list[InputEffect]:
    return sorted(result.inputs, key=lambda e: e.least_lead - e.greatest_lead)[:SHOWN]


def print_sensitivity(result: Sensitivity) -> None:
    say(result.model, "bold")
    if result.joint:
        _print_joint(result, result.joint)
        say()
    say(finding(result))
    if rows := switch_rows(result):
        made = table(">Line", "Input", ">Value", ">Switch at", "Best below", "Best above")
        for row in rows[: 2 * SHOWN]:
            made.add_row(*row)
        say()
        show(made)
        if len(rows) > 2 * SHOWN:
            say(f"{len(rows) - 2 * SHOWN:,} more; --json lists all.", "dim")
    if result.inputs:
        say()
        _print_tornado(result)


def _print_tornado(result: Sensitivity) -> None:
    effects, places = by_swing(result), decimals_for(result.span, result.error, [result.lead])
    low = min(0.0, *(effect.least_lead for effect in effects))
    high = max(0.0, *(effect.greatest_lead for effect in effects))
    say(
        f"The lead of '{result.best}', now {fixed(result.lead, places)}, as each input moves",
        "bold",
    )
    made = table("Input", ">Low", ">High", ">Lead: low", ">high", "")
    for e in effects:
        leads = (fixed(lead, places) for lead in (e.lead_at_low, e.lead_at_high))
        bar = signed_bar(e.least_lead, e.greatest_lead, low, high, 18)
        made.add_row(e.name, amount(e, e.low), amount(e, e.high), *leads, bar)
    show(made)
    more = len(result.inputs) - len(effects)
    say(
        "Left of the line, another option is best."
        + f" {more:,} more inputs matter less." * (more > 0),
        "dim",
    )


def joint_finding(joint: Joint) -> str:
    likeliest = max(joint.options, key=lambda option: option.chance)
    return (
        f"With all the parameters uncertain at once, "
        f"'{likeliest.option}' is best in {likeliest.chance:.0%} of {joint.draws:,} draws."
    )


def _print_joint(result: Sensitivity, joint: Joint) -> None:
    say(joint_finding(joint))
    made = table("Option", ">Chance of being best", ">Expected regret")
    for row in sorted(joint.options, key=lambda option: -option.chance):
        places = min(
            decimals_for(result.span, result.error) + 1, supported_decimals(row.regret_error) + 1
        )
        regret = f"{fixed(row.regret, places)} +/- {fixed(row.regret_error, places)}"
        made.add_row(row.option, f"{row.chance:.1%} +/- {row.chance_error:.1%}", regret)
    say()
    show(made)
