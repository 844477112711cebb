"""Many periods in brief."""

_PERIODS = 12


def shown_periods(count: int) -> list[int]:
    """The first, the last, and round ones between."""
    step = next(s * 10**k for k in range(9) for s in (1, 2, 5) if count <= _PERIODS * s * 10**k)
    return sorted({1, *range(step, count + 1, step), count})


def periods_text(first: int, last: int) -> str:
    return f"{first:,}" if first == last else f"{first:,} to {last:,}"


def in_periods(decision: str, first: int, last: int) -> str:
    """A decision's name, with the periods that some rules are for."""
    return f"{decision} in period{'' if first == last else 's'} {periods_text(first, last)}"
