"""Says why a formula cannot use a name, and what was probably meant."""

from dataclasses import replace

from deun_cli.model.formulas.syntax import BadFormula, Syntax
from deun_cli.model.items import Item, place_of
from deun_cli.model.problems import Path
from deun_cli.model.resolve.cells import NoColumn
from deun_cli.model.resolve.context import Context
from deun_cli.model.resolve.functions import BUILT_IN
from deun_cli.model.resolve.scope import Scope
from deun_cli.model.spec.classes import PREFERENCES
from deun_cli.phrases import closest, quoted, suggest


def unknown_name(
    reader: Context, syntax: Syntax, text: str, path: Path, fixed: bool, in_period: bool
) -> BadFormula:
    """The fault of a name that nothing has, in the formula `text` at a path."""
    word = syntax.word
    owner, _, column = word.partition(".")
    if (draws := reader.spec.data.draws.get(owner)) and column in draws.faults:
        return BadFormula(syntax.start, f"{quoted(word)} is read from {draws.faults[column]}")
    is_function = reader.scope.table(word) or word.lower() in (*BUILT_IN, "period")
    if reader.scope.blocks and not is_function:
        return _unknown_column(reader.scope, syntax, place_of(text)[0])
    # A formula whose only name is misspelt looks fixed, though it need not be.
    free = path[0] in ("maximize", "minimize") or "formula" in path[2:5:2]
    fixed = fixed and not free
    names = list(reader.scope.owners) if fixed else reader.scope.names()
    advice = "Write a number, or define it under `parameters`."
    if free:
        advice = "Define it under `parameters` or `nodes`"
        advice += ", even if `edges` names it." if reader.spec.edges else "."
    if reader.scope.table(word) or word.lower() in BUILT_IN:
        advice = f"Call it with brackets: {word}(x)."
    elif word == "t" and in_period:
        advice = (
            "The current period is called `period`. For x one period earlier, write previous(x)."
        )
    elif word.lower() == "period":
        advice = "It has a meaning only under `periods`, and inside sum(), npv() and last()."
    elif parts := [name for name, owner in reader.scope.owners.items() if owner == word]:
        advice = f"Name one of its parts, such as {parts[0]}."
    elif column and owner in reader.spec.parameters and (parts := reader.scope.parts(owner)):
        advice = suggest(word, parts)
    elif match := closest(word, names):
        advice = f"Did you mean {quoted(match)}?"
    elif path == ("periods", "count"):
        advice = "Write a number, a parameter, or `forever`."
    what = "a number or a parameter" if fixed else "a parameter, a node or a decision"
    return BadFormula(syntax.start, f"{quoted(word)} is not {what}", advice)


def _unknown_column(scope: Scope, syntax: Syntax, item: Item | None) -> BadFormula:
    """The same, in a model with items. It is at a header unless a model's name is the nearest."""
    word, blocks = syntax.word, scope.blocks
    titles = {x.replace(" ", "_"): block for block in blocks.values() for x in block.rows.columns}
    match = closest(word, [*titles, *map(blocks.written_name, scope.names())])
    if match and match not in titles:
        message = f"{quoted(word)} is not a column, a parameter, a node or a decision"
        return BadFormula(syntax.start, message, f"Did you mean {quoted(match)}?")
    block = titles[match] if match else blocks[item.block if item else next(iter(blocks))]
    message = f"there is no column {quoted(word)}, and no parameter, node or decision of that name"
    advice = suggest(word, (title for title in titles if titles[title] is block))
    return NoColumn(syntax.start, replace(block.rows.header, message=f"{message}\n{advice}"))


def misplaced_name(syntax: Syntax, path: Path, kind: str, name: str) -> BadFormula:
    """The fault of a node or an uncertain parameter at a path that does not allow one."""
    what = "an uncertain parameter" if kind == "parameter" else "a node or a decision"
    advice = "Only numbers, and parameters that have no distribution, can be used here."
    if path[0] == "parameters" and kind == "node":
        advice = "A parameter can use only other parameters. Move this one under `nodes`."
    elif path[0] == "tables" and kind == "node":
        advice = "A table's values can use only parameters."
    elif "utility" in path[2:3] and kind == "node":
        what = "not an attribute or a parameter"
        advice = "To vary a utility by option or state, give rows with `when`."
    elif path[0] in PREFERENCES and kind == "node":
        advice = "To vary a weight by option or state, give rows with `when`."
    return BadFormula(syntax.start, f"{quoted(name)} is {what}", advice)
