"""Which items matter most to a decision, for analyses that cannot look at them all."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.engine.solve import WhatIf
from deun_cli.errors import Notice
from deun_cli.model.items import Block, Item

T = TypeVar("T")
_ALL_OPTIONS, _BEST_OPTIONS = 40, 10


def chosen_block(question: Question) -> Block | None:
    """The block whose items are the options of the first decision."""
    written = question.model.spec.decisions.get(str(question.decision))
    source = getattr(written and written.options, "source", None)
    return question.model.blocks.get(source) if isinstance(source, str) else None


def among_best_items(question: Question, also: str | None = None) -> Question:
    """Where the options are many items: with only the best few of them, and `also` one more."""
    options, is_ranked = question.options, question.model.complete
    if not chosen_block(question) or len(options) <= _ALL_OPTIONS or question.observed_first:
        return question
    best = question.ranked()[:_BEST_OPTIONS] if is_ranked else range(_BEST_OPTIONS)
    kept = sorted({*best, *(i for i, option in enumerate(options) if option == also)})
    which = (
        f"the {_BEST_OPTIONS} {'best' if is_ranked else 'first'} of the {len(options):,} options"
    )
    message = f"Only {which} are shown. --given {question.decision}=NAME takes another."
    return question.among(kept, Notice("items_left_out", message))


def _order(question: Question, block: Block) -> tuple[list[int], str]:
    """A block's rows, those that matter most first, and how to say which they are."""
    rows = range(len(block.rows.names))
    if question.model.complete and block is chosen_block(question):
        ranked = [block.rows.places[question.options[i]] for i in question.ranked()]
        return list(dict.fromkeys([*ranked, *rows])), "best"
    if question.model.complete and question.is_portfolio:
        what_if = WhatIf(question.network, question.solution, question.settings)
        nearest = np.full(len(rows), np.inf)
        for (name, _), loss in what_if.least_losses.items():
            if (origin := question.model.blocks.origin(name)) and origin[0] is block:
                nearest[origin[2]] = min(nearest[origin[2]], loss)
        if np.isfinite(nearest).any():
            return nearest.argsort(kind="stable").tolist(), "most marginal"
    return list(rows), "first"


def of_leading_items(
    question: Question, things: Sequence[T], item_of: Callable[[T], Item | None], most: int
) -> tuple[list[T], str]:
    """Those of no item, and about `most` of the items that matter most; and which those are.

    That is a phrase such as "the 10 best items of site", or is empty if nothing is left out.
    """
    items = [item_of(thing) for thing in things]
    if (count := sum(item is not None for item in items)) <= most:
        return list(things), ""
    kept, phrases = set[Item | None]([None]), []
    for name in dict.fromkeys(item.block for item in items if item):
        own = {item.row for item in items if item and item.block == name}
        order, which = _order(question, question.model.blocks[name])
        rows = [row for row in order if row in own][: max(2, len(own) * most // count)]
        kept.update(Item(name, row) for row in rows)
        phrases += [f"the {len(rows):,} {which} of the {len(own):,} items of {name}"] * (
            len(rows) < len(own)
        )
    return [x for x, item in zip(things, items, strict=True) if item in kept], " and ".join(phrases)
