"""The graph of a model: its edges as listed or as the nodes imply, and one topological order."""

import heapq
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from deun_cli.model.problems import Path
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import names_ends
from deun_cli.model.resolve.scope import Mention, written_in
from deun_cli.model.spec.classes import Node
from deun_cli.phrases import closest, listing, quoted

Edge = tuple[str, str]
_ARROW = re.compile(r"-+>|\u2192|[\u2013\u2014]>")
_KINDS = ("probabilistic", "utility")


@dataclass(frozen=True)
class Structure:
    """The graph of a model.

    `nodes` are in one topological order of both kinds of edge, with ties in file order.
    Nodes that lie on `cycles` of the two kinds together stand side by side, each set in the order
    of its probabilistic edges. A `valued` edge is a utility edge from a value, not from two ends.
    Decisions are no vertices of the paper's graph. `influences` run from them to the nodes whose
    distribution they set, and `contexts` from an option or a state to a utility that it sets.
    `lagged` edges run from one period to a later one, and have no part in the order.
    `decisions` are in the order in which they are taken.
    """

    nodes: tuple[str, ...]
    probabilistic: tuple[Edge, ...]
    utility: tuple[Edge, ...]
    influences: tuple[Edge, ...] = ()
    contexts: tuple[Edge, ...] = ()
    cycles: tuple[tuple[str, ...], ...] = ()
    lagged: tuple[Edge, ...] = ()
    decisions: tuple[str, ...] = ()
    valued: tuple[Edge, ...] = ()

    def downstream(self, names: Iterable[str]) -> dict[str, str]:
        """These names and the nodes that depend on them, each with one name that it depends on."""
        causes = {name: name for name in names}
        edges = [*self.influences, *self.probabilistic, *self.lagged]
        while new := {b: causes[a] for a, b in edges if a in causes and b not in causes}:
            causes |= new
        return causes


def parents_of(nodes: Iterable[str], edges: Iterable[Edge]) -> dict[str, list[str]]:
    parents: dict[str, list[str]] = {name: [] for name in nodes}
    for source, target in edges:
        parents[target].append(source)
    return parents


def resolve_structure(reader: Reader, edge_kinds: Sequence[str] = _KINDS) -> Structure:
    """The checked graph. `edge_kinds` is the order in which the file lists the two kinds."""
    spec = reader.spec
    used, contexts, lagged = _used_edges(reader)
    cornered, valued = _utility_edges(reader)
    edges = {"probabilistic": used, "utility": valued | cornered}
    _check_expansion(reader, cornered, valued)
    names = dict.fromkeys(spec.nodes)
    for kind in edge_kinds:
        if (written := getattr(spec.edges, kind, None)) is None:
            continue
        listed = dict(_listed_edges(reader, written, ("edges", kind)))
        for (source, target), path in edges[kind].items():
            of_items = any(map(reader.scope.blocks.origin, (source, target)))
            if source in spec.nodes and (source, target) not in listed and not of_items:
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
    order, cycles = topological(list(names), paths), list[tuple[str, ...]]()
    if len(order) < len(names):
        ordered = {
            e: path for e, path in paths.items() if e in edges["probabilistic"] or e[0] == e[1]
        }
        order, cycles = _with_cycles_together(_sorted(reader, list(names), ordered), paths)
    structure = Structure(
        tuple(order),
        tuple(chance["probabilistic"]),
        tuple(chance["utility"]),
        tuple(edge for edge in edges["probabilistic"] if edge[0] in spec.decisions),
        tuple(dict.fromkeys([*contexts, *(e for e in edges["utility"] if e[0] in spec.decisions)])),
        tuple(cycles),
        tuple(lagged),
        valued=tuple(valued),
    )
    structure = replace(structure, decisions=_decision_order(reader, structure))
    _check_observations(reader, structure)
    return structure


def _used_edges(reader: Reader) -> tuple[dict[Edge, Path], list[Edge], dict[Edge, None]]:
    """The probabilistic edges, those from a utility's other conditions, and the lagged ones."""
    edges: dict[Edge, Path] = {}
    contexts: list[Edge] = []
    lagged: dict[Edge, None] = {}
    spec, repeated = reader.spec, reader.scope.repeated
    for name, node in spec.nodes.items():
        for source, earlier, path in _parents(reader, name, node):
            if earlier and name in repeated:
                lagged[source, name] = None
            elif source in spec.nodes or source in spec.decisions:
                edges.setdefault((source, name), path)
        for row in node.utility or ():
            for key in row.when or ():
                source = reader.scope.condition(key)[0]
                if source in reader.domains and source not in reader.attributes:
                    contexts.append((source, name))
    return edges, contexts, lagged


def _utility_edges(reader: Reader) -> tuple[dict[Edge, Path], dict[Edge, Path]]:
    """The utility edges from an attribute's two ends, and those from its value."""
    cornered: dict[Edge, Path] = {}
    valued: dict[Edge, Path] = {}
    for name in reader.attributes:
        rows, path = reader.spec.nodes[name].utility or [], ("nodes", name, "utility")
        for i, row in enumerate(rows):
            for source in row.when or ():
                if (
                    source != name
                    and source in reader.attributes
                    and (source, name) not in cornered
                ):
                    kind = cornered if names_ends(reader, source, rows) else valued
                    kind.setdefault((source, name), (*path, i, "when", source))
        for where, text in written_in(rows, path):
            sources = (x.name for x in reader.scope.mentions(text) if x.kind == "node")
            for source in sources:
                if source != name and source in reader.attributes:
                    valued.setdefault((source, name), where)
    return cornered, valued


def _check_expansion(reader: Reader, cornered: dict[Edge, Path], valued: dict[Edge, Path]) -> None:
    """The attributes need an order in which each has the ends of earlier ones, and later values."""
    edges = {(child, parent): path for (parent, child), path in valued.items()} | cornered
    names = list(reader.attributes)
    for cycle in _cycles(names, edges) if len(topological(names, edges)) < len(names) else ():
        steps = list(pairwise([*cycle, cycle[0]]))
        clauses = (
            f"{b} on the ends of {a}" if (a, b) in cornered else f"{a} on the value of {b}"
            for a, b in steps
        )
        message = (
            "the utilities depend on each other in a cycle that cannot be resolved: "
            f"{listing(clauses)}"
        )
        first, second = steps[-1]
        if all(step in cornered for step in steps):
            how = "a row for each state, or a formula," if first in reader.domains else "a formula"
            advice = (
                f"That does not define the utility between the ends. The utility of {second} "
                f"needs {how} of {first}, in place of its worst and best."
            )
        else:
            first, second = next(step for step in reversed(steps) if step not in cornered)
            advice = (
                "If each is a formula of the others, they may contradict each other. "
                f"Give the utility of {first} only for `when: {{{second}: worst}}` and `best`."
            )
        reader.fail(edges[first, second], message, advice)


def _parents(reader: Reader, name: str, node: Node) -> Iterator[tuple[str, bool, Path]]:
    """Each name that a node's distribution uses, whether from an earlier period, and where."""
    scope, path = reader.scope, ("nodes", name)
    distributions = node.named()
    for key, rows in distributions.items():
        for i, row in enumerate(rows):
            for part in ("when", "coefficients"):
                for word in getattr(row, part, None) or ():
                    if word != name or part != "when":
                        source, period, earlier = scope.condition(word)
                        yield source, earlier or bool(period), (*path, key, i, part, word)
    start = None if node.start in (node.states or ()) else node.start
    for where, text in written_in({**distributions, "start": start}, path):
        itself = (
            Mention("node", name) if where[2::2] == ("categorical", "p") and not where[5:] else None
        )
        mentions = (m for m in scope.mentions(text) if m.kind == "node" and m != itself)
        yield from ((m.name, m.lagged, where) for m in mentions)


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
            message = f"an edge cannot lead into the decision {quoted(target)}"
            reader.fail((*path, i), message, advice)
        else:
            yield (source, target), (*path, i)


def topological(names: list[str], edges: Collection[Edge]) -> list[str]:
    """Parents first, and ties as in `names`. What lies on or after a cycle is left out."""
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
    return order


def _sorted(reader: Reader, names: list[str], edges: dict[Edge, Path]) -> list[str]:
    order = topological(names, edges)
    for cycle in _cycles(names, edges) if len(order) < len(names) else ():
        path = edges[cycle[-1], cycle[0]]
        message = f"these nodes depend on each other in a cycle: {_cycle_text(cycle)}"
        advice = "Remove one of these dependencies, or reverse it."
        if len(cycle) == 1:
            message, advice = f"{quoted(cycle[0])} depends on itself", "Remove that dependency."
        if path[0] == "nodes" and reader.scope.repeated.issuperset(cycle):
            advice = (
                f"For the value of {cycle[-1]} in the period before, write {_previous(cycle[-1])}."
            )
        reader.fail(path, message, advice)
    return list(dict.fromkeys([*order, *names]))


def _with_cycles_together(
    names: list[str], edges: Collection[Edge]
) -> tuple[list[str], list[tuple[str, ...]]]:
    """An order in which each set of nodes on cycles counts as one, and those sets."""
    import networkx as nx

    position = {name: i for i, name in enumerate(names)}
    components = nx.strongly_connected_components(nx.DiGraph(list(edges)))
    cycles = [tuple(sorted(x, key=position.__getitem__)) for x in components if len(x) > 1]
    cycles.sort(key=lambda members: position[members[0]])
    sets = {name: (name,) for name in names} | {name: x for x in cycles for name in x}
    between = {(sets[a][0], sets[b][0]) for a, b in edges if sets[a] != sets[b]}
    firsts = topological([name for name in names if sets[name][0] == name], between)
    return [name for first in firsts for name in sets[first]], cycles


def _cycle_text(cycle: Sequence[str]) -> str:
    shown = cycle if len(cycle) <= 40 else [*cycle[:20], "...", *cycle[-20:]]
    return " -> ".join([*shown, cycle[0]])


def _cycles(names: list[str], edges: Iterable[Edge]) -> Iterator[tuple[str, ...]]:
    import networkx as nx

    graph, position = nx.DiGraph(list(edges)), {name: i for i, name in enumerate(names)}
    for knot in nx.strongly_connected_components(graph):
        start = min(knot, key=position.__getitem__)
        if len(knot) > 1 or graph.has_edge(start, start):
            yield tuple(edge[0] for edge in nx.find_cycle(graph.subgraph(knot), start))


def _decision_order(reader: Reader, structure: Structure) -> tuple[str, ...]:
    """As written, except that an amount comes first if an earlier decision observes its effects."""
    early, seen = [], set[str]()
    for name, decision in reader.spec.decisions.items():
        is_static_amount = decision.options is None and not decision.observes
        if is_static_amount and not seen.isdisjoint(structure.downstream([name])):
            early.append(name)
        seen.update(reader.scope.condition(key)[0] for key in decision.observes)
    return tuple(dict.fromkeys([*early, *reader.spec.decisions]))


def _previous(name: str) -> str:
    return f"previous({name.replace(' ', '_')})"


def _check_observations(reader: Reader, structure: Structure) -> None:
    """A decision can observe only nodes and decisions that come before it."""
    decisions = structure.decisions
    turn = {name: i for i, name in enumerate(decisions)}
    parents = parents_of(structure.nodes, [*structure.probabilistic, *structure.influences])
    # For each node, the last decision that it depends on.
    latest: dict[str, int] = {}
    for name in structure.nodes:
        latest[name] = max((turn.get(p, latest.get(p, -1)) for p in parents[name]), default=-1)
    repeated = reader.scope.repeated
    last_inside = max((turn.get(name, latest.get(name, -1)) for name in repeated), default=-1)
    latest |= {n: max(latest[n], last_inside) for n in after_periods(structure, repeated)}
    for name, decision in reader.spec.decisions.items():
        for i, key in enumerate(decision.observes):
            path = ("decisions", name, "observes", i)
            seen, period, earlier = reader.scope.condition(key)
            if (earlier or period) and (name in repeated or last_inside < turn[name]):
                continue
            if seen not in latest and seen not in turn:
                _refuse_unobservable(reader, path, seen, structure)
                continue
            if seen in turn and turn[seen] >= turn[name]:
                why = "is not yet decided"
                advice = "List the decisions in the order in which they are taken."
            elif latest.get(seen, -1) < turn[name]:
                continue
            elif (cause := decisions[latest[seen]]) == name:
                why = "depends on that decision"
                advice = "Remove it: `observes` lists only what is known before deciding."
            else:
                why = f"depends on the later decision {quoted(cause)}"
                advice = "Remove it, or list the decisions in another order."
            if name in repeated and seen in repeated:
                advice = f"To observe its value in the period before, write {_previous(seen)}."
                if turn.get(seen, latest.get(seen)) != turn[name]:
                    advice += " Or list the decisions in another order."
            reader.fail(path, f"{quoted(name)} cannot observe {quoted(seen)}, which {why}", advice)


def _refuse_unobservable(reader: Reader, path: Path, name: str, structure: Structure) -> None:
    if name in reader.scope.owners:
        message = f"{quoted(name)} is a parameter, and a decision can observe only nodes"
        advice = f"Add a node such as `seen: {{formula: {name}}}`, and observe that."
        reader.fail(path, message, advice)
    else:
        reader.unknown(path, name, "a node", structure.nodes)


def after_periods(structure: Structure, repeated: Collection[str]) -> set[str]:
    """The nodes outside the periods that depend on something inside."""
    late: set[str] = set()
    if repeated:
        edges = [*structure.probabilistic, *structure.influences]
        for name, parents in parents_of(structure.nodes, edges).items():
            if name not in repeated and any(p in repeated or p in late for p in parents):
                late.add(name)
    return late


def edge_naming(reader: Reader, name: str) -> tuple[Path, str | None]:
    """The first listed edge with a name that `nodes` lacks, and the node that may be meant."""
    match = closest(name, [*reader.spec.nodes, *reader.spec.decisions])
    for kind in _KINDS:
        for i, entry in enumerate((getattr(reader.spec.edges, kind, None) or [])[:1000]):
            ends = _ARROW.split(entry) if isinstance(entry, str) else entry
            if isinstance(ends, list) and name in [str(end).strip() for end in ends]:
                return ("edges", kind, i), match
    return ("edges",), match
