"""What the writer of a wrong key or a wrong shape probably meant, and how to write that."""

from typing import Any

from deun_cli.model.families import FAMILIES
from deun_cli.model.problems import Path, walk
from deun_cli.model.spec.classes import DISTRIBUTIONS, outside_blocks
from deun_cli.phrases import closest

# Each key, with the other names that people give it.
_SYNONYMS = {
    "sd": ("std", "stdev", "stddev", "sigma", "standard_deviation"),
    "p": ("probabilities", "probs", "probability"),
    "chance": ("probabilities", "probs", "probability"),
    "mean": ("mu", "lambda"),
    "variance": ("var",),
    "min": ("low", "lower", "minimum"),
    "max": ("high", "upper", "maximum"),
    "low": ("min", "lower", "minimum"),
    "high": ("max", "upper", "maximum"),
    "mode": ("most_likely", "likely"),
    "normal": ("gaussian",),
    "name": ("title",),
    "options": ("choices", "alternatives"),
    "maximize": ("maximise",),
    "minimize": ("minimise",),
    "require": ("constraints", "constraint", "subject_to", "requirements"),
    "covariance": ("cov",),
    "weight": ("weights",),
    "scenarios": ("stakeholders",),
    "ranked": ("ranking", "ranks"),
    "file": ("path",),
    "step": ("by",),
    "is": ("value",),
    "formula": ("value", "equation", "expression"),
}
_WEIGHTS = "Write the weights at the top level, as `corners: {additive: {a: 0.6, b: 0.4}}`."
_OBJECTIVE = "To state the objective, write `maximize: FORMULA` or `minimize: FORMULA`."
_FAMILY = "Make the distribution's name the key, as in `normal: {mean: 100, sd: 20}`."
_PROBABILITIES = "Write the probabilities as `categorical: {p: [0.3, 0.7]}`."
_PARENTS = "Remove it. A node's parents are the names that its formulas and its `when` use."
_OPTIONS = "List the options under the name of a decision, as in `decisions: {plan: [a, b]}`."
_ENDS = "Say which end is better, as in {worst: 0, best: 100} or {worst: 100, best: 0}."
_MODEL_HINTS = {
    **dict.fromkeys(["weights", "weight"], _WEIGHTS),
    **dict.fromkeys(["objective", "utility", "goal"], _OBJECTIVE),
    **dict.fromkeys(["options", "alternatives", "choices"], _OPTIONS),
}
_NODE_HINTS = {
    "weight": _WEIGHTS,
    **dict.fromkeys(["distribution", "dist", "mean", "sd"], _FAMILY),
    **dict.fromkeys(["p", *_SYNONYMS["p"]], _PROBABILITIES),
    **dict.fromkeys(["parents", "depends_on"], _PARENTS),
}
# Mappings as they may be written, by their keys. A star stands for any name.
_EXAMPLES = {
    "parameters": "{price: 5}",
    "decisions": "{plan: [build, wait]}",
    "nodes": "{demand: {normal: {mean: 100, sd: 20}}}",
    "nodes *": "{normal: {mean: 100, sd: 20}} or {formula: price * demand}",
    "nodes * range": "{worst: 0, best: 100}",
    "nodes * categorical": "{p: [0.3, 0.7]}",
    "nodes * formula": "{when: {plan: build}, is: 100}",
    "periods": "{count: 10, nodes: {...}}",
    "items": "{project: {file: projects.csv}}",
    "items *": "{file: projects.csv}",
    "corners": "{additive: {a: 0.6, b: 0.4}}",
}


def intended_key(key: str, keys: list[str]) -> str | None:
    """The valid key of which a wrong one is another name, or else a misspelling."""
    synonyms = (valid for valid in keys if key.lower() in _SYNONYMS.get(valid, ()))
    return next(synonyms, None) or closest(key, keys)


def hint_for_key(data: dict[str, Any], path: Path) -> str | None:
    """Advice on a wrong key that no other key can simply replace."""
    *place, key = _keys(path)
    if not place:
        is_misspelt = key == "objective" and isinstance(data[key], dict)
        return None if is_misspelt else _MODEL_HINTS.get(key)
    if place == ["corners"] and key in _names_under(data, ("nodes",), ("objectives",)):
        return "Name the form of the weights, as in `corners: {additive: {a: 0.6, b: 0.4}}`."
    if key in ("low", "high") and place[2:] and _takes_interval(place[-1]):
        return "For a 90% interval, write `interval: [low, high]`."
    if place[0] != "nodes" or len(place) not in (2, 3):
        return None
    if len(place) == 2:
        return _NODE_HINTS.get(key)
    if place[2] == "range" and key in ("min", "max", "low", "high"):
        return _ENDS
    decisions = _names_under(data, ("decisions",), ("periods", "decisions"))
    if place[2] in DISTRIBUTIONS and key in decisions:
        return f"To say which option this row is for, write `when: {{{key}: OPTION}}`."
    node = path[: path.index(place[2], 2)]
    if place[2] == "categorical" and key in _names_under(data, (*node, "states")):
        return "Put the probabilities under `p`, as in {p: {a: 0.3, b: 0.7}}."
    return None


def example_of(path: Path) -> str | None:
    """The mapping at a path, as it might be written."""
    keys = _keys(path)
    if keys[-1:] == ["when"]:
        return "{plan: build}"
    if len(keys) > 2 and keys[0] in ("nodes", "parameters") and keys[-1] in FAMILIES:
        return FAMILIES[keys[-1]].example
    return _EXAMPLES.get(" ".join("*" if i == 1 else key for i, key in enumerate(keys)))


def _takes_interval(key: str) -> bool:
    return key in FAMILIES and ("interval",) in FAMILIES[key].forms


def _keys(path: Path) -> list[str]:
    return [key for key in outside_blocks(path) if isinstance(key, str)]


def _names_under(data: dict[str, Any], *paths: Path) -> list[object]:
    """The keys of the mappings, or the entries of the lists, that are at some paths."""
    names: list[object] = []
    for path in paths:
        steps = list(walk(data, path))
        if len(steps) == len(path):
            container, key = steps[-1]
            names += container[key] if isinstance(container[key], list | dict) else ()
    return names
