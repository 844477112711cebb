"""Which items matter most to a decision, for analyses that cannot look at them all."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.engine.expect import rough_sds
from deun_cli.engine.solve import WhatIf
from deun_cli.errors import Notice
from deun_cli.model.factor import Array
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.expressions import Expr, add
from deun_cli.model.formulas.operations import normal_cdf
from deun_cli.model.items import Block, Item

T = TypeVar("T")
MANY_OPTIONS = 40  # of more, only the best are shown
_BEST_OPTIONS = 10


def chosen_block(question: Question) -> Block | None:
    """The block whose items are the options of the first decision."""
    written = question.model.spec.decisions.get(str(question.decision))
    source = getattr(written and written.options, "source", None)
    return question.model.blocks.get(source) if isinstance(source, str) else None


def among_best_items(question: Question, also: str | None = None) -> Question:
    """Where the options are many items: with only the best few of them, and `also` one more."""
    options, is_ranked = question.options, question.model.complete
    if not chosen_block(question) or len(options) <= MANY_OPTIONS or question.observed_first:
        return question
    best = question.ranked()[:_BEST_OPTIONS] if is_ranked else range(_BEST_OPTIONS)
    kept = sorted({*best, *(i for i, option in enumerate(options) if option == also)})
    which = (
        f"the {_BEST_OPTIONS} {'best' if is_ranked else 'first'} of the {len(options):,} options"
    )
    message = f"Only {which} are compared. For another, pass --given {question.decision}=NAME."
    return question.among(kept, Notice("items_left_out", message))


def _shortfalls(question: Question, block: Block) -> tuple[Array, str] | None:
    """For each row, about what it would cost to choose otherwise; and what the least are called."""
    shortfalls = np.full(len(block.rows.names), np.inf)
    if question.model.complete and block is chosen_block(question):
        values = question.solution.open_values
        shortfalls[[block.rows.places[x] for x in question.options]] = values[-1] - values[:-1]
        return shortfalls, "best"
    if question.model.complete and question.is_portfolio:
        what_if = WhatIf(question.network, question.solution, question.settings)
        for (name, _), loss in what_if.least_losses.items():
            if (origin := question.model.blocks.origin(name)) and origin.block is block:
                shortfalls[origin.row] = min(shortfalls[origin.row], loss)
    return (shortfalls, "most marginal") if np.isfinite(shortfalls).any() else None


def _spreads(question: Question, block: Block) -> Array:
    """For each row, about the sd of the objective's terms that its own unknowns bear on."""
    network, terms = question.network, dict[int, list[Expr]]()
    for term in terms_of(network.objective) if network.objective and not network.loop else ():
        unknowns = network.ancestors([term]).difference(network.decisions)
        items = {*map(question.model.blocks.item, unknowns)} - {None}
        if len(items) == 1 and (item := items.pop()) and item.block == block.name:
            terms.setdefault(item.row, []).append(term)
    spreads = np.zeros(len(block.rows.names))
    if terms:
        spreads[[*terms]] = rough_sds(network, [add(*own) for own in terms.values()])
    return spreads


def _order(question: Question, block: Block, to_learn: bool) -> tuple[list[int], str]:
    """A block's rows, those that matter most first, and what those are called."""
    if (nearest := _shortfalls(question, block)) is None:
        return list(range(len(block.rows.names))), "first"
    shortfalls, which = nearest
    if to_learn and not question.network.amounts and (spreads := _spreads(question, block)).any():
        # What knowing a normal of that sd would gain, if it falls so far short.
        z = np.clip(shortfalls / np.maximum(spreads, 1e-300), 0.0, 30.0)
        gains = spreads * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * normal_cdf(-z))
        return np.lexsort((shortfalls, -gains)).tolist(), "most promising"
    return shortfalls.argsort(kind="stable").tolist(), which


def of_leading_items(
    question: Question,
    things: Sequence[T],
    item_of: Callable[[T], Item | None],
    most: int,
    to_learn: bool = False,
) -> tuple[list[T], str]:
    """Those of no item, and about `most` of the items that matter most; and which those are.

    That is a phrase such as "the 10 best items of site", or is empty if nothing is left out.
    With `to_learn`, an item also matters by how uncertain it is.
    """
    items = [item_of(thing) for thing in things]
    if (count := sum(item is not None for item in items)) <= most:
        return list(things), ""
    kept, phrases = set[Item | None]([None]), []
    for name in dict.fromkeys(item.block for item in items if item):
        own = {item.row for item in items if item and item.block == name}
        order, which = _order(question, question.model.blocks[name], to_learn)
        rows = [row for row in order if row in own][: max(2, len(own) * most // count)]
        kept.update(Item(name, row) for row in rows)
        phrases += [f"the {len(rows):,} {which} of the {len(own):,} items of {name}"] * (
            len(rows) < len(own)
        )
    return [x for x, item in zip(things, items, strict=True) if item in kept], " and ".join(phrases)
