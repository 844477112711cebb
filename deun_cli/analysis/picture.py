"""What a picture of a model shows, whatever it is drawn with."""

from dataclasses import dataclass
from itertools import pairwise

from deun_cli.analysis.structure import attributes_of, jtree
from deun_cli.graph.completion import added_edges
from deun_cli.model.resolve import Model


@dataclass(frozen=True)
class Shape:
    """`kind` is decision, attribute, chance or clique. The first line is the title."""

    kind: str
    lines: tuple[str, ...]


@dataclass(frozen=True)
class Arrow:
    """Between two shapes, by index. `kind` is probabilistic, utility, known, added or tree."""

    source: int
    target: int
    kind: str
    label: str = ""


@dataclass(frozen=True)
class Picture:
    title: str
    shapes: tuple[Shape, ...]
    arrows: tuple[Arrow, ...]


def network_picture(model: Model, completed: bool = False) -> Picture:
    structure, decisions = model.structure, model.network.decisions
    attributes = set(attributes_of(model))
    kinds = dict.fromkeys(decisions, "decision")
    kinds |= {name: "attribute" if name in attributes else "chance" for name in structure.nodes}
    index = {name: i for i, name in enumerate(kinds)}
    observed = [(seen, name) for name, decision in decisions.items() for seen in decision.observes]
    edges = {
        "probabilistic": [*structure.influences, *structure.probabilistic],
        "utility": [*structure.utility, *structure.contexts],
        "known": [*observed, *pairwise(decisions)],
        "added": added_edges(structure) if completed else [],
    }
    return Picture(
        model.name,
        tuple(Shape(kind, (name,)) for name, kind in kinds.items()),
        tuple(Arrow(index[a], index[b], kind) for kind, pairs in edges.items() for a, b in pairs),
    )


def tree_picture(model: Model, completed: bool = False) -> Picture:
    tree = jtree(model)
    added: dict[str, list[str]] = {}
    for source, target in tree.added if completed else ():
        added.setdefault(target, []).append(f"added: {source} -> {target}")
    shapes, arrows = [], []
    for i, clique in enumerate(tree.cliques):
        own = clique.nodes[len(clique.separator) :]
        shapes.append(
            Shape(
                "clique",
                (", ".join(clique.nodes), *(line for n in own for line in added.get(n, ()))),
            )
        )
        if clique.parent is not None:
            arrows.append(Arrow(clique.parent, i, "tree", ", ".join(clique.separator)))
    return Picture(model.name, tuple(shapes), tuple(arrows))
