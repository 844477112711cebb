"""`voi` in words and as a table."""

from deun_cli.analysis.information.gains import Everything, Information, NodeGain
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import counted, listing, weight_label
from deun_cli.views.numbers import (
    beside,
    column_decimals,
    decimals_for,
    error_text,
    fixed,
    short,
    significant_decimals,
    with_error,
    with_unit,
)
from deun_cli.views.terminal.evaluation import rows_note
from deun_cli.views.terminal.layout import show_table, signed_bar
from deun_cli.views.terminal.streams import say

SHOWN = 20
_NOTHING = 1e-4  # of the span


def _with_error(result: Information, row: NodeGain | Everything) -> str:
    rows = [row, *result.nodes[:1]]
    least = min(decimals_for(result.span), max(significant_decimals(x.gain, 5) for x in rows))
    places = column_decimals([row.gain], row.error, least)[0]
    if not row.gain and row.error < 10.0 ** -decimals_for(result.span):
        return "0"
    return with_error(fixed(row.gain, places), row.error)


def _price(row: NodeGain) -> str:
    """It is about as sure as the gain."""
    price = row.price or 0.0
    return beside(price, 0.0, error=price * row.error / (row.gain or 1.0))


def _in_unit(result: Information, text: str) -> str:
    return f"{text} in expected utility" if result.unit is None else with_unit(text, result.unit)


def everything_sentence(result: Information) -> str:
    if result.everything is None:
        return ""
    gain = _in_unit(result, _with_error(result, result.everything))
    bound = "" if result.limits_risk else " No study of them can be worth more."
    text = f"Knowing all the parameters would gain {gain} (EVPI).{bound}"
    if any(row.kind == "node" and row.gain > result.everything.gain for row in result.nodes):
        text += " Knowing a node can gain more, since that also reveals how chance falls."
    return text


def risk_note(result: Information) -> str:
    """How a `chance` bears on the gains."""
    if not result.limits_risk:
        return ""
    rows: list[NodeGain | Everything] = [*result.nodes, *filter(None, [result.everything])]
    note = "Each requirement with a `chance` must still be met once the news is in."
    if any(row.gain < -row.error for row in rows):
        note += " So a gain can be negative: news may rule out an option that is safe on average."
    return note


def _label(row: NodeGain, model: Model) -> str:
    """Its name, or words for a weight, which has none in the file."""
    if weight := model.open_weight(row.node):
        return weight_label(weight.name)
    return "all the weights" if model.is_weight(row.node) else row.node


def _deciding(result: Information, model: Model) -> str:
    return "choosing the selection" if model.network.is_selection else f"deciding {result.decision}"


def finding(result: Information, model: Model) -> str:
    text = _finding(result, model)
    if skipped := sum(row.skipped for row in result.left_out):
        text += f" To save time, {counted(skipped, 'other')} went unvalued, and may gain more."
    return text


def _finding(result: Information, model: Model) -> str:
    if not result.nodes:
        return f"There is nothing to value before {_deciding(result, model)}."
    top = result.nodes[0]
    name = _label(top, model)
    if (
        abs(top.gain) <= top.error
        and (doubt := max(x.gain + x.error for x in result.nodes)) > _NOTHING * result.span
    ):
        most = _in_unit(result, error_text(doubt))
        return f"Every gain is within its error of 0. The largest is at most {most}."
    if top.gain < -top.error:
        what = name if len(result.nodes) == 1 else "any one of these"
        return f"Knowing {what} before {_deciding(result, model)} would lower the value."
    if top.gain <= top.error:
        what = (
            f"Knowing {name} would not"
            if len(result.nodes) == 1
            else f"No one {'thing' if result.everything else 'node'} would"
        )
        choice = "selection" if model.network.is_selection else f"choice of {result.decision}"
        return f"{what} change the {choice} enough to gain anything."
    how = (
        f"Measuring {name} with an sd of {short(result.noise)}"
        if result.noise
        else f"Knowing {name}"
    )
    most = "gains most:" if len(result.nodes) > 1 else "gains"
    text = f"{how} before {_deciding(result, model)} {most} "
    text += _in_unit(result, _with_error(result, top))
    if result.attribute and top.price is not None:
        price = with_unit(_price(top), model.unit(result.attribute))
        text += f", worth {price} of {result.attribute}"
    return f"{text}."


def gain_rows(result: Information, model: Model) -> list[list[str]]:
    rows = [
        [
            _label(row, model),
            _with_error(result, row),
            "no limit" if row.price is None else _price(row),
        ]
        for row in result.nodes[:SHOWN]
    ]
    return rows if result.attribute else [row[:2] for row in rows]


def print_information(result: Information, model: Model) -> None:
    say(result.model, "bold")
    say(finding(result, model))
    if result.nodes:
        price = [f"<>Price in {result.attribute}"] if result.attribute else []
        gains = [row.gain for row in result.nodes]
        low, high = min(0.0, *gains), max(0.0, *gains)
        say()
        show_table(
            ["If known", ">Gain", *price],
            gain_rows(result, model),
            bars=lambda width: (signed_bar(0.0, x, low, high, width) for x in gains[:SHOWN]),
        )
        if len(result.nodes) > SHOWN:
            say(f"{len(result.nodes) - SHOWN:,} more gain less; --json lists all.", "dim")
    if result.everything:
        say()
        say(everything_sentence(result))
    if note := risk_note(result):
        say(note)
    for count in result.draws:
        say(rows_note(count, "the lead", result), "dim")
    if result.effective_draws is not None:
        say(
            f"After the evidence, the sample is as good as {result.effective_draws:,} draws.",
            "dim",
        )
    reasons: dict[str, list[str]] = {}
    for left in result.left_out:
        # The items of a block share a reason, but for the item that it names.
        item = model.blocks.origin(left.node)
        reason = (
            left.reason.replace(f"[{item.block.rows.names[item.row]}]", "") if item else left.reason
        )
        reasons.setdefault(reason, []).append(left.node)
    if reasons:
        say()
        say("Not valued:")
    for reason, names in list(reasons.items())[:SHOWN]:
        several = len(names) > 1 and reason.startswith("it ")
        say(f"- {listing(names, most=4)}: {reason.replace('it ', 'each ', several)}.")
    if result.advice:
        say()
        say(result.advice)
