"""The conditions of rules, in words."""

from deun_cli.analysis.evaluation.rules import Condition
from deun_cli.phrases import listing
from deun_cli.views.numbers import (
    beside,
    short,
    significant_decimals,
)


def condition_text(condition: Condition) -> str:
    node, above, at_most = condition.node, condition.above, condition.at_most
    if condition.least is not None and condition.greatest is not None:
        return _range_text(condition, short(condition.least, 12), short(condition.greatest, 12))
    if condition.states:
        return f"{node} is {listing(condition.states, 'or', most=1000)}"
    if condition.equals is not None:
        return f"{node} = {threshold_text(condition.equals, condition)}"
    if above is None:
        return (
            f"{node} <= {threshold_text(at_most, condition)}"
            if at_most is not None
            else f"any other {node}"
        )
    if at_most is None:
        return f"{node} > {threshold_text(above, condition)}"
    return f"{threshold_text(above, condition)} < {node} <= {threshold_text(at_most, condition)}"


def _range_text(condition: Condition, least: str, greatest: str) -> str:
    """Of separate values. It names only some that can occur."""
    node = condition.node
    if least == greatest:
        return f"{node} = {least}"
    if condition.above is None and condition.at_most is not None:
        return f"{node} <= {greatest}"
    if condition.at_most is None and condition.above is not None:
        return f"{node} >= {least}"
    return f"{least} <= {node} <= {greatest}"


def threshold_text(value: float, condition: Condition) -> str:
    """A listed value is exact. Any other is shown to about a thousandth of the node's sd."""
    if not condition.spread:
        return short(value, 12)
    places = significant_decimals(condition.spread, 5)
    return beside(
        round(value, places),
        condition.spread,
        12
        if condition.equals is not None
        and abs(value - round(value, places)) < 1e-7 * condition.spread
        else 4,
    )
