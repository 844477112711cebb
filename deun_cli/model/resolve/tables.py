"""Reads the lookup tables: from their points, or from what their files hold."""

from itertools import pairwise

from deun_cli.model.dataset import Curves
from deun_cli.model.formulas.expressions import UNIT, Expr, lift
from deun_cli.model.formulas.operations import Lookup
from deun_cli.model.resolve.context import TableFunction
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import one_form
from deun_cli.model.spec.classes import FILE_KEYS
from deun_cli.phrases import quoted


def read_table(reader: Reader, name: str) -> None:
    table, path = reader.spec.tables[name], ("tables", name)
    form = one_form(reader, table, ("points", "file", "columns"), path, f"the table {quoted(name)}")
    if form == "points":
        for key in (key for key in ("x", "by", "y", *FILE_KEYS) if getattr(table, key)):
            message = f"`{key}` does not apply to a table of `points`"
            reader.fail((*path, key), message, "Remove it.", True)
        _from_points(reader, name, table.points or [], table.between == "step")
    elif curves := reader.spec.data.tables.get(name):
        reader.tables[name] = TableFunction(curves, reader.scale((*path, "y")))


def _from_points(reader: Reader, name: str, written: list[list[object]], step: bool) -> None:
    path, points, places = ("tables", name, "points"), dict[float, Expr](), dict[float, Expr]()
    for where, written_x, written_y in reader.pairs(written, path, "[x, y]"):
        if (x := reader.number(written_x, (*where, 0))) in points:
            advice = "Give each x once. For jumps, write `between: step`."
            reader.fail(where, f"the table {quoted(name)} has two points at {x:g}", advice)
        points[x] = reader.formula(written_y, (*where, 1))
        places[x] = reader.formula(written_x, (*where, 0)) if reader.shifts else lift(x)
    if any(len(point) != 2 for point in written):
        return
    if not points:
        reader.fail(path, f"the table {quoted(name)} has no points", "List them: [[x, y], ...].")
        return
    xs = tuple(sorted(points))
    fixed = Lookup(xs, tuple(points[x].number or 0.0 for x in xs), step)
    varying = tuple(
        (y, Lookup(xs, tuple(float(points[x] is y) for x in xs), step))
        for y in dict.fromkeys(points.values())
        if y.number is None
    )
    used = (m.name for _, y in written for m in reader.scope.mentions(y) if m.kind == "parameter")
    uses = tuple(other for other in used if other not in reader.parameters)
    shifted = tuple(
        (points[x] - points[before], lift(x), places[x])
        for before, x in pairwise(xs)
        if step and places[x].random
    )
    reader.tables[name] = TableFunction(Curves({(): fixed}), UNIT, varying, uses, shifted)
