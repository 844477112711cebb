"""The graph of a model: its edges as listed or as the nodes imply, and one topological order."""

import heapq
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from deun_cli.model.problems import Path, closest, quoted
from deun_cli.model.reader import Reader
from deun_cli.model.spec import Row

Edge = tuple[str, str]
_ARROW = re.compile(r"-+>|\u2192|[\u2013\u2014]>")
_KINDS = ("probabilistic", "utility")


@dataclass(frozen=True)
class Structure:
    """`nodes` are in one topological order of both kinds of edge, with ties in file order.

    Decisions are no vertices of the paper's graph. `influences` run from them to the nodes whose
    distribution they set, and `contexts` from an option or a state to a utility that it sets.
    """

    nodes: tuple[str, ...]
    probabilistic: tuple[Edge, ...]
    utility: tuple[Edge, ...]
    influences: tuple[Edge, ...] = ()
    contexts: tuple[Edge, ...] = ()


def parents_of(nodes: Iterable[str], edges: Iterable[Edge]) -> dict[str, list[str]]:
    parents: dict[str, list[str]] = {name: [] for name in nodes}
    for source, target in edges:
        parents[target].append(source)
    return parents


def resolve_structure(reader: Reader, edge_kinds: Sequence[str] = _KINDS) -> Structure:
    """`edge_kinds` is the order in which the file lists the two kinds."""
    spec = reader.spec
    edges, contexts = _used_edges(reader)
    names = dict.fromkeys(spec.nodes)
    for kind in edge_kinds:
        if (written := getattr(spec.edges, kind, None)) is None:
            continue
        listed = dict(_listed_edges(reader, written, ("edges", kind)))
        for (source, target), path in edges[kind].items():
            if source in spec.nodes and (source, target) not in listed:
                reader.fail(
                    path,
                    f"{quoted(target)} depends on {quoted(source)}, but that edge is not listed",
                    f"Add `{source} -> {target}` to the {kind} edges, or leave the list out.",
                    at_key=True,
                )
        edges[kind] = listed | {e: p for e, p in edges[kind].items() if e[0] in spec.decisions}
        names.update((n, None) for edge in listed for n in edge if n not in spec.decisions)
    chance = {kind: [edge for edge in edges[kind] if edge[0] in names] for kind in _KINDS}
    paths = {edge: edges[kind][edge] for kind in reversed(_KINDS) for edge in chance[kind]}
    structure = Structure(
        _sorted(reader, list(names), paths),
        tuple(chance["probabilistic"]),
        tuple(chance["utility"]),
        tuple(edge for edge in edges["probabilistic"] if edge[0] in spec.decisions),
        tuple(dict.fromkeys([*contexts, *(e for e in edges["utility"] if e[0] in spec.decisions)])),
    )
    _check_observations(reader, structure)
    return structure


def _used_edges(reader: Reader) -> tuple[dict[str, dict[Edge, Path]], list[Edge]]:
    edges: dict[str, dict[Edge, Path]] = {kind: {} for kind in _KINDS}
    contexts: list[Edge] = []
    nodes = reader.spec.nodes
    for name, node in nodes.items():
        for key in ("normal", "categorical", "utility"):
            rows: list[Row] = getattr(node, key) or []
            seen = {name}
            for i, row in enumerate(rows):
                for part in ("when", "coefficients") if key == "normal" else ("when",):
                    for source in getattr(row, part) or ():
                        if source in seen and (source != name or part == "when"):
                            continue
                        seen.add(source)
                        path = ("nodes", name, key, i, part, source)
                        if key != "utility" and (source in nodes or source in reader.domains):
                            edges["probabilistic"][source, name] = path
                        elif source in reader.attributes:
                            edges["utility"][source, name] = path
                        elif source in reader.domains:
                            contexts.append((source, name))
    return edges, contexts


def _listed_edges(reader: Reader, written: list[object], path: Path) -> Iterator[tuple[Edge, Path]]:
    for i, entry in enumerate(written):
        ends = _ARROW.split(entry) if isinstance(entry, str) else entry
        if not (
            isinstance(ends, list)
            and len(ends) == 2
            and all(isinstance(end, str) and end.strip() for end in ends)
        ):
            shown = quoted(entry) if isinstance(entry, str) else "this"
            reader.fail((*path, i), f"{shown} is not an edge", "Write each as `a -> b` or [a, b].")
            continue
        source, target = (end.strip() if isinstance(entry, str) else end for end in ends)
        if target in reader.spec.decisions:
            advice = f"If it is known by then, write `observes: [{source}]` in the decision."
            reader.fail(
                (*path, i), f"an edge cannot lead into the decision {quoted(target)}", advice
            )
        elif path[-1] == "probabilistic" and _normal_into_categorical(reader, source, target):
            message = (
                f"the categorical {quoted(target)} cannot have the normal parent {quoted(source)}"
            )
            reader.fail((*path, i), message, "Turn the edge round, or make both categorical.")
        else:
            yield (source, target), (*path, i)


def _normal_into_categorical(reader: Reader, source: str, target: str) -> bool:
    node = reader.spec.nodes.get(source)
    return bool(node and node.normal and target in reader.domains)


def _sorted(reader: Reader, names: list[str], edges: dict[Edge, Path]) -> tuple[str, ...]:
    position = {name: i for i, name in enumerate(names)}
    children = parents_of(names, ((target, source) for source, target in edges))
    waiting = {name: len(parents) for name, parents in parents_of(names, edges).items()}
    ready = [position[name] for name in names if not waiting[name]]
    order = []
    while ready:
        order.append(name := names[heapq.heappop(ready)])
        for child in children[name]:
            waiting[child] -= 1
            if not waiting[child]:
                heapq.heappush(ready, position[child])
    if len(order) < len(names):
        _report_cycles(reader, edges, position)
    return (*order, *(name for name in names if waiting[name]))


def _report_cycles(reader: Reader, edges: dict[Edge, Path], position: dict[str, int]) -> None:
    import networkx as nx

    graph = nx.DiGraph(list(edges))
    for knot in nx.strongly_connected_components(graph):
        start = min(knot, key=position.__getitem__)
        if len(knot) > 1 or graph.has_edge(start, start):
            cycle = [(edge[0], edge[1]) for edge in nx.find_cycle(graph.subgraph(knot), start)]
            names = [source for source, _ in cycle]
            shown = names if len(names) <= 40 else [*names[:20], "...", *names[-20:]]
            reader.fail(
                edges[cycle[-1]],
                f"the edges form a cycle: {' -> '.join([*shown, names[0]])}",
                "Remove one or turn it round. Probabilistic and utility edges count together.",
            )


def _check_observations(reader: Reader, structure: Structure) -> None:
    decisions = list(reader.spec.decisions)
    turn = {name: i for i, name in enumerate(decisions)}
    parents = parents_of(structure.nodes, [*structure.probabilistic, *structure.influences])
    # For each node, the last decision that it depends on.
    latest: dict[str, int] = {}
    for name in structure.nodes:
        latest[name] = max((turn.get(p, latest.get(p, -1)) for p in parents[name]), default=-1)
    for name, decision in reader.spec.decisions.items():
        for i, seen in enumerate(decision.observes):
            path = ("decisions", name, "observes", i)
            if seen in turn and turn[seen] >= turn[name]:
                message = f"{quoted(name)} cannot observe {quoted(seen)}, which is not yet decided"
                reader.fail(
                    path, message, "List the decisions in the order in which they are taken."
                )
            elif seen not in latest and seen not in turn:
                reader.unknown(path, seen, "a node", structure.nodes)
            elif latest.get(seen, -1) >= turn[name]:
                cause = decisions[latest[seen]]
                cause = "that decision" if cause == name else f"the later decision {quoted(cause)}"
                message = f"{quoted(name)} cannot observe {quoted(seen)}, which depends on {cause}"
                reader.fail(path, message, "Remove it, or list the decisions in another order.")


def edge_naming(reader: Reader, name: str) -> tuple[Path, str | None]:
    """The first listed edge with a name that `nodes` lacks, and the node that may be meant."""
    match = closest(name, [*reader.spec.nodes, *reader.spec.decisions])
    for kind in _KINDS:
        for i, entry in enumerate((getattr(reader.spec.edges, kind, None) or [])[:1000]):
            ends = _ARROW.split(entry) if isinstance(entry, str) else entry
            if isinstance(ends, list) and name in [str(end).strip() for end in ends]:
                return ("edges", kind, i), match
    return ("edges",), match
