"""`check` and `jtree` on the terminal."""

from deun_cli.analysis.structure.checks import Check, HeldClique, JunctionTree
from deun_cli.model.resolve.structure import Edge
from deun_cli.phrases import counted
from deun_cli.views.terminal.streams import console, say

_SHOWN = 50
# Past these, a drawn tree is wider than a terminal or too long to read, so the cliques are listed.
_DRAWN_DEPTH, _DRAWN_CLIQUES = 8, 300


def print_check(result: Check) -> None:
    if result.decomposable:
        say(f"{result.file}: decomposable", "bold green")
        return
    cyclic = any(violation.kind == "not_directional" for violation in result.violations)
    say(f"{result.file}: not {'directional' if cyclic else 'decomposable'}", "bold")
    _print_list([violation.message for violation in result.violations])
    say()
    if cyclic:
        say("`deun jtree` takes each cycle as one component.")
        say("`deun evaluate` takes the model as it is.")
        return
    say(f"Adding {counted(len(result.added), 'probabilistic edge')} would mend that:")
    _print_list([_arrow(edge) for edge in result.added])
    say()
    say("You need not add them: `deun evaluate` takes the model as it is.")


def _print_list(lines: list[str]) -> None:
    for line in lines[:_SHOWN]:
        say(f"  - {line}")
    if len(lines) > _SHOWN:
        say(f"  and {len(lines) - _SHOWN:,} more; --json lists all.")


def _arrow(edge: Edge) -> str:
    return " -> ".join(edge)


def print_junction_tree(result: JunctionTree) -> None:
    cliques = result.cliques
    if not cliques:
        say("The model has no nodes, so it has no junction tree.")
        return
    roots = sum(clique.parent is None for clique in cliques)
    shape = "Junction tree" if roots == 1 else f"Junction forest of {roots:,} trees"
    largest = counted(max(len(clique.nodes) for clique in cliques), "node")
    say(result.model, "bold")
    say(f"{shape}: {counted(len(cliques), 'clique')}, the largest of {largest}.")
    if result.added:
        say(f"It was first made decomposable with {counted(len(result.added), 'added edge')}.")
    say()
    added: dict[str, list[str]] = {}
    for edge in result.added:
        added.setdefault(edge[1], []).append(_arrow(edge))
    depths: list[int] = []
    for clique in cliques:
        depths.append(0 if clique.parent is None else depths[clique.parent] + 1)
    labels = [_label(i, clique, added) for i, clique in enumerate(cliques)]
    if max(depths) > _DRAWN_DEPTH or len(cliques) > _DRAWN_CLIQUES:
        for clique, (title, *details) in zip(cliques, labels, strict=True):
            place = "a root" if clique.parent is None else f"under C{clique.parent + 1}"
            print(f"{title}, {place}", *details, sep="\n  ")
    else:
        _draw(cliques, labels)


def _label(index: int, clique: HeldClique, added: dict[str, list[str]]) -> list[str]:
    lines = [f"C{index + 1} {{{', '.join(clique.nodes)}}}"]
    if clique.separator:
        lines.append(f"separator: {', '.join(clique.separator)}")
    for kind, probabilities in (("probability", True), ("utility", False)):
        if held := [f for f in clique.factors if f.startswith("p(") == probabilities]:
            lines.append(f"{kind}: {', '.join(held)}")
    own = clique.nodes[len(clique.separator) :]
    if edges := [edge for name in own for edge in added.get(name, ())]:
        lines.append(f"added: {', '.join(edges)}")
    return lines


def _draw(cliques: tuple[HeldClique, ...], labels: list[list[str]]) -> None:
    from rich.text import Text
    from rich.tree import Tree

    branches: list[Tree] = []
    for clique, (title, *details) in zip(cliques, labels, strict=True):
        styled = ((f"\n{line}", "yellow" if line.startswith("added") else "") for line in details)
        text = Text.assemble((title, "bold"), *styled, overflow="fold")
        branches.append(Tree(text) if clique.parent is None else branches[clique.parent].add(text))
    for clique, branch in zip(cliques, branches, strict=True):
        if clique.parent is None:
            console().print(branch)
