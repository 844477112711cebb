"""Resolves the quantities that are formulas, or whose distributions are more than plain normals."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

from deun_cli.model.families import CUT_NORMAL, FAMILIES
from deun_cli.model.families.family import Family, Numbers
from deun_cli.model.formulas.expressions import NOTHING, Expr, add, call, lift, select, variable
from deun_cli.model.formulas.operations import Requirement
from deun_cli.model.network import Drawn, Network
from deun_cli.model.numbers import interval_advice
from deun_cli.model.placement import place_drawn, place_formula
from deun_cli.model.problems import Path
from deun_cli.model.resolve.binding import excerpt
from deun_cli.model.resolve.context import Discrete
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import row_index
from deun_cli.phrases import listing, quoted

_BESIDE_ANY_FORM = ("when", "coverage", "min", "max")


def resolve_formula(reader: Reader, name: str, rows: Sequence[Any], network: Network) -> None:
    path = ("nodes", name, "formula")
    read = [reader.formula(getattr(row, "is"), (*path, i, "is")) for i, row in enumerate(rows)]
    index = row_index(reader, rows, path, f"the formula of {quoted(name)}")
    value = lift(math.nan) if index is None else select(index, read)
    put_formula(reader, reader.local(name), value, network)


def put_formula(reader: Reader, name: str, value: Expr, network: Network) -> None:
    reader.values[name], reader.linked = value, True
    place_formula(network, name, value, name in reader.attributes)


def resolve_family(
    reader: Reader, name: str, key: str, rows: Sequence[Any], network: Network
) -> None:
    path, what = ("nodes", name, key), f"the distribution of {quoted(name)}"
    family = family_of(key, rows)
    read = [row_numbers(reader, family, row, (*path, i)) for i, row in enumerate(rows)]
    index = row_index(reader, rows, path, what, len(family.typical))
    found = [numbers for numbers in read if numbers]
    if index is not None and len(found) == len(rows):
        numbers = tuple(select(index, column) for column in zip(*found, strict=True))
        put_drawn(reader, reader.local(name), family, numbers, network)


def family_of(key: str, rows: Sequence[Any]) -> Family:
    cut = key == "normal" and any((row.min, row.max) != (None, None) for row in rows)
    return CUT_NORMAL if cut else FAMILIES[key]


def put_drawn(
    reader: Reader, name: str, family: Family, numbers: Numbers, network: Network
) -> None:
    numbers, reader.linked = tuple(map(reader.settled, numbers)), True
    reader.values[name] = variable(name, *family.support(numbers))
    place_drawn(network, name, Drawn(family, numbers), name in reader.attributes)


def row_numbers(reader: Reader, family: Family, row: Any, path: Path) -> Numbers | None:
    """The family's own numbers, from whichever form the row is in."""
    faults = len(reader.problems)
    written = {key: value for key, value in vars(row).items() if value is not None}

    def need(
        key: str,
        value: Expr,
        advice: str = "",
        *,
        high: float = math.inf,
        strict: bool = False,
        divides: bool = False,
        fault: str = "",
    ) -> Expr:
        key = "variance" if key == "sd" and "variance" in written else key
        must = "be above 0" if strict else "be 0 or more"
        wrong = "0 or less" if strict else "negative"
        if high < math.inf:
            must, wrong = f"lie {'strictly ' * strict}between 0 and 1", "not between 0 and 1"
        text = written.get(key)
        source = "" if reader.is_fixed(text) else f", {excerpt(str(text))},"
        stated = f"in {reader.owner(path)}, {fault or f'`{key}`{source} is {wrong}'}"
        requirement = Requirement(
            stated,
            advice or f"It must {must}.",
            (*path, key),
            low=0.0,
            high=high,
            strict=strict,
            stand_in=math.inf if divides else None,
            shows_value=not fault,
        )
        return call("hold", value, data=requirement)

    given = _given(reader, family, written, path)
    if given is None or len(reader.problems) > faults:
        return None
    if "variance" in given:
        given["sd"] = call("sqrt", need("variance", given["variance"]))
    elif "sd" in given:
        given["sd"] = need("sd", given["sd"])
    if "low" in given:
        gap = given["high"] - given["low"]
        held = need("interval", gap, "Write [low, high].", fault="this interval runs backwards")
        given["high"] = given["low"] + held if held.op == "hold" else given["high"]
    if not all(reader.holds(value, False) for value in given.values()):
        return None
    if any(math.isnan(value.number or 0.0) for value in given.values()):
        return None
    numbers = family.numbers(given, need)
    return numbers if all(reader.holds(number, False) for number in numbers) else None


def _given(
    reader: Reader, family: Family, written: dict[str, Any], path: Path
) -> dict[str, Expr] | None:
    alike = {"variance": "sd", "intercept": "mean", "coefficients": "mean"}
    beside = _BESIDE_ANY_FORM if family.name == "normal" else _BESIDE_ANY_FORM[:2]
    keys = [key for key in written if key not in beside]
    twice = {"sd", "variance"} <= set(keys) or (
        "mean" in keys and {"intercept", "coefficients"} & set(keys)
    )
    if twice or {alike.get(key, key) for key in keys} not in map(set, family.forms):
        forms = listing((f"{{{', '.join(form)}}}" for form in family.forms), "or")
        message = f"the {family.name} of {reader.owner(path)} has {listing(keys) or 'no numbers'}"
        reader.fail(path, message, f"Write {forms}.")
        return None
    lists = ("when", "coverage", "interval", "coefficients")
    given = {k: reader.formula(v, (*path, k)) for k, v in written.items() if k not in lists}
    if "interval" in written:
        return given | _interval(reader, written, path)
    if "coverage" in written:
        reader.fail((*path, "coverage"), "`coverage` needs an `interval`", "Remove it.", True)
    if "intercept" in written or "coefficients" in written:
        slopes = written.get("coefficients", {}).items()
        terms = (_term(reader, parent, b, (*path, "coefficients", parent)) for parent, b in slopes)
        given["mean"] = add(given.pop("intercept", NOTHING), *terms)
    return given


def _interval(reader: Reader, written: dict[str, Any], path: Path) -> dict[str, Expr]:
    ends = [
        reader.formula(end, (*path, "interval", i)) for i, end in enumerate(written["interval"])
    ]
    coverage = (
        reader.number(written["coverage"], (*path, "coverage")) if "coverage" in written else 0.9
    )
    if len(ends) != 2:
        advice = interval_advice(written["interval"])
        reader.fail((*path, "interval"), "an interval is two numbers, [low, high]", advice)
    elif coverage <= 1e-12 or coverage >= 1:
        advice = "Write a share such as 0.9 or 90%."
        reader.fail((*path, "coverage"), "`coverage` must lie between 0 and 1", advice)
    elif not math.isnan(coverage):
        score = -NormalDist().inv_cdf((1 - coverage) / 2)
        return {"low": ends[0], "high": ends[1], "score": lift(score)}
    return {"score": lift(math.nan)}


def _term(reader: Reader, parent: str, slope: object, path: Path) -> Expr:
    name = reader.scope.condition(parent)[0]
    if name in reader.domains:
        advice = "Give a row for each of its values, with `when`."
        reader.fail(path, f"{quoted(parent)} is not a quantity", advice, at_key=True)
    elif name not in reader.spec.nodes and name not in reader.spec.decisions:
        others = (other for other in reader.spec.nodes if other != path[1])
        reader.unknown(path, parent, "a node", others, at_key=True)
    elif (value := reader.conditioned(parent, path)) and not isinstance(value, Discrete):
        return reader.formula(slope, path) * value
    return lift(math.nan)
