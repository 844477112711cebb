"""The utility as a sum over the corners: Lemma 1 of the paper."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations

from deun_cli.analysis.explanation.independence import utility_parents
from deun_cli.analysis.explanation.latex import Labels, aligned
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.structure import Edge

_SPELLED_OUT = 10


@dataclass(frozen=True)
class Expansion:
    """`terms` has one term a corner; with more than ten attributes, only the general term."""

    attributes: tuple[str, ...]
    complete: bool
    terms: tuple[str, ...]
    latex: str


def expansion(model: Model) -> Expansion:
    parents = utility_parents(model)
    names = tuple(parents)
    if model.objective:
        return Expansion((), True, (), "")
    if len(names) > _SPELLED_OUT:
        text = (
            "sum over corners B of r[B] times, for each attribute, u if it is in B and 1-u if not"
        )
        latex = r"\[ u(y) = \sum_B r_B \prod_{i \in B} u(y_i \mid y^{0*}_{\Pi_i}) "
        latex += r"\prod_{i \notin B} \hat{u}(y_i \mid y^{0*}_{\Pi_i}) \]"
        return Expansion(names, False, (text,), latex)
    corners = [best for size in range(len(names) + 1) for best in combinations(names, size)]
    labels, valued = Labels(names), model.structure.valued
    latex = aligned("u(y)", [_latex_term(best, parents, valued, labels) for best in corners])
    terms = tuple(_text_term(best, parents, valued) for best in corners)
    return Expansion(names, True, terms, labels.legend() + latex)


def _text_term(
    best: tuple[str, ...], parents: dict[str, list[str]], valued: Collection[Edge]
) -> str:
    factors = []
    for name, above in parents.items():
        given = ",".join(
            p if (p, name) in valued else f"{p}{'*' if p in best else '_0'}" for p in above
        )
        factors.append(f"{'u' if name in best else 'v'}({name}{'|' if given else ''}{given})")
    return f"r[{','.join(best)}] {' '.join(factors)}"


def _latex_term(
    best: tuple[str, ...], parents: dict[str, list[str]], valued: Collection[Edge], label: Labels
) -> list[str]:
    factors = []
    for name, above in parents.items():
        marks = ("" if (p, name) in valued else "^*" if p in best else "^0" for p in above)
        given = ", ".join(f"y_{{{label(p)}}}{mark}" for p, mark in zip(above, marks, strict=True))
        function, bar = "u" if name in best else r"\hat{u}", r" \mid " if given else ""
        factors.append(f"{function}(y_{{{label(name)}}}{bar}{given})")
    corner = ",".join(map(label, best)) or r"\emptyset"
    return [rf"r_{{{corner}}} \,", *factors]
