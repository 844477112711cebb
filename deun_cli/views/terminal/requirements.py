"""A selection, and how it stands to the requirements, as tables."""

from collections.abc import Mapping, Sequence

from deun_cli.analysis.evaluation.requirements import RequirementUse
from deun_cli.views.numbers import error_text, fixed, short, supported_decimals

_LISTED = 12  # decisions; more are grouped by their option
_TEXT, _TEXT_ALONE = 38, 58  # the width of a requirement: beside its figures, or with none
_ON_A_PAGE = 300
LIMIT_WORDS = {"<=": "at most", "<": "below", ">=": "at least", ">": "above", "==": "exactly"}


def gain_note(uses: Sequence[RequirementUse]) -> str:
    """What their table leaves unsaid about the gains, if anything."""
    if all(use.binds is not None for use in uses):
        return ""
    if all(use.binds is None for use in uses):
        return "To see what a requirement costs, evaluate the model without it."
    return (
        "A blank gain was not worked out. To see it, evaluate the model without that requirement."
    )


def by_option(selection: Mapping[str, str]) -> dict[str, list[str]]:
    """The decisions that take each option."""
    alike: dict[str, list[str]] = {}
    for name, option in selection.items():
        alike.setdefault(option, []).append(name)
    return alike


def selection_rows(selection: Mapping[str, str]) -> tuple[list[str], list[tuple[str, ...]]]:
    """The headers and the rows."""
    alike = by_option(selection)
    if len(selection) <= _LISTED or 2 * len(alike) > len(selection):
        return ["Decision", "Choose"], list(selection.items())
    return ["Choose", "For"], [(option, ", ".join(names)) for option, names in alike.items()]


def brief(text: str, width: int) -> str:
    """One that two lines cannot hold keeps both its ends: the limit tells it from the others."""
    half = (width - 5) // 2
    if len(text) <= 2 * width:
        return text
    start, end = text[:half].rpartition(" ")[0], text[-half:].partition(" ")[2]
    return f"{start or text[:half]} ... {end or text[-half:]}"


def _figures(use: RequirementUse) -> tuple[str, str]:
    """What the best choice comes to, and the limit. Both are empty unless that is a set figure."""
    if use.limit is None or use.fixed_side is None or use.sign not in LIMIT_WORDS:
        return "", ""
    if use.chance is None:
        used, sign, limit = use.used or 0.0, use.sign, use.limit
        if use.fixed_side == "left":
            used, sign, limit = limit, sign.translate(str.maketrans("<>", "><")), used
        figures = short(used, 6), f"{LIMIT_WORDS[sign]} {short(limit, 6)}"
        return figures if used or limit else ("", "")
    error = 100 * (use.chance_error or 0.0)
    places = max(0, min(2, supported_decimals(error)))
    chance = f"{100 * use.chance:.{places}f}%"
    if use.chance < 1 and float(chance[:-1]) == 100:
        chance = f">{100 - 10.0**-places:.{places}f}%"
    if error >= 10.0**-places / 2:
        chance += f" +/- {error_text(error, places)}%"
    return chance, f"at least {100 * use.limit:.6g}%"


def _gain(use: RequirementUse, decimals: int) -> str:
    if not use.binds:
        return "" if use.binds is None else "none"
    return fixed(use.gain or 0.0, decimals) + (" or more" if use.at_least else "")


def _title(use: RequirementUse, width: int) -> str:
    text = brief(use.description or use.requirement, width)
    if use.chance is not None and not use.description:
        text = f"chance of {text}"
    return text + (
        " (each period)" if use.every_period else " (each item)" if use.every_item else ""
    )


def requirement_table(
    uses: Sequence[RequirementUse], decimals: int, whole: bool = False
) -> tuple[list[str], list[list[str]]]:
    """The headers and the rows, without the columns that are empty. `whole` is for a page."""
    figures = [_figures(use) for use in uses]
    width = _ON_A_PAGE if whole else _TEXT if any(map(any, figures)) else _TEXT_ALONE
    rows = [
        (_title(use, width), *pair, _gain(use, decimals))
        for use, pair in zip(uses, figures, strict=True)
    ]
    headers = "Requirement met", ">Comes to", ">Limit", ">Gain if dropped"
    kept = [i for i in range(len(headers)) if any(row[i] for row in rows)]
    return [headers[i] for i in kept], [[row[i] for i in kept] for row in rows]
