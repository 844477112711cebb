"""`voi` in words and as a table."""

from deun_cli.analysis.information import Information, NodeGain
from deun_cli.model.problems import listing
from deun_cli.model.resolve import Model
from deun_cli.views.numbers import decimals_for, fixed, short, with_unit
from deun_cli.views.terminal import say, show, signed_bar, table

SHOWN = 20


def gain_text(result: Information, row: NodeGain) -> str:
    places = decimals_for(result.span, row.error, [result.nodes[0].gain])
    if row.gain > row.error and row.gain < 10**-places:
        return f"{row.gain:.0e}"
    return fixed(row.gain, places) if row.gain else "0"


def finding(result: Information, model: Model) -> str:
    if not result.nodes:
        return f"There is nothing to value before deciding {result.decision}."
    top = result.nodes[0]
    if top.gain <= top.error:
        what = f"Knowing {top.node} would not" if len(result.nodes) == 1 else "No one node would"
        return f"{what} change the choice of {result.decision} enough to gain anything."
    how = (
        f"Measuring {top.node} with an sd of {short(result.noise)}"
        if result.noise
        else f"Knowing {top.node}"
    )
    most = "gains most:" if len(result.nodes) > 1 else "gains"
    text = f"{how} before deciding {result.decision} {most} "
    text += f"{gain_text(result, top)} in expected utility"
    if result.attribute and top.price is not None:
        price = with_unit(short(top.price), model.unit(result.attribute))
        text += f", worth {price} of {result.attribute}"
    return f"{text}."


def gain_rows(result: Information) -> list[list[str]]:
    return [
        [row.node, gain_text(result, row)]
        + ["beyond any" if row.price is None else short(row.price)] * bool(result.attribute)
        for row in result.nodes[:SHOWN]
    ]


def print_information(result: Information, model: Model) -> None:
    say(result.model, "bold")
    say(finding(result, model))
    if result.nodes:
        made = table(
            "Node", ">Gain", *[f"<>Price in {result.attribute}"] * bool(result.attribute), ""
        )
        for cells, row in zip(gain_rows(result), result.nodes, strict=False):
            made.add_row(*cells, signed_bar(0.0, row.gain, 0.0, result.nodes[0].gain, 20))
        say()
        show(made)
        if len(result.nodes) > SHOWN:
            say(f"{len(result.nodes) - SHOWN:,} more gain less; --json lists all.", "dim")
    reasons: dict[str, list[str]] = {}
    for left in result.left_out:
        reasons.setdefault(left.reason, []).append(left.node)
    if reasons:
        say()
        say("Left out:")
    for reason, names in list(reasons.items())[:SHOWN]:
        say(f"- {listing(names)}: {reason.replace('it ', 'each ', len(names) > 1)}.")
    if result.advice:
        say()
        say(result.advice)
