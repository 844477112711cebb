"""Networks made from others: with decisions taken, or with tables or expressions replaced."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from deun_cli.model.factor import Array, Axis, Factor, Helper
from deun_cli.model.formulas.expressions import (
    Expr,
    Rewriter,
    constant,
)
from deun_cli.model.hierarchy import Branch
from deun_cli.model.network import Corners, Curve, Decision, Drawn, Loop, Network, Normal, Shape
from deun_cli.model.requirement import Requirement

T = TypeVar("T")
SELECTION = Helper.of("selection")
Selections = Mapping[str, Array]  # for each decision, its option in each selection


def transform(part: T, function: Callable[[Factor], Factor]) -> T:
    """A network, or a part of one, with every factor passed through `function`."""
    return _rewritten(part, Rewriter({}, function))


def without_decisions(network: Network, names: Collection[str]) -> Network:
    """With some decisions no longer open. The next open one still knows what they observed."""
    decisions: dict[str, Decision] = {}
    known: tuple[str, ...] = ()
    for name, decision in network.decisions.items():
        known += decision.observes
        if name not in names:
            decisions[name] = replace(decision, observes=known).renaming(dict.fromkeys(names))
            known = ()
    return replace(network, decisions=decisions)


def choose(network: Network, chosen: Mapping[str, int]) -> Network:
    """Take an option of some decisions."""
    if not chosen:
        return network
    if (loop := network.loop) and loop.decisions:
        taken = {name: option for name, option in chosen.items() if network.repeating(name)}
        network = replace(network, loop=replace(loop, taken=loop.taken | taken))
    return transform(without_decisions(network, chosen), lambda factor: factor.at(chosen))


def columns(selections: Selections) -> dict[Axis, Factor]:
    """Each decision's options, along the axis SELECTION."""
    return {name: Factor((SELECTION,), x.astype(np.intp)) for name, x in selections.items()}


def with_selections(network: Network, selections: Selections, names: Sequence[str]) -> Network:
    """With one decision, among some named selections, in place of its own and their limits."""
    picks, choice = columns(selections), Decision(tuple(names))
    one = replace(network, decisions={SELECTION: choice}, requirements=(), of_items=False)
    return transform(one, lambda table: table.pick(picks))


def parents_first(network: Network) -> Network:
    """With its tables in order again, after decisions have become nodes."""
    tables = network.categoricals
    return replace(
        network, categoricals={n: tables[n] for n in network.order(tables) if n in tables}
    )


def with_options(network: Network, kept: Sequence[int]) -> Network:
    """With only some options of its first decision."""
    (name, decision), *_ = network.listed.items()
    fewer = replace(decision, options=tuple(decision.options[i] for i in kept))
    places = {name: Factor((name,), kept)}
    network = replace(network, decisions={**network.decisions, name: fewer})
    return transform(network, lambda table: table.pick(places))


def substituted(network: Network, values: Mapping[str, Expr]) -> Network:
    """With some quantities made formulas. The values must not use those quantities themselves."""
    network = _rewritten(network, Rewriter(values))
    drawn = {name: node for name, node in network.drawn.items() if name not in values}
    return replace(network, drawn=drawn, formulas={**network.formulas, **values})


def with_parts(
    network: Network,
    parts: Mapping[Expr, Expr],
    tables: Callable[[Factor], Factor] | None = None,
) -> Network:
    """With other expressions in place of some parts of its own, and perhaps other `tables`."""
    if not (tables or all(part.random for part in parts)):
        # Only a rewriter of tables looks inside what is certain.
        return with_parts(network, parts, lambda table: table)
    rewrite = Rewriter({}, tables)
    rewrite.done.update(parts)
    return _rewritten(network, rewrite) if parts or tables else network


def with_known(network: Network, values: Mapping[str, Expr]) -> Network:
    """With what is known of some quantities put into the plain requirements."""
    rewrite = Rewriter({})
    rewrite.done |= {
        written: value
        for name, value in values.items()
        if (written := network.aliases.get(name) or network.value(name)).op != "var"
        and written.random
    }
    rewrite.values = values
    return network.requiring(
        x if x.chance else _rewritten(x, rewrite) for x in network.requirements
    )


def without_means(network: Network) -> Network:
    """With one person standing for each mean: enough to tell where a formula jumps or rises."""
    while means := network.means():
        network = with_parts(network, {mean: mean.args[0] for mean in means})
    return network


def with_own_axis(name: str, chances: Expr, states: Mapping[str, tuple[str, ...]]) -> Expr:
    """Equal chances fold into one number, which must still be counted once for each state."""
    if name not in states or chances.names is None or name in chances.names:
        return chances
    return chances * constant(Factor((name,), [1.0] * len(states[name])))


def _rewritten(part: T, rewrite: Rewriter) -> T:
    result: Any = part
    if isinstance(part, Factor):
        result = rewrite.tables(part) if rewrite.tables else part
    elif isinstance(part, Expr):
        result = rewrite(part)
    elif isinstance(part, dict):
        result = {key: _rewritten(value, rewrite) for key, value in part.items()}
    elif isinstance(part, Drawn):
        result = Drawn(part.family, tuple(map(rewrite, part.numbers)))
    elif isinstance(part, Requirement):
        result = replace(part, **_rewritten(vars(part), rewrite))
    elif isinstance(part, tuple) and part and isinstance(part[0], Requirement):
        result = tuple(_rewritten(requirement, rewrite) for requirement in part)
    elif isinstance(part, Network | Normal | Curve | Shape | Corners | Branch | Loop):
        numbers = {k: v for k, v in vars(part).items() if k not in ("states", "decisions")}
        result = replace(part, **_rewritten(numbers, rewrite))
        if isinstance(result, Network) and result.dependents:
            chances = {n: with_own_axis(n, x, result.states) for n, x in result.dependents.items()}
            result = replace(result, dependents=chances)
    return cast(T, result)
