"""`tradeoff` in words, as tables and as CSV."""

from collections.abc import Sequence
from itertools import groupby

from deun_cli.analysis.tradeoff.frontier import Tradeoff
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import listing, quoted
from deun_cli.views.data import to_csv
from deun_cli.views.numbers import (
    column,
    error_text,
    percent,
    short,
    significant_decimals,
    with_error,
    with_unit,
)
from deun_cli.views.terminal.streams import console, say, show, table

_SHOWN_PRICES = 20


def _told_apart(values: Sequence[float], errors: Sequence[float]) -> list[str]:
    """With four digits of their spread, if the errors allow."""
    spread = max(values) - min(values)
    real = spread > 1e-11 * max(map(abs, values))
    return column(values, errors, significant_decimals(spread, 4) if real else 0)


def _ratio(ratio: float, error: float | None) -> str:
    return with_error(column([ratio], error or 0.0)[0], error or 0.0)


def _equal_to(result: Tradeoff, name: str | None) -> str:
    """An option, and those with the same cost and effect."""
    (own,) = (row for row in result.options if row.option == name)
    sizes = [max(abs(getattr(row, key)) for row in result.options) for key in ("cost", "effect")]
    same = (
        quoted(row.option)
        for row in result.options
        if abs(row.cost - own.cost) <= 1e-11 * sizes[0]
        and abs(row.effect - own.effect) <= 1e-11 * sizes[1]
    )
    return listing(same, "or")


def finding(result: Tradeoff, model: Model) -> str:
    frontier = [row for row in result.options if row.status == "frontier"]
    steps = {row.ratio: row for row in reversed(frontier) if row.ratio}
    if not steps:
        names = listing((row.option for row in frontier), "or")
        who = "they are equally" if len(frontier) > 1 else "it is"
        return f"No option costs less or does more than {names}, so {who} best at any price."
    row = steps[min(steps)]
    price = with_unit(_ratio(min(steps), row.ratio_error), model.unit(result.cost))
    text = f"{_equal_to(result, row.option)} is better than {_equal_to(result, row.versus)} "
    text += f"if a unit of {result.effect} is worth more than {price}."
    return text + " The table has the further steps." * (len(steps) > 1)


def option_rows(result: Tradeoff) -> list[tuple[str, ...]]:
    rows = result.options
    costs = _told_apart([r.cost for r in rows], [r.cost_error for r in rows])
    effects = _told_apart([r.effect for r in rows], [r.effect_error for r in rows])
    return [
        (
            r.option,
            cost,
            effect,
            _ratio(r.ratio, r.ratio_error) if r.ratio else "",
            r.status,
        )
        for r, cost, effect in zip(rows, costs, effects, strict=True)
    ]


def notes(result: Tradeoff) -> str:
    text = "The ratio (ICER) is the extra cost of a unit of effect over the frontier's last step."
    if result.followed:
        text += f" For {listing(result.followed, most=3)}, the model's own best policy is followed"
        text += " at every price" + ", except in the value of knowing" * bool(result.draws) + "."
    if any(row.status == "extended" for row in result.options):
        text += " An extended option is beaten by a mix of two others."
    return text + _errors_note(result)


def _errors_note(result: Tradeoff) -> str:
    """Empty unless an error reaches the digits that are shown."""
    rows, parts = option_rows(result), []
    for place, (name, key) in enumerate(((result.cost, "cost"), (result.effect, "effect")), 1):
        error = max(getattr(row, f"{key}_error") for row in result.options)
        if any(with_error(row[place], error) != row[place] for row in rows):
            parts.append(f"{error_text(error)} in {name}")
    text = f" The error is about {listing(parts)}." * bool(parts)
    return text


def print_tradeoff(result: Tradeoff, model: Model) -> None:
    say(result.model, "bold")
    say(finding(result, model))
    made = table("Option", f"<>{result.cost}", f"<>{result.effect}", ">Ratio", "Status")
    for row in option_rows(result):
        made.add_row(*row, style=None if row[-1] == "frontier" else "dim")
    say()
    show(made)
    say(notes(result), "dim")
    say()
    _print_prices(result)


def _print_prices(result: Tradeoff) -> None:
    prices = result.prices[:: 1 + (len(result.prices) > _SHOWN_PRICES)]
    if not result.draws:
        for best, run in groupby(result.prices, key=lambda row: row.tied or (row.best,)):
            first, *rest = (short(row.price, 6) for row in run)
            tried = (
                f"the prices tried from {first} to {rest[-1]}" if rest else f"a price of {first}"
            )
            say(f"At {tried}, {listing(best)} {'are equally' if best[1:] else 'is'} best.")
        say("No parameter has a distribution, so no chances of being best are given.", "dim")
        return
    names = sorted(prices[0].chances, key=lambda name: -max(row.chances[name] for row in prices))
    names = [n for n in prices[0].chances if n in names[: max(2, (console().width - 40) // 13)]]
    made = table(">Price", "Best", *(f"<>{name}" for name in names), "<>Value of knowing")
    error, miss = max(row.error for row in prices), max(row.chance_error for row in prices)
    values = column([row.information for row in prices], [row.error for row in prices])
    for row, value in zip(prices, values, strict=True):
        made.add_row(
            short(row.price, 6),
            listing(row.tied or [row.best], "or"),
            *(percent(row.chances[n], miss) for n in names),
            value,
        )
    show(made)
    say(
        "Under each option: its chance of being best, given what we do not know of the parameters "
        f"(CEAC). The last column is the value of knowing them all (EVPI). From {result.draws:,} "
        f"draws; errors within {error_text(100 * miss)}% and {error_text(error)}.",
        "dim",
    )


def tradeoff_csv(result: Tradeoff) -> str:
    """A row for each price and option."""
    own = (
        "option",
        "cost",
        "effect",
        "status",
        "ratio",
        "cost_error",
        "effect_error",
        "ratio_error",
    )
    header = (*own, "price", "best", "chance", "chance_error", "information", "information_error")
    rows = (
        (
            *(getattr(row, key) for key in own),
            at.price,
            str(at.best == row.option).lower(),
            at.chances[row.option],
            at.chance_error,
            at.information,
            at.error,
        )
        for at in result.prices
        for row in result.options
    )
    return to_csv([header, *rows])
