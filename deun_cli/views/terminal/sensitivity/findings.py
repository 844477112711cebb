"""What moving the inputs one at a time shows, in a few sentences, and the notes that go with it."""

from collections.abc import Iterator

from deun_cli.analysis.sensitivity.outcome_swings import Swings
from deun_cli.analysis.sensitivity.results import THE_RULES, InputEffect, Sensitivity
from deun_cli.model.factor import template
from deun_cli.phrases import counted, listing, quoted
from deun_cli.views.numbers import beside, with_unit
from deun_cli.views.terminal.sensitivity.figures import amount, cases_text, edge_text, flipping


def is_of_rules(result: Sensitivity) -> bool:
    return result.anew and result.best == THE_RULES


def finding(result: Sensitivity) -> str:
    sentences = [
        *(_anew if result.anew else _tie if result.tied else _of_options)(result),
        *_later_changes(result),
    ]
    return " ".join(sentences)


def _later_changes(result: Sensitivity) -> Iterator[str]:
    later = [(e.label, s.decision) for e in result.inputs for s in e.later_switches]
    if later:
        labels = listing(dict.fromkeys(label for label, _ in later), "or", 5)
        decisions = listing(dict.fromkeys(template(name)[0] for _, name in later), "or", 5)
        yield f"Moving {labels} changes what is best for the later decision {decisions}."


def is_always_behind(result: Sensitivity, effect: InputEffect) -> bool:
    """Whether the best option is best nowhere in an input's span."""
    return not effect.switches and effect.greatest_lead < -max(result.error, effect.error)


def _of_options(result: Sensitivity) -> Iterator[str]:
    behind = [e for e in result.inputs if is_always_behind(result, e)]
    flips, best = flipping(result), f"'{result.best}' is best for {result.decision}"
    count, inputs = len(flips) + len(behind), counted(len(result.inputs), result.kind)
    if not result.inputs:
        yield f"{best}. No {result.kind} could be moved."
    elif not count:
        yield from _stays_best(result)
    elif not flips:
        yield f"{best}."
    else:
        which = f"{count:,} of the {inputs}"
        if count == len(result.inputs):
            which = f"each of the {inputs}" if count > 1 else result.inputs[0].label
        where = "between 0 and 1" if result.kind == "weight" else "within the range tried"
        yield f"{best}, but {which} can change that {where}."
        yield _nearest_switch(result, flips[0])
    # A test, for one, can be worth its cost only while what it measures is unknown.
    if labels := listing([e.label for e in behind if e.uncertain], "or"):
        yield (
            f"If {labels} were known, at any value in the range tried, "
            f"'{result.best}' would not be best."
        )
    if labels := listing([e.label for e in behind if not e.uncertain]):
        yield f"'{result.best}' is best only for values of {labels} outside the range tried."


def _stays_best(result: Sensitivity) -> Iterator[str]:
    which = result.inputs[0].label
    if result.inputs[1:]:
        which = f"any one of the {counted(len(result.inputs), result.kind)}"
    where = "from 0 to 1" if result.kind == "weight" else "over the range tried"
    where += ", as far as the model is valid" if result.shortened else ""
    yield f"'{result.best}' stays best for {result.decision} when {which} moves {where}."
    close = [e.label for e in result.inputs if 0 < abs(e.least_lead) < e.error > 1e-7 * result.span]
    if close:
        yield f"With {listing(close, most=5)}, another option comes within the numerical error."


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
    if is_of_rules(result):
        then = f"'{winner}' becomes best for {result.decision}"
        then += f" when {cases}" if (cases := cases_text(switch)) else ""
    alike = (x for x in effect.switches if x.when == switch.when)
    if further := [x for x in alike if (x.at < switch.at if falls else x.at > switch.at)]:
        end = min(further, key=lambda s: abs(s.at - switch.at))
        then += f", until it reaches {edge_text(effect, end, above=falls)}"
    change = "change"
    if result.anew:
        change += " to the best rules" if is_of_rules(result) else " to the selection"
    if flipping(result)[1:]:
        change += ", relative to the ranges tried"
    return f"The nearest {change}: if {effect.label} {way} ({now}), {then}."


def _tie(result: Sensitivity) -> Iterator[str]:
    yield f"For {result.decision}, {listing(map(quoted, result.tied))} tie for best."
    slack = result.error + 1e-11 * result.span
    parting = [e.label for e in result.inputs if max(e.greatest_lead, -e.least_lead) > 2 * slack]
    if parting:
        yield f"Moving {listing(parting, 'or', 5)} puts one option ahead."
    else:
        yield f"No one {result.kind} puts an option ahead within the range tried."


def _anew(result: Sensitivity) -> Iterator[str]:
    if result.undecided:
        yield f"The search gave no answer for {counted(len(result.undecided), result.kind)}."
        if result.inputs:
            yield "The rest is about the others."
    elif not result.inputs:
        yield f"No {result.kind} could be moved."
    yield from _what_keeping_loses(result) if result.inputs else ()
    if result.proven is False:
        yield "The choices at low and high are not proven best, so more may be lost."


def _what_keeping_loses(result: Sensitivity) -> list[str]:
    """Sentences on how the present choice fares against the best one at the inputs' ends."""
    present = "the present rules" if is_of_rules(result) else result.best
    ends = [
        (f"{e.label} is {amount(e, end)}", lead, max(result.error, e.error), allowed)
        for e in result.inputs
        for end, lead, allowed in (
            (e.low, e.lead_at_low, e.allowed_at_low),
            (e.high, e.lead_at_high, e.allowed_at_high),
        )
    ]
    sentences = [_nearest_switch(result, effect) for effect in flipping(result)[:1]]
    where, lead, error, _ = min(ends, key=lambda end: end[1] or 0.0)
    if lead and -lead > error:
        loss = with_unit(beside(-lead, 0.0, 3, error), result.unit or "")
        sentences.append(
            f"Keeping {present}, instead of choosing again, loses most if {where}: it loses {loss}."
        )
    if out := [where for where, *_, allowed in ends if not allowed]:
        sentences.append(f"Keeping {present} is ruled out if {_any_of(out)}.")
    if unknown := [where for where, lead, _, allowed in ends if allowed and lead is None]:
        sentences.append(f"The loss from keeping {present} is not known if {_any_of(unknown)}.")
    makes = "makes" if result.proven else "was found to make"
    return sentences or [
        f"At its low or its high, no one {result.kind} {makes} a better choice than {present}."
    ]


def _any_of(cases: list[str]) -> str:
    """Some cases, to follow "if"."""
    if len(cases) <= 3:
        return listing(cases, "or if")
    return f"{cases[0]}, if {cases[1]}, and in {len(cases) - 2:,} more cases"


def scope_notes(result: Sensitivity | Swings) -> Iterator[str]:
    """Sentences on how far the inputs were moved, and on what was not."""
    if any(effect.uncertain for effect in result.inputs):
        yield (
            "A parameter with a distribution moves from its 5th to its 95th percentile, as if its "
            "value were known. The others stay uncertain, and follow it if they depend on it."
        )
    if result.base_case:
        yield (
            "A parameter with a distribution moves from its 5th to its 95th percentile, while the "
            "others stay at their base values."
        )
    yield from result.unmoved


def rule_notes(result: Sensitivity) -> Iterator[str]:
    """Sentences on the changes in later decisions that are not listed."""
    if names := listing(dict.fromkeys(template(name)[0] for name in result.unwatched), most=5):
        yield (
            f"The rules for {names} may change too; that was not checked. "
            "`deun evaluate --set` shows them at any value."
        )
    again = (s.decision for e in result.inputs for s in e.later_switches if s.again)
    if names := listing(dict.fromkeys(again), most=5):
        yield (
            f"The rule for {names} changes again further out. Only the nearest change on each "
            "side is listed."
        )


def weight_notes(result: Sensitivity) -> Iterator[str]:
    """Sentences on what happens to the other weights as one moves."""
    kinds = {e.weight_kind for e in result.inputs if e.weight_kind}
    if "share" in kinds:
        yield "As a weight moves, the others in its group share the rest in the same proportions."
    if kinds - {"share"}:
        what = "A multiplicative weight" if "k" in kinds else "A loss"
        what += " or a loss" if {"k", "loss"} <= kinds else ""
        yield f"{what} moves alone, and the others stay as they are."
