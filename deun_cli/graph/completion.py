"""Decomposability (Definition 6 of the paper) and the completion of Proposition 1."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, product
from math import comb

from deun_cli import limits
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model.resolve.structure import Edge, Structure, parents_of, topological
from deun_cli.phrases import listing


@dataclass(frozen=True)
class Violation:
    """`kind` is "not_directional", "utility_without_path", or "unjoined_parents" of a `child`."""

    kind: str
    nodes: tuple[str, ...]
    child: str | None
    message: str


def violations(structure: Structure) -> list[Violation]:
    """Each way in which a network falls short of being decomposable."""
    _check_cycles(structure)
    broken = [
        Violation(
            "not_directional",
            cycle,
            None,
            f"The edges among {listing(cycle)} form a cycle, so the network is not directional.",
        )
        for cycle in structure.cycles
    ]
    broken += [
        Violation(
            "utility_without_path",
            (source, target),
            None,
            f"The utility of {target} depends on {source}, "
            f"but no path of probabilistic edges leads from {source} to {target}.",
        )
        for source, target in _without_path(structure)
    ]
    position = {name: i for i, name in enumerate(structure.nodes)}
    joined = set(structure.probabilistic)
    families = parents_of(structure.nodes, structure.probabilistic)
    _check_count(sum(comb(len(parents), 2) for parents in families.values()), 20)
    for child, parents in families.items():
        for first, second in combinations(sorted(parents, key=position.__getitem__), 2):
            if (first, second) not in joined:
                message = (
                    f"{first} and {second} are both parents of {child}, but no edge joins them."
                )
                broken.append(Violation("unjoined_parents", (first, second), child, message))
        _check_count(len(broken))
    return broken


def added_edges(structure: Structure) -> list[Edge]:
    """The probabilistic edges that make the network decomposable.

    First B1: an edge for each utility edge without a path, judged on the original edges. Then
    B2 until nothing is left to join, as joining parents can make new unjoined ones. One sweep
    from the last node does that: it is enough to give a node's latest parent all the others,
    since that parent is swept later and joins them in turn.
    """
    position = {name: i for i, name in enumerate(structure.nodes)}
    if structure.cycles:
        return sorted(_around_cycles(structure), key=lambda x: (position[x[0]], position[x[1]]))
    added = list(_without_path(structure))
    families = parents_of(structure.nodes, [*structure.probabilistic, *added])
    parents = {name: set(family) for name, family in families.items()}
    for name in reversed(structure.nodes):
        if len(parents[name]) > 1:
            latest = max(parents[name], key=position.__getitem__)
            new = parents[name] - parents[latest] - {latest}
            parents[latest] |= new
            added += [(parent, latest) for parent in new]
            _check_count(len(added))
    return sorted(added, key=lambda edge: (position[edge[0]], position[edge[1]]))


def _check_cycles(structure: Structure) -> None:
    """The paper suggests what to do with a cycle of utility edges, but with no other."""
    for cycle in structure.cycles:
        members = set(cycle)
        inside = [edge for edge in structure.utility if members.issuperset(edge)]
        if len(topological(list(cycle), inside)) == len(cycle):
            raise DeunError(
                "the paper's completion does not apply, since the probabilistic and utility edges "
                f"together form a cycle among {listing(cycle, most=40)}\n"
                "The commands that compute do not need it, and take the model as it is."
            )


def _around_cycles(structure: Structure) -> set[Edge]:
    """The completion with each cycle as one node, whose edges are then those of all its members."""
    _check_cycles(structure)
    sets = {name: (name,) for name in structure.nodes} | {x: c for c in structure.cycles for x in c}

    def merged(edges: Iterable[Edge]) -> tuple[Edge, ...]:
        return tuple(
            dict.fromkeys((sets[a][0], sets[b][0]) for a, b in edges if sets[a] != sets[b])
        )

    firsts = tuple(name for name in structure.nodes if sets[name][0] == name)
    simple = Structure(firsts, merged(structure.probabilistic), merged(structure.utility))
    between = [*simple.probabilistic, *added_edges(simple)]
    pairs = sum(comb(len(cycle), 2) for cycle in structure.cycles)
    _check_count(pairs + sum(len(sets[a]) * len(sets[b]) - 1 for a, b in between))
    edges = {edge for a, b in between for edge in product(sets[a], sets[b])}
    edges.update(pair for cycle in structure.cycles for pair in combinations(cycle, 2))
    return edges.difference(structure.probabilistic)


def _without_path(structure: Structure) -> Iterator[Edge]:
    """The utility edges that no path follows, but for those on a cycle."""
    on = {name: cycle for cycle in structure.cycles for name in cycle}
    direct = set(structure.probabilistic)
    doubtful = [
        (s, t) for s, t in structure.utility if (s, t) not in direct and t not in on.get(s, ())
    ]
    # One bit for each doubtful source marks the nodes that it reaches.
    flag = {source: i for i, source in enumerate(dict.fromkeys(s for s, _ in doubtful))}
    reached: dict[str, int] = {}
    for name, parents in parents_of(structure.nodes, structure.probabilistic).items():
        reached[name] = 1 << flag[name] if name in flag else 0
        for parent in parents:
            reached[name] |= reached[parent]
    return ((s, t) for s, t in doubtful if not reached[t] >> flag[s] & 1)


def _check_count(count: int, allowance: int = 1) -> None:
    if count > limits.COMPLETION_EDGES * allowance:
        raise TooLarge(
            f"making this network decomposable would add more than {limits.COMPLETION_EDGES:,} "
            "edges, which is the limit. `deun evaluate` does not need the completion."
        )
