"""A selection, and how it stands to the requirements, as tables."""

from collections.abc import Mapping, Sequence

from deun_cli.analysis.evaluation.requirements import RequirementUse
from deun_cli.views.numbers import error_text, fixed, short, supported_decimals

_LISTED = 12  # decisions; more are grouped by their option
_TEXT, _TEXT_ALONE = 38, 58  # the width of a requirement: beside its figures, or with none
_ON_A_PAGE = 300


def gain_note(uses: Sequence[RequirementUse]) -> str:
    """What the last column of their table means."""
    if all(use.binds is None for use in uses):
        return "To see whether a requirement binds, evaluate the model without it."
    return "What a requirement costs is what dropping it alone would gain."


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


def _rows(uses: Sequence[RequirementUse], decimals: int, whole: bool) -> list[tuple[str, ...]]:
    """Requirement, what it comes to, its limit, and whether it binds."""
    rows: list[tuple[str, ...]] = []
    width = _TEXT_ALONE if all(use.limit is None for use in uses) else _TEXT
    width = _ON_A_PAGE if whole else width
    for use in uses:
        attained = "" if use.used is None else short(use.used, 6)
        limit = "" if use.limit is None else short(use.limit, 6)
        if use.chance is not None and use.limit is not None:
            places = max(0, min(2, supported_decimals(100 * (use.chance_error or 0.0))))
            attained, limit = f"{100 * use.chance:.{places}f}%", f"{100 * use.limit:.6g}%"
            if use.chance < 1 and float(attained[:-1]) == 100:
                attained = f">{100 - 10.0**-places:.{places}f}%"
            if (error := 100 * (use.chance_error or 0.0)) >= 10.0**-places / 2:
                attained += f" +/- {error_text(error, places)}%"
        binds = {
            None: "not known",
            False: "no",
            True: f"yes, costs {fixed(use.gain or 0.0, decimals)}" + " or more" * use.at_least,
        }
        text = brief(use.description or use.requirement, width)
        text += " (each period)" if use.every_period else " (each item)" if use.every_item else ""
        rows.append((text, attained, limit, binds[use.binds]))
    return rows


def requirement_table(
    uses: Sequence[RequirementUse], decimals: int, whole: bool = False
) -> tuple[list[str], list[list[str]]]:
    """The headers and the rows, without the columns that are empty. `whole` is for a page."""
    rows, headers = _rows(uses, decimals, whole), ("Requirement", ">Attained", ">Limit", "Binds")
    kept = [0, *[1, 2] * any(row[1] for row in rows), 3]
    return [headers[i] for i in kept], [[row[i] for i in kept] for row in rows]
