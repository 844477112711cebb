"""What a picture of a model shows, whatever it is drawn with."""

from dataclasses import dataclass
from itertools import pairwise

from deun_cli.analysis.structure.checks import attributes_of, jtree
from deun_cli.graph.completion import added_edges
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.structure import Edge
from deun_cli.phrases import OVERALL_VALUE


@dataclass(frozen=True)
class Shape:
    """The first line is the title.

    `kind` is decision, attribute, chance, objective or clique; or a tree's square, circle or end.
    """

    kind: str
    lines: tuple[str, ...]


@dataclass(frozen=True)
class Arrow:
    """Between shapes, by index.

    `kind` is probabilistic, lagged, utility, mutual (a utility edge each way), known, added or
    tree; or a tree's branch or best.
    """

    source: int
    target: int
    kind: str
    label: str = ""


@dataclass(frozen=True)
class Picture:
    title: str
    shapes: tuple[Shape, ...]
    arrows: tuple[Arrow, ...]
    notes: tuple[str, ...] = ()  # a decision tree has some, and is drawn from left to right


def network_picture(model: Model, completed: bool = False) -> Picture:
    """What repeats is drawn once, with lagged edges for what it takes from an earlier period."""
    structure, decisions, scope = model.structure, model.spec.decisions, model.scope
    attributes = set(attributes_of(model))
    kinds = dict.fromkeys(decisions, "decision")
    kinds |= {name: "attribute" if name in attributes else "chance" for name in structure.nodes}
    observed, lagged = list[Edge](), list(structure.lagged)
    for name, decision in decisions.items():
        for seen, period, earlier in map(scope.condition, decision.observes):
            (lagged if earlier or (period and name in model.repeated) else observed).append(
                (seen, name)
            )
    valued: list[Edge] = []
    remarks = dict.fromkeys(model.repeated, "(each period)")
    if model.objective:
        goal = f"{OVERALL_VALUE}\t"
        remarks[goal] = f"({'higher' if model.objective.sign > 0 else 'lower'} is better)"
        kinds[goal] = "objective"
        mentions = scope.mentions(model.objective.formula)
        valued = [
            (name, goal) for name in dict.fromkeys(m.name for m in mentions if m.kind == "node")
        ]
    # The items of a block share the shapes of its first.
    shapes = {name: model.blocks.first_copy(name) for name in kinds}
    index = {name: i for i, name in enumerate(dict.fromkeys(shapes.values()))}
    for name in index:
        if origin := model.blocks.origin(name):
            remarks[name] = f"(each {origin.block.name})"
    # Decisions that observe nothing are chosen together, and their order says nothing.
    in_turn = any(decision.observes for decision in decisions.values())
    recalled = [
        (a, b) for a, b in pairwise(structure.decisions) if in_turn and _remembers(model, b)
    ]
    utility = set(structure.utility)
    edges = {
        "probabilistic": [*structure.influences, *structure.probabilistic, *valued],
        "lagged": lagged,
        "utility": [*(x for x in structure.utility if x[::-1] not in utility), *structure.contexts],
        "mutual": [
            (a, b) for a, b in structure.utility if (b, a) in utility and index[a] < index[b]
        ],
        "known": [*observed, *recalled],
        "added": added_edges(structure) if completed else [],
    }
    arrows = (
        Arrow(index[shapes[a]], index[shapes[b]], kind)
        for kind, pairs in edges.items()
        for a, b in pairs
        if a == b or shapes[a] != shapes[b]
    )
    titles = {name: model.blocks.written_name(name).rstrip("\t") for name in index}
    return Picture(
        model.name,
        tuple(Shape(kinds[x], (titles[x], *filter(None, [remarks.get(x)]))) for x in index),
        tuple(dict.fromkeys(arrows)),
    )


def _remembers(model: Model, name: str) -> bool:
    return (
        model.network.decisions[model.course(name)[0] if name in model.repeated else name].sees
        is None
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
