"""What a utility diagram claims: its independence statements and the expansion of Lemma 1."""

from dataclasses import dataclass
from itertools import combinations

from deun_cli.analysis.structure import attributes_of
from deun_cli.model.problems import listing
from deun_cli.model.resolve import Model
from deun_cli.model.structure import parents_of

_SPELLED_OUT = 10
_NAMED = 12
_LATEX = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


@dataclass(frozen=True)
class Independence:
    """Given the rest, the attribute is utility independent of each that it does not depend on."""

    attribute: str
    depends_on: tuple[str, ...]
    statement: str


@dataclass(frozen=True)
class Expansion:
    """`terms` has one term a corner; with more than ten attributes, only the general term."""

    attributes: tuple[str, ...]
    complete: bool
    terms: tuple[str, ...]
    latex: str


def utility_parents(model: Model) -> dict[str, list[str]]:
    parents = parents_of(attributes_of(model), model.structure.utility)
    position = {name: i for i, name in enumerate(parents)}
    return {name: sorted(above, key=position.__getitem__) for name, above in parents.items()}


def independences(model: Model) -> tuple[Independence, ...]:
    parents = utility_parents(model)
    found = []
    for name, above in parents.items():
        rest = "every other attribute"
        if above and len(parents) <= _NAMED:
            rest = listing(other for other in parents if other != name and other not in above)
        if not above:
            statement = f"{name} is utility independent of {rest}."
        else:
            statement = f"Preferences among gambles on {name} depend on {listing(above)}."
            statement += f" It is utility independent of {rest}." * bool(rest)
        found.append(Independence(name, tuple(above), statement))
    return tuple(found)


def expansion(model: Model) -> Expansion:
    parents = utility_parents(model)
    names = tuple(parents)
    if len(names) > _SPELLED_OUT:
        text = (
            "sum over corners B of r[B] times, for each attribute, u if it is in B and 1-u if not"
        )
        latex = r"\[ u(y) = \sum_B r_B \prod_{i \in B} u(y_i \mid y^{0*}_{\Pi_i}) "
        latex += r"\prod_{i \notin B} \hat{u}(y_i \mid y^{0*}_{\Pi_i}) \]"
        return Expansion(names, False, (text,), latex)
    corners = [best for size in range(len(names) + 1) for best in combinations(names, size)]
    lines = " \\\\\n&+ ".join(_latex_term(best, parents) for best in corners)
    terms = tuple(_text_term(best, parents) for best in corners)
    return Expansion(names, True, terms, f"\\begin{{align*}}\nu(y) &= {lines}\n\\end{{align*}}")


def _text_term(best: tuple[str, ...], parents: dict[str, list[str]]) -> str:
    factors = []
    for name, above in parents.items():
        given = ",".join(f"{parent}{'*' if parent in best else '_0'}" for parent in above)
        factors.append(f"{'u' if name in best else 'v'}({name}{'|' * bool(given)}{given})")
    return f"r[{','.join(best)}] {' '.join(factors)}"


def _latex_term(best: tuple[str, ...], parents: dict[str, list[str]]) -> str:
    def label(name: str) -> str:
        plain = name.isascii() and name.isdigit()
        return name if plain else rf"\text{{{''.join(_LATEX.get(c, c) for c in name)}}}"

    factors = []
    for name, above in parents.items():
        given = ", ".join(f"y_{{{label(p)}}}^{'*' if p in best else '0'}" for p in above)
        function, bar = "u" if name in best else r"\hat{u}", r" \mid " * bool(given)
        factors.append(f"{function}(y_{{{label(name)}}}{bar}{given})")
    corner = ",".join(map(label, best)) or r"\emptyset"
    return rf"r_{{{corner}}} \, {' '.join(factors)}"
