"""`tradeoff` in words and as tables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from deun_cli.analysis.leading_items import MANY_OPTIONS
from deun_cli.analysis.tradeoff.frontier import Group, OptionTradeoff, Tradeoff
from deun_cli.analysis.tradeoff.prices import Price
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import listing, quoted
from deun_cli.views.numbers import (
    column,
    draws_text,
    error_text,
    percent,
    short,
    significant_decimals,
    with_error,
    with_unit,
)
from deun_cli.views.terminal.items import choices_text
from deun_cli.views.terminal.layout import show_table
from deun_cli.views.terminal.streams import say
from deun_cli.views.units import singular

_SHOWN_PRICES, _SHOWN_CHANCES, _SHOWN_GROUPS, _TOLD_STEPS = 20, 6, 5, 3


def unit_of_effect(result: Tradeoff, model: Model) -> str:
    """What one of the effect is called, as in "QALY", "death averted" or "unit of health"."""
    name = result.effect.removeprefix("-").strip()
    averted = "" if name == result.effect else " averted"
    for text in (model.unit(name), name):
        if one := singular(text):
            return one + averted
        if text and text != name:
            return f"unit of {name} ({text}){averted}"
    return (
        f"unit of {name}{averted}" if re.fullmatch(r"[\w ]+", name) else f"unit of {result.effect}"
    )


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


def _extent(result: Tradeoff, model: Model) -> str:
    """A sentence on how far the efficient selections reach."""
    (first, *low), *rest = (row[:3] for row in option_rows(result))
    if not rest:
        return f"One selection, {first}, is best at any price."
    last, *high = rest[-1]
    cost, effect = (
        f"{name} goes from {start} to {with_unit(end, model.unit(name))}"
        for name, start, end in zip((result.cost, result.effect), low, high, strict=True)
    )
    return f"Along the {len(rest) + 1:,} selections from {first} to {last}, {cost} and {effect}."


def finding(result: Tradeoff, model: Model) -> str:
    if result.selections:
        return _extent(result, model)
    frontier = [row for row in result.options if row.status == "frontier"]
    steps = {row.ratio: row for row in reversed(frontier) if row.ratio}
    if not steps:
        names = listing((row.option for row in frontier), "or")
        who = "they are equally" if len(frontier) > 1 else "it is"
        return f"No option costs less or does more than {names}, so {who} best at any price."
    (option, versus, price), *rest = (
        (
            _equal_to(result, row.option),
            _equal_to(result, row.versus),
            with_unit(_ratio(ratio, row.ratio_error), model.unit(result.cost)),
        )
        for ratio, row in sorted(steps.items())
    )
    text = f"{option} is better than {versus} "
    text += f"if one {unit_of_effect(result, model)} is worth more than {price}."
    further = [f"{better} above {its_price}" for better, _, its_price in rest]
    if len(rest) > _TOLD_STEPS:
        return f"{text} There are {len(rest):,} further steps, to {further[-1]}."
    if rest:
        text += f" Better still {'are' if rest[1:] else 'is'} {listing(further)}."
    return text


def _shown_options(result: Tradeoff) -> Sequence[OptionTradeoff]:
    """All of a few. Of many, those on the frontier."""
    rows = result.options
    return rows if len(rows) <= MANY_OPTIONS else [row for row in rows if row.status == "frontier"]


def option_rows(result: Tradeoff) -> list[tuple[str, ...]]:
    rows = _shown_options(result)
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


def selection_rows(result: Tradeoff, model: Model) -> list[tuple[str, str]]:
    """What each selection takes: all of the first, and of each other what it changes."""
    rows, before, last = [], dict[str, str](), ""
    for letter, taken in result.selections.items():
        changes = {name: x for name, x in taken.items() if before.get(name) != x}
        text = choices_text(changes, model.blocks, are_all=not before)
        rows.append((letter, f"As {last}, but {text}" if before else text))
        before, last = taken, letter
    return rows


def spread_titles(result: Tradeoff) -> list[str]:
    """Of the increments and, if there are draws, of the intervals."""
    names = result.cost, result.effect
    return [*(f"Extra {x}" for x in names), *(f"{x}: 95%" for x in names if result.draws)]


def spread_rows(result: Tradeoff) -> list[tuple[str, ...]]:
    rows = _shown_options(result)
    columns = [[row.option for row in rows]]
    for key in ("cost", "effect"):
        pairs = [(getattr(x, f"extra_{key}"), getattr(x, f"extra_{key}_error")) for x in rows]
        known = [pair for pair in pairs if pair[0] is not None]
        texts = iter(column([x for x, _ in known], [error for _, error in known]))
        columns.append(["" if x is None else with_error(next(texts), error) for x, error in pairs])
    for key in ("cost_interval", "effect_interval") if result.draws else ():
        spans = [getattr(row, key) for row in rows]
        ends = column(
            [end for x in spans for end in (x.low, x.high)],
            [0.0 if result.every_row else x.error for x in spans for _ in range(2)],
        )
        columns.append(
            [f"{low} to {high}" for low, high in zip(ends[::2], ends[1::2], strict=True)]
        )
    return list(zip(*columns, strict=True))


def spread_note(result: Tradeoff) -> str:
    text = "Extras are measured from the next cheaper option on the frontier."
    if result.draws:
        text += " The 95% intervals are of each option's own total, as the parameters vary."
    return text


def draws_note(result: Tradeoff) -> str:
    counted = draws_text(result.draws, result.effective_draws)
    return f"From all the {counted} in the file" if result.every_row else f"From {counted}"


def notes(result: Tradeoff) -> str:
    text = "The ratio (ICER) is the extra cost for each extra unit of effect, compared with the "
    text += "next cheaper option on the frontier."
    if result.selections:
        text += " Each option is a whole selection that is best at some price."
        text += " The chances of being best are among these alone." if result.draws else ""
    if result.followed:
        text += f" The model's own objective decides {listing(result.followed, most=3)}"
        valued = result.draws and not result.information_withheld
        text += " at every price, except in the EVPI." if valued else " at every price."
    if more := len(result.options) - len(_shown_options(result)):
        text += f" The other {more:,} options are not on it; `deun tradeoff --csv` lists all."
    elif any(row.status == "extended" for row in result.options):
        text += " 'Extended' means that a mix of two other options does better."
    if result.information_withheld:
        reason = result.information_withheld.removesuffix(".")
        text += f" The value of perfect information (EVPI) is left out: {reason}."
    return text + _errors_note(result)


def _errors_note(result: Tradeoff) -> str:
    """Empty unless an error reaches the digits that are shown."""
    rows, parts = option_rows(result), []
    for place, (name, key) in enumerate(((result.cost, "cost"), (result.effect, "effect")), 1):
        error = max(getattr(row, f"{key}_error") for row in result.options)
        if any(with_error(row[place], error) != row[place] for row in rows):
            parts.append(f"{error_text(error)} in {name}")
    text = f" The error is about {listing(parts)}." if parts else ""
    moves = listing(
        f"{error_text(row.ratio_rows_error or 0.0)} for {row.option}"
        for row in result.options
        if row.ratio and (row.ratio_rows_error or 0.0) > 1e-9 * abs(row.ratio)
    )
    if moves:
        text += f" More rows of draws could move the ratio by up to {moves} (99%)."
    return text


def print_tradeoff(result: Tradeoff, model: Model, are_prices_named: bool = False) -> None:
    say(result.model, "bold")
    _print_options(result, model)
    say(notes(result), "dim")
    if result.selections:
        say()
        show_table(["Option", "Selection"], selection_rows(result, model))
    if result.draws or any(row.versus for row in result.options):
        headers = "Option", *(f"<>{title}" for title in spread_titles(result))
        say()
        show_table(headers, (row for row in spread_rows(result) if any(row[1:])))
        say(spread_note(result), "dim")
    if result.draws or are_prices_named or not result.selections:
        say()
        _print_prices(result)
    for group in result.groups:
        say()
        say(group_title(result, group), "bold")
        _print_options(of_group(result, group), model)
    if result.groups:
        groups = (f"Best for {x.group}" for x in result.groups[:_SHOWN_GROUPS])
        say()
        show_table(
            [">Price", *groups, "<>Gain from choosing by group"],
            ([price, *best[:_SHOWN_GROUPS], gain] for price, *best, gain in group_rows(result)),
        )
        say(group_note(result), "dim")


def _print_options(result: Tradeoff, model: Model) -> None:
    say(finding(result, model))
    say()
    show_table(
        ["Option", f"<>{result.cost}", f"<>{result.effect}", ">Ratio", "Status"],
        rows := option_rows(result),
        styles=[None if row[-1] == "frontier" else "dim" for row in rows],
    )


def of_group(result: Tradeoff, group: Group) -> Tradeoff:
    return replace(result, options=group.options, prices=group.prices, groups=())


def group_title(result: Tradeoff, group: Group) -> str:
    return f"Where {result.by} is {group.group} ({percent(group.share)})"


def _shown(prices: Sequence[Price]) -> Sequence[Price]:
    return prices[:: max(1, 2 * ((len(prices) - 1) // _SHOWN_PRICES))]


def group_rows(result: Tradeoff) -> list[tuple[str, ...]]:
    """Price, the best option in each group, and the gain."""
    prices = _shown(result.prices)
    gains = column(
        [x.group_gain or 0.0 for x in prices], [x.group_gain_error or 0.0 for x in prices]
    )
    bests = ([listing(x.tied or [x.best], "or") for x in _shown(g.prices)] for g in result.groups)
    return list(zip([short(x.price, 6) for x in prices], *bests, gains, strict=True))


def group_note(result: Tradeoff) -> str:
    more = len(result.groups) - _SHOWN_GROUPS
    tied = (
        "The groups affect each other through a mean(), so their options are chosen together. "
        "Each group's costs and effects above assume that everyone takes the same option. "
    )
    text = (
        f"The gain is in the unit of {result.cost}, on average over the groups, compared with the "
        "best single option for everyone."
    )
    if more > 0:
        text += f" --json has {more:,} more groups."
    return tied + text if result.groups_tied else text


def _likeliest(prices: Sequence[Price]) -> list[str]:
    """In their own order, the options that are best at some price, and the likeliest others."""
    options, winners = [*prices[0].chances], {row.best for row in prices}
    ranked = sorted(options, key=lambda x: (x not in winners, -max(p.chances[x] for p in prices)))
    kept = ranked[: max(_SHOWN_CHANCES, len(winners))]
    return [name for name in options if name in kept]


def _print_prices(result: Tradeoff) -> None:
    prices = _shown(result.prices)
    if not result.draws:
        for best, run in groupby(result.prices, key=lambda row: row.tied or (row.best,)):
            first, *rest = (short(row.price, 6) for row in run)
            tried = (
                f"the prices tried from {first} to {rest[-1]}" if rest else f"a price of {first}"
            )
            say(f"At {tried}, {listing(best)} {'are equally' if best[1:] else 'is'} best.")
        cause = (
            "The parameters are fixed" if result.base_case else "No parameter has a distribution"
        )
        say(f"{cause}, so no chances of being best are given.", "dim")
        return
    names = _likeliest(prices)
    miss = max(row.chance_error for row in prices)
    # A sum over every row is exact, and keeps its digits.
    chance_error = 0.0 if result.every_row else miss
    headers = [">Price", "Best", *(f"<>{name}" for name in names)]
    rows = [
        [
            short(row.price, 6),
            listing(row.tied or [row.best], "or"),
            *(percent(row.chances[name], chance_error) for name in names),
        ]
        for row in prices
    ]
    note = "The price is what one unit of effect is worth. Under each option is its chance of "
    note += "being best at that price (CEAC)."
    if others := len(prices[0].chances) - len(names):
        note += f" For the other {others:,}, see --csv."
    bounds = [f"{error_text(100 * miss)}%"]
    if not result.information_withheld:
        errors = [row.error or 0.0 for row in prices]
        values = [row.information or 0.0 for row in prices]
        for cells, text in zip(
            rows, column(values, 0.0 if result.every_row else errors), strict=True
        ):
            cells.append(text)
        headers.append(">EVPI")
        note += " The EVPI is the gain from knowing every parameter."
        bounds.append(error_text(max(errors)))
    show_table(headers, rows, named=2)
    within = "more rows of draws could move them by" if result.in_blocks else "errors within"
    say(f"{note} {draws_note(result)}; {within} {listing(bounds)}.", "dim")
