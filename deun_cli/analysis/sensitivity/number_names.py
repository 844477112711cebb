"""What a number that is written in a model's file is called: by scripts, and by people."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from deun_cli.model.formulas.syntax import Syntax, parse
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve.context import LITERAL
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.variants import Variants
from deun_cli.model.spec.classes import is_requirement
from deun_cli.phrases import listing, quoted

_AROUND = 14  # letters of a formula on each side of a number, in its name
_LONGEST_LIMITED = 30  # letters of what a requirement limits, for a label to quote it
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
_TERMS = {
    "p": "probability",
    "min": "minimum",
    "max": "maximum",
    "n": "number of trials",
    "rho": "correlation",
    "start": "starting value",
}


class Names(NamedTuple):
    """The `name` is in the JSON, so it cannot change. The `label` fits into a sentence."""

    name: str
    label: str


def place_of(path: Path) -> Path:
    """The path of the formula that a number is in, or else the number's own."""
    return path[: path.index(LITERAL)] if LITERAL in path else path


def written_at(model: Model, path: Path) -> Any:
    """The part of the file at a path."""
    part: Any = model.spec
    key: Any
    for key in path:
        part = part[key] if isinstance(part, dict | list) else getattr(part, str(key))
    return part


def names_in_row(model: Model, row: Path, path: Path) -> Names:
    """The names of a number in a row of a distribution, a utility or the corners."""
    written, (key, *rest) = written_at(model, row), path[len(row) :]
    owner = model.blocks.written_name(str(row[1])) if row[0] == "nodes" else ""
    owner = str(row[-2]) if row[-3:-2] == ("objectives",) else owner
    within = f" within {owner}" if owner else ""
    entry: Any = rest[0] if rest else None
    match key:
        case "coefficients":
            what, label = f"slope on {entry}", f"the slope of {owner} on {entry}"
        case "interval":
            what, label = _names_of_end(owner, entry)
        case "p":
            state = _state(model, row[1], entry)
            what, label = f"P({state})", f"the chance that {owner} is {state}"
        case "points":
            what = f"{('value', 'utility')[int(rest[1])]} of point {entry + 1}"
            label = f"the {what} on the curve for {owner}"
        case "values":
            what, label = f"value of {entry}", f"the utility when {owner} is {entry}"
        case "table":
            best = written.table[entry].best
            what = f"corner [{', '.join(best)}]"
            label = f"the utility of {f'only {listing(best)}' if best else 'none'} at best{within}"
        case "multilinear":
            what = f"weight of [{', '.join(written.multilinear[entry].of)}]"
            label = f"the {what}{within}"
        case "additive":
            # --weights moves its share, which reaches the same switch at another value.
            what, label = f"weight of {entry}", f"the unscaled weight of {entry}{within}"
        case "multiplicative":
            what, label = f"weight of {entry}", f"the weight of {entry}{within}"
        case "swings":
            end = ("least ", "most ")[int(rest[1])] if rest[1:] else ""
            what = f"{end}points for {entry}"
            label = f"the {end.replace('most', 'greatest')}swing weight of {entry}{within}"
        case "losses":
            what, label = f"loss from {entry}", f"the loss from {entry}{within}"
        case "risk_tolerance":
            what, label = "risk tolerance", f"the risk tolerance for {owner}"
        case _:
            what = str(key).replace("_", " ")
            label = f"the {what} of {'the utility of ' if row[2] == 'utility' else ''}{owner}"
    condition = _condition(written.when or {})
    return Names((f"{owner}: {what}" if owner else what) + condition, label + condition)


def names_outside_rows(variants: Variants, path: Path) -> Names:
    """The names of a number in a formula, a table, or a distribution other than a plain normal."""
    model, place = variants.model, place_of(path)
    owner = str(place[1] if len(place) > 1 and isinstance(place[1], str) else place[0])
    owner = "require" if place[0] == "items" else model.blocks.written_name(owner)
    what, label = _names_of_place(model, place, owner)
    if LITERAL in path:
        formula, start = str(written_at(model, place)), int(path[-1])
        number = str(variants.numbers[path][0])
        what = _marked(formula, start, number)
        limit = _limit_label(model, place, start) if is_requirement(place) else None
        label = limit or f"the {_which(parse(formula), start, number)} in {label}"
    rows = (written_at(model, place[: end + 1]) for end in reversed(range(len(place) - 1)))
    condition = _condition(next((x.when for x in rows if getattr(x, "when", None)), {}))
    return Names(f"{owner}: {what}{condition}", label + condition)


def _names_of_place(model: Model, place: Path, owner: str) -> Names:
    """What a key of the file is called. The name is what follows that of its owner."""
    key = next(key for key in reversed(place) if isinstance(key, str))
    if place[0] in ("maximize", "minimize"):
        return Names(key, "the objective")
    if is_requirement(place):
        requirement = _requirement_label(model, place)
        return Names(key, f"the chance asked of {requirement}" if key == "chance" else requirement)
    if place[0] == "tables":
        what = f"value of point {int(place[3]) + 1}" if place[3:] else "factor on all its values"
        return Names(what, f"the {what} of {owner}" if place[3:] else f"a factor on all of {owner}")
    if place[2:3] == ("start",) and place[3:]:
        state = _state(model, place[1], place[3])
        return Names(f"start in {state}", f"the chance that {owner} starts in {state}")
    if place[2:3] == ("multinormal",):
        return Names(f"mean of {key}", f"the mean of {owner}.{key}")
    if "interval" in place[3:]:
        return _names_of_end(owner, int(place[-1]))
    if place[0] == "correlations":
        first, second = written_at(model, place[:2]).between
        return Names(key, f"the correlation of {first} and {second}")
    if place[2:3] == ("categorical",) and place[5:]:
        return Names(key, f"the chance that {owner} is {_state(model, place[1], place[5])}")
    if place[2:3] == ("dirichlet",):
        return Names(key, f"the count of {key} in {owner}")
    if "quantiles" in place[2:-1] and key not in _TERMS:
        return Names(key, f"the {key} quantile of {owner}")
    if key in ("is", "value"):
        is_number = parse_number(str(written_at(model, place))) is not None
        return Names("value", owner if is_number else f"the formula for {owner}")
    return Names(key, f"the {_TERMS.get(key, key.replace('_', ' '))} of {owner}")


def _names_of_end(owner: str, end: int) -> Names:
    """What the lower or the upper end of an interval is called."""
    what = f"{('lower', 'upper')[end]} end"
    return Names(what, f"the {what} of the interval for {owner}")


def _state(model: Model, node: object, entry: object) -> str:
    """A state of a node, of which a path has the name or the place."""
    states = model.spec.nodes[str(node)].states or []
    return str(states[entry] if isinstance(entry, int) else entry)


def _condition(when: Mapping[str, object]) -> str:
    parts = [f"{n}={'|'.join(v) if isinstance(v, list) else v}" for n, v in when.items()]
    return f" ({', '.join(parts)})" if parts else ""


def _marked(formula: str, start: int, number: str) -> str:
    """A number in brackets, with a little of its formula on each side."""
    before, after = formula[:start], formula[start + len(number) :]
    opening = "..." if len(before) > _AROUND else ""
    closing = "..." if len(after.strip()) > _AROUND else ""
    return " ".join(f"{opening}{before[-_AROUND:]}[{number}]{after[:_AROUND]}".split()) + closing


def _which(formula: Syntax, start: int, number: str) -> str:
    """A number as it is written, as in "second 5" if the formula has it more than once."""
    starts = [x.start for x in formula.walk() if (x.kind, x.word) == ("number", number)]
    if len(starts) < 2:
        return number
    place = sum(other < start for other in starts)
    return f"{_ORDINALS[place]} {number}" if place < len(_ORDINALS) else f"{number} (#{place + 1})"


def _requirement_label(model: Model, place: Path) -> str:
    """Its description, or else its number as a report counts them."""
    requirements = model.spec.requirements()
    if description := requirements[place[:-1]].description:
        return quoted(description)
    return f"requirement {[*requirements].index(place[:-1]) + 1}"


def _limit_label(model: Model, place: Path, start: int) -> str | None:
    """The label of a number that is one whole side of a requirement's inequality. Else None."""
    required = model.spec.requirements()[place[:-1]]
    if place[-1] != "that":
        return None
    text = str(required.that)
    syntax = parse(text)
    if syntax.signs not in (("<",), ("<=",), (">",), (">=",)):
        return None
    limited, limit = syntax.parts
    if (limit.kind, limit.start) != ("number", start):
        return None
    subject = " ".join(text[: limited.end].split())
    is_short = len(subject) <= _LONGEST_LIMITED and subject.count("(") == subject.count(")")
    if required.description or not is_short:
        return f"the limit in {_requirement_label(model, place)}"
    return f"the {'upper' if '<' in syntax.signs[0] else 'lower'} limit on {subject}"
