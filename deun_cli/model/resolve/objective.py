"""Resolves `maximize` or `minimize`, and finds the terms that its writer would recognise."""

from dataclasses import dataclass, replace

from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr, select
from deun_cli.model.formulas.syntax import Syntax
from deun_cli.model.network import Network
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve.binding import Binder
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import row_index
from deun_cli.model.spec.classes import ModelFile
from deun_cli.phrases import excerpt, listing

_MOST_TERMS, _DEEPEST = 24, 20
_FIXED = "the fixed "  # a bare number would not read as a name


@dataclass(frozen=True)
class Objective:
    """What a model maximizes or minimizes.

    `sense` is "maximize" or "minimize". `unit` is empty where no node tells it.
    """

    sense: str
    formula: str
    unit: str

    @property
    def sign(self) -> float:
        return 1.0 if self.sense == "maximize" else -1.0


def senses(spec: ModelFile) -> list[str]:
    return [key for key in ("maximize", "minimize") if getattr(spec, key) is not None]


def _is_sum(syntax: Syntax) -> bool:
    return syntax.signs[:1] in (("+",), ("-",))


def objective_of(reader: Reader) -> Objective | None:
    for sense in senses(reader.spec):
        text = str(getattr(reader.spec, sense))
        syntax = reader.scope.syntax(text)
        added = syntax.parts if _is_sum(syntax) else [syntax]
        mentions = [reader.scope.find(part.word) for part in added if part.kind == "name"]
        nodes = [reader.spec.nodes.get(m.name) for m in mentions if m and m.kind == "node"]
        units = {node.unit for node in nodes if node and node.unit}
        return Objective(sense, " ".join(text.split()), units.pop() if len(units) == 1 else "")
    return None


def resolve_objective(reader: Reader, network: Network) -> Network:
    """The network with its objective, signed so that more is better."""
    sense, *others = senses(reader.spec)
    rivals = [f"`{other}`" for other in others] + [
        f"`{key}`" for key in ("corners", "objectives") if getattr(reader.spec, key)
    ]
    with_preferences = (
        x for x, written in reader.spec.scenarios.items() if written.corners or written.objectives
    )
    rivals += [f"the preferences of {name}" for name in with_preferences]
    rivals += [f"the utility of {name}" for name in reader.attributes]
    if rivals:
        advice = "Keep one objective: `maximize`, `minimize`, or utilities with their `corners`."
        message = f"the model has both `{sense}` and {listing(rivals)}"
        if len(rivals) > 1:
            message = f"the model has `{sense}`, and also {listing(rivals)}"
        reader.fail((sense,), message, advice, True)
    written, sign = getattr(reader.spec, sense), 1.0 if sense == "maximize" else -1.0
    value, reader.linked = reader.formula(written, (sense,)), True
    terms = {}
    # After a fault, even one that was cut out before now, the formula may not bind.
    if reader.with_terms and not (reader.problems or reader.damaged):
        terms = _terms(reader, str(written), (sense,), 0)
    return replace(network, objective=value * sign, terms={k: x * sign for k, x in terms.items()})


def _terms(reader: Reader, text: str, path: Path, depth: int) -> dict[str, Expr]:
    binder = Binder(reader, text, path)

    def shown(syntax: Syntax) -> str:
        return excerpt(text[syntax.start : syntax.end])[1:-1]

    def split(syntax: Syntax, whole: bool) -> dict[str, Expr]:
        terms: dict[str, Expr] = {}
        sums = [part for part in syntax.parts if _is_sum(part)]
        if _is_sum(syntax):
            for sign, part in zip(("+", *syntax.signs), syntax.parts, strict=True):
                for label, term in split(part, False).items():
                    terms[label] = terms.get(label, NOTHING) + (-term if sign == "-" else term)
        elif syntax.kind == "negate":
            terms = {label: -term for label, term in split(syntax.parts[0], whole).items()}
        elif whole and set(syntax.signs) == {"*"} and len(sums) == 1:
            others = [part for part in syntax.parts if part is not sums[0]]
            factor = UNIT
            for part in others:
                factor = factor * binder.value(part)
            # A condition only says when the terms count, but any other factor is part of them.
            named = [part for part in others if part.kind != "chain"]
            prefix = "".join(f"{shown(part)} * " for part in named)
            terms = {
                (prefix + label.removeprefix(_FIXED) if prefix else label): factor * x
                for label, x in split(sums[0], False).items()
            }
        elif whole and syntax.kind == "name" and depth < _DEEPEST:
            terms = _node_terms(reader, syntax.word, depth + 1)
        if 1 < len(terms) <= _MOST_TERMS:
            return terms
        label = shown(syntax)
        return {label if parse_number(label) is None else _FIXED + label: binder.value(syntax)}

    return split(reader.scope.syntax(text), True)


def _node_terms(reader: Reader, word: str, depth: int) -> dict[str, Expr]:
    """An objective that is just a formula node has that node's terms."""
    mention = reader.scope.find(word)
    node = reader.spec.nodes.get(mention.name) if mention and mention.kind == "node" else None
    if not (mention and node and node.formula):
        return {}
    path, rows = ("nodes", mention.name, "formula"), node.formula
    if len(rows) > _MOST_TERMS or (index := row_index(reader, rows, path, "")) is None:
        return {}
    depth = depth if len(rows) == 1 else _DEEPEST
    each = [
        _terms(reader, str(getattr(row, "is")), (*path, i, "is"), depth)
        for i, row in enumerate(rows)
    ]
    for row, terms in zip(rows, each, strict=True):
        for number in [label for label in terms if label.startswith(_FIXED)]:
            when = listing(
                f"{name} is {listing(x, 'or') if isinstance(x, list) else x}"
                for name, x in (row.when or {}).items()
            )
            label_in_row = mention.name if len(terms) == 1 else f"{number} in {mention.name}"
            terms[f"{label_in_row} when {when}" if when else label_in_row] = terms.pop(number)
    labels = dict.fromkeys(label for terms in each for label in terms)
    return {label: select(index, [terms.get(label, NOTHING) for terms in each]) for label in labels}
