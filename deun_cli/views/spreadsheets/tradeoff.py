"""`tradeoff` as CSV."""

from deun_cli.analysis.tradeoff.frontier import Group, Tradeoff
from deun_cli.views.data import to_csv


def tradeoff_csv(result: Tradeoff) -> str:
    """A row for each price and option: for everyone, and then for each group.

    Where the options are selections, each decision has a column.
    """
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
    extras = ("extra_cost", "extra_effect", "extra_cost_error", "extra_effect_error")
    more = [*extras, *(f"{key}_{end}" for key in ("cost", "effect") for end in ("low", "high"))]
    if result.groups:
        more += ["group", "share", "group_gain"]
    more += next(iter(result.selections.values()), {})
    rows = (
        (
            *(getattr(row, key) for key in own),
            at.price,
            str(at.best == row.option).lower(),
            at.chances[row.option],
            at.chance_error,
            at.information,
            at.error,
            *(getattr(row, key) for key in extras),
            *(end for x in (row.cost_interval, row.effect_interval) for end in (x.low, x.high)),
            *([group.group, group.share, at.group_gain] if result.groups else []),
            *result.selections.get(row.option, {}).values(),
        )
        for group in (Group("", 1.0, result.options, result.prices), *result.groups)
        for at in group.prices
        for row in group.options
    )
    return to_csv([(*header, *more), *rows])
