"""Which of a model's inputs are moved: the parameters, every number, or those that are named."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from deun_cli.analysis.leading_items import of_leading_items
from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.inputs import (
    Input,
    cell_input,
    cell_paths,
    parameter_inputs,
    uncertain_inputs,
    weight_inputs,
)
from deun_cli.analysis.sensitivity.written_numbers import number_inputs
from deun_cli.errors import DeunError
from deun_cli.model.factor import is_asked, template
from deun_cli.model.items import Item, item_of_cell
from deun_cli.model.problems import Path
from deun_cli.model.resolve.context import LITERAL
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.scope import Scope
from deun_cli.model.spec.classes import PREFERENCES, is_requirement
from deun_cli.model.utility_formulas import hierarchy_of
from deun_cli.phrases import listing, quoted, suggest

# Of the inputs that belong to items: the rows times the inputs, and the least and the most inputs.
_ITEM_WORK, _SELECTION_WORK, _ITEM_INPUTS = 20_000, 5_000, (6, 400)


class Chosen(NamedTuple):
    """The inputs to move, of a `kind` as `Sensitivity` has it, and sentences on what stays."""

    inputs: list[Input]
    kind: str
    unmoved: tuple[str, ...]
    items_unmoved: bool = False


def chosen_inputs(
    question: Question, numbers: bool, only: Sequence[str], coefficients: bool = True
) -> Chosen:
    """The parameters; and the file's `numbers`, if those are asked for or there is nothing else.

    Without `coefficients`, a requirement has only its limit moved, unless more is asked for.
    """
    model, variants = question.model, question.variants
    scope = (question.uncertain_form or question).model.scope
    meant = {name: _meanings(scope, name) for name in only}
    named = [name for names in meant.values() for name in names]
    fixed = _fixed_inputs(question, named)
    uncertain = [("parameters", name) for name in question.uncertain]
    asks_cells = any(scope.blocks.cell(name) for name in named if name not in scope.owners)
    with_numbers = numbers or asks_cells or not (fixed or uncertain)
    parts = {"corners", "maximize", "minimize", "require", *model.spec.nodes, *model.spec.tables}
    if not with_numbers and (
        nodes := [n for n in only if n in parts and n not in model.parameters]
    ):
        raise DeunError(f"--only {nodes[0]} needs --numbers\nWithout it, only the parameters move.")
    written = [x for x in number_inputs(variants) if not is_asked(x.path)] if with_numbers else []
    cells = cell_paths(variants) if with_numbers else []
    if not (numbers or only or coefficients):
        written = _without_coefficients(written)
        cells = [x for x in cells if not all(map(is_requirement, variants.columns_used[x[:4]]))]
    paths = [*(x.path for x in fixed), *uncertain, *(x.path for x in written), *cells]
    paths, which = _of_leading(question, _named(scope, paths, meant))
    kept = set(paths)
    drawn = uncertain_inputs(question, named, among=[str(x[1]) for x in uncertain if x in kept])
    inputs = [x for x in (*fixed, *drawn, *written) if x.path in kept]
    inputs += (cell_input(variants, path) for path in cells if path in kept)
    unmoved = _unmoved_numbers(model) if with_numbers else []
    if variants.columns_used and not (with_numbers or only):
        unmoved.append(
            "The items' own numbers stay fixed. `deun sensitivity --numbers` moves them."
        )
    if which:
        unmoved.append(
            f"Only {which} are moved. `deun sensitivity --only NAME[ITEM]` moves another."
        )
    return Chosen(inputs, "number" if with_numbers else "parameter", tuple(unmoved), bool(which))


def _unmoved_numbers(model: Model) -> list[str]:
    """A sentence on each kind of number that is no input."""
    tied = [name for name, written in model.spec.parameters.items() if written.multinormal]
    seen = dict.fromkeys(template(model.blocks.written_name(name))[0] for name in model.observed)
    reasons = {
        "The covariances of {} stay fixed, since one alone cannot move far.": tied,
        "The observed value of {} stays fixed. --given tries another.": [*seen],
    }
    return [text.format(listing(names, most=4)) for text, names in reasons.items() if names]


def chosen_weights(question: Question, only: Sequence[str]) -> Chosen:
    """The weights of the attributes and objectives that are named, or else all."""
    model, inputs = question.model, weight_inputs(question.model)
    hierarchy = hierarchy_of(model.network)
    if not inputs:
        cause = (
            f"has `{model.objective.sense}`" if model.objective else "has none that can move alone"
        )
        raise DeunError(
            f"--weights moves the weights of attributes, and the model {cause}\n"
            "Leave it out. --numbers moves every number of the file."
        )
    for name in set(only).difference(model.weights):
        advice = suggest(name, model.weights)
        raise DeunError(f"--only names {quoted(name)}, which has no weight to move. {advice}")
    fixed = [x for branch in hierarchy.values() if branch.children[1:] for x in branch.children]
    unmoved = listing((name for name in fixed if name not in model.weights), most=5)
    note = f"No single number is the weight of {unmoved}. --numbers moves each number instead."
    return Chosen(
        [x for x in inputs if x.name in only or not only], "weight", (note,) if unmoved else ()
    )


def all_inputs(question: Question, named: Sequence[str]) -> list[Input]:
    """Every parameter and number, and the cells among some names."""
    variants, blocks = question.variants, question.model.blocks
    cells = (cell_input(variants, cell.path) for name in named if (cell := blocks.cell(name)))
    parameters = [*_fixed_inputs(question, named), *uncertain_inputs(question, named)]
    return [*parameters, *number_inputs(variants), *cells]


def _fixed_inputs(question: Question, named: Sequence[str]) -> list[Input]:
    """In a base case, a parameter that has a distribution takes its span from that."""
    whole = question.uncertain_form
    if whole is None:
        return parameter_inputs(question.variants, named)
    spans = {moved.name: moved for moved in uncertain_inputs(whole, named)}
    return [
        replace(x, low=min(span.low, x.value), high=max(span.high, x.value), place=span.place)
        if span
        else x
        for x in parameter_inputs(question.variants, [*named, *spans])
        if (span := spans.get(x.name)) or x.name in whole.model.parameters or x.name in named
    ]


def _without_coefficients(inputs: list[Input]) -> list[Input]:
    """Of the numbers in each requirement, only the last, which is its limit."""
    required = [x for x in inputs if is_requirement(x.path) and LITERAL in x.path]
    limits = {x.path[:-2]: x for x in sorted(required, key=lambda x: int(x.path[-1]))}
    return [x for x in inputs if x not in required or x is limits[x.path[:-2]]]


def _meanings(scope: Scope, name: str) -> set[str]:
    """A name stands for its parts too, and for every item's. So does the title of a column."""
    blocks = scope.blocks
    names = {name, *blocks.instances(name)}
    if names.isdisjoint(scope.owners):
        columns = ((block, block.column(name)) for block in blocks.values())
        names.update(
            x for block, column in columns if column for x in block.instances(column.title)
        )
        names.add(blocks.spelling(name))
    return names | {part for each in names for part in scope.parts(each)}


def _owner(scope: Scope, path: Path) -> str:
    """The name by which --only picks an input."""
    if item := item_of_cell(path):
        return scope.blocks[item.block].instance(str(path[3]), item.row)
    if path[0] in PREFERENCES:
        return "corners"
    if is_requirement(path):
        return "require"
    return str(path[1] if path[0] in ("nodes", "parameters", "tables") else path[0])


def _named(scope: Scope, paths: list[Path], meant: dict[str, set[str]]) -> list[Path]:
    if not meant:
        return paths
    owners = [_owner(scope, path) for path in paths]
    for name in (name for name, names in meant.items() if names.isdisjoint(owners)):
        advice = suggest(name, dict.fromkeys(owners))
        raise DeunError(f"--only names {quoted(name)}, which has no input to move. {advice}")
    chosen = set().union(*meant.values())
    return [path for path, owner in zip(paths, owners, strict=True) if owner in chosen]


def _of_leading(question: Question, paths: list[Path]) -> tuple[list[Path], str]:
    blocks = question.model.blocks

    def item_of(path: Path) -> Item | None:
        is_parameter = path[0] == "parameters" and not path[2:]
        return blocks.item(str(path[1])) if is_parameter else item_of_cell(path)

    # Each trial reads the model again, and a name that is repeated costs far more than a cell.
    rows = (
        sum(
            len(x.rows.names) * (1 + 4 * len(x.written.parameters | x.written.nodes))
            for x in blocks.values()
        )
        or 1
    )
    most = (_SELECTION_WORK if question.network.is_selection else _ITEM_WORK) // rows
    return of_leading_items(
        question, paths, item_of, min(max(most, _ITEM_INPUTS[0]), _ITEM_INPUTS[1])
    )
