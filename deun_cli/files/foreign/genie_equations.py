"""GeNIe's equation nodes, with their bounds and intervals, and utilities that are expressions."""

import math
from collections.abc import Mapping
from itertools import pairwise

from deun_cli.errors import Notice
from deun_cli.files.foreign.diagram import Diagram, Variable, plain
from deun_cli.files.foreign.equations import Translator, Untranslatable
from deun_cli.files.foreign.xml_tree import Element
from deun_cli.model.numbers import parse_number
from deun_cli.phrases import listing, quoted

_TABLES = ("cpt", "deterministic", "noisymax", "utility")


def _expressions_in(element: Element) -> list[str]:
    holders = element.all("definition", "expression", "expressions")
    texts = (plain(inner.text) for holder in holders for inner in (holder, *holder.children))
    return [text for text in texts if text] or ([""] if holders else [])


def is_expression(element: Element) -> bool:
    return element.tag in ("equation", "maux") or bool(_expressions_in(element))


def read_equations(elements: Mapping[str, Element], diagram: Diagram) -> None:
    """Gives each node that is an expression its formula or its distribution."""
    readings: dict[str, None] = {}
    powers: list[str] = []
    for name, element in elements.items():
        if not is_expression(element):
            continue
        variable, texts = diagram.variables[name], _expressions_in(element)
        try:
            if len(texts) != 1:
                raise Untranslatable("several expressions" if texts else "no definition")
            text = texts[0].partition("=")[2] if element.tag == "equation" else texts[0]
            translator = _translate(variable, text, elements, diagram)
        except Untranslatable as cause:
            advice = "Rewrite it in GeNIe, or discretize the network there."
            diagram.fail(element.position, f"{quoted(name)} has {cause}\n{advice}")
            continue
        readings |= translator.readings
        powers += (f"{a} in {name} is read as {b}" for a, b in translator.regrouped.items())
    if readings:
        message = (
            f"The distributions are read as {listing(readings)}. Check that they are meant so."
        )
        diagram.notices.append(Notice("arguments_assumed", message))
    if powers:
        message = (
            "GeNIe applies a minus sign before a power, and powers from left to right. So "
            f"{listing(powers, most=4)}. Add brackets if that is not meant."
        )
        diagram.notices.append(Notice("powers_regrouped", message))


def check_bounds(root: Element, elements: Mapping[str, Element], diagram: Diagram) -> None:
    """Bounds change GeNIe's answer only if the file has it reject the samples outside them."""
    bounded = [
        name
        for name, element in elements.items()
        if any("inf" not in _bound(element, end).lower() for end in ("lower", "upper"))
    ]
    if bounded and root.attributes.get("rejectoutliers", "").lower() in ("true", "1"):
        message = (
            f'rejectoutliers="true" drops the samples outside the bounds of {listing(bounded)}, '
            "which is not supported\n"
            'Change it to "false" to keep every value, which gives another answer. To cut off '
            "one distribution, import the file then, and give it a `min` and a `max`."
        )
        diagram.fail(root.position, message)
    elif bounded:
        message = f"The bounds of {listing(bounded)} are left out: no value is rejected."
        diagram.notices.append(Notice("bounds_dropped", message))


def _bound(element: Element, end: str) -> str:
    written = (d.attributes[end] for d in element.all("definition") if end in d.attributes)
    return next(written, "-inf" if end == "lower" else "inf")


def discretize_parents(elements: Mapping[str, Element], diagram: Diagram) -> None:
    """A table whose parent is an equation goes by a new node: the interval that it falls in."""
    added: dict[str, str] = {}
    for name in (name for name, element in elements.items() if element.tag in _TABLES):
        parents = diagram.variables[name].parents
        for i, parent in enumerate(parents):
            if parent in elements and elements[parent].tag == "equation":
                if parent not in added:
                    added[parent] = _add_intervals(parent, elements[parent], name, diagram)
                parents[i] = added[parent]
    if added:
        diagram.raise_errors()
        message = (
            f"Some tables depend on the intervals of {listing(added)}, which are added to the "
            f"model as {listing(added.values())}. "
            "A value on an edge counts in the interval above, and one past the ends in the nearest."
        )
        diagram.notices.append(Notice("intervals_added", message))


def _add_intervals(name: str, element: Element, child: str, diagram: Diagram) -> str:
    """Adds the node whose states are an equation's intervals, and returns its name."""
    intervals = [x.attributes for d in element.all("discretization") for x in d.all("interval")]
    words = [_bound(element, "lower"), *(x.get("upper", "") for x in intervals)]
    edges = [*map(_edge, words)]
    if not intervals or not all(low <= high for low, high in pairwise(edges)):
        message = (
            f"{quoted(child)} has a table over {quoted(name)}, which has no intervals in "
            "increasing order"
        )
        diagram.fail(element.position, f"{message}\nGive it a discretization in GeNIe.")
        return name
    states = [x.get("label") or x.get("id", "") for x in intervals]
    if not all(states) or len(set(states)) < len(states):
        states = [f"{low} to {high}" for low, high in pairwise(words)]
    # An interval of no width is one value, which the next interval then leaves to it.
    past = [f"({name} {'>' if a == b else '>='} {b!r})" for a, b in pairwise(edges[:-1])]
    chances = [f"{a} - {b}".removesuffix(" - 0") for a, b in pairwise(["1", *past, "0"])]
    variable = Variable("chance", diagram.free_name(f"{name}_interval"), element.position, states)
    variable.parents, variable.written = [name], {"categorical": {"p": chances}}
    diagram.add(variable)
    return variable.name


def _edge(word: str) -> float:
    if word.lower().lstrip("+-") in ("inf", "infinity"):
        return -math.inf if word.startswith("-") else math.inf
    return math.nan if (value := parse_number(word)) is None else value


def _translate(
    variable: Variable, text: str, elements: Mapping[str, Element], diagram: Diagram
) -> Translator:
    """Each distribution inside an equation becomes a node of its own."""
    parents = {
        p: diagram.variables[p] for p in variable.parents if diagram.find(p, variable.position)
    }

    def numbers(name: str) -> str:
        if name not in parents:
            raise Untranslatable(f"{quoted(name)}, which is not among its parents")
        if elements[name].all("intervals"):
            raise Untranslatable(f"{quoted(name)} as a number, though its states are intervals")
        states = parents[name].states
        values = elements[name].words("pointvalues") or [*map(str, range(len(states)))]
        terms = [f'{x} * ({name} == "{s}")' for s, x in zip(states, values, strict=False)]
        return f"({' + '.join(terms)})" if states else name

    def name_draw(count: int) -> str:
        return diagram.free_name(f"{variable.name}_draw{count}")

    translator = Translator(numbers, {n: p.states for n, p in parents.items()}, netica=False)
    translator.name_draw = name_draw
    formula, draws = translator.formula(text), translator.draws
    variable.written = draws.pop() if formula == name_draw(len(draws)) else {"formula": formula}
    for count, draw in enumerate(draws, 1):
        helper = Variable("quantity", name_draw(count), variable.position, parents=[*parents])
        helper.written, diagram.variables[helper.name] = draw, helper
        variable.parents.append(helper.name)
    return translator
