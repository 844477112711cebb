"""Reads what the user gives as known, and takes it and the model's own evidence in."""

import math
from collections.abc import Mapping
from dataclasses import replace

from deun_cli.analysis.known_columns import with_known_columns
from deun_cli.engine.solve import prepared
from deun_cli.errors import DeunError
from deun_cli.model.factor import Helper
from deun_cli.model.network import Network
from deun_cli.model.numbers import number_advice, parse_number
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import quoted, suggest
from deun_cli.refusals import EvidenceBeforeDecision

Given = Mapping[str, str | float]


def read_given(model: Model, given: Given) -> dict[str, float]:
    """With what the model itself has `observed`, unless that is given too."""
    return {name: observed.value for name, observed in model.observed.items()} | {
        name: _read(model, name, as_percent(value) if model.in_percent(name) else value)
        for name, value in given.items()
    }


def conditioned(
    model: Model, network: Network, known: Mapping[str, float], checked: bool = True
) -> Network:
    """A variant of a model's network, with its means worked out and some values known."""
    columns = {name: x for name, x in known.items() if name in model.columns}
    known = {name: x for name, x in known.items() if name not in columns}
    network = with_known_columns(model, network, columns) if columns else network
    options = {network.repeating(x) or x: observed.under for x, observed in model.observed.items()}
    under = {
        name: taken for name in known if (taken := options.get(network.repeating(name) or name))
    }
    try:
        network = prepared(network, known, under, checked)
    except EvidenceBeforeDecision as refusal:
        raise replace(refusal, in_file=refusal.node in model.observed) from None
    if known.keys() & model.network.listed and model.blocks.origin(next(iter(network.listed), "")):
        return replace(network, of_items=True)  # the decisions before the items' are all given
    return network


def as_percent(value: str | float) -> str | float:
    return value.strip().removesuffix("%") if isinstance(value, str) else value


def _read(model: Model, name: str, value: str | float) -> float:
    """A number for a quantity or an amount; else the position of the option or the state."""
    network = model.network
    if name in model.repeated:
        advice = f"Name one, from {name}[1] to {name}[{model.periods}]."
        raise DeunError(f"{quoted(name)} has a value in each period. {advice}")
    if network.loop and network.is_endless and (node := network.repeating(name)):
        last = network.loop.count if node.owner in network.loop.decisions else model.periods
        if (network.period_of(name) or 0) > last:
            raise DeunError(
                f"with `count: forever`, {node.owner} can be given only up to period {last}\n"
                "For a later one, set each `start` to what holds then, or give `count` a number."
            )
    if model.open_weight(name):
        raise DeunError(
            f"{quoted(name)} is a weight, which is chosen and not observed\n"
            "Fix it with --set. The other weights then share the rest."
        )
    if network.is_quantity(name) or name in network.amounts:
        number = parse_number(value) if isinstance(value, str) else float(value)
        if number is None or not math.isfinite(number):
            advice = number_advice(str(value)) or ""
            raise DeunError(f"{quoted(name)} needs a number, not {quoted(value)}. {advice}".strip())
        low, high = network.amounts.get(name, (number, number))
        if not low <= number <= high:
            raise DeunError(f"{quoted(name)} must lie between {low:g} and {high:g}")
        return number
    if name not in network.decisions and name not in network.states:
        known = [*network.decisions, *network.nodes(), *network.states]
        advice = suggest(name, [other for other in known if not isinstance(other, Helper)])
        advice = "Fix a parameter with --set." if name in model.parameters else advice
        raise DeunError(f"{quoted(name)} is given, but is not a decision or a node. {advice}")
    states = network.decisions[name].options if name in network.decisions else network.states[name]
    numbers = [*map(parse_number, states)] if str(value) not in states else []
    if (number := parse_number(str(value))) is not None and numbers.count(number) == 1:
        return numbers.index(number)
    if str(value) not in states:
        what = "an option" if name in network.decisions else "a state"
        raise DeunError(
            f"{quoted(value)} is not {what} of {quoted(name)}. {suggest(str(value), states)}"
        )
    return states.index(str(value))
