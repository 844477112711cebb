"""`sensitivity` in words, as a tornado chart and as tables."""

import math
from collections.abc import Iterator

from deun_cli.analysis.sensitivity.joint import Joint
from deun_cli.analysis.sensitivity.outcome_swings import InputSwing
from deun_cli.analysis.sensitivity.results import (
    THE_RULES,
    THE_SELECTION,
    InputEffect,
    LaterSwitch,
    Sensitivity,
    Switch,
)
from deun_cli.model.factor import template
from deun_cli.phrases import RULED_OUT, counted, is_best, listing, quoted, selected_note
from deun_cli.views.numbers import (
    beside,
    column,
    column_decimals,
    decimals_for,
    draws_text,
    error_text,
    fixed,
    percent,
    with_error,
    with_unit,
)
from deun_cli.views.terminal.acceptability import acceptability
from deun_cli.views.terminal.evaluation import amounts_text
from deun_cli.views.terminal.streams import say, show, show_across, show_rows, signed_bar, table
from deun_cli.views.terminal.two_way import print_grid

SHOWN = 12
SWITCH_HEADERS = ">Line", "Input", ">Value", ">Switch at", "Best below", "Best above"
LATER_HEADERS = "Input", ">Value", ">Switch at", "Later decision", "Below", "Above"
UNCERTAIN_SPANS = (
    "An uncertain parameter moves from its 5% to its 95% point, as if it were known. The others "
    "are averaged over, and follow it where they are tied to it."
)
BASE_CASE_SPANS = (
    "A parameter with a distribution moves from its 5% to its 95% point, while the others stay at "
    "their base values."
)
IGNORANCE = (
    "This spread is our ignorance of the parameters, which a study could narrow. Chance in the "
    "nodes is averaged out; `deun outcomes` shows both together."
)


def amount(
    effect: InputEffect | InputSwing, value: float, digits: int = 4, error: float = 0.0
) -> str:
    width = effect.high - effect.low
    return beside(0.0 if abs(value) < 1e-9 * width else value, width, digits, error)


def _last_below(effect: InputEffect, switch: Switch | LaterSwitch) -> int:
    """Of an input that takes whole numbers."""
    return min(math.floor(switch.at), round(effect.high) - 1)


def switch_text(effect: InputEffect, switch: Switch | LaterSwitch, digits: int = 6) -> str:
    if effect.whole:
        return f"{_last_below(effect, switch):,} to {_last_below(effect, switch) + 1:,}"
    text = amount(effect, switch.at, digits, switch.error)
    wide = switch.error > 1e-6 * (effect.high - effect.low)
    # The error may be all that parts the switch from the present value.
    near = abs(switch.at - effect.value) <= 2 * switch.error
    misleads = near and text != amount(effect, effect.value, digits, switch.error)
    return with_error(text, switch.error) if wide or misleads else text


def edge_text(effect: InputEffect, switch: Switch, above: bool) -> str:
    """A switch in few digits. Among whole numbers, the one next `above` it, or else below."""
    if effect.whole:
        return f"{_last_below(effect, switch) + above:,}"
    return switch_text(effect, switch, 4)


def lead_texts(result: Sensitivity, effects: list[InputEffect]) -> tuple[str, list[list[str]]]:
    """The lead now, and at both ends of some inputs."""
    least = _least_decimals(result)
    ends = [
        x
        for e in effects
        for x in ((e.lead_at_low, e.allowed_at_low), (e.lead_at_high, e.allowed_at_high))
    ]
    figures = column(
        [x or 0.0 for x, _ in ends], [e.error for e in effects for _ in range(2)], least
    )
    texts = [
        text if lead is not None else "no rival" if allowed else RULED_OUT
        for text, (lead, allowed) in zip(figures, ends, strict=True)
    ]
    now = with_error(column([result.lead or 0.0], result.error, least)[0], result.error)
    return "without a rival" if result.lead is None else now, [
        texts[i : i + 2] for i in range(0, len(texts), 2)
    ]


def _least_decimals(result: Sensitivity) -> int:
    return decimals_for(result.span, [result.lead or 0.0], result.error)


def leads_note(result: Sensitivity, what: str = "leads") -> str:
    error = max(e.error for e in by_swing(result))
    rough = error >= 10.0 ** -_least_decimals(result) / 2
    return f" The {what} at the ends are within about {error_text(error)}." * rough


def flipping(result: Sensitivity) -> list[InputEffect]:
    return sorted((e for e in result.inputs if e.switches), key=lambda e: e.change or 0.0)


def finding(result: Sensitivity) -> str:
    later = [(e.name, s.decision) for e in result.inputs for s in e.later_switches]
    if not later:
        return _first_finding(result)
    names = listing(dict.fromkeys(name for name, _ in later), "or", 5)
    names = f"the weight of {names}" if result.kind == "weight" else names
    decisions = listing(dict.fromkeys(template(name)[0] for _, name in later), "or", 5)
    return f"{_first_finding(result)} Moving {names} changes a later rule, for {decisions}."


def _first_finding(result: Sensitivity) -> str:
    inputs = counted(len(result.inputs), result.kind)
    if result.anew:
        return _anew_finding(result)
    if result.tied:
        return _tie_finding(result)
    behind = [
        e for e in result.inputs if e.greatest_lead < -max(result.error, e.error) and not e.switches
    ]
    if not (flips := flipping(result)):
        if behind:
            return " ".join(_never_best(result, behind))
        which = f"the {result.kind}" if len(result.inputs) == 1 else f"any one of the {inputs}"
        cut = any(notice.code == "span_cut" for notice in result.warnings)
        where = "all of 0 to 1" if result.kind == "weight" else "its span"
        where = "the part of its span where the model is valid" if cut else where
        close = [
            e.name for e in result.inputs if 0 < abs(e.least_lead) < e.error > 1e-7 * result.span
        ]
        doubt = f" For {listing(close, most=5)}, that is within the error." * bool(close)
        return f"'{result.best}' stays best when {which} moves over {where}.{doubt}"
    count = len(flips) + len(behind)
    which = f"{count:,} of the {inputs}"
    if count == len(result.inputs):
        which = f"Each of the {inputs}" if count > 1 else f"The {result.kind} moved"
    nearest = _nearest_switch(result, flips[0])
    spans = "their spans" if 1 < count < len(result.inputs) else "its span"
    spans = "on the way from 0 to 1" if result.kind == "weight" else f"within {spans}"
    return " ".join(
        [f"{which} can change the decision {spans}.", nearest, *_never_best(result, behind)]
    )


def _nearest_switch(result: Sensitivity, effect: InputEffect) -> str:
    """A sentence on where an input first changes the decision, and how far that change holds."""
    switch = effect.nearest()
    falls = switch.above == result.best or (
        switch.below != result.best and switch.at < effect.value
    )
    verb = "is" if effect.uncertain else "falls" if falls else "rises"
    way = f"{verb} {'below' if falls else 'above'} {edge_text(effect, switch, above=falls)}"
    now = f"{'its median is' if effect.uncertain else 'it is'} {amount(effect, effect.value)}"
    winner = switch.below if falls else switch.above
    then = f"the best selection has {winner}" if result.anew else f"'{winner}' becomes best"
    if result.best == THE_RULES:
        then = f"the rule for {result.decision} takes '{winner}'{_cases_text(switch)}"
    alike = (x for x in effect.switches if x.when == switch.when)
    if further := [x for x in alike if (x.at < switch.at if falls else x.at > switch.at)]:
        end = min(further, key=lambda s: abs(s.at - switch.at))
        then += f", as far as {edge_text(effect, end, above=falls)}"
    name = f"the weight of {effect.name}" if result.kind == "weight" else effect.name
    return f"The nearest switch: if {name} {way} ({now}), {then}."


def _anew_finding(result: Sensitivity) -> str:
    of = "the weight of " if result.kind == "weight" else ""
    ends = [
        (f"{of}{e.name} is {amount(e, end)}", lead, e.error, allowed)
        for e in result.inputs
        for end, lead, allowed in (
            (e.low, e.lead_at_low, e.allowed_at_low),
            (e.high, e.lead_at_high, e.allowed_at_high),
        )
    ]
    where, lead, error, _ = min(ends, key=lambda end: end[1] or 0.0, default=("", 0.0, 0.0, True))
    found = [_nearest_switch(result, effect) for effect in flipping(result)[:1]]
    shortfall = -(lead or 0.0)
    if loses := shortfall > max(result.error, error):
        loss = with_unit(beside(shortfall, 0.0, 3, max(result.error, error)), result.unit or "")
        found.append(f"Keeping {result.best} loses most, {loss}, if {where}.")
    if out := [where for where, *_, allowed in ends if not allowed]:
        what = "It" if loses else f"Keeping {result.best}"
        found.append(f"{what} is ruled out if {listing(out, 'or if', 4)}.")
    if other := [where for where, lead, _, allowed in ends if allowed and lead is None]:
        found.append(
            f"What keeping {result.best} would lose is not known if {listing(other, 'or if', 4)}."
        )
    if not found and result.inputs:
        makes = "makes" if result.proven else "was found to make"
        found.append(
            f"At its ends, no one {result.kind} {makes} a better choice than {result.best}."
        )
    if not result.proven:
        found.append("The choices at the ends are not proven best, so more may be lost.")
    if result.undecided:
        left_out = counted(len(result.undecided), result.kind)
        found.insert(0, f"The search gave no answer for {left_out}.")
        found[1:1] = ["The rest is about the others."] if result.inputs else []
    return " ".join(found) or f"No {result.kind} could be moved."


def _never_best(result: Sensitivity, behind: list[InputEffect]) -> Iterator[str]:
    """A test, for one, can be worth its cost only while what it measures is unknown."""
    if names := listing([e.name for e in behind if e.uncertain], "or"):
        yield f"If {names} were known, at any value in its span, '{result.best}' would not be best."
    if names := listing([e.name for e in behind if not e.uncertain]):
        yield f"'{result.best}' is best only for values of {names} outside the span."


def _tie_finding(result: Sensitivity) -> str:
    text = f"{listing(map(quoted, result.tied))} tie for best."
    slack = result.error + 1e-11 * result.span
    parting = [e.name for e in result.inputs if max(e.greatest_lead, -e.least_lead) > 2 * slack]
    if parting:
        return f"{text} Moving {listing(parting, 'or', 5)} puts one option ahead."
    return f"{text} No one {result.kind} puts an option ahead over its span."


def switch_rows(result: Sensitivity, lines: bool = True) -> list[tuple[str, ...]]:
    """Line, input, value, where it switches, and the best option below and above that."""
    return [
        (
            *[str(e.line)] * lines,
            e.name,
            amount(e, e.value),
            switch_text(e, s),
            s.below + _cases_text(s),
            s.above,
        )
        for e in flipping(result)
        for s in e.switches
    ]


def _cases_text(switch: Switch | LaterSwitch) -> str:
    """The cases in which a rule changes, to follow what does."""
    first, *rest = [
        " and ".join(f"{n} is {x}" for n, x in when.items()) for when in switch.when
    ] or [""]
    more = f" ({counted(len(rest), 'more case')})" if rest else ""
    return f" if {first}{more}" if first else ""


def later_rows(result: Sensitivity) -> list[tuple[str, ...]]:
    """Input, value, where a later rule switches, its decision, and its options on both sides.

    The nearest switches of each input come first.
    """
    each = (
        (
            rank,
            (
                e.name,
                amount(e, e.value),
                switch_text(e, s),
                s.decision + _cases_text(s),
                s.below,
                s.above,
            ),
        )
        for e in result.inputs
        for rank, s in enumerate(sorted(e.later_switches, key=lambda s: abs(s.at - e.value)))
    )
    return [row for _, row in sorted(each, key=lambda entry: entry[0])]


def unwatched_note(result: Sensitivity) -> str:
    names = listing(dict.fromkeys(template(name)[0] for name in result.unwatched), most=5)
    text = f"Changes in the rules for {names} are not looked for; `evaluate --set` shows them."
    notes = [text] if names else []
    if again := dict.fromkeys(
        s.decision for e in result.inputs for s in e.later_switches if s.again
    ):
        notes.append(
            f"The rule for {listing(again, most=5)} changes again further out. Only the nearest "
            "change on each side is listed."
        )
    return " ".join(notes)


def by_swing(result: Sensitivity) -> list[InputEffect]:
    return sorted(result.inputs, key=lambda e: e.least_lead - e.greatest_lead)[:SHOWN]


def print_sensitivity(result: Sensitivity) -> None:
    say(result.model, "bold")
    if result.selected:
        say(selected_note(result.decision))
    if result.joint:
        _print_joint(result, result.joint)
        say()
    if result.grid:
        print_grid(result.grid)
        say()
    say(finding(result))
    if (rows := switch_rows(result)) and (result.anew or result.kind != "weight"):
        say()
        show_rows(SWITCH_HEADERS, rows[: 2 * SHOWN])
        if len(rows) > 2 * SHOWN:
            say(f"{len(rows) - 2 * SHOWN:,} more; --json lists all.", "dim")
        if result.best == THE_SELECTION:
            say("The selection may change again beyond these.", "dim")
    if rows := later_rows(result):
        say()
        show_rows(LATER_HEADERS, rows[:SHOWN])
        if len(rows) > SHOWN:
            say(f"{len(rows) - SHOWN:,} more; --json lists all.", "dim")
    if result.inputs:
        say()
        if result.anew:
            _print_anew(result)
        elif result.kind == "weight":
            _print_weights(result)
        else:
            _print_tornado(result)
    if result.kind == "weight":
        say(weights_note(result), "dim")
    if any(effect.uncertain for effect in result.inputs):
        say(UNCERTAIN_SPANS, "dim")
    for sentence in result.unmoved:
        say(sentence, "dim")
    if result.base_case:
        say(BASE_CASE_SPANS, "dim")
    if note := unwatched_note(result):
        say(note, "dim")


def anew_rows(result: Sensitivity) -> tuple[list[str], list[list[str]]]:
    """The headers; and for both ends of each input, the best choice and the loss without it."""
    with_amounts = any(e.choices_at_low for e in result.inputs)
    headers = [
        "Input",
        ">At",
        "Best choice" if with_amounts else "Changes",
        "<>Loss if not changed",
    ]
    effects, rows = by_swing(result), []
    values = [result.sign * (x or 0.0) for e in effects for x in (e.value_at_low, e.value_at_high)]
    errors = [max(result.error, e.error) for e in effects for _ in range(2)]
    figures = iter(column(values, errors, decimals_for(result.span)))
    for e in effects:
        for name, end, amounts, changes, lead, allowed in (
            (e.name, e.low, e.choices_at_low, e.changes_at_low, e.lead_at_low, e.allowed_at_low),
            ("", e.high, e.choices_at_high, e.changes_at_high, e.lead_at_high, e.allowed_at_high),
        ):
            new = listing((f"{x} = {option}" for x, option in (changes or {}).items()), most=3)
            error = max(result.error, e.error)
            loss = beside(-lead, 0.0, 3, error) if lead and -lead > error else "0"
            loss = RULED_OUT if not allowed else "not known" if lead is None else loss
            chosen = "; ".join(filter(None, [new, amounts_text(amounts)])) or "none"
            rows.append([name, amount(e, end), chosen, loss, next(figures)])
    kept = [0, 1, 4, 3] if result.best == THE_RULES and not with_amounts else [0, 1, 2, 4, 3]
    headers.append("<>Expected value" if result.unit is not None else "<>Expected utility")
    return [headers[i] for i in kept], [[row[i] for i in kept] for row in rows]


def _print_anew(result: Sensitivity) -> None:
    show_rows(*anew_rows(result))
    if note := leads_note(result, "figures"):
        say(note.strip(), "dim")
    if (more := len(result.inputs) - SHOWN) > 0:
        say(f"{counted(more, 'more input')}; --json lists all.", "dim")


def _turns(effect: InputEffect) -> bool:
    """Whether the lead goes visibly beyond what it is at the ends."""
    ends = [x for x in (effect.lead_at_low, effect.lead_at_high) if x is not None] or [0.0]
    return 0.9 * (effect.greatest_lead - effect.least_lead) > max(ends) - min(ends) + effect.error


def _print_tornado(result: Sensitivity) -> None:
    now, ends = lead_texts(result, effects := by_swing(result))
    low = min(0.0, *(effect.least_lead for effect in effects))
    high = max(0.0, *(effect.greatest_lead for effect in effects))
    say(
        f"The lead of '{result.best}', now {now}, as each input moves",
        "bold",
    )
    made = table("Input", ">Low", ">High", ">Lead: low", ">high", "")
    for e, leads in zip(effects, ends, strict=True):
        bar = signed_bar(e.least_lead, e.greatest_lead, low, high, 18)
        made.add_row(e.name, amount(e, e.low), amount(e, e.high), *leads, bar)
    show(made)
    more = len(result.inputs) - len(effects)
    say(
        "Left of the line, another option is best."
        + " A bar also covers the leads between the ends." * any(map(_turns, effects))
        + leads_note(result)
        + f" {counted(more, 'more input')} matter{'s' * (more == 1)} less." * (more > 0),
        "dim",
    )


def best_along(result: Sensitivity, effect: InputEffect) -> str:
    """The options that are best in turn as a weight rises, and where each takes over."""
    first = effect.switches[0].below if effect.switches else f"{result.best} throughout"
    if not effect.switches and effect.greatest_lead < -max(result.error, effect.error):
        first = "another throughout"
    steps = (f"then {x.above} from {amount(effect, x.at, 3, x.error)}" for x in effect.switches)
    return ", ".join([first, *steps])


def _print_weights(result: Sensitivity) -> None:
    say("The best option as each weight goes from 0 to 1", "bold")
    rows = [
        (
            e.name,
            e.parent or "",
            amount(e, e.value, 3),
            best_along(result, e),
        )
        for e in result.inputs
    ]
    kept = [0, 1, 2, 3] if any(row[1] for row in rows) else [0, 2, 3]
    headers = "Weight of", "Within", ">Now", "Best"
    show_rows([headers[i] for i in kept], ([row[i] for i in kept] for row in rows[: 4 * SHOWN]))
    if len(rows) > 4 * SHOWN:
        say(f"{len(rows) - 4 * SHOWN:,} more; --json lists all.", "dim")


def weights_note(result: Sensitivity) -> str:
    kinds = {e.weight_kind for e in result.inputs}
    shares = "A weight is a share among its siblings, which keep their proportions."
    alone = "A multiplicative weight or a loss moves alone, and the others stay."
    return " ".join([shares] * bool(kinds - {"k", "loss"}) + [alone] * bool(kinds - {"share"}))


def all_uncertain(joint: Joint, others: bool = False) -> str:
    """The start of a sentence on the draws. `others` if some parameters were set."""
    return f"With all the {'other ' * others}parameters uncertain at once"


def joint_finding(joint: Joint) -> str:
    likeliest = max(joint.options, key=lambda option: option.chance)
    level = [o.option for o in joint.options if o.chance == likeliest.chance]
    who = f"{listing(map(quoted, level))} each take the lead" if level[1:] else is_best(level[0])
    return (
        f"{all_uncertain(joint)}, {who} in "
        f"{percent(likeliest.chance, likeliest.chance_error)} of "
        f"{draws_text(joint.draws, joint.effective_draws)}"
        f"{', counting a tie as a share' * bool(level[1:])}."
    )


def _print_joint(result: Sensitivity, joint: Joint) -> None:
    say(joint_finding(joint))
    limited = any(row.allowed < 1 for row in joint.options)
    made = table("Option", ">Chance of being best", ">Expected regret", *[">Allowed in"] * limited)
    rows = sorted(joint.options, key=lambda option: (-option.chance, option.regret))
    for row in rows[: 2 * SHOWN]:
        (places,) = column_decimals([row.regret], row.regret_error, decimals_for(result.span))
        miss = f" +/- {math.ceil(1000 * row.chance_error) / 10:.1f}%" * (row.chance_error > 5e-4)
        regret = with_error(fixed(row.regret, places), row.regret_error)
        made.add_row(
            row.option,
            percent(row.chance) + miss,
            regret * (row.allowed > 0),
            *[percent(row.allowed)] * limited,
        )
    say()
    show(made)
    if len(rows) > 2 * SHOWN:
        say(f"{len(rows) - 2 * SHOWN:,} more are no likelier to be best; --json lists all.", "dim")
    if limited:
        say("An option's regret is over the draws in which it is allowed.", "dim")
    if names := listing(joint.ranged, most=5):
        say(
            f"The draws of {names} come from a triangle on low, value and high. Its mean may not "
            "be the value, so the regrets may differ by more or less than the lead below.",
            "dim",
        )
    if joint.averaged:
        say(IGNORANCE, "dim")
    for title, headers, cells, note in acceptability(joint):
        say()
        say(title, "bold")
        show_across(headers, cells)
        if note:
            say(note, "dim")
