"""Resolves `corners` and `objectives` into a hierarchy, in which each name has one parent."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from deun_cli.model.factor import Axis
from deun_cli.model.formulas.expressions import UNIT
from deun_cli.model.hierarchy import ROOT, Branch, attributes_under
from deun_cli.model.network import Corners, Network
from deun_cli.model.problems import Path, Problem
from deun_cli.model.resolve.corners import RowReader
from deun_cli.model.resolve.flat_corners import flat_corners
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import row_index
from deun_cli.model.resolve.scope import written_in
from deun_cli.model.spec.classes import WrittenBranch
from deun_cli.phrases import listing, quoted

WHOLE = "utility"  # what a question calls the root
_DEEPEST = 50


def resolve_corners(reader: Reader, network: Network) -> Corners | None:
    """Flat tables if there is one branch, of certain numbers."""
    written = reader.spec.branches()
    if (hierarchy := read_hierarchy(reader, network, written)) is None:
        return None
    corners, rows = hierarchy
    falling = (attributes_under(corners.branches, name) for name in reader.falling)
    reader.falling = {name for names in falling for name in names}
    if len(corners.branches) > 1 or any(x.random or x.risky for x in corners.numbers()):
        reader.linked = True
        return corners
    path = written[ROOT].path if ROOT in written else ()
    flat = flat_corners(reader, corners.branches[ROOT], rows, path)
    return flat and replace(flat, span=corners.span)


def read_hierarchy(
    reader: Reader, network: Network, written: Mapping[str, WrittenBranch], at_means: bool = False
) -> tuple[Corners, dict[Axis, int]] | None:
    """Corners with `branches`, and the axes of the root's rows."""
    if (children := _children(reader, written)) is None:
        _check_numbers(reader, written)
        return None
    branches, span, rows = {}, 1.0, dict[Axis, int]()
    for name, parts in children.items():
        if name not in written:
            branches[name] = _unweighted(reader, parts)
            continue
        path, each = written[name]
        one_row = len(each) == 1 and not each[0].when
        row_reader = RowReader(reader, network, name, parts, one_row, at_means)
        read = [row_reader.read(row, (*path, i)) for i, row in enumerate(each)]
        sound = [row for row in read if row]
        width = len(parts) + len({of for branch, _ in sound for of in branch.products})
        width = 2 ** len(parts) if sound and any(row.table for row in each) else width
        index = row_index(reader, each, path, row_reader.what, width)
        if index is not None and len(sound) == len(each):
            branches[name] = Branch.selected(index, [branch for branch, _ in sound])
            span, rows = max(span for _, span in sound) or 1.0, index.sizes
    if len(branches) < len(children):
        return None
    return Corners(branches=branches, span=span if ROOT in written else 1.0), rows


def _check_numbers(reader: Reader, written: Mapping[str, WrittenBranch]) -> None:
    """Reads the weights alone, so that their faults come in the same run as the names'."""
    for path, rows in written.values():
        for i, row in enumerate(rows):
            names = {(*path, i, *where) for _, where in row.members()}
            for where, text in written_in(row, (*path, i)):
                if where not in names or isinstance(where[-1], str):
                    reader.preference(text, where)


def _unweighted(reader: Reader, children: tuple[str, ...]) -> Branch:
    """The root of a model without `corners`, which needs none if it has one child."""
    spec = reader.spec
    with_corners = [name for name, scenario in spec.scenarios.items() if scenario.corners]
    if len(children) > 1:
        what = "attributes and objectives" if spec.objectives else "attributes"
        weights = ", ".join(f"{name}: WEIGHT" for name in children[:3])
        weights += ", ..." if len(children) > 3 else ""
        problem = Problem(
            ("nodes",),
            f"the model has {len(children)} {what} and no `corners` to weigh them\n"
            f"Add `corners: {{additive: {{{weights}}}}}` or another form, or run `deun elicit`.",
            True,
        )
        if with_corners and spec.scenario is None:
            names = ", ".join(children if len(children) <= 12 else [*children[:3], "..."])
            message = (
                f"only the scenarios have `corners`\nChoose {listing(with_corners, 'or')} with "
                "--scenario, or run `deun compare`. For a view that favours none, add "
                f"`corners: {{unranked: [{names}]}}`."
            )
            problem = Problem(("scenarios",), message, True)
        elif spec.scenario is not None:
            message = f"neither {quoted(spec.scenario)} nor the model has `corners`\nAdd them, or "
            advice = "run `deun elicit` with --scenario."
            problem = Problem(("scenarios", spec.scenario), message + advice, True)
        reader.missing_preferences.append(problem)
    return Branch(children, dict.fromkeys(children, UNIT))


def _children(
    reader: Reader, written: Mapping[str, WrittenBranch]
) -> dict[str, tuple[str, ...]] | None:
    """The children of each branch, with each branch after its own. The root has all the rest."""
    faults = len(reader.problems) + len(reader.missing_preferences)
    objectives = {name: branch for name, branch in written.items() if name != ROOT}
    members = {name: branch.members() for name, branch in written.items()}
    parents: dict[str, str] = {}
    for name, branch in objectives.items():
        _check_name(reader, name, branch.path, bool(members[name]))
    try:
        below = {x: [y for y in members[x] if y in objectives] for x in objectives}
        order = list(TopologicalSorter(below).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"these objectives are parts of each other: {' -> '.join(cycle[:40])}"
        reader.fail(members[cycle[-2]][cycle[-1]], message, "Remove one from its parent.", True)
        return None
    sound = True
    for parent, parts in members.items():
        for name, path in parts.items():
            at_key = path[-1] == name
            if name not in objectives and not reader.is_attribute(path, name, at_key, objectives):
                sound = False
            elif parents.setdefault(name, parent) != parent:
                both = (quoted(x) if x else "`corners`" for x in (parents[name], parent))
                message = f"{quoted(name)} is a part of both {listing(both)}"
                reader.fail(path, message, "Keep one, or it would count twice.", at_key)
    depths: dict[str, int] = {}
    for name in order:
        depths[name] = 1 + max((depths[child] for child in below[name]), default=0)
        if depths[name] == _DEEPEST + 1:
            message = f"the objectives nest more than {_DEEPEST} deep"
            reader.fail(written[name].path, message, "Merge some levels.", at_key=True)
    if not sound or len(reader.problems) + len(reader.missing_preferences) > faults:
        return None
    top = [*(members.get(ROOT, ()) if objectives else ()), *objectives, *reader.attributes]
    rest = tuple(name for name in dict.fromkeys(top) if parents.get(name, ROOT) == ROOT)
    return {name: tuple(members[name]) for name in order} | {ROOT: rest}


def _check_name(reader: Reader, name: str, path: Path, has_members: bool) -> None:
    if name in reader.spec.nodes or name in reader.spec.decisions:
        message = f"the objective {quoted(name)} shares its name with a node or a decision"
        reader.fail(path, message, "Rename one.", at_key=True)
    elif name == WHOLE:
        reader.fail(
            path, f"{quoted(name)} is reserved for the overall utility", "Rename it.", at_key=True
        )
    elif not has_members:
        advice = "Name them in a form of `corners`, as in {swings: {a: 100, b: 40}}."
        reader.fail(path, f"the objective {quoted(name)} has no parts", advice, at_key=True)
